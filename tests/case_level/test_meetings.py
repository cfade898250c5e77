"""Verdicts where two options meet."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adjformula as adj
from adjformula.case_level.results.base import analysis_of
from tests.coverage.meetings import SAMPLED, case_control, tiny_units, weighted_pairs
from tests.coverage.together import Design
from tests.reference import close, from_r

pytestmark = pytest.mark.usefixtures("few_draws")


@pytest.mark.parametrize("units, cases", [(20, 600), (200, 30)])
def test_sampling_weights_in_pairs_get_the_true_errors(units, cases):
    """With errors of variance 1, the estimates' covariance is known from the design alone."""
    data = weighted_pairs(np.random.default_rng(0), units, cases).sort_values("p")
    results = adj.two_way("y ~ 1 | u + p", data, cov_type="auto", **SAMPLED)
    (first, second), weights = data.u.to_numpy().reshape(-1, 2).T, data.w.to_numpy().reshape(-1, 2)
    design = np.eye(units)[first] - np.eye(units)[second]
    weighted = design.T * weights.prod(axis=1) / weights.sum(axis=1)
    influence = np.linalg.pinv(weighted @ design, 1e-10) @ weighted
    stated = np.mean(results.compare()["se"] ** 2)
    assert stated == pytest.approx(2 * np.mean(np.sum(influence**2, axis=1)), rel=0.07)


def two_by_two():
    """As in tests/reference/case_control.R."""
    events, others = [150, 140, 165, 130, 171, 149, 30, 400], [235, 240, 228, 250, 221, 233, 90, 99]
    unit = np.repeat(np.tile(np.arange(8), 2), events + others)
    y = np.arange(len(unit)) < sum(events)
    return pd.DataFrame({"u": unit, "y": y * 1, "w": np.where(y, 1, np.where(unit == 6, 2, 10))})


@pytest.mark.parametrize("cov_type", ["classical", "auto"])
def test_sampling_by_the_outcome_gets_the_bounds_of_svyglm(cov_type):
    results = adj.two_way(
        "y ~ 1 | u", two_by_two(), family="binomial", cov_type=cov_type, **SAMPLED
    )
    effects, expected = results.effects(), from_r("case_control")
    close(effects["estimate"], expected["estimate"], 1e-6)
    close(effects["se"], expected["se"], 1e-6 if cov_type == "classical" else 0.01)
    for end in ("lower", "upper"):  # theirs are Wald's, on the logit scale
        assert (np.abs(effects[end] - expected[end]) < 0.3 * effects["se"]).all()


def test_weights_that_tell_nothing_keep_kishs_floor():
    """By chance no heavy case had the event, which must not make the rates look precise."""
    random = np.random.default_rng(0)
    data = case_control(random, 4, 200, 0.03, (1,))
    data["w"] = np.where((data.y == 0) & (random.random(800) < 0.05), 30, 1)
    sampled = adj.two_way("y ~ 1 | u", data, family="binomial", **SAMPLED)
    assert sampled.scale * data.w.sum() / (data.w**2).sum() * data.w.mean() >= 0.99


def test_tiny_units_without_events_are_no_evidence_for_what_marks_them():
    data = tiny_units(np.random.default_rng(0), 3)
    data.loc[:2, "y"] = 0
    results = adj.two_way("y ~ offset(log(n)) | u", data, family="poisson")
    terms = results.adjust_units("~ marked")
    assert terms.bse["marked"] > results.average / 0.9**0.5  # that of 0.9 expected events
    assert terms.pvalues["marked"] > 0.2


def test_adjust_units_keeps_the_findings_that_void_its_effects():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"u": np.arange(900) % 30, "y": random.negative_binomial(1, 0.2, 900)})
    data["size"] = data.u % 7
    terms = adj.two_way("y ~ 1 | u", data, family="poisson").adjust_units("~ size")
    for results in (terms, pickle.loads(pickle.dumps(terms))):
        assert [finding.code for finding in results.warnings if finding.voids] == ["overdispersed"]
        assert "mend that first" in " ".join(str(results.summary()).split())
    mended = adj.two_way("y ~ 1 | u", data, family="poisson", cov_type="auto")
    assert not any(finding.voids for finding in mended.adjust_units("~ size").warnings)


