"""The tables behind the pictures of a risk model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from adjformula.added_terms.covariates import columns_of_terms
from adjformula.added_terms.grids import Grid
from adjformula.case_level.cases.block import Block
from adjformula.case_level.misfit.inspection import Inspection
from adjformula.case_level.misfit.overlap import CaseMixes
from adjformula.numerics.arrays import Floats, Ints

_MOST_POINTS, _MOST_GROUPS, _CASES_A_GROUP = 2000, 25, 40
# The curves end this share of the weight short of each end, where one odd case would set the scale.
_TRIMMED = 0.002


class Scatter(NamedTuple):
    """points: `x` and `y` of single cases, if they are few and on the outcome's own scale.
    groups: `x`, `y` and its `se` for groups of like cases.
    curves: `x`, `fitted` and `smooth`.
    """

    points: pd.DataFrame
    groups: pd.DataFrame
    curves: pd.DataFrame


def _means(codes: Ints, weights: Floats, **columns: Floats) -> pd.DataFrame:
    totals = np.bincount(codes, weights)
    sums = {name: np.bincount(codes, weights * values) for name, values in columns.items()}
    table = pd.DataFrame(sums)[totals > 0]
    return table.div(totals[totals > 0], axis=0).assign(weight=totals[totals > 0])


def _groups(x: Floats, weights: Floats, size: float) -> Ints:
    """Of about equal weight. Equal values stay together, and few values each make a group."""
    codes = np.unique(x, return_inverse=True)[1]
    totals, most = np.bincount(codes, weights), int(np.clip(size / _CASES_A_GROUP, 5, _MOST_GROUPS))
    if len(totals) <= most:
        return codes
    return ((np.cumsum(totals) - totals / 2) / totals.sum() * most).astype(int)[codes]


def _group_means(block: Block, groups: Ints, x: Floats, y: Floats) -> pd.DataFrame:
    """The error is the larger of the sandwich's and the pooled one, as in the test."""
    scores, weights = block.weighted(block.outcome), block.root_weights**2
    pieces = np.arange(len(block)) if block.clusters is None else block.clusters
    sums = pd.Series(scores / np.sqrt(block.copies)).groupby([groups, pieces]).sum()
    table = _means(groups, weights, x=x, y=y)
    squares = (sums**2).groupby(level=0).sum()
    own = squares - (sums.groupby(level=0).sum() ** 2 / sums.groupby(level=0).size())
    pooled = squares.sum() * table["weight"] / weights.sum()
    return table.assign(se=np.sqrt(np.maximum(own, pooled)) / table["weight"])


def _points(inspection: Inspection, x: Floats, y: Floats) -> pd.DataFrame:
    is_shown = inspection.model.family.is_linear and len(x) <= _MOST_POINTS
    return pd.DataFrame({"x": x, "y": y})[: len(x) * is_shown]


def partial_residuals(inspection: Inspection, grid: Grid) -> Scatter:
    """Returns the working residuals plus the part of the fit that hangs on this covariate alone."""
    block, model, covariate = inspection.sample.block, inspection.model, grid.covariate
    own = columns_of_terms(inspection.study.spec, model.problem.names, covariate.columns.issuperset)
    fitted, weights = block.matrix[:, own] @ model.slopes[own], block.root_weights**2
    x, bins = covariate.values(block.matrix), inspection.bins[covariate.source]
    y = fitted + block.outcome
    curves = _means(bins, weights, x=x, fitted=fitted, residual=block.outcome)
    if covariate.levels:
        labels = [covariate.level(value) for value in curves["x"]]
        groups = _group_means(block, bins, x, y).assign(x=labels)
        return Scatter(pd.DataFrame({"x": [], "y": []}), groups, curves.assign(x=labels))
    basis = np.column_stack([np.ones(len(curves)), grid.basis[: grid.width(6), curves.index].T])
    root = np.sqrt(curves["weight"].to_numpy())
    smooth = basis @ np.linalg.lstsq(basis * root[:, None], curves["residual"] * root)[0]
    curves["smooth"] = curves["fitted"] + smooth
    shares = curves["weight"] / weights.sum()
    is_inside = (shares.cumsum() > _TRIMMED) & (shares[::-1].cumsum() > _TRIMMED)
    groups = _group_means(block, _groups(x, weights, inspection.size), x, y)
    return Scatter(_points(inspection, x, y), groups, curves[is_inside.reindex(curves.index)])


def residuals_by_fit(inspection: Inspection) -> Scatter:
    """Returns the working residuals against the fitted values, which hold the units' effects."""
    block = inspection.sample.block
    x = inspection.model.predictor(block)
    groups = _groups(x, block.root_weights**2, inspection.size)
    curves = pd.DataFrame({"x": [x.min(), x.max()], "fitted": 0.0})
    means = _group_means(block, groups, x, block.outcome)
    if not len(points := _points(inspection, x, block.outcome)):
        curves["x"] = means["x"].to_numpy()[[0, -1]]
    return Scatter(points, means, curves)


def spreads(mix: CaseMixes) -> tuple[pd.DataFrame, str]:
    """Returns a row for each unit and a last one for all cases, and the level that they are of.

    For a number: `low`, `first`, `middle`, `third` and `high`, the quantiles at 1%, 25%, 50%, 75%
    and 99%, to the nearest bin. For a category, `middle` is the share of the level that differs
    most between the units.
    """
    weights = np.vstack([mix.weights[:-1], mix.weights.sum(axis=0)])
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    if mix.covariate.levels or len(mix.points) == 2:
        ranges = np.ptp(shares, axis=0).round(9)
        level = len(ranges) - 1 - np.argmax(ranges[::-1])
        return pd.DataFrame({"middle": shares[:, level]}), mix.where(
            np.arange(len(ranges)) == level
        )
    marks = {"low": 0.01, "first": 0.25, "middle": 0.5, "third": 0.75, "high": 0.99}
    reached = np.cumsum(shares[:, :-1], axis=1)
    return pd.DataFrame({n: mix.points[np.sum(reached < q, axis=1)] for n, q in marks.items()}), ""
