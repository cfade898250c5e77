"""What the summary, the plots and the report show of the risk model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.added_terms.grids import Grid
from adjformula.added_terms.terms import AddedTerm
from adjformula.case_level.analysis import Analysis
from adjformula.case_level.cases.on_dask import Absent
from adjformula.case_level.misfit import pictures
from adjformula.case_level.misfit.inspection import Inspection
from adjformula.case_level.misfit.overlap import case_mixes
from adjformula.case_level.regression import wald_tests
from adjformula.common.wording import listing, nearest
from adjformula.errors import DataError
from adjformula.present import numbers
from adjformula.present.blocks import Table, make_table
from adjformula.present.charts import risk_model as charts
from adjformula.present.charts.axes import finish, log_scale

_MOST_PANELS = 6


def added_columns(fit: Analysis) -> dict[str, np.ndarray]:
    """Returns which of the formula's coefficients belong to each bend() and joint()."""
    names = fit.terms.of_columns.names
    found = {
        term.label: np.flatnonzero(names.isin(term.names))
        for term in fit.study.spec.terms
        if any(AddedTerm.read(part.source) for part in term.parts)
    }
    return {label: at for label, at in found.items() if len(at)}


def single_coefficients(fit: Analysis, alpha: float) -> pd.DataFrame:
    """Returns the table of the coefficients that mean something one by one."""
    table = fit.terms.of_columns.table(alpha)
    return table.drop(table.index[[j for at in added_columns(fit).values() for j in at]])


def added_terms(fit: Analysis) -> list[Table]:
    """Returns a row for each bend and interaction, with Wald's test of all its columns."""
    if not (groups := added_columns(fit)):
        return []
    rows = np.eye(len(fit.model.slopes))
    tests = [wald_tests.of_slopes(fit.model, rows[at]) for at in groups.values()]
    is_f = any(np.isfinite(test.denominator) for test in tests)
    columns = {
        "Columns": numbers.whole([test.df for test in tests]),
        "F" if is_f else "Chi-square": numbers.fixed([test.statistic for test in tests], 2),
        "p": numbers.p_values([test.p_value for test in tests]),
    }
    labels = [term.short if (term := AddedTerm.read(label)) else label for label in groups]
    note = (
        "A covariate's own coefficient is only the straight part of its effect. Where a term was "
        "chosen from the data, its p-value is too small."
    )
    table = make_table("Bends and interactions", pd.Index(labels), columns, note=note)
    return [replace(table, lists_terms=True)]


def has_covariates(fit: Analysis) -> bool:
    return bool(fit.examination.review.covariates)


def calls_for(code: str, fit: Analysis) -> bool:
    """Whether there is this finding, and the cases are at hand to draw it."""
    has_cases = not isinstance(fit.study.table, Absent)
    return has_cases and any(finding.code == code for finding in fit.findings())


def _inspection(fit: Analysis) -> Inspection:
    return fit.scratch.setdefault("inspection", Inspection(fit.study, fit.examination.model))


def _grids(fit: Analysis, asked: Any, first: Sequence[str]) -> list[Grid]:
    """Those that were asked for, or else all, beginning with those in `first`."""
    known = {grid.covariate.label: grid for grid in _inspection(fit).grids}
    if asked is None:
        return [known[name] for name in dict.fromkeys([*first, *known]) if name in known]
    names = list(asked) if isinstance(asked, list | tuple) and asked else [asked]
    by_column = {c: grid for grid in reversed(known.values()) for c in grid.covariate.columns}
    for name in (name for name in names if str(name) not in by_column | known):
        raise DataError(
            f"{name!r} is not among the covariates, which are {listing(known, 10)}."
            f"{nearest(name, known)}"
        )
    return [(by_column | known)[str(name)] for name in names]


def _scale(fit: Analysis) -> str:
    return fit.family.scale_name or fit.words.name(fit.setup.response)


def terms(fit: Analysis, ax: Any, covariate: Any = None) -> Any:
    blamed = [name for misfit in fit.examination.review.misfits for name in misfit.covariates]
    grids, title = _grids(fit, covariate, blamed), "Each covariate's effect, and the data"
    if covariate is None and len(grids) > _MOST_PANELS:
        grids, title = grids[:_MOST_PANELS], f"{title} ({_MOST_PANELS} of {len(grids):,})"
    tables = {
        fit.words.name(grid.covariate.label): pictures.partial_residuals(_inspection(fit), grid)
        for grid in grids
    }
    return charts.panels(ax, tables, title=title, ylabel=f"Effect on {_scale(fit)}")


def residuals(fit: Analysis, ax: Any) -> Any:
    inspection = _inspection(fit)
    if len(inspection.sample.block):
        charts.scatter(ax, tables := pictures.residuals_by_fit(inspection))
        x = tables.groups["x"]
        if not fit.family.is_linear and x.max() > 20 * x.min() > 0:
            log_scale(ax, "x")
    fitted = "hazard ratio" if fit.family.has_survival else fit.words.name(fit.setup.response)
    title = "Residuals against the fitted values"
    return finish(ax, title, f"Fitted {fitted}", f"Residual {_scale(fit)}")


def overlap(fit: Analysis, ax: Any, covariate: Any = None) -> Any:
    apart, inspection = fit.examination.review.apart, _inspection(fit)
    grids = _grids(fit, covariate, [entry.covariate for entry in apart])
    if covariate is not None and len(grids) > 1:
        raise DataError("The 'overlap' plot shows one covariate at a time.")
    grid = grids[0] if apart else max(grids, key=inspection.imbalance)
    (mix,), label = case_mixes(inspection, [grid], fewest=1), grid.covariate.label
    table, level = pictures.spreads(mix)
    marked = np.isin(mix.units, [entry.unit for entry in apart if entry.covariate == label])
    units = table[:-1].set_axis(fit.units.labels[mix.units]).assign(apart=marked)
    return charts.case_mixes(
        ax,
        units[fit.units.shown[mix.units]],
        table.iloc[-1],
        title="Each unit's cases" + ": median, middle half and middle 98%" * (not level),
        ylabel=f"Cases with {fit.words.name(level)}" if level else fit.words.name(label),
    )
