"""Cells for meetings of two options that need care, each under a true null."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.coverage.trials import covers

SAMPLED = {"weights": "w", "weight_type": "sampling"}


def is_flagged(table):
    return bool(table["flag"].isin(["better", "worse"]).any())


def two_years(random, cases):
    """Twenty hospitals keep their hazards, but the second year is followed for less long."""
    hospital, year = np.divmod(np.repeat(np.arange(40), cases), 2)
    hazards = np.exp(np.where(hospital % 2, 0.85, -0.85))
    times, ends = random.exponential(1 / hazards), np.where(year, 0.5, 3)
    return pd.DataFrame({"h": hospital, "year": year, "t": times.clip(max=ends), "e": times < ends})


def weighted_pairs(random, units, cases):
    unit = np.repeat(np.arange(units), cases)
    pair = random.permutation(len(unit)) // 2
    y = random.normal(size=len(unit) // 2)[pair] + random.normal(size=len(unit))
    return pd.DataFrame({"u": unit, "p": pair, "y": y, "w": random.lognormal(0, 0.8, len(unit))})


def case_control(random, units, cases, rate, fractions):
    """All events are kept, and one in so many of the rest: the units take `fractions` in turn."""
    unit = np.repeat(np.arange(units), cases)
    y = random.random(len(unit)) < rate
    w = np.where(y, 1, np.resize(fractions, units)[unit])
    return pd.DataFrame({"u": unit, "y": y * 1, "w": w})[random.random(len(unit)) < 1 / w]


def tiny_units(random, tiny):
    """Thirty units expect 15 events each, but the first few only 0.3."""
    marked = np.arange(30) < tiny
    exposure = np.where(marked, 0.3, 15)
    data = pd.DataFrame({"u": range(30), "n": exposure, "marked": marked * 1.0})
    return data.assign(y=random.poisson(exposure))


@dataclass(frozen=True)
class UnequalFollowUp:
    cases: int
    sets: int = 150

    def trial(self, random):
        with few_draws():
            data = two_years(random, self.cases)
            results = adj.two_way("Surv(t, e) ~ 1 | h:year", data, seed=random)
            changes = results.changes()
        scores = changes["difference"] / changes["se"]
        return {"false flags": is_flagged(changes), "mean z": scores.mean(), "sd z": scores.std()}


@dataclass(frozen=True)
class EqualAmongOthers:
    """Half the units share one hazard and half another, so pairs within a half are true nulls."""

    kind: str
    sets: int = 150

    def trial(self, random):
        unit = np.repeat(np.arange(12), 60)
        x, stratum = random.normal(unit / 8), random.random(720) < 0.25 + unit / 24
        hazards = np.exp(np.where(unit % 2, 0.7, -0.7) + 0.3 * x - 0.5)
        shapes = np.where(stratum, 0.6, 2) if self.kind == "strata" else 1
        waits, ends = random.exponential(1 / hazards) ** (1 / shapes), 0.6 + unit // 2 / 2
        start = (unit / 3 + random.uniform(0, 0.5, 720)) * (self.kind == "late entry")
        data = pd.DataFrame({"u": unit, "x": x, "g": stratum, "start": start, "e": waits < ends})
        terms = "x + strata(g)" if self.kind == "strata" else "x"
        data["stop"] = start + np.minimum(waits, ends)
        with few_draws():
            results = adj.two_way(f"Surv(start, stop, e) ~ {terms} | u", data, seed=random)
            (first, second), single = np.triu_indices(12, 1), results.pairwise(simultaneous=False)
            are_equal = (first - second) % 2 == 0
            found = {
                "false flags": is_flagged(results.pairwise()[are_equal]),
                "single": covers(single[are_equal], 0).mean(),
            }
        if self.kind != "late entry":
            risks = np.exp(np.where(np.arange(12) % 2, 0.7, -0.7)[:, None] + 0.3 * x - 0.5)
            table = results.survival_at(0.5)
            held = covers(table, np.exp(-risks * 0.5**shapes).mean(axis=1))
            found["survival_at"] = held[table["estimate"].notna()].mean()
        return found


@dataclass(frozen=True)
class WeightedPairs:
    units: int
    cases: int
    cov_type: str
    sets: int = 150

    def trial(self, random):
        data = weighted_pairs(random, self.units, self.cases)
        with few_draws():
            results = adj.two_way("y ~ 1 | u + p", data, cov_type=self.cov_type, **SAMPLED)
            table = results.compare()
            return {
                "false flags": is_flagged(table),
                "spread": results.spread()["p_value"] < 0.05,
                "stated variance": (table["se"] ** 2).mean(),
                "true variance": (table["difference"] ** 2).mean(),
            }


@dataclass(frozen=True)
class CaseControl:
    cases: int
    fractions: tuple[int, ...]
    cov_type: str
    sets: int = 150

    def trial(self, random):
        data = case_control(random, 8, self.cases, 0.06, self.fractions)
        with few_draws():
            results = adj.two_way(
                "y ~ 1 | u", data, family="binomial", cov_type=self.cov_type, seed=random, **SAMPLED
            )
            effects = results.effects()
            return {
                "false flags": is_flagged(results.compare()),
                "spread": results.spread()["p_value"] < 0.05,
                "single": covers(effects, 0.06).mean(),
                "width over Wald's": ((effects.upper - effects.lower) / effects.se).median() / 3.92,
            }


@dataclass(frozen=True)
class TinyUnits:
    tiny: int
    sets: int = 150

    def trial(self, random):
        data = tiny_units(random, self.tiny)
        results = adj.two_way("y ~ offset(log(n)) | u", data, family="poisson")
        return {"significant": results.adjust_units("~ marked").pvalues["marked"] < 0.05}


CELLS = {
    "unequal follow up": [UnequalFollowUp(10), UnequalFollowUp(100), UnequalFollowUp(2000, 60)],
    "equal among others": [EqualAmongOthers(kind) for kind in ("censored", "late entry", "strata")],
    "weighted pairs": [
        WeightedPairs(*design, cov_type)
        for design in ((20, 60), (200, 8))
        for cov_type in ("classical", "auto")
    ],
    "case control": [
        CaseControl(2500, (10,), "classical"),
        CaseControl(2500, (10, 2), "auto"),
        CaseControl(150, (20, 2), "classical"),
    ],
    "tiny units": [TinyUnits(tiny) for tiny in (2, 3)],
}
