"""Simulated case-level data with known effects, and whether each method's bounds cover them."""

from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import adjformula as adj
from tests.coverage.trials import ERRORS, covers

# A Monte Carlo critical value has its level at any number of draws with alpha * (draws + 1)
# whole. More draws would only steady the widths.
DRAWS = 199
FORMULA = "y ~ x + b | unit"
DOUBTS = {"skewed", "heavy_tailed", "heteroscedastic", "rough_bootstrap"}


def simulate_cases(random, units, sizes):
    low, high = map(int, sizes.split("-"))
    unit = np.repeat(np.arange(units), random.integers(low, high + 1, units))
    x = random.normal(random.normal(0, 0.5, units)[unit])
    return pd.DataFrame({"unit": unit, "x": x, "b": (random.random(len(unit)) < 0.3) * 1.0})


def few_draws():
    return mock.patch("adjformula.inference.comparisons.default_count", lambda units: DRAWS)


@dataclass(frozen=True)
class Gaussian:
    errors: str
    variances: str
    units: int
    sizes: str

    @property
    def methods(self):
        more = (self.errors, self.variances, self.units) == ("normal", "unequal", 20)
        return ("classical", "HC2", "wild", *(("webb", "mammen", "normal") * more))

    @property
    def recommended(self):
        return "classical" if (self.errors, self.variances) == ("normal", "equal") else "wild"

    def trial(self, random):
        data = simulate_cases(random, self.units, self.sizes)
        effects = random.normal(0, 0.5, self.units)
        spread = 2 ** (random.uniform(-1, 1, self.units) * (self.variances == "unequal"))
        risk, unit = (data.x - 0.5 * data.b).to_numpy(), data.unit.to_numpy()
        noise = spread[unit] * ERRORS[self.errors](random, len(data))
        data["y"] = risk - risk.mean() + effects[unit] + noise
        fit = adj.two_way(FORMULA, data, seed=random)
        robust = adj.two_way(FORMULA, data, cov_type="HC2", seed=random)
        oracle = spread / np.sqrt(np.bincount(unit))
        oracle *= -2 * special.ndtri((1 - 0.95 ** (1 / self.units)) / 2)
        measures = {}
        with few_draws():
            for method in self.methods:
                results = {"classical": fit, "HC2": robust}.get(method) or robust.wild_bootstrap(
                    DRAWS, "rademacher" if method == "wild" else method, random
                )
                joint = results.effects(simultaneous=True)
                found = {
                    "joint": covers(joint, effects).all(),
                    "width": np.median((joint["upper"] - joint["lower"]).to_numpy() / oracle),
                }
                if not found["joint"]:
                    found["misses_warned"] = any(item.code in DOUBTS for item in results.warnings)
                if method == self.recommended:
                    found |= comparison_measures(results, effects, effects[unit].mean())
                measures |= {f"{method} {name}": value for name, value in found.items()}
        return measures


@dataclass(frozen=True)
class Discrete:
    family: str
    rate: float
    units: int
    sizes: str
    sets: int = 400

    def trial(self, random):
        data = simulate_cases(random, self.units, self.sizes)
        binomial = self.family == "binomial"
        mean, link = (special.expit, special.logit) if binomial else (np.exp, np.log)
        risk, unit = (0.5 * data.x - 0.5 * data.b).to_numpy(), data.unit.to_numpy()
        levels = link(self.rate) + random.normal(0, 0.4, self.units)
        expected = mean(levels[unit] + risk)
        data["y"] = random.binomial(1, expected) if binomial else random.poisson(expected)
        truth = mean(levels[:, None] + risk).mean(axis=1)
        shift = optimize.brentq(lambda a: (mean(a + risk) - expected).sum(), -20, 20)
        common = mean(shift + risk)
        try:
            results = adj.two_way(FORMULA, data, family=self.family, seed=random)
        except adj.DataError:  # too few events to estimate a slope
            return {"refused": True}
        with few_draws():
            joint = results.effects(simultaneous=True)
            return {
                "refused": False,
                "joint": covers(joint, truth).all(),
                "width": np.median(joint["upper"] - joint["lower"]),
                "ratio": covers(
                    results.standardized(), np.bincount(unit, expected) / np.bincount(unit, common)
                ).mean(),
                **comparison_measures(results, truth, common.mean()),
            }


def comparison_measures(results, truth, average):
    ranks = stats.rankdata(-truth)
    measures = {
        "single": covers(results.effects(), truth).mean(),
        "average": covers(results.compare(), truth - average).all(),
        "ranks": covers(results.rank_intervals(), ranks).all(),
    }
    if len(truth) <= 20:
        first, second = np.triu_indices(len(truth), 1)
        measures["pairs"] = covers(results.pairwise(), truth[first] - truth[second]).all()
    return measures
