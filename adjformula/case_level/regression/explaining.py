"""`explain` for a case-level fit: what each term adds on the way from raw mean to estimate.

Let E(l) be a unit's estimate if each term's coefficients were multiplied by its own l, and the
unit's effect alone were fitted again. E(0) is the raw mean and E(1) the estimate. A term's part is
the integral of its partial derivative along the straight path from 0 to 1 (Aumann and Shapley's
value), so the parts add up and no term comes first. Using that value here is this project's own.
"""

from functools import partial

import numpy as np
import pandas as pd

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.regression.paths import Path, hazard_path, rate_path
from adjformula.case_level.regression.terms import TermRisks
from adjformula.case_level.unit_tables import UnitTables
from adjformula.modelling.explanation import Explanation, by_term
from adjformula.numerics.arrays import Floats

# What is left over is an error of the quadrature up to this share of the terms' parts. It is far
# smaller but for a Cox fit, whose path has a kink where the units begin to differ.
_QUADRATURE = 0.02


def explanation(tables: UnitTables) -> Explanation:
    """Return the way of every unit; that of a withheld one is missing."""
    model = tables.model
    risks = TermRisks.of(tables.study, model)
    labels, raw, estimates = list(risks.labels), model.raw_means, model.estimates
    start, steps = _path(model, risks)
    left = np.where(tables.shown, estimates - raw - steps.sum(axis=1), 0)
    if edge := risks.at_the_edge(model.problem.boundary):
        # A level at infinity acts in full as soon as the path leaves the raw mean.
        jump = np.where(steps.any(axis=1), start - raw, left)
        steps[:, edge] += jump[:, None] / len(edge)
        left = left - jump * tables.shown
    sizes = np.abs(steps).sum(axis=1)
    slack = _QUADRATURE * (sizes + sizes[tables.shown].mean()) * (sizes > 0)
    slack += model.noise + 1e-7 * np.abs(estimates)
    if model.problem.settings.firth or (np.abs(left) > slack).any():
        labels.append("firth" if model.problem.settings.firth else "remainder")
        steps = np.column_stack([steps, left])
    else:
        steps += np.abs(steps) * (left / np.where(sizes > 0, sizes, np.inf))[:, None]
    hidden = np.where(tables.shown, 0, np.nan)
    return Explanation(
        pd.Series(raw + hidden, tables.labels.copy(), name="raw_mean"),
        by_term(labels, steps + hidden[:, None], tables.labels),
        pd.Series(estimates + hidden, tables.labels.copy(), name="estimate"),
        np.column_stack([tables.raw_ranks, tables.ranks]) + hidden[:, None],
        "observed / expected events" if model.family.has_survival else tables.study.response,
    )


def _path(model: Model, risks: TermRisks) -> Path:
    if not risks.labels:
        return Path(model.raw_means, np.zeros((risks.levels.units, 0)))
    if model.family.has_survival:
        return hazard_path(model, risks)
    if not model.family.is_linear:
        return rate_path(model, risks)
    sums = model.problem.cases.summarise("terms by unit", partial(_unit_sums, risks))
    return Path(model.raw_means, -sums / model.problem.census.totals[:, None])


def _unit_sums(risks: TermRisks, block: Block) -> Floats:
    parts = risks.at_cases(block).T
    return np.column_stack([block.unit_sums(block.weighted(p), risks.levels.units) for p in parts])
