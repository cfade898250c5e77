import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.diagnostic import linear_reset

import adjformula as adj
from tests import simulate
from tests.reference import close

DATA = simulate.units(120)


def test_the_statistics_equal_those_of_full_refits():
    table = adj.adjust("y ~ x + z + g", DATA).diagnostics()
    fit = smf.ols("y ~ x + z + g", DATA).fit()
    reset = linear_reset(fit, power=3, use_f=True)
    close(
        table.loc["powers of the fitted values", ["statistic", "p_value"]],
        [reset.fvalue, reset.pvalue],
    )
    squares = smf.ols("y ~ x + z + g + I(x**2) + I(z**2)", DATA).fit().compare_f_test(fit)
    close(table.loc["squares of the covariates", ["statistic", "p_value"]], squares[:2])
    standardised = fit.get_influence().resid_studentized_internal
    close(table.loc["skewness", "p_value"], stats.skewtest(standardised).pvalue)
    size = standardised * (np.sign(standardised) - np.sign(standardised).mean())
    sizes = smf.ols("size ~ x + z + g", DATA.assign(size=size)).fit()
    close(table.loc["spread by covariates", "statistic"], 120 * sizes.rsquared)


@pytest.mark.parametrize(
    ("code", "outcome"),
    [
        ("misspecified", lambda d, e: d.x**2 / 3 + e),
        ("misspecified", lambda d, e: d.x * d.z + e),
        ("skewed", lambda d, e: d.x - np.exp(e)),
        ("heteroscedastic", lambda d, e: d.x + d.x * e),
    ],
)
def test_a_planted_fault_is_found(code, outcome):
    noise = np.random.default_rng(1).normal(size=120)
    assert code in simulate.codes(adj.adjust("y ~ x + z", DATA.assign(y=outcome(DATA, noise))))


def test_clean_data_get_only_the_standing_warning():
    assert simulate.codes(adj.adjust("y ~ x + z", DATA)) == {"partial_performance"}


def test_a_trifle_in_large_data_is_significant_but_not_reported():
    data = simulate.units(60_000)
    table = adj.adjust("y ~ x + z", data.assign(y=data.y + 0.01 * data.x**2)).diagnostics()
    assert table.loc["squares of the covariates", "p_value"] < 1e-6
    assert not table["fires"].any()


def test_many_terms_for_few_units_make_the_ranks_uncertain():
    assert "rank_uncertainty" in simulate.codes(adj.adjust("y ~ quadratic(x, z)", DATA[:20]))
