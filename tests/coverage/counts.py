"""Overdispersed counts and amounts, and further factors with small levels."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

import adjformula as adj
from tests.coverage.cells import few_draws, simulate_cases
from tests.coverage.nulls import real
from tests.coverage.trials import covers

# Each has the mean 1, and multiplies a case's mean.
FACTORS = {
    "negative binomial": lambda random, n: random.exponential(size=n),
    "gamma": lambda random, n: random.gamma(1.5, 1 / 1.5, n),
    "lognormal": lambda random, n: random.lognormal(-0.4, 0.8**0.5, n),
}


def outcomes(random, law, means):
    values = means * FACTORS[law](random, len(means))
    return values if law in ("gamma", "lognormal") else random.poisson(values)


def _simulated(law, slope):
    def make(random):
        unit, x = np.repeat(np.arange(100), 100), random.normal(size=10_000)
        y = outcomes(random, law, np.exp(-0.5 + slope * x))
        return "y ~ x | unit", pd.DataFrame({"unit": unit, "x": x, "y": y})

    return make


def _shuffled(package, name, terms, unit):
    def make(random):
        data = real(package, name)
        return f"{terms} | {unit}", data.assign(**{unit: random.permutation(data[unit].to_numpy())})

    return make


_VISITS = "pharvis ~ factor(pmin(illness, 4)) + log1p(illdays)"
NULLS = {
    "negative binomial, b = 0.4": _simulated("negative binomial", 0.4),
    "negative binomial, b = 1.2": _simulated("negative binomial", 1.2),
    "gamma, b = 0.8": _simulated("gamma", 0.8),
    "lognormal, b = 0.8": _simulated("lognormal", 0.8),
    "VietNamI": _shuffled("Ecdat", "VietNamI", _VISITS, "commune"),
    "medpar stays": _shuffled("COUNT", "medpar", "los ~ age80 + factor(type)", "provnum"),
}


def verdict(results):
    with few_draws():
        table, is_void = results.compare(), any(item.voids for item in results.warnings)
    is_false = (table["flag"] != "unclear").any()
    return {
        "false flags": is_false,
        "voided": is_void,
        "false and not voided": is_false and not is_void,
        "width": np.median(table["upper"] - table["lower"]),
    }


@dataclass(frozen=True)
class EqualUnits:
    data: str
    family: str
    cov_type: str
    sets: int = 200

    def trial(self, random):
        options = {"family": self.family, "cov_type": self.cov_type, "seed": random}
        return verdict(adj.two_way(*NULLS[self.data](random), **options))


@dataclass(frozen=True)
class UnequalUnits:
    """Units differ in case mix and in effect. The true theta is 1, and the scale 2/3."""

    family: str
    cov_type: str
    design: str
    sets: int = 100

    def trial(self, random):
        units, sizes = {"2 to 5 cases": (200, "2-5"), "1 to 60 cases": (40, "1-60")}.get(
            self.design, (30, "20-100")
        )
        data, formula, options = simulate_cases(random, units, sizes), "y ~ x + b | unit", {}
        cases, unit = len(data), data.unit.to_numpy()
        risk, levels = (0.8 * data.x - 0.5 * data.b).to_numpy(), random.normal(1, 0.3, units)
        hidden = np.ones(cases)
        if self.design == "clusters":
            data["group"], options = np.arange(cases) // 4, {"cluster": "group"}
            group = data.groupby(["unit", "group"]).ngroup().to_numpy()
            hidden = random.gamma(4, 1 / 4, cases)[group]
        elif self.design == "sampling weights":
            data["w"] = random.lognormal(0, 0.7, cases)
            options = {"weights": "w", "weight_type": "sampling"}
        elif self.design == "a factor in pairs":
            data["pair"], formula = random.permutation(cases) // 2, f"{formula} + pair"
        law = "gamma" if self.family == "gamma" else "negative binomial"
        data["y"] = outcomes(random, law, np.exp(levels[unit] + risk) * hidden)
        weights = data.get("w", np.ones(cases)) * np.exp(risk)
        truth = np.exp(levels) * np.average(np.exp(risk), weights=data.get("w"))
        average = np.average(truth[unit], weights=weights)
        options |= {"family": self.family, "cov_type": self.cov_type, "seed": random}
        results = adj.two_way(formula, data, **options)
        with few_draws():
            table, bounds = results.compare(), results.conf_int().loc["x"].to_numpy()
            return {
                "single": covers(results.effects(), truth).mean(),
                "average": covers(table, truth - average).all(),
                "ratio": covers(results.standardized(), truth / average).mean(),
                "slope": bounds[0] <= 0.8 <= bounds[1],
                "theta or scale": results.theta if self.family == "negbin" else results.scale,
                "voided": any(item.voids for item in results.warnings),
                "width": np.median(table["upper"] - table["lower"]) / average,
            }


@dataclass(frozen=True)
class SmallLevels:
    """Yes or no in 40 equal units of 100 cases, with a further factor of so many cases a level."""

    rate: float
    level_size: int
    method: str
    sets: int = 60

    def trial(self, random):
        unit, level = np.arange(4000) % 40, random.permutation(4000) // self.level_size
        risk = special.expit(special.logit(self.rate) + random.normal(0, 0.5, 4000)[level])
        data = pd.DataFrame({"unit": unit, "level": level, "y": random.binomial(1, risk)})
        family = "poisson" if self.method == "Poisson" else "binomial"
        options = {"family": family, "firth": self.method == "Firth", "seed": random}
        return verdict(adj.two_way("y ~ 1 | unit + level", data, **options))


_DESIGNS = "2 to 5 cases", "1 to 60 cases", "clusters", "sampling weights", "a factor in pairs"
CELLS = {
    "equal units": [
        *(EqualUnits(data, "poisson", "auto", 250) for data in NULLS),
        *(
            EqualUnits(data, "gamma" if data.startswith(("gamma", "log")) else "negbin", *method)
            for data, method in product(NULLS, (("classical", 100), ("auto", 200)))
        ),
    ],
    "unequal units": [
        UnequalUnits(*cell)
        for cell in product(("negbin", "gamma"), ("classical", "auto"), _DESIGNS)
    ],
    "small levels": [
        SmallLevels(*cell)
        for cell in (
            *product([0.4], (2, 5, 20), ("binomial", "Firth")),
            *product([0.1], [2], ("binomial", "Poisson")),
        )
    ],
}
