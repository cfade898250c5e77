"""Satterthwaite degrees of freedom for sandwich variances (Bell and McCaffrey's version).

A variance estimate sum(G * residual^2) has tr(GM)^2 / tr(GMGM) degrees of freedom when the
errors are normal and equal in variance, with M = I - H.
"""

from collections.abc import Iterable

import numpy as np
import scipy

from adjformula.case_level.least_squares.within import WithinFit
from adjformula.numerics.arrays import Floats, row_dots

# The exact traces take one pass over the cases for each estimate.
_EXACT_VISITS, _EXACT_FLOPS = 1_500_000, 2_000_000_000


def _affordable(fit: WithinFit, estimates: int) -> bool:
    cases, columns = fit.cases.matrix.shape
    return estimates * cases <= min(_EXACT_VISITS, _EXACT_FLOPS / (columns + 1) ** 2)


def _ratio(trace: Floats, square: Floats) -> Floats:
    return np.maximum(trace**2 / np.maximum(square, 1e-300), 1)


def exact_degrees(fit: WithinFit, inflation: Floats, influences: Iterable[Floats]) -> Floats:
    """Each of `influences` holds an estimate's coefficients on the cases' weighted errors."""
    cases, leverage = fit.cases, fit.leverage
    basis = fit.whitened(slice(None))
    own = fit.root_weights() / np.sqrt(cases.totals[cases.codes])
    with_own = np.column_stack([own, np.sqrt(2) * basis])
    starts = np.arange(len(own) + 1)
    unit_sums = scipy.sparse.csc_array((own, cases.codes, starts), (cases.units, len(own))).tocsr()
    traces = []
    for influence in influences:
        g = (influence / np.abs(influence).max()) ** 2 * inflation
        square = g**2 @ (1 - 2 * leverage)
        square += np.sum((unit_sums @ (g[:, None] * with_own)) ** 2)
        square += np.sum((basis.T @ (g[:, None] * basis)) ** 2)
        traces.append((g @ (1 - leverage), square))
    return _ratio(*np.reshape(traces, (-1, 2)).T)


def effect_degrees(fit: WithinFit, inflation: Floats) -> Floats:
    cases = fit.cases
    if not _affordable(fit, cases.units):
        return approximate_effect_degrees(fit, inflation)
    basis = fit.whitened(slice(None))
    direct = fit.root_weights() / cases.totals[cases.codes]
    influences = (direct * (cases.codes == i) - basis @ z for i, z in enumerate(fit.case_mix))
    return exact_degrees(fit, inflation, influences)


def approximate_effect_degrees(fit: WithinFit, inflation: Floats) -> Floats:
    """A unit's own cases count in full; the others', which act through the slopes, by a bound."""
    cases, leverage = fit.cases, fit.leverage
    scale = cases.totals.mean()
    mix = fit.case_mix * np.sqrt(scale)
    pull, length = np.empty((2, len(leverage)))

    def visit(rows: slice) -> Floats:
        basis = fit.whitened(rows)
        pull[rows], length[rows] = row_dots(basis, mix[cases.codes[rows]]), row_dots(basis, basis)
        return basis.T @ (basis * length[rows, None])

    def per_unit(values: Floats) -> Floats:
        return np.bincount(cases.codes, values, cases.units)

    fourth = sum(cases.map_blocks(visit))
    share = fit.root_weights() ** 2 / cases.totals[cases.codes]
    g = (np.sqrt(share * scale / cases.totals[cases.codes]) - pull) ** 2 * inflation
    reach = row_dots(mix, mix)
    trace = per_unit(g * (1 - leverage) - pull**2) + reach
    square = per_unit(g**2 * ((1 - leverage) ** 2 - share**2)) + per_unit(g * share) ** 2
    square += reach * np.maximum(row_dots(mix @ fourth, mix) - per_unit(length * pull**2), 0)
    return _ratio(trace, square)


def slope_degrees(fit: WithinFit, inflation: Floats) -> Floats:
    directions = fit.whitener / np.linalg.norm(fit.whitener, axis=1, keepdims=True)
    if _affordable(fit, len(directions)):
        return exact_degrees(fit, inflation, directions @ fit.whitened(slice(None)).T)

    def diagonal_terms(rows: slice) -> Floats:
        kept = inflation[rows] * (1 - fit.leverage[rows])
        g = (fit.whitened(rows) @ directions.T) ** 2 * kept[:, None]
        return np.array([g.sum(axis=0), (g**2).sum(axis=0)])

    return _ratio(*np.sum(fit.cases.map_blocks(diagonal_terms), axis=0))
