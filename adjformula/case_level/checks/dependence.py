"""The search of the unused columns for one that groups dependent cases within units."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from adjformula.case_level.cases.summaries import Gathered, lottery
from adjformula.case_level.checks.intraclass import (
    CaseResiduals,
    Intraclass,
    intraclass,
    joint_codes,
)
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.misfit.working import among, tickets
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.checks import FALSE_ALARM_RATE, Check
from adjformula.numerics.ranks import order_within

# Single 95% intervals cover 93% at this design effect, and joint ones about 88%.
_MATTERS = 1.15
# Among several columns the most suspect one overstates its effect, so its lower bound must matter.
_LOWER_BOUND = 1.645
_FEWEST_ROWS, _MOST_ROWS, _MOST_VALUES = 15_000, 60_000, 3_000_000
_FEWEST_UNITS = 12
# Numbers that follow the outcome this closely within units are made from it.
_COPY = 0.8


class Dependence(NamedTuple):
    """The column that matters most, or else the most suspect one, of so many `tested`."""

    column: Hashable
    test: Intraclass
    tested: int

    @property
    def check(self) -> Check:
        test, p_value = self.test, min(1, self.tested * self.test.p_value)
        figures = test.score, p_value, test.design_effect
        sure = max(1 - _LOWER_BOUND / max(test.score, _LOWER_BOUND), 0.1)
        least = 1 + (_MATTERS - 1) / sure
        return Check("dependence", "dependent_cases", *figures, least, FALSE_ALARM_RATE)


def find_dependence(study: Study, model: Model) -> Dependence | None:
    columns = study.table.columns
    unused = [c for c in columns[~columns.duplicated(keep=False)] if c not in study.used_columns]
    if not unused or (drawn := _draw(model, len(unused))) is None:
        return None
    positions, cases = drawn
    frame = study.table.take(unused, partial(among, positions))
    found = [
        (Dependence(name, test, 0), labels)
        for name, labels in _labellings(frame, cases)
        if (test := intraclass(cases, labels)) is not None
    ]
    found = [(result._replace(tested=len(found)), labels) for result, labels in found]
    if not (firing := [pair for pair in found if pair[0].check.fires]):
        return min((pair[0] for pair in found), key=lambda x: x.test.p_value, default=None)

    # Of pupils within classes name the classes, if they matter once the pupils are allowed for.
    best, labels = max(firing, key=_strength)
    while True:
        within = replace(cases, clusters=joint_codes(cases.units, labels)[0])
        coarser = [
            pair
            for pair in firing
            if pair[0].test.size > best.test.size
            and (test := intraclass(within, pair[1])) is not None
            and Dependence(None, test, len(firing)).check.fires
        ]
        if not coarser:
            return best
        best, labels = max(coarser, key=_strength)


def _strength(pair: tuple[Dependence, Ints]) -> tuple[float, int]:
    """An identifier goes before a trait that happens to make the same groups."""
    return round(pair[0].test.score, 6), int(pair[1].max())


def _draw(model: Model, columns: int) -> tuple[Ints, CaseResiduals] | None:
    """Whole units by a fixed lottery, of which only giant ones are thinned out."""
    census, residuals = model.problem.census, model.residuals
    if model.is_perfect:
        return None
    budget = np.clip(_MOST_VALUES // columns, _FEWEST_ROWS, _MOST_ROWS)
    order = np.argsort(lottery(np.arange(census.units)))
    order = order[((census.rows > 2) & model.varies)[order]]
    if not len(order):
        return None
    most = budget / min(len(order), _FEWEST_UNITS) if census.rows.sum() > budget else np.inf
    sizes = np.minimum(census.rows[order], most)
    order = order[np.cumsum(sizes) - sizes < budget]
    rates = np.zeros(census.units)
    rates[order] = np.minimum(most / census.rows[order], 1)
    drawn = residuals.cases.summarise("dependence", partial(_drawn, rates)).columns
    rows = np.argsort(drawn["positions"])
    if len(rows) < 12:
        return None
    present, units = np.unique(drawn["units"][rows], return_inverse=True)
    clusters = pd.factorize(drawn["clusters"][rows])[0] if residuals.is_clustered else None
    scores, weights, *rest = (drawn[x][rows] for x in ("scores", "weights", "copies", "outcomes"))
    scores, weights = scores / max(np.abs(scores).max(), 1e-300), weights / weights.mean()
    copies, outcomes = rest
    cases = CaseResiduals(units, scores, weights, copies, outcomes, rates[present], clusters)
    return drawn["positions"][rows], cases


def _drawn(rates: Floats, fitted: Fitted) -> Gathered:
    block = fitted.block
    positions, clusters = block.row_numbers, tickets(block)
    rows = np.flatnonzero(rates[block.codes] * block.root_weights > 1e-100)
    rows = rows[lottery(clusters[rows]) < rates[block.codes[rows]]]
    chosen = block.take(rows)
    times = [] if chosen.times is None else [chosen.times[:, -1]]
    columns = {
        "positions": positions[rows],
        "clusters": clusters[rows],
        "units": chosen.codes,
        "scores": fitted.residuals[rows] * chosen.root_weights / chosen.copies,
        "weights": chosen.root_weights**2 / chosen.copies,
        "copies": chosen.copies,
        "outcomes": np.column_stack([chosen.outcome, *times]),
    }
    return Gathered(columns)


def _labellings(frame: pd.DataFrame, cases: CaseResiduals) -> Iterator[tuple[Hashable, Ints]]:
    """A missing label groups nothing. Two labels in all are a trait, such as sex."""
    outcomes = [_Outcome.of(values, cases.units) for values in cases.outcomes.T]
    for name, column in frame.items():
        try:
            codes, labels = pd.factorize(column)
        except (TypeError, NotImplementedError):  # lists and the like
            continue
        missing = codes < 0
        if not 2 < len(labels) <= 0.98 * (len(codes) - missing.sum()):
            continue
        numbers = labels.to_numpy(float) if column.dtype.kind in "iuf" else None
        if numbers is not None and any(x.is_followed_by(numbers, codes) for x in outcomes):
            continue
        codes = np.where(missing, len(labels) + np.cumsum(missing) - 1, codes)
        if not any(outcome.is_banded_by(codes) for outcome in outcomes):
            yield name, codes


class _Outcome(NamedTuple):
    """`first` and `second` are cases of different units that are next to each other in outcome."""

    values: Floats
    units: Ints
    first: Ints
    second: Ints

    @classmethod
    def of(cls, values: Floats, units: Ints) -> "_Outcome":
        order = order_within(values, lottery(np.arange(len(units))))
        apart = np.diff(units[order]) != 0
        return cls(values, units, order[:-1][apart], order[1:][apart])

    def is_banded_by(self, codes: Ints) -> bool:
        by_chance = np.sum((np.bincount(codes) / len(codes)) ** 2)
        alike = np.sum(codes[self.first] == codes[self.second])
        return bool(alike > len(self.first) * (1 + by_chance) / 2)

    def is_followed_by(self, numbers: Floats, codes: Ints) -> bool:
        known = codes >= 0
        units, codes = self.units[known], codes[known]
        counts = np.maximum(np.bincount(units), 1)
        if len(counts) < 5:  # so few units' labels may be in the order of their outcomes by chance
            return False

        def direction(values: Floats) -> Floats:
            values = values - (np.bincount(units, values) / counts)[units]
            return values / max(np.linalg.norm(values), 1e-300)

        outcome = direction(self.values[known])
        forms = np.argsort(np.argsort(numbers)) * 1.0, np.clip(numbers, -1e100, 1e100)
        return any(abs(direction(form[codes]) @ outcome) > _COPY for form in forms)
