"""cov_type="auto" and equal tails. Their coverage is checked with the study's cells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import adjformula as adj
from adjformula.case_level.covariance.pivots import Moderation, pivot_quantiles
from adjformula.inference.mover import KNOTS
from tests import simulate
from tests.reference import close

pytestmark = pytest.mark.usefixtures("few_draws")
STAYS = "los ~ age80 + factor(type) | provnum"


def widths(results):
    table = results.effects(simultaneous=True)
    return table["upper"] - table["lower"]


@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("event", "binomial"), ("count", "poisson")]
)
def test_on_clean_data_it_is_about_as_narrow_as_classical(response, family):
    def ratio(seed):
        data = simulate.cases([10, 20, 40, 80] * 8, seed)
        auto, classical = (
            adj.two_way(f"{response} ~ x | unit", data, family=family, cov_type=kind)
            for kind in ("auto", "classical")
        )
        return np.median(widths(auto) / widths(classical))

    assert np.median([ratio(seed) for seed in range(5)]) == pytest.approx(1, abs=0.05)


def test_the_method_is_named_and_the_summary_says_why(medpar):
    stays = adj.two_way(STAYS, medpar, cov_type="auto")
    assert stays.method == "moderated, equal tails"
    assert "are skewed" in " ".join(stays.summary().as_text().split())
    assert not any(finding.voids for finding in stays.warnings)
    assert adj.two_way("y ~ x | unit", simulate.cases(), cov_type="auto").method == "moderated"
    assert adj.two_way(STAYS, medpar).method == "classical"


@pytest.mark.parametrize("how", ["auto", "poisson", "residual"])
def test_stays_get_long_upper_tails_and_verdicts_that_agree(medpar, how):
    family = "poisson" if how == "poisson" else "gaussian"
    results = adj.two_way(STAYS, medpar, cov_type="auto", family=family)
    results = results.residual_bootstrap(499) if how == "residual" else results
    table = results.effects(simultaneous=True).query("cases >= 20")
    assert (table["lower"] > 0).all()
    assert (
        (table["upper"] - table["estimate"]) / (table["estimate"] - table["lower"])
    ).median() > 1.1
    for simultaneous in (False, True):
        compared = results.compare(simultaneous=simultaneous)
        assert ((compared["p_value"] <= 0.05) == (compared["flag"] != "unclear")).all()


@pytest.mark.parametrize("size", [1, 7, 30, 300])
def test_the_ladder_gives_the_gamma_quantiles_for_exponential_errors(size):
    pool = stats.expon.ppf((np.arange(10**5) + 0.5) / 10**5) - 1
    known = Moderation(np.zeros_like, 1e6)
    quantiles = pivot_quantiles(pool, known, np.array([1.0, size]), 0)[:, 2:9, 1]
    tails = special.ndtr(-KNOTS[2:9])
    expected = [stats.gamma.isf(tails, size) - size, size - stats.gamma.ppf(tails, size)]
    close(quantiles, np.array(expected) / np.sqrt(size), 0.06)


def test_the_ladder_gives_students_t_for_normal_errors():
    pool = special.ndtri((np.arange(10**5) + 0.5) / 10**5)
    alone = Moderation(lambda df: 1.0 * (df > 0), 1e6)
    sizes = np.array([5.0, 20, 100])
    expected = stats.t.isf(special.ndtr(-KNOTS[2:8, None]), sizes - 1)
    quantiles = np.mean([pivot_quantiles(pool, alone, sizes, seed) for seed in range(8)], axis=0)
    close(quantiles[:, 2:8], [expected] * 2, 0.04)


def test_one_wild_unit_speaks_for_itself_and_widens_no_other():
    data = simulate.cases([20] * 30, spread=0)
    wild = data.assign(y=data.x + (data.y - data.x) * np.where(data.unit == 0, 8, 1))
    calm, stormy = (
        widths(adj.two_way("y ~ 1 | unit", d.assign(y=d.y - d.x), cov_type="auto"))
        for d in (data, wild)
    )
    assert stormy[0] > 6 * calm[0]
    close(stormy[1:], calm[1:], 0.1)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.floats(-20, 20), st.booleans())
def test_bounds_follow_the_outcomes_scale(seed, power, skewed):
    data = simulate.cases([1, 2, 8, 15, 30, 12], seed)
    data["y"] = np.exp(data.y) if skewed else data.y
    before, after = (
        adj.two_way("y ~ x | unit", data.assign(y=data.y * c), cov_type="auto").effects()
        for c in (1, 10**power)
    )
    close(after.iloc[:, 1:] / 10**power, before.iloc[:, 1:], 1e-5)


@pytest.mark.parametrize("cov_type", ["classical", "quasi"])
def test_skewed_counts_get_the_finding(medpar, cov_type):
    results = adj.two_way(STAYS, medpar, family="poisson", cov_type=cov_type)
    assert "cov_type='auto'" in simulate.finding(results, "skewed").message


def test_too_few_clusters_to_learn_a_shape_give_students_limits():
    data = simulate.clustered([1, 1, 1, 2], smallest=9, largest=9)
    options = {"family": "binomial", "cluster": "group", "cov_type": "auto"}
    assert (widths(adj.two_way("event ~ x | unit", data, **options)) > 0.5).all()


def test_a_perfect_fit_flags_no_rounding_noise():
    data = simulate.cases([20] * 10).assign(y=lambda d: d.x / 3)
    flags = adj.two_way("y ~ x | unit", data, cov_type="auto").compare()["flag"]
    assert (flags == "unclear").all()


def test_one_value_that_decides_every_interval_is_pointed_out():
    data = simulate.cases([20] * 10)
    data.loc[0, "y"] = 1e6
    text = adj.two_way("y ~ x | unit", data, cov_type="auto").summary().as_text()
    assert "of the variance (check it)" in " ".join(text.split())


def test_a_unit_that_spent_nothing_may_still_be_a_fair_part_of_the_average():
    data = simulate.cases([20] * 10, spread=0).assign(y=lambda d: np.exp(d.y / 2) * (d.unit > 0))
    results = adj.two_way("y ~ x | unit", data, family="poisson", cov_type="auto")
    assert results.effects()["upper"][0] > results.average / 100
