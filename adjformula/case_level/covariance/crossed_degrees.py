"""Satterthwaite's exact degrees of freedom where further factors have many levels.

The traces are those of `satterthwaite`. Each estimate's are taken from a sparse table of its
squared influences, so that the cost does not grow with cases times levels squared.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy

from adjformula.case_level.covariance import satterthwaite
from adjformula.case_level.covariance.corrections import Correction
from adjformula.case_level.covariance.linear_functions import Functions, Meat
from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.case_level.least_squares.complement import dense
from adjformula.numerics.arrays import Floats, row_dots

_MOST_VISITS, _MOST_FLOPS = 5_000_000, 20_000_000_000


def is_affordable(residuals: Residuals, estimates: int) -> bool:
    levels, cases = residuals.fit.levels, residuals.census.cases.sum()
    if satterthwaite.is_affordable(residuals, estimates):
        return True
    if residuals.is_sampled or levels.is_large or not levels.is_crossed:
        return False
    flops = levels.count * len(levels.solved) ** 2 + cases * len(residuals.fit.slopes) ** 2
    return estimates * cases <= _MOST_VISITS and estimates * flops <= _MOST_FLOPS


def exact_degrees(residuals: Residuals, correction: Correction, functions: Functions) -> Floats:
    if satterthwaite.is_affordable(residuals, len(functions)):
        return satterthwaite.exact_degrees(residuals, correction, functions)
    fit, equations = residuals.fit, residuals.fit.equations
    wanted = (dense(functions.own) + functions.mixing @ dense(functions.common)).T
    levels, slopes = equations.solve(wanted), functions.slope_loadings(fit).T
    norms = np.sqrt(np.abs(row_dots(wanted.T, levels.T)) + row_dots(slopes.T, slopes.T))
    norms[norms == 0] = 1
    work = partial(_traces, correction, levels / norms, slopes / norms)
    basis = equations.basis(scipy.sparse.eye_array(fit.levels.count, format="csr"))
    span, inverse = equations.span, 1 / equations.divisors

    def whitened_squares(meat: Meat) -> float:
        half = np.hstack([meat.levels @ basis, meat.cross])
        among = basis.T @ half
        return float(
            inverse @ meat.levels[span, span].power(2) @ inverse
            + 2 * inverse @ row_dots(half[span], half[span])
            + np.sum(among**2)
            + np.sum(among[:, basis.shape[1] :] ** 2)
            + np.sum(meat.slopes**2)
        )

    sums = residuals.cases.summarise("degrees of freedom from tables", work)
    ratios = [t**2 / max(d + whitened_squares(meat), 1e-300) for t, d, meat in sums]
    return np.maximum(ratios, 1)


def _traces(correction: Correction, levels: Floats, slopes: Floats, fitted: Fitted) -> Any:
    block, fit = fitted.block, fitted.fit
    white, indicators = fit.whitened(block), fit.levels.indicators(block, block.root_weights)
    influences, sums = correction.apply(fitted, indicators @ levels - white @ slopes), []
    copies = block.copies if block.clusters is None else 1.0
    for influence in np.ascontiguousarray(influences.T / np.sqrt(copies)):
        add = block.to_clusters(influence)
        d, rows, rest = add @ influence, add @ indicators, add @ white
        if block.clusters is None:
            lengths = d * fitted.leverage
        else:
            lengths = fit.leverages.of_sums(rows) + row_dots(rest, rest)
        meat = Meat((rows.T @ rows).tocsr(), rows.T @ rest, rest.T @ rest)
        sums.append(((d * copies - lengths).sum(), d @ (d * copies - 2 * lengths), meat))
    return tuple(sums)
