"""The terms that a least squares fit with one row for each unit lacks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from adjformula.added_terms.candidates import candidates, finest_df, screened
from adjformula.added_terms.covariates import read_covariates
from adjformula.added_terms.grids import Grid
from adjformula.added_terms.selection import Scores, choose, entry_level
from adjformula.added_terms.terms import AddedTerm, present_terms, what_is_missed, with_terms
from adjformula.formula.encoding.spec import Spec
from adjformula.numerics.arrays import Floats
from adjformula.numerics.checks import Check
from adjformula.remedies import Option, Text

_MOST_TESTED = 8


def lacking_terms(
    spec: Spec, names: pd.Index, matrix: Floats, root: Floats, q: Floats, residuals: Floats
) -> list[AddedTerm]:
    """Returns the significant bends and interactions, the strongest first.

    `root` holds the weights' roots, and `q` is an orthonormal basis of the weighted `matrix`. The
    rows are too few for a sandwich, so the errors are taken to have one variance.
    """
    rows, ones = len(matrix), np.ones(len(matrix))
    covariates = read_covariates(spec, names, np.zeros(len(names)), None)
    grids = [Grid.of(covariate, matrix, ones, finest_df(rows)) for covariate in covariates]
    if not (everyone := candidates(grids, present_terms(spec.variables), rows)):
        return []
    bins = {grid.covariate.source: grid.bins(matrix) for grid in grids}
    found = screened(everyone, bins, residuals * root**2, ones, lambda grid: 1.0, _MOST_TESTED)
    columns = np.vstack([candidate.columns(bins) for candidate in found]) * root
    raw, along, weighted = columns @ columns.T, columns @ q, residuals * root
    information, variance = raw - along @ along.T, weighted @ weighted / (rows - q.shape[1])
    scores = Scores(columns @ weighted, information, information * variance, variance, raw)
    level = entry_level(len(everyone))
    return [choice.term for choice in choose(found, scores, level) if choice.p_value < level]


def misspecified_message(check: Check, formula: str, terms: Sequence[AddedTerm]) -> Text:
    """Returns the finding's words, for a check whose effect is a share of the residual squares."""
    patterns = [term.words for term in terms] or ["a curve or a joint effect of the covariates"]
    remedy = Text("Try log() of the outcome, bend(x) or joint(x, z).")
    if terms:
        remedy = Text("Use ", Option("formula", with_terms(formula, terms)), ".")
    return Text(
        f"{what_is_missed(patterns, check.p_value)}. That is being counted as performance: the "
        f"{check.name} explain {check.effect:.0%} of the residual variation. ",
        remedy,
    )
