"""The average unit's level, the coefficients, and their joint covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from adjformula.case_level.analyses.prediction import AverageUnit
from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Parameters:
    """The slopes, and then the solved factors' `levels`, each less its factor's first, its base."""

    model: Model
    average: AverageUnit
    levels: Ints
    bases: Ints

    @classmethod
    def of(cls, study: Study, model: Model) -> "Parameters":
        spans = model.problem.levels.spans[1:]
        pairs = [
            (level, span.start) for span in spans for level in range(span.start + 1, span.stop)
        ]
        levels, bases = np.array(pairs, np.intp).reshape(-1, 2).T
        return cls(model, AverageUnit.of(study, model), levels, bases)

    @property
    def estimates(self) -> Floats:
        values = self.model.coefficients
        return np.append(self.model.slopes, values[self.levels] - values[self.bases])

    @property
    def shares(self) -> Floats:
        """Each level's part of all the weight; 0 for the units."""
        return self.model.problem.levels.shares.toarray()[0]

    @property
    def centres(self) -> Floats:
        return np.append(self.model.problem.centre, self.shares[self.levels])

    @property
    def intercept(self) -> float:
        """The linear predictor in an average unit, at the centres and without the offset."""
        return float(self.average.coefficients[0] + self.shares @ self.model.coefficients)

    def covariance(self) -> Floats:
        """Of the intercept and the estimates. A hazard ratio's intercept has no error."""
        model, count = self.model, self.model.problem.levels.count
        slopes, size = len(model.slopes), 1 + len(self.estimates)
        by_level, by_slope = np.zeros(count), np.zeros(slopes)
        if not model.family.has_survival:
            by_level, by_slope = self._intercept_gradient()
        rows, ones = np.arange(1 + slopes, size), np.ones(len(self.levels))
        bases, which = np.unique(self.bases, return_inverse=True)
        sparse = scipy.sparse
        functions = Functions(
            sparse.csr_array((ones, (rows, self.levels)), (size, count)),
            sparse.csr_array(
                (np.append(1, -ones), (np.append(0, rows), np.append(0, 1 + which))),
                (size, 1 + len(bases)),
            ),
            sparse.vstack(
                [sparse.csr_array(by_level[None]), sparse.eye_array(count, format="csr")[bases]],
                format="csr",
            ),
            np.vstack([by_slope, np.eye(size - 1, slopes)]),
        )
        matrix = model.covariance.of(functions).covariance()
        matrix[0, 0] += _cost_of_plain_total(model)
        return matrix

    def _intercept_gradient(self) -> tuple[Floats, Floats]:
        """The intercept makes the average unit's total equal the fitted one, so it moves with each
        parameter as the difference of those totals does, over the first one's own derivative."""
        work = partial(_derivatives, self.average, self.model.predictor)
        by_level, by_slope, own = self.model.problem.cases.summarise("average unit", work)
        return by_level / own + self.shares, by_slope / own


def _derivatives(
    average: AverageUnit, fitted: Callable[[Block], Floats], block: Block
) -> tuple[Floats, Floats, float]:
    levels, slope = average.levels, average.link.slope
    own, usual = (block.weighted(slope(mean(block))) for mean in (fitted, average.mean))
    by_level = levels.sums(block, own - usual)
    by_level[: levels.units] = block.unit_sums(own, levels.units)
    return by_level, (own - usual) @ block.matrix, float(usual.sum())


def _cost_of_plain_total(model: Model) -> float:
    """Where the fit weighs its cases, the observed total varies more than the fitted one."""
    if not model.has_rates or (plain := model.rates.of_totals) is model.rates:
        return 0.0
    rates = model.rates
    at = np.where(rates.interior, rates.intercepts, rates.common)
    information = rates.curve.information(at)
    excess = information @ (plain.design_effects(at) - rates.design_effects(at))
    return max(float(excess), 0) / information.sum() ** 2
