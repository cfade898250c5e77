"""Moderated errors: each unit's variance, drawn towards the pooled model's (after Smyth, 2004).

A unit has the ratio R of its own variance to the pooled model's, on d degrees of freedom (see
`pooled`). If the true log variances of the units have the variance H (see `shape`), the others are
worth d0 = 1 + 2 / H degrees of freedom, and at least 3. The unit's variance is then the pooled one
times

    u R + (1 - u) R0,    u = max(d / (d + d0), min(sqrt(d / 200), 1)),

on 1 / (u^2 / d + (1 - u)^2 / d0) degrees of freedom (Satterthwaite, 1946), where R0 is the typical
ratio. Smyth's is u = d / (d + d0), on d + d0. The floor on u, the cap on d0 under skewness, and the
rule for odd units are this project's own. If the errors are not normal, each unit's limits come
from the distribution of its own t statistic, with equal tails (see `pivots`).
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from adjformula.case_level.covariance.classical import SMALL_UNIT
from adjformula.case_level.covariance.linear_functions import (
    Functions,
    Meat,
    adjustment_variances,
    meat_errors,
)
from adjformula.case_level.covariance.pivots import Moderation, pivot_quantiles
from adjformula.case_level.covariance.pooled import Pooled, Spreads, pool_variances, unit_spreads
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.case_level.covariance.sandwich import Sandwich
from adjformula.case_level.covariance.shape import Shape, learn_shape
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.mover import LopsidedErrorModel, Margins
from adjformula.numerics.arrays import Bools, Floats

ALLOWS = frozenset({"heteroscedastic", "heavy_tailed", "skewed", "overdispersed"})
# A unit's own variance always gets as much say as leaves the estimate this many degrees of
# freedom. That costs under 2% of width, and guards against spreads that no test would notice.
_AMPLE_DF = 200
# With skewed errors the spread mostly rises with the mean, so the others count for at most this.
_SKEWED_PRIOR_DF = 10
_LEAST_PRIOR_DF = 3


def _own_weight(prior_df: float, df: Floats) -> Floats:
    return np.maximum(df / (df + prior_df), np.sqrt(np.minimum(df / _AMPLE_DF, 1)))


@dataclass(frozen=True)
class Moderated:
    """`lent` stands in for the sandwich where the slopes' errors reach the units'."""

    residuals: Residuals
    seed: int
    lent: Floats | None = None

    @cached_property
    def pooled(self) -> Pooled:
        return pool_variances(self.residuals)

    @cached_property
    def spreads(self) -> Spreads:
        return unit_spreads(self.residuals, self.pooled)

    @cached_property
    def shape(self) -> Shape:
        return learn_shape(self.residuals, self.pooled, self.spreads.variance)

    @property
    def pooled_df(self) -> float:
        """Of the pooled variance: fewer with long tails."""
        return self.pooled.df / (1 + max(self.shape.kurtosis, 0) / 2)

    @property
    def is_normal(self) -> bool:
        return not (self.shape.is_skewed or self.shape.is_heavy_tailed)

    @property
    def _alike_df(self) -> float:
        """The variance of a log chi-square is about 2 / (df - 1)."""
        return max(1 + 2 / max(self.shape.heterogeneity, 1e-6), _LEAST_PRIOR_DF)

    @cached_property
    def moderation(self) -> Moderation:
        alike = self._alike_df
        prior_df = 1 / (1 / alike + 1 / max(self.spreads.df.sum(), 1))
        say = min(alike, _SKEWED_PRIOR_DF) if self.shape.is_skewed else alike
        return Moderation(partial(_own_weight, say), prior_df)

    @cached_property
    def own_weights(self) -> Floats:
        """A unit whose spread lies far above all the others' must speak for itself."""
        weights = self.moderation.weight(self.spreads.df)
        return weights + (1 - weights) * self.shape.odd

    @cached_property
    def typical_ratio(self) -> float:
        """The scale of the units' variances, over the pooled model's. It is below their mean, since
        the tails of t already allow for the large ones: the mean ratio, with weights d / (d + d0),
        times exp(digamma(d0 / 2) - log(d0 / 2) - min(H, 1) / 4). The last term is our own."""
        df, half = self.spreads.df, self._alike_df / 2
        say = df / (df + self._alike_df) * (1 - self.shape.odd)
        mean = float(say @ self.spreads.ratios / say.sum()) if say.any() else 1.0
        lower = scipy.special.digamma(half) - np.log(half) - min(self.shape.heterogeneity, 1) / 4
        return max(mean * np.exp(lower), self.residuals.least_variance / self.pooled.case, 1e-12)

    @cached_property
    def ratios(self) -> Floats:
        """A unit whose cases all agree says nothing of its spread, however many they are."""
        weights = np.minimum(self.own_weights, 1 - 1 / (2 + self.spreads.df))
        return weights * self.spreads.ratios + (1 - weights) * self.typical_ratio

    @cached_property
    def degrees(self) -> Floats:
        return self.moderation.degrees(self.spreads.df, self.own_weights)

    @cached_property
    def quantiles(self) -> Floats:
        """Sides by knots by units: how many standard errors an estimate may be too high or low."""
        sizes = np.minimum(self.spreads.pieces, self.spreads.df + 1)
        return pivot_quantiles(self.shape.pool, self.moderation, sizes, self.seed)

    @cached_property
    def sandwich(self) -> Sandwich:
        """For the slopes, whose errors depend on how the spread changes with the covariates."""
        return Sandwich(self.residuals, "quick", for_slopes=True)

    @cached_property
    def _meat(self) -> Meat:
        slopes = self.sandwich.slope_meat if self.lent is None else self.lent
        if self.residuals.fit.levels.is_crossed:
            return self.pooled.meat(self.residuals, self.ratios, False).with_slopes(slopes)
        return Meat.of_units(self.ratios * self.spreads.variance).with_slopes(slopes)

    def of(self, functions: Functions) -> ErrorModel:
        return meat_errors(self.residuals.fit, functions, self._meat, np.inf)

    @cached_property
    def effects(self) -> ErrorModel:
        model = self.of(Functions.effects(self.residuals.fit.levels))
        borrowed = np.mean(1 - self.own_weights) ** 2
        model = replace(model, pooled_df=self.pooled_df / max(borrowed, 1e-12))
        if not self.is_normal:
            return LopsidedErrorModel.of(model, partial(Margins, self.quantiles * model.own**0.5))
        working = model.own + self.pooled.case * adjustment_variances(self.residuals.fit)
        return replace(model, df=self.degrees, working=working)

    @property
    def small(self) -> Bools:
        return self.residuals.census.clusters <= SMALL_UNIT

    @property
    def slope_covariance(self) -> Floats:
        return self.sandwich.slope_covariance

    @property
    def slope_degrees(self) -> Floats:
        return self.sandwich.slope_degrees

    @property
    def method(self) -> Method:
        tails = "Student's t" if self.is_normal else "equal tails from the errors' own shape"
        name = "moderated" if self.is_normal else "moderated, equal tails"
        return Method(name, f"moderated variances, {tails}", ALLOWS, self.reason)

    @property
    def reason(self) -> str:
        shape, spread = self.shape, np.sqrt(self.shape.heterogeneity) / 2
        errors = "the clusters' errors" if self.residuals.is_clustered else "the errors"
        form = "look normal"
        if shape.is_skewed:
            how = "nearly symmetric, but not exactly" if abs(shape.skewness) < 0.3 else "skewed"
            form = f"are {how} (skewness {shape.skewness:.2f})"
        elif shape.is_heavy_tailed:
            form = f"have heavy tails (excess kurtosis {shape.kurtosis:.1f})"
        alike = f"differs by about {spread:.0%} between" if spread >= 0.05 else "is alike in all"
        if (share := shape.largest_share) > 0.5:
            form += f", with one of them making up {share:.0%} of the variance (check it)"
        return f"{errors} {form}, and their spread {alike} units"
