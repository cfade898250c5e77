"""The errors of a fit with a log link whose variances grow with the square of the mean."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.counts import DesignBased, ModelBased
from adjformula.case_level.covariance.linear_functions import Functions, Meat, meat_errors
from adjformula.case_level.covariance.protocol import Method
from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.case_level.covariance.shape import reliabilities
from adjformula.case_level.families.glm.count_errors import CountFit
from adjformula.case_level.families.glm.newton import Point
from adjformula.case_level.families.glm.score_moments import (
    ScoreMoments,
    Variance,
    residual_moments,
)
from adjformula.inference.between.departures import set_means
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.events.dispersion import Dispersion
from adjformula.inference.events.rates import common_intercepts
from adjformula.numerics.arrays import Floats

# A dispersion this small is rounding.
LEAST_DISPERSION = 1e-14
_FEW_CASES = 6, 20


class _UnitSums(NamedTuple):
    """Weighted, of each case's mean m and of v = m / variance, its say in the fit."""

    means: Floats  # m
    squares: Floats  # m^2
    information: Floats  # v m
    linear: Floats  # v^2 m
    quadratic: Floats  # v^2 m^2


def _unit_sums(point: Point, fitted: Variance, block: Block) -> _UnitSums:
    mean = point.mean(block)
    say = 1 / fitted.over_mean(mean)
    terms = mean, mean**2, say * mean, say * (say * mean), (say * mean) ** 2
    return _UnitSums(*(block.unit_sums(block.weighted(x), point.levels.units) for x in terms))


def _leverage_sums(fitted: Fitted) -> Floats:
    """The free information, alone and times the leverage: all of it, and all but the unit's."""
    block, totals, leverage = fitted.block, fitted.fit.totals, 1 - fitted.free
    information = block.root_weights**2
    others = leverage - information / block.copies / np.where(totals > 0, totals, 1)[block.codes]
    terms = np.array([np.ones(len(block)), leverage, np.maximum(others, 0)])
    return terms @ (information * fitted.free)


class Inflation(NamedTuple):
    """Factors for the variances of the slopes and of the units' effects."""

    slopes: float
    units: float


@dataclass(frozen=True)
class _FamilyBased(ModelBased):
    """Independent cases with the family's variance, which gives the scores this `meat`."""

    meat: Meat = field(kw_only=True)

    def of(self, functions: Functions) -> ErrorModel:
        return meat_errors(self.residuals.fit, functions, self.meat, np.inf)

    @property
    def slope_covariance(self) -> Floats:
        whitener = self.residuals.fit.whitener
        return whitener @ self.meat.slopes @ whitener.T


def _meat(point: Point, fitted: Variance, true: Variance, factor: float, part: Fitted) -> Meat:
    mean = point.mean(part.block)
    errors = np.sqrt(factor * true.over_mean(mean) / fitted.over_mean(mean))
    return Meat.of(part.fit, part.block, errors, False)


@dataclass(frozen=True)
class _DesignBased(DesignBased):
    """`own_scale` is the family's dispersion, which is no design effect."""

    inflation: Inflation = field(kw_only=True)
    own_scale: float = field(kw_only=True)

    def of(self, functions: Functions) -> ErrorModel:
        return super().of(functions).times(np.sqrt(self.inflation.units))

    @property
    def slope_covariance(self) -> Floats:
        return self.inflation.slopes * super().slope_covariance

    @property
    def scale(self) -> float:
        return super().scale / self.own_scale

    @property
    def method(self) -> Method:
        method = super().method
        return replace(method, label=method.label.replace("mid-p with", "the family's tails with"))


