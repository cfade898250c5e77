import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import adjformula as adj
from tests import simulate
from tests.reference import close, from_r, real_data

DATA = simulate.units()


@pytest.mark.parametrize("r", from_r("least_squares")["unit_level"], ids=lambda r: r["formula"])
def test_equals_lm(r):
    results = adj.adjust(r["formula"], real_data(r["data"]), weights="w" if r["weighted"] else None)
    close(results.params, r["params"])
    close(results.bse, r["bse"])
    close(results.conf_int(0.1), r["conf_int"])
    close(results.resid, r["residuals"])
    close(results.leverage, r["leverage"])
    close(results.table()["studentized"], r["studentized"])
    close(results.rsquared, r["rsquared"])


def test_tests_and_covariances_of_coefficients_equal_statsmodels():
    results, expected = adj.adjust("y ~ x + k", DATA), smf.ols("y ~ x + k", DATA).fit()
    close(results.tvalues, expected.tvalues)
    close(results.pvalues, expected.pvalues)
    close(results.cov_params(), expected.cov_params())


def test_longley_is_right_to_ten_digits():
    certified = [  # NIST's Statistical Reference Datasets
        -3482258.63459582,
        15.0618722713733,
        -0.358191792925910e-01,
        -2.02022980381683,
        -1.03322686717359,
        -0.511041056535807e-01,
        1829.15146461355,
    ]
    results = adj.adjust("TOTEMP ~ .", sm.datasets.longley.load_pandas().data)
    np.testing.assert_allclose(results.params, certified, rtol=1e-10)


def test_the_table_has_its_columns_labels_and_ranks():
    table = adj.adjust("y ~ x", DATA, unit="name", better="lower").table()
    names = "observed expected residual studentized leverage correlation rank raw_rank"
    assert list(table) == names.split()
    assert table.index.tolist() == DATA.name.tolist()
    assert table["rank"].tolist() == table["residual"].rank().tolist()
    assert table["raw_rank"].tolist() == DATA.y.rank().tolist()
    close(table["correlation"] ** 2, 1 - table["leverage"])


@pytest.mark.parametrize("response", ["log(y)", "np.log(y)", "log10(y)", "log(y, base = 3)"])
def test_a_logarithm_gives_the_ratio(response):
    expected = DATA.y / np.exp(smf.ols("np.log(y) ~ x", DATA).fit().fittedvalues)
    close(adj.adjust(f"{response} ~ x", DATA).table()["ratio"], expected)


def test_rounding_noise_breaks_no_tie():
    x = np.arange(8) / 10
    data = pd.DataFrame({"x": x, "y": 0.3 * x + np.array([1, -1, -1, 1, 1, -1, -1, 1]) * 0.1})
    assert adj.adjust("y ~ x", data).table()["rank"].tolist() == [1, 5, 5, 1, 1, 5, 5, 1]


@pytest.mark.parametrize("weights", [None, "w"])
def test_past_rows_help_to_fit_but_are_not_ranked(weights):
    results = adj.adjust("y ~ x + g", DATA[:15], unit="name", past=DATA[15:], weights=weights)
    pooled = smf.wls("y ~ x + g", DATA, weights=DATA.w if weights else 1.0).fit()
    close(results.resid, pooled.resid[:15])
    assert sorted(results.table()["rank"]) == list(range(1, 16))
    handed = results.to_statsmodels()
    close(handed.params, results.params)
    close(handed.bse, pooled.bse[results.params.index])


def test_a_repeated_unit_points_to_two_way():
    with pytest.raises(adj.DataError, match="'a'.*two_way"):
        adj.adjust("y ~ x", DATA, unit="g")


def test_lone_districts_have_no_rank(schools):
    results = adj.adjust("read ~ income + C(county)", schools, unit="district")
    alone = schools.district[schools.groupby("county").district.transform("size") == 1]
    table = results.table()
    assert len(alone) == 4
    assert set(simulate.finding(results, "unrankable").units) == set(alone)
    assert set(table.index[table["rank"].isna()]) == set(alone)
    assert table["rank"].max() == 416
    assert {"category_centered", "partial_performance"} <= simulate.codes(results)


def test_high_leverage_names_the_unit_and_its_correlation():
    results = adj.adjust("y ~ x", DATA.assign(x=DATA.x.mask(DATA.index == 3, 40)), unit="name")
    found = simulate.finding(results, "high_leverage")
    assert found.units == ("u0003",)
    assert f"{np.sqrt(1 - results.leverage.max()):.2f}" in found.message


def test_without_covariates_nothing_is_hidden():
    results = adj.adjust("y ~ 1", DATA)
    assert simulate.codes(results) == set()
    assert (results.ranking_errors() == 0).all()


def test_a_perfect_fit_ties_everyone():
    results = adj.adjust("y ~ x", DATA.assign(y=3 * DATA.x + 1))
    assert set(results.table()["rank"]) == {1}
    assert "perfect_fit" in simulate.codes(results)
    assert "all 40 ranked units tie" in results.summary().as_text()


@given(st.integers(0, 10**6), st.integers(8, 60))
def test_leverages_sum_to_the_rank_and_residuals_to_zero_in_each_category(seed, n):
    data = simulate.units(n, seed)
    results = adj.adjust("y ~ x + g", data, weights="w")
    assert results.leverage.sum() == pytest.approx(4)
    np.testing.assert_allclose((results.resid * data.w).groupby(data.g).sum(), 0, atol=1e-10)
