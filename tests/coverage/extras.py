"""Cells for the warnings' false alarms and power, and for the remaining intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import adjformula as adj
from tests import simulate
from tests.coverage.cells import DRAWS, FORMULA, few_draws, simulate_cases
from tests.coverage.trials import ERRORS, covers


def _fired(results, codes):
    table = results.diagnostics()
    return {code: code in set(table["code"][table["fires"]]) for code in codes}


@dataclass(frozen=True)
class UnitWarnings:
    fault: str
    units: int

    def trial(self, random):
        data = simulate.units(self.units, random)
        noise = ERRORS["exponential" if self.fault == "skewness" else "normal"](random, self.units)
        planted = {
            "curvature": (data.z**2 - 1) * 0.4 + noise,
            "interaction": (data.x - 5) * data.z / 4 + noise,
            "spread": noise * 2 ** ((data.x - 5) / 4),
        }
        data["y"] = 0.5 * data.x - data.z + planted.get(self.fault, noise)
        results = adj.adjust("y ~ x + z + g", data)
        return _fired(results, ("misspecified", "skewed", "heteroscedastic", "rank_uncertainty"))


@dataclass(frozen=True)
class CaseWarnings:
    fault: str
    units: int
    sizes: str
    sets: int = 1000

    def trial(self, random):
        data = simulate_cases(random, self.units, self.sizes)
        shape = {"skewness": "exponential", "heavy tails": "t5"}.get(self.fault, "normal")
        noise = ERRORS[shape](random, len(data))
        planted = {
            "spread": noise * 2 ** random.uniform(-1, 1, self.units)[data.unit],
            "slopes": noise + data.x * random.normal(0, 0.25, self.units)[data.unit],
        }
        data["y"] = (
            data.x + random.normal(size=self.units)[data.unit] + planted.get(self.fault, noise)
        )
        codes = "heteroscedastic", "skewed", "heavy_tailed", "slopes_differ"
        return _fired(adj.two_way(FORMULA, data), codes)


@dataclass(frozen=True)
class CountWarnings:
    fault: str
    mean: float
    sets: int = 1000

    def trial(self, random):
        data = simulate_cases(random, 20, "5-100")
        levels = np.log(self.mean) + random.normal(0, 0.3, 20)
        mean = np.exp(levels[data.unit] + 0.3 * data.x)
        if self.fault == "variance doubled":
            mean = random.gamma(mean, 1)
        if self.fault == "negative binomial":
            mean = mean * random.gamma(2, 0.5, len(mean))
        data["y"] = random.poisson(mean)
        quasi = adj.two_way(FORMULA, data, family="poisson", cov_type="quasi")
        truth = np.exp(levels) * np.exp(0.3 * data.x).mean()
        fired = _fired(quasi, ("overdispersed", "skewed", "heteroscedastic", "slopes_differ"))
        return {**fired, "quasi_coverage": covers(quasi.effects(), truth).mean()}


@dataclass(frozen=True)
class QuantileSlopes:
    q: float
    units: int

    def trial(self, random):
        results = adj.adjust_quantile("y ~ x + z", simulate.units(self.units, random), q=self.q)
        inside = covers(results.conf_int(), np.array([10 + special.ndtri(self.q), 0.5, -1]))
        return {"intercept": inside[0], "slopes": inside[1:].mean()}


@dataclass(frozen=True)
class FollowUps:
    units: int
    sizes: str
    sets: int = 1000

    def trial(self, random):
        data, effects = (
            simulate_cases(random, self.units, self.sizes),
            random.normal(0, 0.3, self.units),
        )
        data["y"] = data.x - data.x.mean() + effects[data.unit] + random.normal(size=len(data))
        fit, robust = (adj.two_way(FORMULA, data, cov_type=kind) for kind in ("classical", "HC2"))
        wild = robust.wild_bootstrap(DRAWS, seed=random)
        with few_draws():
            alone = fit.rank_intervals(simultaneous=False)
        return {
            "slopes": covers(fit.conf_int(), np.array([1, 0])).mean(),
            "HC2 slopes": covers(robust.conf_int(), np.array([1, 0])).mean(),
            "single ranks": covers(alone, stats.rankdata(-effects)).mean(),
            "wild Dunnett": covers(wild.compare(0), effects[1:] - effects[0]).all(),
            "Mundlak": fit.hidden_performance().p_value > 0.05,
        }
