"""How far each unit lies from a centre, once the true effects are allowed to vary."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adjformula.inference.contrasts import Effects
from adjformula.inference.error_model import ErrorModel, StudentSpread
from adjformula.inference.estimates import Estimates
from adjformula.inference.events.rates import Rates
from adjformula.numerics.arrays import Floats, Ints, row_blocks, row_dots

# A unit's limits are all but straight between these scores.
_KNOTS = np.array([0.02, 0.3, 1, 1.5, 2, 2.5, 3, 4, 5, 6.5])
_SCORES = np.concatenate([-_KNOTS[::-1], _KNOTS])[:, None]
# On the link scale, for a limit at the end of the range.
_FAR = 30


def set_means(values: Floats, weights: Floats, sets: Ints) -> Floats:
    """For each unit, the weighted mean of its set."""
    totals = np.bincount(sets, weights)
    return (np.bincount(sets, weights * values) / np.where(totals > 0, totals, 1))[sets]


def fitted_centres(
    values: Floats, weights: Floats, sets: Ints, moderators: Floats | None
) -> Floats:
    """Returns the weighted least squares fit of a mean for each set and a slope for each column."""
    means = set_means(values, weights, sets)
    if moderators is None:
        return means
    root, basis = np.sqrt(weights), moderator_basis(weights, sets, moderators).Q
    return means + basis @ (basis.T @ (root * (values - means))) / root


def centre_variances(weights: Floats, sets: Ints, moderators: Floats | None) -> Floats:
    """Returns x'(X'WX)^-1 x, the variances of `fitted_centres` if the weights are precisions."""
    of_means = 1 / np.bincount(sets, weights)[sets]
    if moderators is None:
        return of_means
    basis = moderator_basis(weights, sets, moderators).Q
    return of_means + row_dots(basis, basis) / weights


def moderator_basis(weights: Floats, sets: Ints, moderators: Floats) -> Any:
    """Returns the QR decomposition of the columns, about their sets' means and weighted."""
    within = [np.sqrt(weights) * (x - set_means(x, weights, sets)) for x in moderators.T]
    return np.linalg.qr(np.transpose(within))


def relative_errors(errors: ErrorModel, shares: Floats, sets: Ints) -> ErrorModel:
    """With the shared errors taken from their set's average, since only differences count."""

    def centred(rows: Floats) -> Floats:
        return np.reshape([row - set_means(row, shares, sets) for row in rows], rows.shape)

    return replace(errors, shared=centred(errors.shared), overlap=centred(errors.overlap))


def design_effects(rates: Rates) -> Floats:
    """Of each unit's count if it were average, by the model that all units share."""
    return rates.design_effects(rates.common)


@dataclass(frozen=True)
class Departures:
    """Each unit's effect less its set's average, on the link scale.

    limits: scores by units, ascending: its own confidence limits. None where they are Student's,
            on `df` degrees of freedom that all units share.
    shared: the variance that the limits leave out.
    """

    values: Floats
    variances: Floats
    sets: Ints
    df: float = np.inf
    limits: Floats | None = None
    shared: Floats | float = 0.0
    moderators: Floats | None = None

    def centres(self, values: Floats, weights: Floats) -> Floats:
        """Returns what each unit's set and moderators predict of these values."""
        return fitted_centres(values, weights, self.sets, self.moderators)

    def scores(self, centres: Floats, between: float) -> Floats:
        """Standard normal, if the true effects are normal with these centres and this variance.

        With limits it is the least joint surprise, of the true effect and of the unit's own error,
        that accounts for the estimate. That is exact for normal errors, and if either part is 0.
        """
        if self.limits is None:
            return (self.values - centres) / np.sqrt(self.variances + between)
        spreads = np.sqrt(between + self.shared + 1e-12 * self.variances)
        result = np.empty(len(centres))
        for units in row_blocks(len(centres), 4 * len(_SCORES)):
            result[units] = _distances((self.limits[:, units] - centres[units]) / spreads[units])
        return result


def _distances(heights: Floats) -> Floats:
    """From the origin to each column's broken line over the scores, positive if it is above."""
    rise, run = np.diff(heights, axis=0), np.diff(_SCORES, axis=0)
    along = -(heights[:-1] * rise + _SCORES[:-1] * run) / (rise**2 + run**2)
    np.maximum(along[1:], 0, out=along[1:])  # the two outermost pieces have no end
    np.minimum(along[:-1], 1, out=along[:-1])
    x, y = _SCORES[:-1] + along * run, heights[:-1] + along * rise
    middle = len(heights) // 2
    return np.sign(heights[middle - 1] + heights[middle]) * np.sqrt((x * x + y * y).min(axis=0))


def departures(model: Estimates) -> Departures:
    sets = model.sets
    if model.has_rates:
        return _of_rates(model.rates)
    values, spread = model.estimates - model.averages, model.error_model.spread(Effects())
    if isinstance(spread, StudentSpread) and np.ndim(spread.df) == 0:
        return Departures(values, spread.se**2, sets, float(spread.df), moderators=model.moderators)
    down, up = np.swapaxes([spread.margins(score) for score in _KNOTS], 0, 1)
    limits = np.vstack([values - down[::-1], values + up])
    variances = ((down[2] + up[2]) / 2) ** 2
    return Departures(values, variances, sets, limits=limits, moderators=model.moderators)


def _of_rates(rates: Rates) -> Departures:
    errors = relative_errors(rates.link_errors(), rates.shares, rates.sets)
    shared = errors.shared_variance(Effects())
    lower, upper = np.clip(rates.own_limits(_KNOTS) - rates.common, -_FAR, _FAR)
    information = np.maximum(rates.curve.information(rates.common), 1e-12)
    # A unit at the edge has no finite estimate, so its nearer limit stands in.
    values = np.where(rates.interior, rates.intercepts - rates.common, 0)
    values += np.where(rates.intercepts == -np.inf, np.minimum(upper[2], 0), 0)
    values += np.where(rates.intercepts == np.inf, np.maximum(lower[2], 0), 0)
    variances = design_effects(rates) / information + shared
    return Departures(
        values, variances, rates.sets, np.inf, np.vstack([lower[::-1], upper]), shared
    )
