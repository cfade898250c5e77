"""Outcomes with known errors, behind the protocol on which units are compared."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from adjformula.errors import DataError
from adjformula.inference.between import outliers, shrinkage, spread
from adjformula.inference.between.random_effects import random_effects
from adjformula.inference.comparisons import Comparisons
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.estimates import OfMeans
from adjformula.inference.mover import LopsidedErrorModel, Margins
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.remedies import Call
from adjformula.unit_level.noise import Noise
from adjformula.unit_level.sample import Sample

# Student's distribution is the normal from here on, and finite degrees of freedom can be mixed.
_MOST_DF = 1e7


@dataclass(frozen=True)
class _Figures(OfMeans):
    """A figure for each unit, whose average is the plain mean if the model has a constant."""

    sample: Sample
    values: Floats
    errors: ErrorModel
    usable: Bools
    traits: Floats | None = None

    replicates = None
    has_design_effects = False

    @property
    def estimates(self) -> Floats:
        return self.values

    @property
    def error_model(self) -> ErrorModel:
        return self.errors

    @property
    def informative(self) -> Bools:
        return self.usable

    @property
    def moderators(self) -> Floats | None:
        return self.traits

    @property
    def shares(self) -> Floats:
        return self.sizes * self.sample.basis.spans_constant / len(self.values)

    @property
    def averages(self) -> Floats:
        return self.sizes * (self.shares @ self.values)

    @property
    def sets(self) -> Ints:
        return np.zeros(len(self.values), np.intp)

    @property
    def sizes(self) -> Floats:
        return np.ones(len(self.values))

    @property
    def noise(self) -> float:
        return self.sample.noise


@dataclass(frozen=True)
class UnitEstimates:
    """The tables for outcomes y whose errors have the covariance V of `noise`.

    A unit's adjusted outcome is its residual plus the mean fitted value. That is My, for
    M = I - QQ' and Q an orthonormal basis of the centred covariates, so its errors have the
    covariance MVM. The analyses between units take y itself, with the covariates as moderators.
    """

    sample: Sample
    noise: Noise
    seed: int

    @cached_property
    def _covariates(self) -> Floats:
        basis = self.sample.basis
        if not basis.spans_constant:
            return basis.q
        return np.linalg.svd(basis.q - basis.q.mean(axis=0), full_matrices=False).U[:, :-1]

    @cached_property
    def _errors(self) -> ErrorModel:
        own, shared, df = self.noise.own, self.noise.shared, self.noise.df
        if self.noise.margins is not None:
            plain = ErrorModel(own, shared, shared[:0], np.inf)
            return LopsidedErrorModel.of(plain, partial(Margins, self.noise.margins))
        if np.isinf(df).all():
            return ErrorModel(own, shared, shared[:0], np.inf)
        return ErrorModel(own, shared, shared[:0], np.minimum(df, _MOST_DF), own)

    def _tables(self, figures: _Figures) -> Comparisons:
        return Comparisons(figures, self.sample.labels, self.sample.better, self.seed, 1)

    @cached_property
    def adjusted(self) -> Comparisons:
        """With D^(1/2) Q = PR and O = P'D^(1/2), MDM is D + (RQ' - O)'(RQ' - O) - O'O."""
        sample, errors, basis = self.sample, self._errors, self._covariates
        root = np.sqrt(errors.own)
        axes, factor = np.linalg.qr(basis * root[:, None])
        overlap = axes.T * root
        shared = np.vstack(
            [factor @ basis.T - overlap, errors.shared - errors.shared @ basis @ basis.T]
        )
        level = sample.outcome.mean() * sample.basis.spans_constant
        errors = replace(errors, shared=shared, overlap=overlap)
        return self._tables(
            _Figures(sample, self.noise.fit.residuals + level, errors, sample.rankable)
        )

    @cached_property
    def observed(self) -> Comparisons:
        sample = self.sample
        if not sample.basis.spans_constant:
            raise DataError(
                "The variation between units is measured about a fitted mean, so the model needs "
                "an intercept. Add one, or use ",
                Call("compare"),
                ".",
            )
        traits, everyone = self._covariates, np.ones(len(sample.labels), bool)
        values = sample.outcome - sample.offset
        return self._tables(
            _Figures(sample, values, self._errors, everyone, traits if traits.size else None)
        )

    def spread(self, alpha: float) -> pd.Series:
        return spread.spread(self.observed, alpha)

    def shrink(self, alpha: float) -> pd.DataFrame:
        table, offset = shrinkage.shrink(self.observed, alpha), self.sample.offset
        table.insert(1, "expected", random_effects(self.observed.model).means)
        for name in ("estimate", "expected", "shrunk", "lower", "upper"):
            table[name] += offset
        return table

    def outliers(self, alpha: float, simultaneous: bool) -> pd.DataFrame:
        if self.noise.fit.df_resid < 2:
            raise DataError(
                "To tell what is ordinary takes at least two more units than coefficients. Use ",
                Call("compare"),
                ".",
            )
        # A unit of leverage 1 has no peers. It stays in the fit, where it settles only itself.
        figures = self.observed.model
        assert isinstance(figures, _Figures)
        judged = self._tables(replace(figures, usable=self.sample.rankable))
        return outliers.outliers(judged, alpha, simultaneous)
