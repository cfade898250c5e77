"""Frames as they really are, in every model."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adjformula as adj
from tests import simulate
from tests.coverage import cells
from tests.reference import close

DATA = simulate.units(48).assign(
    unit=np.arange(48) // 12, flag=lambda d: d.z > 0, n=lambda d: d.y.round().astype(int)
)
MODELS = {
    "adjust": lambda terms, data, **kw: adj.adjust(f"y ~ {terms}", data, **kw),
    "quantile": lambda terms, data, **kw: adj.adjust_quantile(f"y ~ {terms}", data, q=0.71, **kw),
    "two_way": lambda terms, data, **kw: adj.two_way(f"y ~ {terms} | unit", data, **kw),
    "poisson": lambda terms, data, **kw: adj.two_way(
        f"n ~ {terms} | unit", data, family="poisson", **kw
    ),
}
CONVERSIONS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "category": lambda d: d.astype({"g": "category", "unit": "category"}),
    "polars": pl.from_pandas,
    "lazy": lambda d: pl.from_pandas(d).lazy(),
    "polars category": lambda d: pl.from_pandas(d).cast({"g": pl.Categorical}),
    "pyarrow": pa.Table.from_pandas,
}


@pytest.fixture(autouse=True, scope="module")
def fewest_draws():
    """Tables are compared with each other here, so simulated bounds need not be accurate."""
    with cells.few_draws():
        yield


@pytest.fixture(params=MODELS)
def fit(request):
    return MODELS[request.param]


def changed(column, row, value, data=DATA):
    return data.assign(**{column: data[column].astype(object).mask(data.index == row, value)})


def test_an_unseen_level_is_named(fit):
    for term in ("g", "C(g)", "factor(g):x"):
        with pytest.raises(adj.DataError, match="'zebra'"):
            fit(term, DATA).predict(DATA.assign(g="zebra"))


def test_a_repeated_index_loses_no_row():
    data = pd.DataFrame({"x": [1, np.nan, 3], "y": [4, 5, 7]}, index=[0, 0, 1])
    design = adj.build_design("y ~ x", data)
    assert design.X["x"].to_dict() == {0: 1, 1: 3}
    assert design.y.to_dict() == {0: 4, 1: 7}


@pytest.mark.parametrize(
    "index",
    [
        np.arange(48) // 2,
        np.arange(48)[::-1],
        pd.date_range("2020", periods=48),
        pd.MultiIndex.from_product([list("abcd"), range(12)]),
    ],
)
def test_any_index_works(fit, index):
    data = changed("x", 3, np.nan)
    results = fit("x + g", data.set_axis(index))
    close(results.resid, fit("x + g", data).resid)
    assert results.resid.index.equals(pd.Index(data.set_axis(index).index).delete(3))
    assert results.summary().as_text()


@pytest.mark.parametrize("term", ["scale(x)", "center(x)", "poly(x, 2)", "ns(x, 2)", "I(x > 5)"])
def test_one_missing_value_costs_one_row(fit, term):
    data = changed("x", 5, np.nan)
    results = fit(term, data)
    close(results.resid, fit(term, DATA.drop(5)).resid, 1e-7)
    assert "1 missing x" in simulate.finding(results, "rows_dropped").message
    assert results.predict(data).isna().tolist() == [row == 5 for row in range(48)]
    with pytest.raises(adj.DataError, match=r"x are missing in 1 row \(5\)"):
        fit(term, data, missing="raise")


@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_every_kind_of_frame_gives_the_plain_result(fit, convert):
    data = DATA.assign(x=DATA.x.mask(DATA.index == 2), g=DATA.g.mask(DATA.index == 7))
    terms = "log(x) + g + flag + I(k^2)"
    plain, other = fit(terms, data), fit(terms, convert(data))
    pd.testing.assert_series_equal(other.params, plain.params)
    close(other.predict(convert(data)), plain.predict(data))


def test_a_category_without_rows_is_left_out(fit):
    data = DATA.assign(g=pd.Categorical(DATA.g, ["never", "a", "b", "c"]))
    data = data.assign(x=data.x.mask(data.g == "a"))
    assert list(fit("x + g", data).params.index)[-2:] == ["x", "g[T.c]"]


@pytest.mark.parametrize(
    ("term", "value", "message"),
    [
        ("log(x)", 0, r"log\(x\) is not a finite number in 1 row \(4\)"),
        ("log(x)", -1, r"log\(x\).*\(4\)"),
        ("scale(sqrt(x))", -1, r"sqrt\(x\).*\(4\)"),
        ("x", np.inf, r"'x' is infinite in 1 row \(4\)"),
        ("I(1 / x)", np.inf, "'x' is infinite"),
        ("x", "n/a", "x looks like numbers but also holds 'n/a'"),
        ("log(x)", "n/a", "x must hold numbers.*'n/a'"),
        ("x", 1e200, "too large"),
    ],
)
def test_a_bad_value_is_named(fit, term, value, message):
    with pytest.raises(adj.DataError, match=message):
        fit(term, changed("x", 4, value))


@pytest.mark.parametrize("pattern", ["{:.2f}", "{:.1f}%", "${:,.0f}", "{:.1f} \u20ac"])
def test_numbers_stored_as_text_do_not_become_dummies(fit, pattern):
    with pytest.raises(adj.DataError, match="x holds numbers stored as text"):
        fit("x", DATA.assign(x=(DATA.x * 1000).map(pattern.format)))


def test_dates_are_a_trend_and_dates_as_text_are_refused(fit):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(DATA.x.rank(), "D")
    close(fit("day", DATA.assign(day=days)).resid, fit("x", DATA.assign(x=DATA.x.rank())).resid)
    with pytest.raises(adj.DataError, match="dates stored as text"):
        fit("day", DATA.assign(day=days.dt.strftime("%d.%m.%Y")))


@pytest.mark.parametrize("column", ["unit", "w"])
def test_a_missing_unit_or_weight_drops_its_row(column):
    results = adj.two_way("y ~ x | unit", changed(column, 9, None), weights="w")
    close(results.resid, adj.two_way("y ~ x | unit", DATA.drop(9), weights="w").resid)
    assert f"1 missing {column}" in simulate.finding(results, "rows_dropped").message
    with pytest.raises(adj.DataError, match=column):
        adj.two_way("y ~ x | unit", changed(column, 9, None), weights="w", missing="raise")


def test_a_unit_that_vanishes_is_named():
    results = adj.two_way("y ~ x | unit", DATA.assign(x=DATA.x.mask(DATA.unit == 2)))
    assert simulate.finding(results, "rows_dropped").units == (2,)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA[:0], "no rows"),
        (DATA[:1], "only one unit"),
        (DATA.assign(x=np.nan), "No row is complete"),
        (DATA.assign(y="high", n="high"), "must hold numbers"),
        (DATA.assign(y=0, n=0), "is constant"),
        (pd.concat([DATA, DATA.x], axis=1), "repeated column names: 'x'"),
        ([1, 2], "must be a pandas, polars or pyarrow table"),
    ],
)
def test_unusable_data_are_explained(fit, data, message):
    with pytest.raises(adj.DataError, match=message):
        fit("x", data)


@pytest.mark.parametrize("model", ["adjust", "two_way"])
def test_bad_weights_and_no_degrees_of_freedom_are_explained(model):
    with pytest.raises(adj.DataError, match=r"negative or infinite in 1 row \(3\)"):
        MODELS[model]("x", changed("w", 3, -1), weights="w")
    with pytest.raises(adj.DataError, match="No residual degrees of freedom"):
        MODELS[model]("x + z", DATA.iloc[[0, 1, 12]])


def test_a_huge_design_is_refused_before_it_is_allocated(fit):
    rows = np.arange(200_000)
    data = pd.DataFrame({"y": rows % 7, "n": rows % 7, "patient_id": rows, "unit": rows % 5})
    tracemalloc.start()
    try:
        with pytest.raises(adj.DataError, match=r"Sum\) makes 199,999.*10,000 columns"):
            fit("C(patient_id, Sum)", data)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_a_stray_word_is_found_among_many_numbers():
    data = changed("x", 4, "n/a", simulate.units(20_000))
    with pytest.raises(adj.DataError, match="also holds 'n/a'"):
        adj.build_design("y ~ x", data.assign(x=data.x.astype(str)))


def test_the_data_are_neither_changed_nor_needed_afterwards(fit):
    data = DATA.copy()
    results = fit("x + g", data)
    pd.testing.assert_frame_equal(data, DATA)
    data.loc[:, ["x", "y"]] = 0.0
    pd.testing.assert_frame_equal(results.table(), fit("x + g", DATA).table())


@given(st.sampled_from(sorted(MODELS)), st.permutations(range(48)))
def test_row_order_changes_nothing(model, order):
    plain, shuffled = (MODELS[model]("ns(x, 2) + g", data) for data in (DATA, DATA.iloc[order]))
    close(shuffled.params, plain.params)
    close(shuffled.resid.sort_index(), plain.resid)


@given(st.sampled_from(sorted(MODELS)), st.integers(-12, 12), st.integers(-(10**7), 10**7))
def test_an_affine_change_of_a_covariate_changes_no_fitted_value(model, power, shift):
    moved = DATA.assign(k=(DATA.k + shift) * 10.0**power)
    close(MODELS[model]("k + z", moved).fittedvalues, MODELS[model]("k + z", DATA).fittedvalues)


@given(
    st.sampled_from(["int8", "uint8", "Int16", "UInt64", "float32", "Float64", "int32[pyarrow]"])
)
def test_the_type_of_a_number_changes_nothing(dtype):
    formula = "y ~ I(k^4 - 7) + I(-k) + factor(k > 2) + I(k %% 2)"
    expected = adj.build_design(formula, DATA).X
    pd.testing.assert_frame_equal(adj.build_design(formula, DATA.astype({"k": dtype})).X, expected)
