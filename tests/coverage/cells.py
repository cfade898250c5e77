"""Simulated data sets with known effects, and whether each method's bounds cover them."""

import zlib
from collections import defaultdict
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special, stats

import adjformula as adj

# A Monte Carlo critical value has its level at any number of draws with alpha * (draws + 1)
# whole. More draws would only steady the widths.
DRAWS = 199
ERRORS = {
    "normal": lambda random, n: random.standard_normal(n),
    "t5": lambda random, n: random.standard_t(5, n) * np.sqrt(3 / 5),
    "exponential": lambda random, n: random.exponential(size=n) - 1,
    "lognormal": lambda random, n: (random.lognormal(size=n) - np.e**0.5) / (np.e**2 - np.e) ** 0.5,
}
SYMMETRIC = ("normal", "t5")
ASSUMPTION_WARNINGS = {"skewed", "heavy_tailed", "heteroscedastic", "rough_bootstrap"}


@dataclass(frozen=True)
class Cell:
    """`errors` names a distribution or a family; `variant` gives the variances or event rate."""

    errors: str
    variant: str
    units: int
    sizes: str

    def cases(self, random):
        low, high = map(int, self.sizes.split("-"))
        unit = np.repeat(np.arange(self.units), random.integers(low, high + 1, self.units))
        x = random.normal(random.normal(0, 0.5, self.units)[unit])
        return pd.DataFrame({"unit": unit, "x": x, "b": (random.random(len(unit)) < 0.3) * 1.0})

    def run(self, sets, methods=None):
        """Mean of each measure over `sets` data sets, by method."""
        random = np.random.default_rng(zlib.crc32(repr(self).encode()))
        trial = self._gaussian if self.errors in ERRORS else self._discrete
        records = defaultdict(list)
        with mock.patch("adjformula.case_level.results.default_count", lambda units: DRAWS):
            for _ in range(sets):
                for method, measures in trial(random, methods):
                    records[method].append(measures)
        return {
            method: {"sets": len(rows), **pd.DataFrame(rows, dtype=float).mean()}
            for method, rows in records.items()
        }

    def applies(self, method):
        if method == "classical":
            return (self.errors, self.variant) == ("normal", "equal")
        return (method == "residual") != (self.errors in SYMMETRIC)

    def _gaussian(self, random, methods):
        data = self.cases(random)
        effects = random.normal(0, 0.5, self.units)
        spread = 2 ** (random.uniform(-1, 1, self.units) * (self.variant == "unequal"))
        risk = data.x - 0.5 * data.b
        noise = spread[data.unit] * ERRORS[self.errors](random, len(data))
        data["y"] = risk - risk.mean() + effects[data.unit] + noise
        fit = adj.two_way("y ~ x + b | unit", data, seed=random)
        makers = {
            "classical": lambda: fit,
            "HC2": lambda: adj.two_way("y ~ x + b | unit", data, cov_type="HC2", seed=random),
            "wild": lambda: fit.wild_bootstrap(DRAWS, seed=random),
            "residual": lambda: fit.residual_bootstrap(DRAWS, seed=random),
        }
        oracle = spread / np.sqrt(np.bincount(data.unit))
        oracle *= 2 * stats.norm.isf((1 - 0.95 ** (1 / self.units)) / 2)
        for method in methods or makers:
            make = makers.get(method) or (lambda m=method: fit.wild_bootstrap(DRAWS, m, random))
            results = make()
            joint = results.effects(simultaneous=True)
            measures = {
                "joint": covers(joint, effects).all(),
                "width": np.median((joint.upper - joint.lower) / oracle),
                "warned": any(item.code in ASSUMPTION_WARNINGS for item in results.warnings),
            }
            if self.applies(method):
                measures["single"] = covers(results.effects(), effects).mean()
                measures |= comparison_measures(results, effects, data)
            yield method, measures

    def _discrete(self, random, methods):
        data = self.cases(random)
        rate = float(self.variant.rstrip("%")) / 100
        mean, link = (
            (special.expit, special.logit) if self.errors == "binomial" else (np.exp, np.log)
        )
        risk = (0.5 * data.x - 0.5 * data.b).to_numpy()
        levels = link(rate) + random.normal(0, 0.4, self.units)
        expected = mean(levels[data.unit] + risk)
        data["y"] = (
            random.binomial(1, expected) if link is special.logit else random.poisson(expected)
        )
        truth = mean(levels[:, None] + risk).mean(axis=1)
        try:
            results = adj.two_way("y ~ x + b | unit", data, family=self.errors, seed=random)
        except adj.DataError:  # too few events to estimate a slope; counted through `sets`
            return
        joint = results.effects(simultaneous=True)
        measures = {
            "single": covers(results.effects(), truth).mean(),
            "joint": covers(joint, truth).all(),
            "width": np.median(joint.upper - joint.lower),
        }
        yield "mid-p", measures | comparison_measures(results, truth, data)


def covers(table, truth):
    return (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())


def comparison_measures(results, truth, data):
    average = truth[data.unit].mean()
    first, second = np.triu_indices(len(truth), 1)
    measures = {
        "average": covers(results.compare(), truth - average).all(),
        "ranks": covers(results.rank_intervals(), stats.rankdata(-truth)).all(),
    }
    if len(truth) <= 20:
        measures["pairs"] = covers(results.pairwise(), truth[first] - truth[second]).all()
    return measures
