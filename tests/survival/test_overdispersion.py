"""Martingale residuals that vary more than the Cox model allows."""

import numpy as np
import pytest

import adjformula as adj
from tests.coverage.survival import fit, simulate, waning
from tests.reference import close

FORMULA = "Surv(time, status) ~ x | unit"


def misfitting(seed=0, cases=1500):
    random = np.random.default_rng(seed)
    return waning(random, cases).assign(unit=random.integers(30, size=cases))


def widths(results):
    table = results.compare()
    return table["upper"] - table["lower"]


@pytest.mark.parametrize("late", [0, 0.2])
def test_the_check_is_the_score_test_of_the_events_expected_so_far(late):
    """Densely, from the table of cases by event times. The two units hold the same cases."""
    random = np.random.default_rng(1)
    data = waning(random, 700)
    data["start"] = late * random.random(len(data))
    data["time"] += data["start"]
    twice = data.loc[data.index.repeat(2)].assign(unit=[0, 1] * len(data))
    results = adj.two_way("Surv(start, time, status) ~ x | unit", twice, better="lower")

    x, start, stop = (twice[[name]].to_numpy() for name in ("x", "start", "time"))
    times = np.sort(data["time"][data["status"]].to_numpy())
    risks = np.exp(results.params["x"] * x) * ((start < times) & (times <= stop))
    steps = 2 * risks / risks.sum(axis=0)
    squares = np.sum((twice["status"] - steps.sum(axis=1)) ** 2)
    so_far, x = (v - (v * steps).sum(axis=0) / 2 for v in (steps.cumsum(axis=1) - steps / 2, x))
    explained = np.sum(steps * so_far * x) ** 2 / np.sum(steps * x**2)
    score = (squares - 2 * len(times)) / 2 / np.sqrt(np.sum(steps * so_far**2) - explained)

    check = results.diagnostics().loc["dispersion"]
    close(check["effect"], squares / (2 * len(times)))
    assert check["statistic"] == pytest.approx(score, rel=0.01)


def test_the_finding_withholds_the_verdict_and_auto_mends_it():
    classical, auto = (
        adj.two_way(FORMULA, misfitting(), cov_type=kind, better="lower")
        for kind in ("classical", "auto")
    )
    assert [f.code for f in classical.warnings if f.voids] == ["overdispersed"]
    assert not [f for f in auto.warnings if f.voids]
    assert 1.05 < (widths(auto) / widths(classical)).median() < 1.3
    assert "martingale residuals vary" in " ".join(auto.summary().as_text().split())


def test_auto_leaves_a_fitting_model_as_it_is():
    data = simulate(np.random.default_rng(0))
    close(widths(fit(data, "plain")), widths(fit(data, "plain", "classical")))


def test_frequency_weights_widen_as_repeated_rows_do():
    data = misfitting(cases=600).assign(n=np.arange(600) % 3 + 1)
    options = {"cov_type": "auto", "better": "lower"}
    weighted = adj.two_way(FORMULA, data, weights="n", weight_type="frequency", **options)
    repeated = adj.two_way(FORMULA, data.loc[data.index.repeat(data["n"])], **options)
    assert weighted.scale > 1.05
    close(widths(weighted), widths(repeated), 1e-6)
    close(*(r.diagnostics().loc["dispersion", "statistic"] for r in (weighted, repeated)), 1e-6)


def test_scores_against_a_frozen_model_widen_too():
    model = adj.two_way(FORMULA, misfitting(), better="lower").risk_model()
    classical, auto = (
        model.score(misfitting(1), cov_type=kind, better="lower") for kind in ("classical", "auto")
    )
    assert 1.05 < (widths(auto) / widths(classical)).median() < 1.3
