"""How well the risk model, without the units, tells apart and predicts the cases' outcomes."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within import linear_predictor
from adjformula.case_level.unit_tables import UnitTables
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.links import Logit
from adjformula.remedies import Option

_MOST_BINS = 2**17
# Log odds are first told apart to this many parts of one, and cut off where they are certainties.
_FINEST, _CERTAIN = 2**30, 50


@dataclass(frozen=True)
class _Bins:
    """Trials, events and expected events by log odds, in bins of 2 ** `coarseness` finest steps.

    Bins are joined in pairs only while there are too many, so the end does not depend on the order.
    """

    keys: Ints
    sums: Floats
    coarseness: int

    @classmethod
    def of(cls, keys: Ints, sums: Floats, coarseness: int = 0) -> "_Bins":
        order = np.argsort(keys)
        keys = keys[order]
        if len(keys) > _MOST_BINS:
            # Two neighbours stay apart until the highest bit in which they differ is shifted out.
            differences = (keys[1:] ^ keys[:-1]).view(np.uint64)
            shift = int(np.partition(differences, -_MOST_BINS)[-_MOST_BINS]).bit_length()
            keys, coarseness = keys >> shift, coarseness + shift
        is_first = np.diff(keys, prepend=keys[:1] - 1) != 0
        bins = np.empty_like(order)
        bins[order] = np.cumsum(is_first) - 1
        return cls(keys[is_first], np.array([np.bincount(bins, row) for row in sums]), coarseness)

    def merge(self, other: "_Bins") -> "_Bins":
        coarseness = max(self.coarseness, other.coarseness)
        keys = np.concatenate([b.keys >> (coarseness - b.coarseness) for b in (self, other)])
        return _Bins.of(keys, np.hstack([self.sums, other.sums]), coarseness)


def calibration(tables: UnitTables, level: float | None = None) -> pd.DataFrame:
    """One pass. Cases of one risk stay in one tenth, so some tenths may have no row.

    `level` is the effect of the unit that all are taken to be in: by default an average one.
    """
    model = tables.model
    if not model.family.has_calibration:
        raise DataError(
            "calibration() is for yes/no outcomes: it needs ", Option("family", "binomial"), "."
        )
    problem, levels = model.problem, model.problem.levels
    coefficients = model.coefficients + problem.boundary * (np.arange(levels.count) >= levels.units)
    common = model.rates.common if level is None else level
    coefficients[: levels.units] += common - levels.effects(model.coefficients)
    work = partial(_binned, levels, model.slopes, coefficients)
    bins, squares = problem.cases.summarise("calibration", work)

    cases, events, _ = bins.sums
    others = cases - events
    pairs = events @ (np.cumsum(others) - others / 2)
    below = (np.cumsum(cases) - cases) / max(cases.sum() - 1, 1)
    tenths = pd.Index(np.clip(np.ceil(10 * below - 1e-12), 1, 10).astype(int), name="tenth")
    table = pd.DataFrame(bins.sums.T, tenths, ["cases", "observed", "expected"])
    table = table.groupby(level=0).sum()
    if np.allclose(table["cases"], whole := table["cases"].round(), rtol=1e-12, atol=0):
        table["cases"] = whole.astype(int)
    table.attrs["c_statistic"] = float(pairs / events.sum() / others.sum())
    table.attrs["brier"] = squares / float(cases.sum())
    return table


def _binned(
    levels: Levels, slopes: Floats, coefficients: Floats, block: Block
) -> tuple[_Bins, float]:
    linear = linear_predictor(block, levels, slopes, coefficients)
    linear = np.clip(linear if block.offset is None else linear + block.offset, -_CERTAIN, _CERTAIN)
    risk, outcome = Logit().mean(linear), block.outcome
    sums = block.weighted(np.array([np.ones(len(block)), outcome, risk]))
    squares = block.weighted(outcome * (1 - risk) ** 2 + (1 - outcome) * risk**2).sum()
    return _Bins.of(np.rint(linear * _FINEST).astype(np.int64), sums), float(squares)
