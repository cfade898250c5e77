"""A fit of the units alone, on top of frozen risks, with the errors of those risks added."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.residuals import Residuals, fit_residuals
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.least_squares.within import solve_within
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.estimates import OfMeans, OfRates
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats


def with_errors(fit: Model, loadings: Floats, raw_ratios: Floats | None = None) -> Model:
    """Returns the fit with these shared errors too, which are on the link scale.

    With `raw_ratios`, the estimates are observed over expected, and those are their raw means.
    """
    if not fit.has_rates:
        return cast(Model, _Means(fit, loadings))
    kind = _Rates if raw_ratios is None else partial(_Ratios, raw_means=raw_ratios)
    return cast(Model, kind(fit, loadings))


def _widened(errors: ErrorModel, loadings: Floats) -> ErrorModel:
    return replace(errors, shared=np.vstack([errors.shared, loadings]))


@dataclass(frozen=True)
class _Widened:
    """All that does not rest on the errors is the fit's own."""

    inner: Model
    loadings: Floats

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)


class _Means(_Widened, OfMeans):
    @property
    def estimates(self) -> Floats:
        return self.inner.estimates

    @cached_property
    def error_model(self) -> ErrorModel:
        return _widened(self.inner.error_model, self.loadings)


class _Rates(_Widened, OfRates):
    @cached_property
    def rates(self) -> Rates:
        rates = self._plain_rates()
        return replace(
            rates,
            rate_errors=lambda at: _widened(rates.rate_errors(at), self.loadings),
            link_errors=lambda: _widened(rates.link_errors(), self.loadings),
        )

    def _plain_rates(self) -> Rates:
        return self.inner.rates


@dataclass(frozen=True)
class _Ratios(_Rates):
    raw_means: Floats

    def _plain_rates(self) -> Rates:
        rates, curve = self.inner.rates, self.inner.rates.curve
        return replace(rates, curve=replace(curve, masses=curve.masses / curve.rate(np.zeros(1))))

    @cached_property
    def residuals(self) -> Residuals:
        """The martingale's, as the Cox family has them: Pearson's are vast for an early event."""
        problem, settings = self.inner.problem, self.inner.problem.settings
        cases = problem.cases.derive(partial(_martingale, self.inner.predictor))
        fit = solve_within(cases, problem.levels)[0]
        source = partial(cases.derive, lambda part: fit_residuals(fit, part[0]))
        kinds = settings.is_clustered, settings.is_sampled
        return Residuals(source, fit, problem.census, *kinds, 1e-9)

    @property
    def exposures(self) -> Floats:
        return np.ones(len(self.raw_means))


def _martingale(fitted: Callable[[Block], Floats], block: Block) -> tuple[Block, float]:
    return replace(block, outcome=block.outcome - fitted(block), offset=None), 0.0
