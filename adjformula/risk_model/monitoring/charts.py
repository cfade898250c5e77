"""From new cases to each unit's CUSUM and VLAD, its limit and its verdict."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.fitting.request import Request
from adjformula.common.arguments import direction, is_number
from adjformula.common.findings import Finding, similar_labels
from adjformula.common.wording import count, listing
from adjformula.errors import DataError
from adjformula.formula.frames.columns import kind_of, normalise
from adjformula.formula.functions.categories import sorted_codes
from adjformula.numerics.arrays import Ints
from adjformula.remedies import Call, Option
from adjformula.risk_model.drift import Drift
from adjformula.risk_model.format.standard import Standard
from adjformula.risk_model.monitoring.limits import simulated_limits
from adjformula.risk_model.monitoring.null import Resampled, null_of
from adjformula.risk_model.monitoring.series import Series
from adjformula.risk_model.new_cases import NewCases

_USUAL_RATIO, _LARGEST_SHIFT = 2.0, 100


@dataclass(frozen=True)
class Charts:
    """`paths` has a row for each unit and time, unit by unit, and `starts` each unit's first.

    `shift` is a ratio, or for measurements an amount. `is_resampled` says how limits were drawn.
    """

    standard: Standard
    request: Request
    time: Hashable
    shift: float
    alpha: float
    is_resampled: bool
    table: pd.DataFrame
    paths: pd.DataFrame
    starts: Ints
    findings: tuple[Finding, ...]

    def path(self, position: int) -> pd.DataFrame:
        return self.paths.iloc[self.starts[position] : self.starts[position + 1]]


def charts_of(
    cases: NewCases, request: Request, time: Hashable, shift: float, alpha: float
) -> Charts:
    standard, labels = cases.standard, cases.units.labels
    _check_independent(cases, request)
    moments, times = _moments(cases.table[time])
    size = shift if standard.family.is_linear else np.log(shift)
    series = Series.of(cases, moments, -direction(request.better) * size)
    null, ratios = null_of(cases, series, request.seed), series.ratios(series.outcome)
    errors = np.linalg.norm(cases.loadings(cases.information), axis=0)
    limits = simulated_limits(null, errors, alpha, request.seed)
    if is_resampled := isinstance(null, Resampled):
        # Where residuals are all that is known, one extreme case could have been any unit's.
        alone = null.series.ratios(null.series.outcome)
        limits = np.maximum(
            limits, np.maximum.reduceat(alone, null.series.unit_starts[:-1]) * 1.000001
        )

    copies = (cases.weights if standard.family.has_trials else cases.block.copies)[series.rows]
    observed, expected = (
        series.running(series.weights * y) for y in (series.outcome, series.expected)
    )
    codes = series.codes[series.closes]
    columns = {
        "time": times.take(series.moments[series.closes]).array,
        "cases": np.rint(series.running(copies)).astype(int),
        "observed": observed,
        "expected": expected,
        "vlad": expected - observed,
        "cusum": series.running(ratios, floored=True),
        "limit": limits[codes],
    }
    paths, starts = (
        pd.DataFrame(columns, labels.take(codes)),
        np.searchsorted(codes, range(len(labels) + 1)),
    )
    findings = (
        *cases.findings,
        *similar_labels(cases.units.name, labels),
        *Drift(cases).findings(),
    )
    table = _table(paths, starts, codes)
    return Charts(
        standard, request, time, shift, alpha, is_resampled, table, paths, starts, findings
    )


def _table(paths: pd.DataFrame, starts: Ints, codes: Ints) -> pd.DataFrame:
    cusum, last = paths["cusum"].to_numpy(), paths.iloc[starts[1:] - 1]
    beyond = np.flatnonzero(cusum > paths["limit"].to_numpy())
    signalling, first = np.unique(codes[beyond], return_index=True)
    at = np.full(len(last), -1)
    at[signalling] = beyond[first]
    times = paths["time"].array
    if times.dtype.kind in "iu":
        times = pd.array(times, "Int64")
    return last[["cases", "observed", "expected"]].assign(
        peak=np.maximum.reduceat(cusum, starts[:-1]),
        limit=last["limit"].to_numpy(),
        signal_at=times.take(at, allow_fill=True),
        flag=np.where(at >= 0, "worse", "unclear").astype(object),
    )


def checked_shift(standard: Standard, shift: Any) -> float:
    """Returns the worsening to look for: a ratio, or for measurements an amount."""
    is_linear, spread = standard.family.is_linear, standard.dispersion**0.5
    if shift is None:
        return spread if is_linear else _USUAL_RATIO
    least, most = (spread / _LARGEST_SHIFT, spread * _LARGEST_SHIFT)
    if not is_linear:
        least, most = 1 + 1 / _LARGEST_SHIFT, _LARGEST_SHIFT
    if not (is_number(shift) and least <= float(shift) <= most):
        what = (
            "an amount of the response" if is_linear else f"a ratio of {standard.family.ratio_of}"
        )
        raise DataError(
            Option("shift"),
            f" is the size of the worsening to look for, {what} from {least:.3g} to {most:.3g}, "
            f"and not {shift!r}. Its direction comes from ",
            Option("better"),
            ".",
        )
    return float(shift)


def _moments(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Returns each row's rank among the times, and those times in order."""
    values = column if isinstance(column.dtype, pd.PeriodDtype) else normalise(column)
    kind = "date" if isinstance(column.dtype, pd.PeriodDtype) else kind_of(values)
    if kind == "number":
        if np.isinf(values.to_numpy(float)).any():
            raise DataError(f"The time {column.name} is infinite in some rows. Correct them.")
        values = column if column.dtype.kind in "iu" else values
    elif kind != "date" and not (kind == "category" and values.cat.ordered):
        values = _as_times(values.astype(object))
    return sorted_codes(values)


def _as_times(values: pd.Series) -> pd.Series:
    """Text is never taken in the order of its letters."""
    if kind_of(plain := normalise(values)) in ("number", "date"):
        return plain
    dates = pd.to_datetime(values.map(str), format="ISO8601", errors="coerce", utc=True)
    if len(unread := values[dates.isna()].unique()):
        raise DataError(
            f"The time {values.name} must hold dates, numbers or ordered categories, so that its "
            f"order is certain, but it holds {listing(unread, 3, quote=True)}. Convert it, or "
            "write its dates as 2024-12-31."
        )
    return dates.dt.tz_localize(None)


def _check_independent(cases: NewCases, request: Request) -> None:
    instead = Call("score"), " compares whole periods, and allows for that."
    if request.weight_type == "sampling":
        raise DataError(
            "A CUSUM needs every case as it comes, and not a weighted sample. ", *instead
        )
    name = cases.standard.options.get("cluster")
    if name is None or name not in cases.table.columns:
        return
    labelled = pd.DataFrame(
        {"unit": cases.block.codes, "cluster": cases.table[name].array}
    ).dropna()
    if repeats := int(labelled.duplicated().sum()):
        raise DataError(
            f"A CUSUM's limit needs independent cases, but the risk model was fitted with clusters "
            f"of {name}, and {count(repeats, 'new row')} repeat one. Keep one row for each; or ",
            *instead,
        )
