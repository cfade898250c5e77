"""The joint error of the estimated effects: a diagonal plus a matrix of low rank.

Evidence is put on one scale, the *score*: the normal deviate with about the same tail
probability. The largest score is the smallest p-value, so a unit with few degrees of freedom
gets a wide interval without widening the others'.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy

from adjformula.inference.contrasts import Contrasts
from adjformula.inference.loadings import Loadings
from adjformula.numerics.arrays import Floats
from adjformula.numerics.interpolation import interpolated

Degrees = Floats | float
_MANY_DEGREES, _LOG_STEP = 1024, 0.025
# With correlations up to this, bounds that assume none are under 0.5% too wide.
_SLIGHT_SHARE = 0.1


def t_to_score(t: Any, df: Degrees) -> Floats:
    """Wallace's (1959) approximation. Its error costs no coverage, as scores are calibrated."""
    if np.ndim(df) == 0 and np.isinf(df):
        return np.abs(t)
    return (8 * df + 1) / (8 * df + 3) * np.sqrt(df * np.log1p(np.square(t) / df))


def score_to_t(score: Any, df: Degrees) -> Floats:
    if np.ndim(df) == 0 and np.isinf(df):
        return np.asarray(score)
    return np.sqrt(df * np.expm1((score * (8 * df + 3) / (8 * df + 1)) ** 2 / df))


def single_score(alpha: float, df: Degrees) -> Floats:
    """Returns the score that Student's t exceeds in size with the chance `alpha`."""
    return along_degrees(lambda df: t_to_score(scipy.special.stdtrit(df, alpha / 2), df), df)


def along_degrees(smooth: Callable[[Any], Floats], df: Degrees) -> Floats:
    """Student's quantiles are slow, so very many are interpolated in log(df), to about 1e-9."""
    if np.size(df) < _MANY_DEGREES or not np.isfinite(df).all():
        return smooth(df)
    return interpolated(lambda logs: smooth(np.exp(logs)), np.log(df), _LOG_STEP)


def single_p_value(score: Floats, df: Degrees) -> Floats:
    return 2 * scipy.special.stdtr(df, -score_to_t(score, df))


class Spread(Protocol):
    """How far some estimated contrasts may lie from the truth."""

    def margins(self, score: Any) -> tuple[Floats, Floats]:
        """The distances down to the lower and up to the upper bound, at a critical score."""

    def score(self, estimates: Floats) -> Floats:
        """The critical score at which a bound would touch zero."""


@dataclass(frozen=True)
class StudentSpread:
    se: Floats
    df: Degrees

    def margins(self, score: Any) -> tuple[Floats, Floats]:
        margin = self.se * score_to_t(score, self.df)
        return margin, margin

    def score(self, estimates: Floats) -> Floats:
        return t_to_score(estimates / self.se, self.df)


@dataclass(frozen=True)
class ErrorModel:
    """Cov = diag(own - included) + shared' shared - overlap' overlap.

    `own` is the variance from a unit's own cases. It is `included` in `shared` where a larger
    factor than the unit was eliminated. Intervals allow for `understated` variance on top.

    `overlap` is small, and empty unless errors are robust. `df` is one number if all units
    share one variance estimate; otherwise `working` holds the variances that the effects would
    have under equal case variances, which weight Satterthwaite's formula.
    """

    own: Floats
    shared: Floats
    overlap: Floats
    df: Degrees
    working: Floats | None = None
    included: Floats | None = None
    understated: Floats | None = None
    # Of an error that all the variances share, where each unit's own limits allow for it.
    pooled_df: float = np.inf

    @property
    def independent(self) -> Floats:
        return self.own if self.included is None else np.maximum(self.own - self.included, 0)

    @cached_property
    def _shared(self) -> Loadings:
        return Loadings(self.shared)

    @cached_property
    def _overlap(self) -> Loadings:
        return Loadings(self.overlap)

    def envelope(self, contrasts: Contrasts) -> Floats:
        """The variance without `overlap`: never below the contrast's own part."""
        result = contrasts.apply(self.independent, 2) + contrasts.squared_norms(self._shared)
        if self.included is None:
            return result
        return np.maximum(result, 1e-6 * contrasts.apply(self.own, 2))

    def variance(self, contrasts: Contrasts) -> Floats:
        envelope = self.envelope(contrasts)
        if not len(self.overlap):
            return envelope
        return np.maximum(envelope - contrasts.squared_norms(self._overlap), 1e-16 * envelope)

    def shared_variance(self, contrasts: Contrasts) -> Floats | float:
        """The part that comes through the slopes and the further factors."""
        if self.included is None and not len(self.overlap):
            return contrasts.squared_norms(self._shared)
        return np.maximum(self.variance(contrasts) - contrasts.apply(self.own, 2), 0)

    def is_nearly_independent(self, contrasts: Contrasts) -> bool:
        """Whether these contrasts, one for each unit, share little of their errors."""
        if self.included is not None:
            return False
        shares = 1 - contrasts.apply(self.own, 2) / self.envelope(contrasts)
        return bool(np.mean(shares**2) < _SLIGHT_SHARE**2)

    def degrees(self, contrasts: Contrasts) -> Degrees:
        if self.working is None:
            return self.df
        working = self.working / self.working.max()
        return contrasts.apply(working, 2) ** 2 / contrasts.apply(working**2 / self.df, 4)

    def spread(self, contrasts: Contrasts) -> Spread:
        variance = self.variance(contrasts)
        if self.understated is not None:
            variance = variance + contrasts.apply(self.understated, 2)
        return StudentSpread(np.sqrt(variance), self.degrees(contrasts))

    def times(self, factors: Floats) -> "ErrorModel":
        """Of the effects, each multiplied by its factor."""
        included = None if self.included is None else self.included * factors**2
        own, shared, overlap = self.own * factors**2, self.shared * factors, self.overlap * factors
        return replace(self, own=own, shared=shared, overlap=overlap, included=included)

    def covariance(self) -> Floats:
        result = self.shared.T @ self.shared
        if len(self.overlap):
            result -= self.overlap.T @ self.overlap
        result[np.diag_indices_from(result)] += self.independent
        return result

    def normalised(self, units: Any = slice(None)) -> "ErrorModel":
        """In single precision and in units of `scale`, for work on draws."""
        return ErrorModel(
            (self.own[units] / self.scale**2).astype(np.float32),
            (self.shared[:, units] / self.scale).astype(np.float32),
            self.overlap[:0, units],
            float(self.df) if self.working is None else np.asarray(self.df, np.float32)[units],
            None
            if self.working is None
            else (self.working / self.working.max()).astype(np.float32)[units],
            None
            if self.included is None
            else (self.included[units] / self.scale**2).astype(np.float32),
        )

    @property
    def scale(self) -> float:
        return float(np.sqrt(self.own.mean()))
