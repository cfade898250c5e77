"""Sandwich errors, by case or by cluster, and honest ones for tiny units.

With X and the residuals e scaled by the roots of the weights, the covariance is

    (X'X)^-1 [sum over clusters g of X_g' A_g e_g e_g' A_g X_g] (X'X)^-1,
    A_g = sqrt(c) (I - H_gg)^(-k / 2).

HC0 has k = 0 (White, 1980; Liang and Zeger, 1986), HC1 also c = G (n - 1) / ((G - 1)(n - rank)) for
G clusters, HC2 k = 1 and HC3 k = 2 (MacKinnon and White, 1985; Bell and McCaffrey, 2002). "survey"
has k = 0 and c = G / (G - 1) (Binder, 1983). This project's own are "quick", the wider intervals
that "survey" gets for leverage, and the variance of a tiny unit, which is at least
(its sum of squares + 4 typical variances) / (its degrees of freedom + 4).
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from adjformula.case_level.covariance import crossed_degrees, satterthwaite
from adjformula.case_level.covariance.classical import SMALL_UNIT
from adjformula.case_level.covariance.connecting_cases import connecting_degrees
from adjformula.case_level.covariance.corrections import Correction
from adjformula.case_level.covariance.linear_functions import (
    Functions,
    Meat,
    adjustment_variances,
    meat_errors,
    slope_meat,
)
from adjformula.case_level.covariance.pooled import Pooled, Spreads, pool_variances, unit_spreads
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.covariance.residuals import PINNED, Fitted, Residuals, in_runs
from adjformula.inference.contrasts import FromAverage
from adjformula.inference.error_model import ErrorModel
from adjformula.numerics.arrays import Bools, Floats

ROBUST_TYPES = ("HC0", "HC1", "HC2", "HC3")
# The other units' variance counts as this many observations of a small unit's. Few, so that
# its interval allows for a spread quite unlike theirs.
PRIOR_DF = 4
_CLUSTER_NAMES = {"HC0": "CR0", "HC1": "CR1S", "HC2": "CR2", "HC3": "CR3"}


def corrected_residuals(correction: Correction, stand_in: Floats, fitted: Fitted) -> Floats:
    """Each row's error as the sandwich sees it. A case of leverage 1 has no residual, so it gets
    the root of its unit's `stand_in` variance."""
    block = fitted.block
    errors = correction.apply(fitted, fitted.residuals[:, None])[:, 0]
    if block.clusters is not None:
        return errors
    errors, pinned = errors / np.sqrt(block.copies), np.flatnonzero(fitted.free < PINNED)
    sampling = 1 if block.sampling is None else block.sampling[pinned]
    errors[pinned] = np.sqrt(stand_in[block.codes[pinned]] * sampling)
    return errors


def _meat(correction: Correction, stand_in: Floats, fitted: Fitted) -> Meat:
    errors = corrected_residuals(correction, stand_in, fitted)
    return Meat.of(fitted.fit, fitted.block, errors, fitted.block.clusters is not None)


def _slope_meat(correction: Correction, stand_in: Floats, fitted: Fitted) -> Floats:
    return slope_meat(fitted.fit, fitted.block, corrected_residuals(correction, stand_in, fitted))


