import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adjformula as adj
from adjformula.case_level.cases.block import Block
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within_sums import block_sums
from tests import simulate
from tests.reference import close, from_r, real_data

DATA = simulate.cases()


@pytest.mark.parametrize("r", from_r("least_squares")["case_level"], ids=lambda r: r["data"])
def test_equals_lm_with_dummies(r):
    weights = "w" if r["weighted"] else None
    results = adj.two_way(r["formula"], real_data(r["data"]), unit=r["unit"], weights=weights)
    effects = results.effects()
    close(results.params, r["params"])
    close(results.bse, r["bse"])
    close(results.resid, r["residuals"])
    close(results.leverage, r["leverage"])
    close(effects["estimate"], r["effects"])
    close(effects["se"], r["se"])
    close(effects[["lower", "upper"]], r["bounds"])
    close(results.cov_effects().iloc[0], r["first_covariances"])
    assert results.df_resid == r["df_resid"]


def test_an_effect_is_the_units_mean_prediction_on_all_cases():
    results = adj.two_way("y ~ x + g + offset(z) | unit", DATA)
    effects = results.effects()
    close(effects["estimate"], [results.predict(DATA.assign(unit=i)).mean() for i in range(6)])
    close(effects["raw_mean"], DATA.groupby("unit").y.mean())
    close(results.predict(DATA), results.fittedvalues)
    assert list(effects) == ["cases", "raw_mean", "estimate", "se", "lower", "upper"]
    with pytest.raises(adj.DataError, match="99"):
        results.predict(DATA.assign(unit=99))


def test_without_covariates_the_effects_are_the_means():
    for cov_type in ("classical", "HC2"):
        table = adj.two_way("y ~ 1 | unit", DATA, cov_type=cov_type).table()
        close(table["estimate"], DATA.groupby("unit").y.mean())
    close(table["se"], DATA.groupby("unit").y.sem())


@pytest.mark.parametrize("cov_type", ["classical", "HC2"])
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(standLRT=d.standLRT + 1e7),
        lambda d: d.assign(standLRT=d.standLRT * 1e-12),
        lambda d: d.sample(frac=1, random_state=0),
    ],
    ids=["shifted", "scaled", "shuffled"],
)
def test_effects_do_not_move(exam, change, cov_type):
    exam["standLRT"] = exam.standLRT + 1e7 - 1e7  # so that the shift itself rounds nothing
    before, after = (
        adj.two_way("normexam ~ standLRT + sex | school", data, cov_type=cov_type).effects()
        for data in (exam, change(exam))
    )
    np.testing.assert_allclose(after, before, rtol=0, atol=1e-8)


def test_nearly_collinear_covariates_stay_accurate():
    data = DATA.assign(twin=DATA.x + 1e-5 * DATA.z)
    near, plain = (adj.two_way(f"y ~ x + {name} | unit", data) for name in ("twin", "z"))
    close(near.effects(), plain.effects())


def test_a_term_that_is_constant_within_units_is_absorbed(exam):
    with pytest.warns(adj.AdjustmentWarning, match="NOT adjusted for schgend"):
        results = adj.two_way("normexam ~ standLRT + schgend | school", exam)
    close(results.effects(), adj.two_way("normexam ~ standLRT | school", exam).effects())
    assert results.aliased == ()
    assert len(results.absorbed) == 2


@pytest.mark.parametrize(("first", "second"), [("x", "centred"), ("centred", "x")])
def test_of_an_absorbed_combination_the_earlier_term_is_kept(first, second):
    data = DATA.assign(centred=DATA.x - DATA.groupby("unit").x.transform("mean"))
    with pytest.warns(adj.AdjustmentWarning, match=f"NOT adjusted for {second}"):
        results = adj.two_way(f"y ~ {first} + {second} | unit", data)
    close(results.effects(), adj.two_way(f"y ~ {first} | unit", data).effects())
    close(results.predict(data), results.fittedvalues)


def test_an_aliased_term_is_not_called_absorbed():
    with pytest.warns(adj.AdjustmentWarning, match="aliased_term"):
        results = adj.two_way("y ~ x + I(2 * x + 1) + z | unit", DATA)
    assert (results.aliased, results.absorbed) == (("I(2 * x + 1)",), ())


@pytest.mark.parametrize(
    "labels",
    [
        ["007", "7", "b", "NA", "", "z"],
        [10, 2, 33, 2**60, 2**60 + 1, -5],
        list(pd.date_range("2020", periods=6)),
    ],
)
def test_units_keep_their_labels_and_type(labels):
    results = adj.two_way("y ~ x | unit", DATA.assign(unit=pd.Index(labels)[DATA.unit]))
    assert results.table().index.tolist() == sorted(labels)
    close(results.effects().loc[labels], adj.two_way("y ~ x | unit", DATA).effects())
    assert len(results.compare(labels[4])) == 5


@given(st.integers(1, len(DATA) - 1), st.booleans())
def test_blocks_merge_into_the_whole(cut, weighted):
    def moments(part):
        weights = part.w.to_numpy() if weighted else None
        arrays = part[["x", "z"]].to_numpy(), part.y.to_numpy(), part.unit.to_numpy()
        return block_sums(Levels.of_units(6), Block(*arrays, range(len(part)), weights=weights))

    merged, whole = moments(DATA[:cut]).merge(moments(DATA[cut:])), moments(DATA)
    close(merged.means, whole.means)
    close(merged.factor.T @ merged.factor, whole.factor.T @ whole.factor)


def test_many_blocks_give_the_dense_answer_on_any_number_of_threads(monkeypatch):
    data, tables = simulate.cases([140_000, 3, 40, 900, 1, 6000]), []
    for threads in "13":
        monkeypatch.setenv("ADJFORMULA_THREADS", threads)
        results = adj.two_way("y ~ x + z | unit", data, weights="w")
        tables += [results.table(), results.wild_bootstrap(299).effects(simultaneous=True)]
    root = np.sqrt(data.w.to_numpy())
    design = simulate.dummy_design(data, weights=data.w) * root[:, None]
    close(tables[0]["estimate"], np.linalg.lstsq(design, data.y * root)[0][:6])
    assert tables[0].equals(tables[2])
    assert tables[1].equals(tables[3])


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ x", {}, "needs to know the units"),
        ("y ~ x | unti", {}, "Did you mean 'unit'"),
        ("y ~ x | unit", {"unit": "g"}, "Give one"),
        ("y ~ x | unit", {"cov_type": "cluster"}, "sum to zero"),
        ("y ~ x | unit", {"better": "best"}, "better must be"),
        ("y ~ x | unit", {"family": "beta"}, "family must be"),
        ("y ~ x | unit", {"weights": DATA.w}, "name of a column"),
    ],
)
def test_bad_arguments_are_explained(formula, arguments, message):
    with pytest.raises(adj.AdjformulaError, match=message):
        adj.two_way(formula, DATA, **arguments)
