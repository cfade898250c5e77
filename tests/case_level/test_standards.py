"""Comparisons with a target, flags by false discovery rate, and ratios."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import adjformula as adj
from tests import simulate
from tests.case_level.kinds import KINDS, assert_consistent, critical, few_draws, with_extras
from tests.reference import close

DATA = with_extras(simulate.cases((2, 8, 15, 30, 12, 20, 40, 25, 18, 33, 50, 9), spread=0.7))


@pytest.fixture(scope="module", params=KINDS)
def results(request):
    with few_draws():
        yield KINDS[request.param](DATA)


@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_target_is_set_against_the_effects_own_bounds(results, simultaneous):
    effects = results.effects(0.1, simultaneous)
    edge = effects["lower"].iloc[3]
    for target in (results.average, edge * (1 - 1e-6), edge * (1 + 1e-6)):
        table = results.compare(None, 0.1, simultaneous, target=target)
        expected = effects[["estimate", "lower", "upper"]] - target
        close(table[["difference", "lower", "upper"]], expected)
        close(table["se"], effects["se"])
        assert_consistent(table, 0.1)


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_false_discovery_flags_equal_statsmodels(results, alpha):
    for against in ({}, {"reference": 6}, {"target": results.average}):
        table = results.compare(alpha=alpha, fdr=True, **against)
        single = results.compare(alpha=alpha, simultaneous=False, **against)
        flagged, adjusted = multipletests(single["p_value"], alpha * (1 + 1e-12), "fdr_bh")[:2]
        close(table["p_value"], adjusted)
        assert (table["flag"] != "unclear").tolist() == flagged.tolist()
        assert_consistent(table, alpha)


def test_false_coverage_intervals_have_benjamini_and_yekutielis_level():
    results = KINDS["classical"](DATA)
    table = results.compare(fdr=True)
    flagged = (table["flag"] != "unclear").sum()
    assert 1 < flagged < 12
    close(critical(table), np.full(12, stats.t.isf(0.025 * flagged / 12, results.df_resid)))


def test_a_bootstrap_too_coarse_for_the_rate_says_so_if_it_matters():
    data = simulate.cases([20] * 30, seed=1, spread=0)
    quiet = adj.two_way("y ~ x | unit", data).wild_bootstrap(399).compare(fdr=True)
    assert_consistent(quiet)
    assert (quiet["flag"] == "unclear").all()
    data["y"] += 2 * (data.unit == 0)
    with pytest.raises(adj.DataError, match="at least 599 reps"):
        adj.two_way("y ~ x | unit", data).wild_bootstrap(399).compare(fdr=True)


def test_a_target_gives_the_t_test_and_the_mid_p_test():
    results = adj.two_way("y ~ 1 | unit", DATA, cov_type="HC2")
    p_value = results.compare(target=0.3, simultaneous=False)["p_value"][10]
    close(p_value, stats.ttest_1samp(DATA.y[DATA.unit == 10], 0.3).pvalue)

    results = adj.two_way("event ~ 1 | unit", DATA, family="binomial")
    events, law = DATA.groupby("unit").event.sum(), stats.binom(np.bincount(DATA.unit), 0.4)
    below = law.cdf(events) - law.pmf(events) / 2
    table = results.compare(target=0.4, simultaneous=False)
    np.testing.assert_allclose(table["p_value"], 2 * np.minimum(below, 1 - below), rtol=0.05)


@pytest.mark.parametrize("options", [{}, {"simultaneous": False}, {"fdr": True}])
@few_draws()
def test_one_event_refutes_a_target_of_none(options):
    data = DATA.assign(event=np.select([DATA.unit == 3, DATA.unit == 4], [0, 1], DATA.event))
    results = KINDS["binomial"](data)
    for target, flag in (0, "better"), (1, "worse"):
        table = results.compare(target=target, **options)
        meets = data.groupby("unit").event.mean() == target
        assert table["flag"].tolist() == np.where(meets, "unclear", flag).tolist()
        assert_consistent(table)


@few_draws()
def test_a_target_can_be_a_rate_for_an_exposure():
    results = adj.two_way("count ~ x + offset(log(w)) | unit", DATA, family="poisson")
    table, rates = results.compare(target=900, per=1000), results.effects(0.05, True, per=1000)
    close(table[["difference", "lower", "upper"]], rates[["estimate", "lower", "upper"]] - 900)
    assert_consistent(table)
    shares = KINDS["binomial"](DATA)
    percent, plain = shares.compare(target=40, per=100), shares.compare(target=0.4)
    close(percent.iloc[:, :4], 100 * plain.iloc[:, :4])
    close(shares.compare(per=100).iloc[:, :4], 100 * shares.compare().iloc[:, :4])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("classical", {"target": 1, "reference": 0}, "not both"),
        ("classical", {"target": np.nan}, "finite number"),
        ("classical", {"target": "9"}, "finite number"),
        ("classical", {"target": True}, "finite number"),
        ("classical", {"target": 1, "per": 100}, "needs family"),
        ("classical", {"fdr": 0.1}, "The rate itself is alpha"),
        ("binomial", {"target": 12}, "between 0 and 1.*per=100"),
        ("binomial", {"target": 120, "per": 100}, "between 0 and 100"),
        ("quasi", {"target": -1}, "below 0"),
        ("survival", {"target": -1}, "below 0"),
    ],
)
def test_impossible_comparisons_are_explained(kind, options, message):
    with pytest.raises(adj.DataError, match=message):
        KINDS[kind](DATA).compare(**options)


@pytest.mark.parametrize("response", ["log(los)", "np.log2(los)", "log10(los)", "log(los, 3)"])
@few_draws()
def test_a_logarithm_gives_ratios_of_geometric_means(medpar, response):
    table = adj.two_way(f"{response} ~ 1 | provnum", medpar).table()
    expected = medpar.groupby("provnum").los.agg(stats.gmean) / stats.gmean(medpar.los)
    close(table["ratio"], expected)
    assert ((table["ratio_lower"] > 1) == (table["flag"] == "better")).all()
    assert ((table["ratio_upper"] < 1) == (table["flag"] == "worse")).all()
    assert (table["flag"] != "unclear").any()
    assert "ratio" not in adj.two_way("sqrt(los) ~ 1 | provnum", medpar).table()
