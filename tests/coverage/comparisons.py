"""Cells for weak links, disconnected sets, changes over time and false discovery rates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.coverage.trials import covers


def _fit(formula, data, method, **options):
    if method == "wild":
        return adj.two_way(formula, data, **options).wild_bootstrap(499)
    return adj.two_way(formula, data, cov_type=method, **options)


@dataclass(frozen=True)
class WeakLinks:
    """30 teachers of 40 pupils with two scores each. `movers` change their teacher in between."""

    method: str
    movers: float
    sets: int = 200

    @few_draws()
    def trial(self, random):
        first, effects = np.arange(1200) % 30, random.normal(0, 0.3, 30)
        second = np.where(random.random(1200) < self.movers, random.integers(30, size=1200), first)
        teacher, pupil = np.append(first, second), np.tile(np.arange(1200), 2)
        x, noise = random.normal(size=(2, 2400))
        y = effects[teacher] + random.normal(size=1200)[pupil] + x + noise
        data = pd.DataFrame({"teacher": teacher, "pupil": pupil, "x": x, "y": y})
        results = _fit("y ~ x | teacher + pupil", data, self.method)
        table, pairs, ranks = results.compare(), results.pairwise(), results.rank_intervals()
        sets, sizes = table.get("set", np.zeros(30, int)), np.bincount(teacher)
        averages = np.bincount(sets, sizes * effects)[sets] / np.bincount(sets, sizes)[sets]
        rows, (high, low) = table["se"].notna().to_numpy(), pairs.index.codes
        true_ranks = pd.Series(-effects).groupby(np.asarray(sets)).rank().to_numpy()
        return {
            "compare": covers(table, effects - averages)[rows].all(),
            "pairs": covers(pairs, effects[high] - effects[low]).all(),
            "ranks": covers(ranks, true_ranks).all(),
        }


@dataclass(frozen=True)
class Changes:
    """12 schools in 3 years. With `returning`, the same pupils sit two tests in every year."""

    method: str
    returning: bool
    sets: int = 300

    @few_draws()
    def trial(self, random):
        school, year, seat, _ = np.indices((12, 3, 15, 2)).reshape(4, -1)
        pupil = (school * 15 + seat) * 3 + year * (not self.returning)
        x, noise = random.normal(size=(2, len(pupil)))
        y = random.normal(size=12)[school] + random.normal(size=540)[pupil] + x + noise
        data = pd.DataFrame({"school": school, "year": year, "pupil": pupil, "x": x, "y": y})
        changes = _fit("y ~ x | school:year", data, self.method, cluster="pupil").changes()
        true_se = np.sqrt(2 * (0.5 + (not self.returning)) / 15)
        return {"joint": covers(changes, 0).all(), "se_ratio": changes["se"].mean() / true_se}


@dataclass(frozen=True)
class Discoveries:
    """60 units of 20 to 79 cases against a target, from which `differing` of them depart."""

    family: str
    differing: int
    sets: int = 300

    @few_draws()
    def trial(self, random):
        unit, differs = np.repeat(np.arange(60), np.arange(20, 80)), np.arange(60) < self.differing
        truth = 0.3 + 0.25 * random.permutation(differs)
        y = truth[unit] + random.normal(0, 0.5, len(unit))
        if self.family == "binomial":
            y = (random.random(len(unit)) < truth[unit]).astype(int)
        results = adj.two_way(
            "y ~ 1 | unit", pd.DataFrame({"unit": unit, "y": y}), family=self.family
        )
        table, joint = results.compare(target=0.3, fdr=True), results.compare(target=0.3)
        flagged, differs = (table["flag"] != "unclear").to_numpy(), truth > 0.3
        return {
            "false_discoveries": (flagged & ~differs).sum() / max(flagged.sum(), 1),
            "false_coverage": (flagged & ~covers(table, truth - 0.3)).sum() / max(flagged.sum(), 1),
            "found": (flagged & differs).sum() / max(self.differing, 1),
            "found_jointly": (joint["flag"][differs] != "unclear").sum() / max(self.differing, 1),
            "joint": covers(joint, truth - 0.3).all(),
        }


CELLS = {
    "weak links": [
        WeakLinks(method, movers)
        for method in ("classical", "auto", "HC2", "wild")
        for movers in (0.03, 0.15)
    ],
    "changes": [
        Changes(method, returning)
        for method in ("classical", "auto")
        for returning in (False, True)
    ],
    "false discoveries": [
        Discoveries(family, differing)
        for family in ("gaussian", "binomial")
        for differing in (0, 15)
    ],
}
