"""The cells as a further factor: how far that would move the units, and the formula for it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from adjformula.added_terms.covariates import Covariate
from adjformula.added_terms.terms import as_term, written
from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.source import Cases
from adjformula.case_level.cases.summaries import lottery
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.within import WithinFit
from adjformula.case_level.misfit.cells import Cells
from adjformula.case_level.misfit.inspection import Inspection
from adjformula.case_level.misfit.shifts import from_average
from adjformula.case_level.misfit.working import equations_for, tickets
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.sides import split_sides
from adjformula.formula.syntax.specials import take_strata
from adjformula.numerics.arrays import Floats

_REPLICATES = 8


def cell_shifts(cells: Cells, cases: Cases[Fitted], fit: WithinFit) -> tuple[Floats, float, float]:
    """Returns the units' shifts if the cells were a further factor, with the `noise` and the share
    `explained` of `Shifts`. The noise is that of residuals with random signs."""
    least = 1e-8 * fit.totals.sum() / len(fit.totals)
    blocks = cases.derive(partial(_with_cells, cells, least / 1e3))
    equations, arranged = equations_for(blocks, [*fit.levels.sizes, cells.count])
    work = partial(_level_sums, equations.levels, arranged)
    sums, (weight, weight_squares, score_squares) = blocks.summarise("cells", work)
    coefficients, before = equations.solve(sums), fit.equations.solve(sums[: fit.levels.count])
    moves = equations.levels.effects(coefficients) - fit.levels.effects(before)
    moves = from_average(moves, fit.totals, equations.levels.sets)
    squares = fit.totals @ moves**2
    explained = sums[:, 0] @ coefficients[:, 0] / weight * weight_squares / score_squares
    return moves[:, 0], float(squares[1:].mean() / max(squares[0], 1e-300)), float(explained)


def _with_cells(cells: Cells, least: float, fitted: Fitted) -> Block:
    """Its outcome is the score. Cases fitted at infinity keep a trace of weight, and so a place."""
    block = fitted.block
    return replace(
        block,
        matrix=block.matrix[:, :0],
        outcome=fitted.residuals * block.root_weights,
        weights=None if block.weights is None else np.maximum(block.weights, least),
        further=(*block.further, cells.codes(block.matrix)),
    )


def _level_sums(levels: Levels, arranged: Callable, block: Block) -> tuple[Floats, Floats]:
    block, weights = arranged(block), block.root_weights**2
    bits, scores = (lottery(tickets(block)) * 2**_REPLICATES).astype(int), block.outcome
    noise = scores / np.sqrt(block.copies) if block.clusters is None else scores
    columns = [scores, *(noise * (1 - 2 * (bits >> k & 1)) for k in range(_REPLICATES))]
    figures = weights.sum(), np.sum(weights**2 / block.copies), np.sum(scores**2 / block.copies)
    return np.column_stack([levels.sums(block, column) for column in columns]), np.array(figures)


def formula_with_cells(inspection: Inspection, covariates: Sequence[Covariate]) -> str:
    """Returns the formula with the cells after the bar, and without the terms that they hold."""
    study, columns = inspection.study, set().union(*(c.columns for c in covariates))
    spec = study.spec
    terms = [
        ":".join(as_term(part.source) for part in term.parts)
        for term in spec.terms
        if {c for p in term.parts for c in spec.expressions[p.source].columns.values()} - columns
    ]
    terms += [as_term(factor.recipe.expression.source) for factor in study.factors if factor.recipe]
    covariates_side = split_sides(study.request.formula).covariates
    terms += [f"strata({source})" for source in take_strata(covariates_side, "Surv")[1]]
    groups = [study.units, *(factor for factor in study.factors if factor.term is None)]
    factors = [":".join(written(str(name)) for name in group.columns) for group in groups]
    factors.append(":".join(str(covariate.column) for covariate in covariates))
    response = lexicon.split_outside_brackets(study.request.formula, "~")[0]
    return f"{response} ~ {' + '.join([*terms, *spec.offsets]) or 1} | {' + '.join(factors)}"