def test_survey_errors_that_are_too_small_for_the_slopes_are_named():
    random = np.random.default_rng(0)
    data = weighted_pairs(random, 10, 40).assign(x=random.normal(size=400))

    def fit(bar, cov_type):
        results = adj.two_way(f"y ~ x | {bar}", data, cov_type=cov_type, **SAMPLED)
        return results.bse["x"], "understated_slopes" in [item.code for item in results.warnings]

    (survey, is_named), (auto, is_still_named) = fit("u + p", "classical"), fit("u + p", "auto")
    assert (is_named, is_still_named, fit("u", "classical")[1]) == (True, False, False)
    assert auto > 1.15 * survey  # the survey variance is about 0.63 of the true one


def test_small_levels_take_nothing_from_the_variance_of_clusters():
    """Each case and each cluster adds a variance of 1, and a further factor has pairs."""
    random, cluster = np.random.default_rng(0), np.arange(24_000) // 4
    data = pd.DataFrame({"u": cluster % 200, "id": cluster, "p": random.permutation(24_000) // 2})
    data["y"] = random.normal(size=6000)[cluster] + random.normal(size=24_000)
    for cov_type in ("classical", "auto"):
        table = adj.two_way("y ~ 1 | u + p", data, cluster="id", cov_type=cov_type).compare()
        # A unit has 120 cases, each set against one of another cluster.
        assert np.mean(table["se"] ** 2) == pytest.approx(1 / 30 + 3 / 120, rel=0.05)


@pytest.mark.parametrize("seed", [11, 40, 43])
def test_shrinkage_converges_where_its_steps_would_swing_to_and_fro(seed):
    design = Design("negbin", "quasi", "none", "small", "small", "cluster mix flexible", 1)
    spread = design.fit(np.random.default_rng(seed))[0].spread()
    assert 0 <= spread["sd_lower"] <= spread["sd"] < spread["sd_upper"]


def test_the_spread_of_small_clustered_units_rests_on_their_mean_variance():
    """A typical unit's variance is below the mean, by which Q would be too large."""
    design, checked = Design("poisson", "classical", "precision", "none", "small", "cluster", 1), 0
    for seed in range(12):
        pooled, moderated = (
            replace(design, cov_type=name).fit(np.random.default_rng(seed))[0].spread()
            for name in ("classical", "auto")
        )
        if moderated["statistic"] > 1.15 * pooled["statistic"]:
            assert moderated["p_value"] == pytest.approx(pooled["p_value"], abs=0.05)
            checked += 1
    assert checked


def test_the_spread_of_many_small_units_allows_for_the_variance_that_they_share():
    data = weighted_pairs(np.random.default_rng(0), 200, 8)
    results = adj.two_way("y ~ 1 | u + p", data, cov_type="auto", **SAMPLED)
    # Of 800 pairs' contrasts, the units take 199.
    assert 100 < analysis_of(results).tables.model.error_model.pooled_df < 601
    spread = results.spread()
    assert abs(spread["p_value"] - 0.5) < abs(stats.f.sf(spread["statistic"] / 199, 199, 601) - 0.5)


def test_the_spread_of_small_weighted_units_allows_for_heavy_cases_in_survival():
    design, random = (
        Design("cox", "auto", "sampling", "none", "small", "", 1),
        np.random.default_rng(0),
    )
    dispersions = [
        analysis_of(design.fit(random)[0]).tables.model.rates.dispersion for _ in range(6)
    ]
    assert all(found.kurtosis.mean() > 0 for found in dispersions)
    assert 1 < np.mean([found.shortfall for found in dispersions]) < 1.4