@dataclass(frozen=True)
class QuadraticFit(CountFit):
    """fitted: the variance function, by which the cases were weighted.
    true:   the best estimate of their variance, with the `dispersion` in it.
    label:  for intervals that rest on it.
    """

    fitted: Variance
    true: Variance
    dispersion: float
    label: str

    @property
    def is_count(self) -> bool:
        return self.fitted.linear > 0

    @property
    def varies_as_counts(self) -> bool:
        return not self.true.quadratic

    @property
    def is_perfect(self) -> bool:
        return self.dispersion <= LEAST_DISPERSION

    @property
    def one_event(self) -> float:
        """The scores have no unit."""
        return 1.0

    @cached_property
    def events(self) -> Floats:
        """Each unit's fitted total, which is also its weighted one."""
        return self.risks.curve.expected(self.intercepts)

    @cached_property
    def _common(self) -> Floats:
        return common_intercepts(self.risks.curve, self.events, self.problem.levels.sets)

    @cached_property
    def _sums(self) -> _UnitSums:
        """A unit without events is taken at the average."""
        at = np.where(np.isfinite(self.intercepts), self.intercepts, self._common)
        work = partial(_unit_sums, self.point.with_effects(at), self.fitted)
        sums = self.problem.cases.summarise("unit sums", work)
        # A unit whose cases are all certainties has the others' shape, and next to no size.
        return _UnitSums(*(np.where(sums.means > 0, x, 1e-9 * x.mean()) for x in sums))

    def _weighted(self, variance: Variance) -> Dispersion:
        """Of the weighted totals, if the cases are independent and have this variance."""
        sums = self._sums
        constant = variance.linear * sums.means * sums.linear / sums.information**2
        growth = variance.quadratic * sums.quadratic / sums.information**2
        return Dispersion(constant, growth, 0.0)

    def _plain(self, variance: Variance) -> Dispersion:
        sums = self._sums
        growth = variance.quadratic * sums.squares / sums.means**2
        return Dispersion(variance.linear + 0 * growth, growth, 0.0)

    @cached_property
    def precision(self) -> float:
        """A typical case's weight, but for frequencies and sampling."""
        census = self.problem.census
        return float(census.trials.sum() / census.cases.sum())

    @cached_property
    def _quadratic_share(self) -> float:
        """Of the weighted totals' variance."""
        quadratic = self.true.quadratic * self._sums.quadratic.sum()
        return quadratic / (quadratic + self.true.linear * self._sums.linear.sum())

    def _inflation(self, is_sandwich: bool) -> Inflation:
        """A level's own fit takes some curvature from the other parameters. For gamma cases of
        leverage h, these vary 1 + dispersion * h times as much as their information says, and the
        residuals show as much less. The extension to counts is this project's own."""
        whole, *parts = self._leverages
        loss = self.true.quadratic / self.precision * np.array(parts) / max(whole, 1e-300)
        factors = (1 + loss) ** 2 / (1 + (1 - self._quadratic_share) * loss) ** 2
        return Inflation(*np.maximum(factors if is_sandwich else factors / (1 + loss), 1))

    @cached_property
    def _leverages(self) -> Floats:
        return self.residuals.cases.summarise("leverages", _leverage_sums)

    @cached_property
    def _quasi_scale(self) -> float:
        if self.problem.settings.cov_type != "quasi" or not self.is_count:
            return 1.0
        return max(self.moments.dispersion, 1.0)

    @cached_property
    def moments(self) -> ScoreMoments:
        work = partial(residual_moments, self.point, self.step, self.fitted, self.true)
        return self.problem.cases.summarise("moments", work)

    @cached_property
    def _shrunk(self) -> tuple[Residuals, Floats]:
        """The residuals about the shrunk effects, and the units' totals there."""
        effects = self.shrunk_effects()
        return self._linearised_at(effects), np.maximum(self.risks.curve.expected(effects), 1e-300)

    def shrunk_effects(self) -> Floats:
        dispersion, usual = self._weighted(self.true), self.risks.curve.expected(self._common)
        usual, half = np.maximum(usual, 1e-300), dispersion.constant / 2
        gaps = np.log((self.events + half) / (usual + half))
        # Clusters and weights raise the variances, by as much as the residuals show.
        effect = self._typical_effect * self.step.totals.sum() / self._score_variance
        sizes = usual / (max(effect, 1) * dispersion.design_effect(usual))
        variances = scipy.special.polygamma(1, np.maximum(sizes, 1e-6))  # of a gamma's logarithm
        real, departures = reliabilities(gaps, variances, self.problem.levels.sets)
        shrunk = self._common + gaps - (1 - real) * departures
        # The logarithms' mean lies below the logarithm of the mean, so the level is set anew.
        curve, sets = self.risks.curve, self.problem.levels.sets
        ratios = self.events / np.maximum(curve.expected(shrunk), 1e-300)
        return shrunk + np.log(np.maximum(set_means(ratios, sizes, sets), 1e-12))

    @property
    def _score_variance(self) -> float:
        sums = self._sums
        return float(
            self.true.linear * sums.linear.sum() + self.true.quadratic * sums.quadratic.sum()
        )

    @cached_property
    def covariance(self) -> ModelBased | DesignBased:
        settings = self.problem.settings
        is_auto = settings.cov_type == "auto"
        if is_auto or settings.is_clustered or settings.is_sampled:
            return _DesignBased(
                self.residuals,
                lambda: self._shrunk[0],
                is_auto,
                True,
                True,
                settings.seed,
                inflation=self._inflation(True),
                own_scale=self.dispersion,
            )
        inflation, scale = self._inflation(False), self._quasi_scale
        work = partial(_meat, self.point, self.fitted, self.true, scale * inflation.units)
        meat = self.residuals.cases.summarise("scores", work)
        meat = meat._replace(slopes=meat.slopes * inflation.slopes / inflation.units)
        method = Method("classical", self.label)
        if settings.cov_type == "quasi":
            label = self.label + f", dispersion {scale:.3g} (quasi)" * self.is_count
            method = Method("quasi", label, frozenset({"overdispersed"}))
        return _FamilyBased(self.residuals, method, scale * self.dispersion, meat=meat)

    @property
    def caution(self) -> Floats:
        """A unit of few cases has only the family to go by."""
        few = np.interp(self._spreads.pieces, _FEW_CASES, (1, 0))
        return np.maximum(super().caution, few)

    @property
    def _degrees(self) -> float:
        """Of the variance: the effective cases, less for the long tails of their squares."""
        if not self.true.quadratic:
            return np.inf
        sums, cases = self._sums, self.problem.census.cases.sum()
        effective = sums.information.sum() ** 2 / sums.quadratic.sum() / self.precision
        free = (cases - self.step.rank) / cases
        return max(effective * free / (1 + self.true.quadratic / self.precision), 1)

    @cached_property
    def dispersions(self) -> tuple[Dispersion, Dispersion]:
        """Of the units' weighted totals, and of their plain ones."""
        by_family = self._weighted(self.true), self._plain(self.true)
        if isinstance(errors := self.covariance, _DesignBased):
            return self._designed(errors, by_family[0]), self._designed(errors, by_family[1])
        factor = self._quasi_scale * self._inflation(False).units
        weighted, plain = (
            Dispersion(factor * each.constant, factor * each.growth, 0.0, self._degrees)
            for each in by_family
        )
        return weighted, plain

    def _designed(self, errors: _DesignBased, by_family: Dispersion) -> Dispersion:
        """The family's Poisson part stays, and the rest of the variance that is seen grows."""
        seen, (reference, totals) = errors.dispersion, self._shrunk
        fitted, true = (self._weighted(x).design_effect(totals) for x in (self.fitted, self.true))
        widening = errors.inflation.units * by_family.design_effect(totals) / true
        whole = widening * (seen.constant * fitted + seen.growth * totals)
        constant = by_family.constant * seen.least
        growth = np.maximum(whole - constant, 0) / totals
        pivot = seen.pivot
        if pivot is not None:
            information = np.where(reference.fit.totals > 0, reference.fit.totals, np.inf)
            pivot = replace(pivot, own=widening * pivot.own * (totals / information) ** 2)
        # As in `_degrees`: the squares of skewed sums say less than those of normal ones.
        df = seen.df / (1 + np.median(growth * self.problem.census.clusters))
        return Dispersion(
            constant, growth, constant, np.maximum(df, 1), pivot, shortfall=seen.shortfall
        )
