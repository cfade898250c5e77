"""Heteroscedasticity-consistent errors for unit effects, and honest ones for tiny units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.case_level.errors import satterthwaite
from adjformula.case_level.inference.error_model import ErrorModel
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.numerics.arrays import Bools, Floats, blocks, row_dots
from adjformula.numerics.parallel import parallel_map

ROBUST_TYPES = ("HC0", "HC1", "HC2", "HC3")
SMALL_UNIT = 4
# The other units' variance counts as this many observations of a small unit's. Few, so that
# its interval allows for a spread quite unlike theirs.
PRIOR_DF = 4
_PINNED = 1e-9


@dataclass(frozen=True)
class Sandwich:
    """`residuals` are multiplied by the root of the weights. `flat` units have one outcome."""

    fit: WithinFit
    residuals: Floats
    kind: str
    flat: Bools
    least_variance: float

    @cached_property
    def pinned(self) -> Bools:
        """Cases with leverage 1, whose residual is 0 whatever their error."""
        return self.fit.leverage > 1 - _PINNED

    @cached_property
    def inflation(self) -> Floats:
        cases, columns = self.fit.cases.matrix.shape
        free = np.where(self.pinned, 1, 1 - self.fit.leverage)
        power = {"HC2": 1, "HC3": 2}.get(self.kind, 0)
        factor = cases / (cases - columns - self.fit.cases.units) if self.kind == "HC1" else 1
        return np.where(self.pinned, 0, factor / free**power)

    @cached_property
    def _unit_squares(self) -> tuple[Floats, Floats]:
        """Each unit's residual sum of squares, and its degrees of freedom."""
        codes = self.fit.cases.codes
        return np.bincount(codes, self.residuals**2), np.bincount(codes, 1 - self.fit.leverage)

    @cached_property
    def typical_variance(self) -> float:
        """Units count about equally, so that one giant does not speak for all the small ones."""
        squares, df = self._unit_squares
        say = 10 / np.maximum(df, 10)
        return max(float(say @ squares / (say @ df)), self.least_variance)

    @cached_property
    def small(self) -> Bools:
        squares, df = self._unit_squares
        silent = squares <= 1e-12 * self.typical_variance * df
        return (self.fit.cases.counts <= SMALL_UNIT) | self.flat | silent | (df < 1)

    @cached_property
    def unit_variance(self) -> Floats:
        """A case's variance in each unit; small units borrow from the others."""
        squares, df = self._unit_squares
        prior = PRIOR_DF * self.small
        return (squares + prior * self.typical_variance) / (df + prior)

    @cached_property
    def case_variance(self) -> Floats:
        stand_in = self.unit_variance[self.fit.cases.codes]
        return np.where(self.pinned, stand_in, self.residuals**2 * self.inflation)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """Var(unit mean error), its covariance with the whitened slopes, and their covariance."""
        fit, cases, variance = self.fit, self.fit.cases, self.case_variance
        direct = fit.root_weights() / cases.totals[cases.codes]
        pull = direct * variance

        def meat_of(rows: slice) -> Floats:
            part = fit.whitened(rows) * np.sqrt(variance[rows])[:, None]
            return part.T @ part

        def cross_of(columns: slice) -> list[Floats]:
            weighted = pull * fit.root_weights()
            return [
                np.bincount(cases.codes, column * weighted)
                - means * np.bincount(cases.codes, weighted)
                for column, means in zip(
                    cases.matrix.T[columns], fit.unit_means.T[columns], strict=True
                )
            ]

        parts = parallel_map(cross_of, blocks(len(fit.slopes), max(4, 2**18 // len(pull))))
        cross = np.reshape([row for part in parts for row in part], (-1, cases.units))
        meat = np.sum(cases.map_blocks(meat_of), axis=0)
        return np.bincount(cases.codes, direct * pull), fit.whitener.T @ cross, meat

    def slope_covariance(self) -> Floats:
        return self.fit.whitener @ self._sums[2] @ self.fit.whitener.T

    @cached_property
    def slope_degrees(self) -> Floats:
        return satterthwaite.slope_degrees(self.fit, self.inflation)

    @cached_property
    def error_model(self) -> ErrorModel:
        fit, (own, cross, meat) = self.fit, self._sums
        values, vectors = np.linalg.eigh(meat)
        live = values > 1e-14 * values.max(initial=0)
        root, vectors = np.sqrt(values[live])[:, None], vectors[:, live].T
        overlap = vectors @ cross / root
        shared = root * (vectors @ fit.case_mix.T) - overlap
        totals = fit.cases.totals
        own = np.where(self.small, np.maximum(own, self.unit_variance / totals), own)
        df = satterthwaite.effect_degrees(fit, self.inflation)
        df = np.where(self.small, PRIOR_DF + self._unit_squares[1], df)
        return ErrorModel(own, shared, overlap, df, 1 / totals + row_dots(*[fit.case_mix] * 2))