@dataclass(frozen=True)
class Sandwich:
    """`kind` is one of ROBUST_TYPES; "survey", which is R's survey package's; or "quick", which is
    HC2 with each cluster corrected along its sum alone.

    One that is `for_slopes` spares itself the levels' part of the meat.
    """

    residuals: Residuals
    kind: str
    for_slopes: bool = False

    @property
    def method(self) -> Method:
        name = "design-based" if self.kind == "survey" else self.kind
        shown = _CLUSTER_NAMES.get(name, name) if self.residuals.is_clustered else name
        label = f"{shown} with Satterthwaite degrees of freedom"
        return Method(name, label, frozenset({"heteroscedastic", "heavy_tailed"}))

    @cached_property
    def correction(self) -> Correction:
        census = self.residuals.census
        cases, clusters = census.cases.sum(), census.clusters.sum()
        few_clusters = clusters / (clusters - 1)
        return {
            "HC0": Correction(),
            "HC1": Correction(0, few_clusters * (cases - 1) / max(self.residuals.df, 1)),
            "HC2": Correction(1),
            "HC3": Correction(2),
            "survey": Correction(0, few_clusters),
            "quick": Correction(1, few_clusters if self.residuals.is_clustered else 1, True),
        }[self.kind]

    @cached_property
    def pooled(self) -> Pooled:
        """The working model, by which units are set beside each other."""
        if not self.residuals.is_clustered:
            return Pooled()
        pooled = pool_variances(self.residuals)
        return Pooled(1, pooled.cluster / pooled.case)

    @cached_property
    def spreads(self) -> Spreads:
        return unit_spreads(self.residuals, self.pooled)

    @cached_property
    def typical_variance(self) -> float:
        """Units count about equally, so that one giant does not speak for all the small ones."""
        squares, df = self.spreads.squares, self.spreads.free
        say = 10 / np.maximum(df, 10)
        return max(
            float(say @ squares) / max(float(say @ df), PINNED), self.residuals.least_variance
        )

    @cached_property
    def small(self) -> Bools:
        census, squares, df = self.residuals.census, self.spreads.squares, self.spreads.free
        silent = squares <= 1e-12 * self.typical_variance * df
        return (census.clusters <= SMALL_UNIT) | census.flat | silent | (df < 1)

    @cached_property
    def unit_variance(self) -> Floats:
        """Each unit's multiple of the working model; small units borrow from the others."""
        prior = PRIOR_DF * self.small
        return (self.spreads.squares + prior * self.typical_variance) / (self.spreads.free + prior)

    @cached_property
    def meat(self) -> Meat:
        work = partial(_meat, self.correction, self.unit_variance)
        return self.residuals.cases.summarise("sandwich", work)

    @cached_property
    def slope_meat(self) -> Floats:
        if not self.for_slopes:
            return self.meat.slopes
        work = partial(in_runs, _slope_meat, self.correction, self.unit_variance)
        return self.residuals.cases.summarise("sandwich", work)

    @property
    def slope_covariance(self) -> Floats:
        whitener = self.residuals.fit.whitener
        return whitener @ self.slope_meat @ whitener.T

    @cached_property
    def slope_degrees(self) -> Floats:
        return satterthwaite.slope_degrees(self.residuals, self.correction)

    @cached_property
    def leverage_corrected(self) -> tuple[Floats, Floats] | None:
        """The slopes' covariance and degrees of freedom, if "survey" had allowed for leverage."""
        if self.kind != "survey":
            return None
        return self._quick.slope_covariance, self._quick.slope_degrees

    @cached_property
    def _quick(self) -> "Sandwich":
        return Sandwich(self.residuals, "quick")

    @property
    def is_plain(self) -> bool:
        residuals = self.residuals
        return not (residuals.is_clustered or residuals.fit.levels.is_crossed)

    def of(self, functions: Functions) -> ErrorModel:
        return meat_errors(self.residuals.fit, functions, self.meat, np.inf, self.is_plain)

    def _effect_degrees(self, functions: Functions) -> Floats:
        if crossed_degrees.is_affordable(self.residuals, len(functions)):
            return crossed_degrees.exact_degrees(self.residuals, self.correction, functions)
        if self.is_plain and not self.residuals.is_sampled:
            return satterthwaite.approximate_effect_degrees(self.residuals, self.correction)
        return np.maximum(np.minimum(self.spreads.df, connecting_degrees(self.residuals)), 1)

    @cached_property
    def effects(self) -> ErrorModel:
        fit, spreads = self.residuals.fit, self.spreads
        functions = Functions.effects(fit.levels)
        model, working = self.of(functions), spreads.variance / fit.totals**2
        own = np.where(self.small, np.maximum(model.own, self.unit_variance * working), model.own)
        df = np.where(self.small, PRIOR_DF + spreads.free, self._effect_degrees(functions))
        understated = None
        if self.kind == "survey":  # it makes no allowance for leverage, so the intervals must
            understated = np.maximum(spreads.sandwich / fit.totals**2 - own, 0)
            if fit.levels.finest:
                corrected, sets = self._quick.of(functions), fit.levels.sets
                apart = FromAverage(fit.totals / np.bincount(sets, fit.totals)[sets], sets)
                lacking = corrected.variance(apart) - replace(model, own=own).variance(apart)
                understated = np.maximum(understated, lacking)
        working = working + adjustment_variances(fit)
        return replace(model, own=own, df=df, working=working, understated=understated)
