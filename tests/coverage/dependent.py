"""Simulated clustered and skewed data with known effects: coverage, width and power."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from tests.coverage.cells import few_draws
from tests.coverage.nulls import by_method, real
from tests.coverage.trials import ERRORS, covers
from tests.simulate import codes


def _sidak(units):
    return (1 - 0.95 ** (1 / units)) / 2


def _between(random, span, count):
    low, high = map(int, span.split("-"))
    return random.integers(low, high + 1, count)


def _joint(results, truth, oracle):
    with few_draws():
        table = results.effects(simultaneous=True)
    width = np.median((table["upper"] - table["lower"]).to_numpy() / oracle)
    single = covers(results.effects(), truth).mean()
    return {"joint": covers(table, truth).all(), "single": single, "width": width}, table


@dataclass(frozen=True)
class Clustered:
    """40 units; clusters of 1 to 8 cases, with a correlation of 0.3 in a cluster."""

    clusters: str
    spreads: str
    method: str
    sets: int = 400

    def trial(self, random):
        owner = np.repeat(np.arange(40), _between(random, self.clusters, 40))
        sizes = random.integers(1, 9, len(owner))
        group = np.repeat(np.arange(len(owner)), sizes)
        unit, effects = owner[group], random.normal(0, 0.5, 40)
        spread = 2 ** (random.uniform(-1, 1, 40) * (self.spreads == "unequal"))
        x = random.normal(random.normal(0, 0.5, len(owner))[group])
        noise = random.normal(0, 0.3**0.5, len(owner))[group] + random.normal(0, 0.7**0.5, len(x))
        y = x - x.mean() + effects[unit] + spread[unit] * noise
        data = pd.DataFrame({"unit": unit, "group": group, "x": x, "y": y})
        results = by_method(self.method, "y ~ x | unit", data, random, cluster="group")
        se = spread * np.bincount(owner, 0.3 * sizes**2 + 0.7 * sizes) ** 0.5 / np.bincount(unit)
        return _joint(results, effects, -2 * special.ndtri(_sidak(40)) * se)[0]


def _stays(random, count):
    """medpar's stays, with mean 0 and variance 1."""
    stays = real("COUNT", "medpar").los.to_numpy()
    return (random.choice(stays, count) - stays.mean()) / stays.std()


SHAPES = {**ERRORS, "stays": _stays}


@cache
def _oracle_widths(errors, units, largest):
    """For each size, of equal-tailed bounds that know the errors' distribution."""
    random, sums, widths = np.random.default_rng(0), np.zeros(400_000), [np.nan]
    for size in range(1, largest + 1):
        sums += SHAPES[errors](random, len(sums))
        widths.append(np.ptp(np.quantile(sums, [_sidak(units), 1 - _sidak(units)])) / size)
    return np.array(widths)


@dataclass(frozen=True)
class Shaped:
    """`spreads` "one" gives a single unit four times the others' standard deviation."""

    errors: str
    spreads: str
    units: int
    sizes: str
    method: str
    sets: int = 400

    def trial(self, random):
        sizes = _between(random, self.sizes, self.units)
        unit, effects = np.repeat(np.arange(self.units), sizes), random.normal(0, 0.5, self.units)
        spread = 2 ** (random.uniform(-1, 1, self.units) * (self.spreads == "unequal"))
        spread[0] *= 4 if self.spreads == "one" else 1
        x = random.normal(random.normal(0, 0.5, self.units)[unit])
        y = x - x.mean() + effects[unit] + spread[unit] * SHAPES[self.errors](random, len(x))
        data = pd.DataFrame({"unit": unit, "x": x, "y": y})
        oracle = _oracle_widths(self.errors, self.units, int(self.sizes.split("-")[1]))
        results = by_method(self.method, "y ~ x | unit", data, random)
        return _joint(results, effects, spread * oracle[sizes])[0]


@dataclass(frozen=True)
class SlowUnits:
    """40 units of 8 to 120 stays drawn from medpar's, of which four are 1.8 times as slow."""

    family: str
    method: str
    sets: int = 400

    def trial(self, random):
        stays, sizes = real("COUNT", "medpar").los.to_numpy(), random.integers(8, 121, 40)
        unit, pace = np.repeat(np.arange(40), sizes), np.where(np.arange(40) < 4, 1.8, 1)
        data = pd.DataFrame({"unit": unit, "y": random.choice(stays, len(unit)) * pace[unit]})
        options = {"family": self.family, "better": "lower"}
        results = by_method(self.method, "y ~ 1 | unit", data, random, **options)
        oracle = pace * stays.std() * _oracle_widths("stays", 40, 120)[sizes]
        measures, table = _joint(results, pace * stays.mean(), oracle)
        with few_draws():
            found = (results.compare()["flag"][:4] == "worse").mean()
        return {**measures, "found": found, "negative": (table["lower"] < 0).mean()}


@dataclass(frozen=True)
class Counts:
    """40 equal units of 5 to 40 clusters. A cluster of 1 to 8 cases shares a random risk;
    "single" has one case to a cluster, which for counts makes them negative binomial."""

    family: str
    rate: float
    clusters: str
    method: str
    sets: int = 400

    def trial(self, random):
        owner = np.repeat(np.arange(40), _between(random, "5-40", 40))
        sizes = random.integers(1, 2 if self.clusters == "single" else 9, len(owner))
        group = np.repeat(np.arange(len(owner)), sizes)
        x = random.normal(size=len(group))
        if self.family == "binomial":  # a correlation of 0.2, and no effect of x
            risk = random.beta(4 * self.rate, 4 * (1 - self.rate), len(owner))[group]
            y, truth = random.binomial(1, risk), self.rate
        else:
            mean = self.rate * np.exp(0.3 * x)
            y, truth = random.poisson(mean * random.gamma(2, 0.5, len(owner))[group]), mean.mean()
        data = pd.DataFrame({"unit": owner[group], "group": group, "x": x, "y": y})
        cluster = None if self.clusters == "single" else "group"
        results = by_method(
            self.method, "y ~ x | unit", data, random, family=self.family, cluster=cluster
        )
        with few_draws():
            flags = (results.compare()["flag"] != "unclear").any()
        return {**_joint(results, truth, self.rate)[0], "false flags": flags}


@dataclass(frozen=True)
class WeakCovariate:
    """30 equal units of 60 cases; the covariate varies almost only between units."""

    family: str
    within: float
    sets: int = 400

    def trial(self, random):
        unit = np.repeat(np.arange(30), 60)
        z = random.normal(size=30)[unit] + self.within * random.normal(size=len(unit))
        y = random.poisson(0.1, len(z)) if self.family == "poisson" else random.random(len(z)) < 0.1
        data = pd.DataFrame({"unit": unit, "z": z, "y": y * 1})
        results = by_method("classical", "y ~ z | unit", data, random, family=self.family)
        with few_draws():
            flags = (results.compare()["flag"] != "unclear").any()
            pairs = (results.pairwise()["flag"] != "unclear").any()
        measures = _joint(results, 0.1, 1)[0]
        measures["useless"] = measures.pop("width") > 0.9
        warned = "weak_adjustment" in codes(results)
        return {**measures, "false flags": flags, "false pairs": pairs, "warned": warned}
