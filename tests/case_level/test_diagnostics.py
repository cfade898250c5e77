import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adjformula as adj
from tests import simulate
from tests.coverage.nulls import NULLS
from tests.reference import close

DATA = simulate.cases([50] * 20)
NOISE = np.random.default_rng(4).normal(size=1000)


def fit(y, **arguments):
    return adj.two_way("y ~ x + z | unit", DATA.assign(y=y), **arguments)


def test_clean_data_get_no_warning():
    assert fit(DATA.y).warnings == ()


def test_spread_by_unit_is_brown_and_forsythes_test():
    results = fit(DATA.y)
    groups = (results.resid / np.sqrt(1 - results.leverage)).groupby(DATA.unit)
    expected = stats.levene(*(values for _, values in groups))
    close(results.diagnostics().loc["spread by unit", ["statistic", "p_value"]], expected)


@pytest.mark.parametrize("spread", [1 + DATA.unit % 2, np.exp(DATA.z / 3)])
def test_unequal_spread_points_to_the_wild_bootstrap_which_clears_it(spread):
    results = fit(DATA.x + spread * NOISE)
    assert "wild_bootstrap" in simulate.finding(results, "heteroscedastic").message
    assert results.wild_bootstrap(99).warnings == ()


def test_skewness_points_to_the_residual_bootstrap_which_clears_it(medpar):
    results = fit(DATA.x + np.exp(NOISE / 2))
    assert "residual_bootstrap" in simulate.finding(results, "skewed").message
    assert "skewed" in simulate.codes(results.wild_bootstrap(99))
    assert "skewed" not in simulate.codes(results.residual_bootstrap(99))
    stays = adj.two_way("los ~ age80 + factor(type) | provnum", medpar)
    assert "log(los)" in simulate.finding(stays, "skewed").message


def test_multipliers_that_cover_too_little_in_small_units_get_a_warning():
    assert "rough_bootstrap" in simulate.codes(fit(DATA.y).wild_bootstrap(99, "mammen"))
    large = adj.two_way("y ~ x | unit", simulate.cases([150] * 4))
    assert large.wild_bootstrap(99, "mammen").warnings == ()


def test_the_covariate_whose_slope_differs_is_named():
    found = simulate.finding(fit(DATA.x + DATA.z * (DATA.unit % 2) + NOISE), "slopes_differ")
    assert found.message.startswith("z acts differently")


def test_a_gaussian_model_of_a_yes_no_outcome_points_to_the_binomial():
    assert "family='binomial'" in simulate.finding(fit(DATA.event), "binary_outcome").message


def test_a_perfect_fit_is_called_one():
    results = fit(DATA.x + DATA.unit)
    assert "perfect_fit" in simulate.codes(results)
    assert results.table()["rank"].tolist() == list(range(20, 0, -1))


def test_a_trifle_in_large_data_is_significant_but_not_reported():
    data = simulate.cases([10_000] * 20)
    noise = np.random.default_rng(0).normal(size=len(data))
    results = adj.two_way("y ~ x | unit", data.assign(y=noise * (1 + data.unit / 200)))
    assert results.diagnostics().loc["spread by unit", "p_value"] < 1e-6
    assert results.warnings == ()


@pytest.mark.parametrize(("size", "voids"), [(12, True), (2000, False)])
def test_skewness_voids_the_flags_only_where_units_are_small(size, voids):
    data = simulate.cases([size] * 30)
    data["y"] = np.random.default_rng(0).exponential(size=len(data))
    assert simulate.finding(adj.two_way("y ~ x | unit", data), "skewed").voids == voids


def test_skewed_counts_are_found_although_their_dispersion_is_allowed_for(medpar):
    formula = "los ~ age80 + factor(type) | provnum"
    quasi, auto = (
        adj.two_way(formula, medpar, family="poisson", cov_type=kind) for kind in ("quasi", "auto")
    )
    assert simulate.finding(quasi, "skewed").voids
    assert not any(finding.voids for finding in auto.warnings)


@pytest.mark.parametrize("name", ["medpar stays, Poisson", "Mmmec, simulated deaths"])
def test_quasi_poisson_gives_no_verdict_where_its_flags_are_chance(name):
    (make, formula, options), random = NULLS[name], np.random.default_rng(0)
    for data in (make(random) for _ in range(8)):
        quasi, auto = (adj.two_way(formula, data, cov_type=k, **options) for k in ("quasi", "auto"))
        assert {w.code for w in quasi.warnings if w.voids} in ({"skewed"}, {"heteroscedastic"})
        assert not any(finding.voids for finding in auto.warnings)


def test_one_dispersion_for_small_and_large_counts_raises_no_alarm():
    random = np.random.default_rng(0)
    mean = np.exp(random.uniform(2, 6, 2000))
    data = pd.DataFrame({"unit": np.arange(2000) % 40, "e": mean})
    tests = [
        adj.two_way(
            "y ~ offset(log(e)) | unit", data.assign(y=y), family="poisson", cov_type="quasi"
        ).diagnostics()
        for y in random.poisson([random.gamma(mean / 3, 3), mean * random.gamma(10, 0.1, 2000)])
    ]
    assert [table.loc["dispersion by mean", "fires"] for table in tests] == [False, True]
