"""Every library's table, every backend and a file all mean what plain pandas does."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import adjformula as adj
from adjformula.formula.frames.model_frame import model_frame
from adjformula.value_labels import labelled
from tests import simulate
from tests.reference import close

DATA = simulate.units(48).assign(unit=np.arange(48) // 12)
FATE = pd.Categorical.from_codes(DATA.k % 2, ["survived", "died"], ordered=True)


def arrow_backed(frame):
    return pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype)


def bare_arrow(frame):
    table = pa.Table.from_pandas(frame).replace_schema_metadata()
    return pa.concat_tables([table[:7], table[7:]])


def column(term, data):
    return adj.build_design(f"~ 0 + I(1 * ({term}))", data).X.iloc[:, 0].tolist()


@pytest.mark.parametrize(
    "convert",
    [
        arrow_backed,
        bare_arrow,
        pa.Table.from_pandas,
        lambda d: pl.from_pandas(d).cast({"fate": pl.Enum(["survived", "died"])}),
    ],
)
def test_an_ordered_dictionary_keeps_its_order(convert):
    data = DATA.assign(fate=FATE)
    plain, other = (
        adj.two_way("fate ~ x | unit", d, family="binomial") for d in (data, convert(data))
    )
    pd.testing.assert_frame_equal(other.effects(), plain.effects())
    design = adj.build_design("y ~ fate + I(fate > 'survived'):x", data)
    pd.testing.assert_frame_equal(design.transform(convert(data)), design.X)
    units = model_frame("y ~ x | fate", convert(data), case_level=True).units
    assert units.labels.tolist() == ["survived", "died"]


def test_the_order_of_appearance_picks_no_baseline_but_a_pandas_category_does():
    table = pa.table({"g": pa.array(["b", "a", "c"]).dictionary_encode()})
    assert list(adj.build_design("~ g", table).X) == ["Intercept", "g[T.b]", "g[T.c]"]
    table = pa.Table.from_pandas(pd.DataFrame({"g": pd.Categorical(["a", "b"], ["b", "a"])}))
    assert list(adj.build_design("~ g", table).X) == ["Intercept", "g[T.a]"]


def test_an_arrow_table_keeps_the_index_that_it_stored():
    for data in (DATA.set_index("name"), DATA[3:]):
        assert adj.build_design("y ~ x", pa.Table.from_pandas(data)).X.index.equals(data.index)


@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame, pa.table, dict])
def test_identifiers_stay_whole_beside_a_null(make):
    ids = [7, 2**53, 2**53 + 1]
    data = make({"id": [*ids * 3, None], "y": DATA.y[:10].tolist()})
    assert [str(label) for label in adj.two_way("y ~ 1 | id", data).effects().index] == [
        str(label) for label in ids
    ]
    assert list(adj.build_design("y ~ factor(id)", data).X)[-1] == f"factor(id)[T.{2**53 + 1}]"


def test_columns_that_are_hard_to_convert_matter_only_when_used():
    data = pl.from_pandas(DATA).with_columns(
        wide=pl.col("unit").cast(pl.Int128) * pl.lit(2**100, pl.Int128),
        codes=pl.concat_list("k", "unit"),
        thing=pl.Series([object()] * 48, dtype=pl.Object),
    )
    close(adj.adjust("y ~ x", data).resid, adj.adjust("y ~ x", DATA).resid)
    frame = model_frame("y ~ x | wide", data, case_level=True)
    assert frame.units.labels.tolist() == [unit * 2**100 for unit in range(4)]
    assert set(DATA) <= set(frame.data)
    with pytest.raises(adj.DataError, match="'codes' of data holds List"):
        adj.adjust("y ~ codes", data)


@pytest.mark.parametrize("widen", [False, True])
def test_float32_shares_are_seen_to_sum_to_one(widen):
    shares = np.random.default_rng(0).dirichlet([30, 30, 30], 200).astype("float32")
    data = pd.DataFrame(shares.astype(float) if widen else shares, columns=list("abc"))
    with pytest.warns(adj.AdjustmentWarning, match="aliased"):
        design = adj.build_design("~ a + b + c", data)
    assert design.aliased == ("c",)
    pd.testing.assert_frame_equal(design.transform(data), design.X)


def test_whole_numbers_are_exact_in_float32():
    years = pd.DataFrame({"year": np.arange(2020, 2023, dtype="float32")})
    assert adj.build_design("~ year + I(year^2)", years).aliased == ()


def test_a_float32_equals_the_constant_that_it_was_written_as():
    data = pd.DataFrame({"x": np.float32([0.1, 0.3, 0.5])})
    assert column("x == 0.1", data) == column("x <= 0.1", data) == [1, 0, 0]
    assert column("x %in% c(0.3, 0.5)", data) == [0, 1, 1]
    assert column("cut(x, c(0, 0.1, 0.3, 1), labels = FALSE)", data) == [1, 2, 3]


@pytest.mark.parametrize("convert", [pd.DataFrame, arrow_backed, pl.from_pandas])
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("stay == 0", [1, 0, 0]),
        ("1 < stay", [0, 0, 1]),
        ("stay >= '12h'", [0, 1, 1]),
        ("stay %in% c(0, 3)", [1, 0, 1]),
        ("day > median(day)", [0, 0, 1]),
        ("day == min(day)", [1, 0, 0]),
        ("day == '2024-03-01'", [0, 1, 0]),
        ("day >= as.Date('2024-03-01')", [0, 1, 1]),
        ("day %in% c('2024-03-01', '2024-01-01')", [1, 1, 0]),
        ("day - as.Date('2024-01-01')", [0, 60, 366]),
        ("local == '2024-03-01'", [0, 1, 0]),
        ("day + stay > day", [0, 1, 1]),
        ("g %in% c('a', NA)", [1, 1, 0]),
        ("g %in% c('a')", [1, 0, 0]),
        ("x %in% c(NA, 2)", [1, 0, 1]),
        ("flag %in% c(TRUE)", [1, 0, 0]),
        ("n == code", [1, 0, 1]),
    ],
)
def test_comparisons_are_those_of_r(convert, term, expected):
    days = pd.to_datetime(["2024-01-01", "2024-03-01", "2025-01-01"])
    data = pd.DataFrame(
        {
            "stay": pd.to_timedelta([0, 0.5, 3], "D"),
            "day": days,
            "local": days.tz_localize("Asia/Tokyo"),
            "g": ["a", None, "nan"],
            "x": [np.nan, 1, 2],
            "flag": pd.array([True, None, False]),
            "n": [1, 2, 3],
            "code": ["1", "b", "3"],
        }
    )
    assert column(term, convert(data)) == expected


def test_value_labels_are_their_codes_beside_numbers():
    data = pd.DataFrame({"x": labelled(pd.Series([1.0, 5, 9]), {1: "low", 5: "high", 9: "no"})})
    assert column("as.numeric(x)", data) == column("x", data) == [1, 5, 9]
    for term in ("x == 5", "x == 'high'", "x %in% c(5, 7)", "x > 2 & x != 9"):
        assert column(term, data) == [0, 1, 0]
    for term in ("relevel(x, ref = 5)", "C(x, Treatment(5))", "factor(x, levels = c(5, 1, 9))"):
        names = list(adj.build_design(f"~ {term}", data).X)[1:]
        assert names == [f"{term}[T.low]", f"{term}[T.no]"]


def test_the_last_day_of_all_is_a_date():
    data = pd.DataFrame({"end": [datetime.date(1970, 1, 2), datetime.date.max]})
    assert column("end", data) == [1, 2932896]


@pytest.mark.parametrize("formula", ["y ~ v", "y ~ log(v)", "y ~ as.numeric(v)", "v ~ x"])
@pytest.mark.parametrize("numbers", [DATA.x, DATA.k])
def test_marks_among_numbers_are_quoted_with_the_remedy(formula, numbers):
    marks = ["SUPP", ":", "Not Available", "<5"]
    data = DATA.assign(v=[*marks, *numbers[4:].astype(str)])
    with pytest.raises(adj.DataError, match=r"na=\[.*--na") as caught:
        adj.adjust(formula, data)
    assert all(repr(mark) in str(caught.value) for mark in marks)


def test_a_path_is_read_with_its_codes_intact(tmp_path):
    data, path = (
        DATA.assign(code=np.array(["1.1", "1.10", "007", "7"])[DATA.unit]),
        tmp_path / "a.csv",
    )
    data.to_csv(path, index=False)
    results, plain = (adj.two_way("y ~ x | code", table) for table in (path, data))
    pd.testing.assert_frame_equal(results.effects(), plain.effects())
    close(results.predict(str(path)), plain.fittedvalues)
    assert adj.two_way("y ~ x | unit", path).effects().index.tolist() == [0, 1, 2, 3]
    design = adj.build_design("y ~ x + g", str(path))
    path.unlink()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(design)).X, design.X)
    with pytest.raises(adj.DataError, match="Cannot read"):
        adj.adjust("y ~ x", path)
