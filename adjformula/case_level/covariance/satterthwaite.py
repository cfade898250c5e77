"""Satterthwaite degrees of freedom for sandwich variances (Bell and McCaffrey, 2002).

A variance estimate that is a quadratic form G of the residuals has tr(GM)^2 / tr(GMGM) degrees of
freedom when the errors are normal, independent and equal in variance, with M = I - H.
"""

from functools import partial
from typing import Any

import numpy as np

from adjformula.case_level.covariance.corrections import Correction
from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.case_level.least_squares.complement import dense
from adjformula.numerics.arrays import Floats, row_dots

# The exact traces visit every case for each estimate.
_EXACT_VISITS, _EXACT_FLOPS = 1_500_000, 2_000_000_000


def is_affordable(residuals: Residuals, estimates: int) -> bool:
    columns = len(residuals.fit.slopes) + len(residuals.fit.levels.solved)
    visits = estimates * residuals.census.cases.sum()
    return not residuals.is_sampled and visits <= min(
        _EXACT_VISITS, _EXACT_FLOPS / (columns + 1) ** 2
    )


def _ratio(trace: Floats, square: Floats) -> Floats:
    return np.maximum(trace**2 / np.maximum(square, 1e-300), 1)


def exact_degrees(residuals: Residuals, correction: Correction, functions: Functions) -> Floats:
    fit = residuals.fit
    wanted = (dense(functions.own) + functions.mixing @ dense(functions.common)).T
    levels, slopes = fit.equations.solve(wanted), functions.slope_loadings(fit).T
    norms = np.sqrt(np.abs(row_dots(wanted.T, levels.T)) + row_dots(slopes.T, slopes.T))
    norms[norms == 0] = 1
    work = partial(_traces, correction, levels / norms, slopes / norms)
    sums = residuals.cases.summarise("degrees of freedom", work)
    traces = [(t, d + (own**2).sum() + (rest**2).sum()) for t, d, own, rest in sums]
    return _ratio(*np.reshape(traces, (-1, 2)).T)


def _traces(correction: Correction, levels: Floats, slopes: Floats, fitted: Fitted) -> Any:
    """For each estimate, MG is diag(d) - V V'. The last two sums make up V'V: among the eliminated
    levels, and the rest."""
    block, fit, root = fitted.block, fitted.fit, fitted.block.root_weights
    white, indicators = fit.whitened(block), fit.levels.indicators(block, root)
    influences = correction.apply(fitted, indicators @ levels - white @ slopes)
    basis = np.hstack([fit.equations.basis(indicators), white])
    means = (indicators[:, fit.equations.span] * fit.equations.divisors**-0.5).tocsr()
    if block.clusters is None:
        squares, copies = influences**2 / block.copies[:, None], block.copies
        to_levels, with_own = means.T.tocsr(), np.column_stack([means.sum(axis=1), 2**0.5 * basis])
        return tuple(
            (
                d @ (copies - fitted.leverage),
                d**2 @ (copies - 2 * fitted.leverage),
                to_levels @ (d[:, None] * with_own),
                basis.T @ (d[:, None] * basis),
            )
            for d in np.ascontiguousarray(squares.T)
        )
    sums = []
    for influence in np.ascontiguousarray(influences.T):
        add = block.to_clusters(influence)
        d, own, rest = add @ influence, add @ means, add @ basis
        lengths = own.power(2).sum(axis=1) + row_dots(rest, rest)
        others = np.vstack([2**0.5 * (own.T @ rest), rest.T @ rest])
        sums.append(((d - lengths).sum(), d @ (d - 2 * lengths), own.T @ own, others))
    return tuple(sums)


def approximate_effect_degrees(residuals: Residuals, correction: Correction) -> Floats:
    """For independent cases and no further factor. A unit's own cases count in full; the others',
    which act through the slopes, by a bound."""
    scale = residuals.fit.totals.mean()
    mix = residuals.fit.case_mix * np.sqrt(scale)
    work = partial(_own_traces, correction, mix, scale)
    fourth, (trace, square, shared, through) = residuals.cases.summarise("own degrees", work)
    reach = row_dots(mix, mix)
    others = reach * np.maximum(row_dots(mix @ fourth, mix) - through, 0)
    return _ratio(trace + reach, square + shared**2 + others)


def _own_traces(
    correction: Correction, mix: Floats, scale: float, fitted: Fitted
) -> tuple[Floats, Floats]:
    block, fit, copies = fitted.block, fitted.fit, fitted.block.copies
    (pull, length), fourth = np.empty((2, len(block))), np.zeros((mix.shape[1],) * 2)
    for rows in block.pieces(mix.shape[1]):
        basis = fit.whitened(block.take(rows))
        pull[rows] = row_dots(basis, mix[block.codes[rows]])
        length[rows] = row_dots(basis, basis) / copies[rows]
        fourth += basis.T @ (basis * length[rows, None])
    totals = fit.totals[block.codes]
    share = block.weighted(1 / totals)
    g = (np.sqrt(share * scale / totals) - pull) ** 2 * correction.inflation(fitted)
    share, free = share / copies, fitted.free
    terms = g * free - pull**2, g**2 / copies * (free**2 - share**2), g * share, length * pull**2
    return fourth, np.array([block.unit_sums(term, len(mix)) for term in terms])


def slope_degrees(residuals: Residuals, correction: Correction) -> Floats:
    fit = residuals.fit
    if is_affordable(residuals, len(fit.slopes)):
        return exact_degrees(residuals, correction, Functions.slopes(fit))
    directions = fit.whitener / np.linalg.norm(fit.whitener, axis=1, keepdims=True)
    work = partial(_diagonal_terms, correction, directions)
    return _ratio(*residuals.cases.summarise("slope degrees", work))


def _diagonal_terms(correction: Correction, directions: Floats, fitted: Fitted) -> Floats:
    block, sums = fitted.block, np.zeros((2, len(directions)))
    kept = np.ones(len(block)) if block.sampling is None else block.sampling
    if block.clusters is None:
        kept = kept * correction.inflation(fitted) * fitted.free
    to_directions = fitted.fit.whitener @ directions.T
    for rows in block.pieces(len(directions)):
        piece = block.take(rows)
        g, weights = fitted.fit.along(piece, to_directions), kept[rows]
        np.square(g, out=g)
        if piece.clusters is None:
            sums[0] += np.dot(weights, g)
            sums[1] += np.dot(weights**2 / piece.copies, np.square(g, out=g))
        else:
            g = piece.to_clusters(weights) @ g
            sums += [g.sum(axis=0), np.square(g).sum(axis=0)]
    return sums
