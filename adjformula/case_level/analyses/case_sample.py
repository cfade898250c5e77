"""Single cases to show: all of them, or a sample together with the extreme ones."""

from functools import partial

import numpy as np
import pandas as pd

from adjformula.case_level.cases.summaries import Extremes, Gathered, sampled_rows
from adjformula.case_level.covariance.residuals import PINNED, Fitted, Residuals, in_runs

_MOST_CASES = 200_000


def case_sample(residuals: Residuals, variance: float, labels: pd.Index) -> pd.DataFrame:
    """`residual`, `leverage` and `standardised`, by the unit's label. `attrs["ends"]` has the
    first two's least and largest values, and `sampled` is False for rows added as extremes."""
    cases = residuals.census.cases.sum()
    # Squared residuals and leverages have known sums, so only so many can pass these limits.
    limits = np.array([variance * cases, residuals.fit.rank]) * 4 / _MOST_CASES
    limits = np.maximum(limits, [16 * variance, 0.1])
    work = partial(in_runs, _choose, min(1, _MOST_CASES / cases), limits)
    rows, ends = residuals.cases.summarise("cases to show", work)
    order = np.argsort(rows.columns["position"], kind="stable")
    found = {name: values[order] for name, values in rows.columns.items() if name != "position"}
    leverage, index = found["leverage"], labels[found.pop("code")]
    free = np.where((leverage > 0) & (leverage < 1 - PINNED), 1 - leverage, np.nan)
    found["standardised"] = found["residual"] / np.sqrt(variance * free)
    table = pd.DataFrame(found, index, copy=False)
    table.attrs["ends"] = dict(
        zip(("residual", "leverage"), zip(ends.low, ends.high, strict=True), strict=True)
    )
    return table


def case_quartiles(cases: pd.DataFrame) -> pd.DataFrame:
    """The least value, the quartiles and the largest value of `residual` and `leverage`."""
    columns, is_sampled = {}, cases["sampled"].to_numpy()
    for name, ends in cases.attrs["ends"].items():
        values = np.sort(cases[name].to_numpy()[is_sampled])
        values[[0, -1]] = ends
        columns[name] = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    return pd.DataFrame(columns)


def _choose(rate: float, limits: np.ndarray, fitted: Fitted) -> tuple[Gathered, Extremes]:
    block, copies = fitted.block, fitted.block.copies
    residual, leverage = fitted.residuals / np.sqrt(copies), fitted.leverage / copies
    sampled = sampled_rows(block.row_numbers, copies * rate)
    is_extreme = (residual**2 > limits[0]) | (leverage > limits[1])
    is_extreme[sampled] = False
    extreme = np.flatnonzero(is_extreme)
    rows = np.append(sampled, extreme)
    columns = {
        "position": block.row_numbers[rows],
        "code": block.codes[rows],
        "residual": residual[rows],
        "leverage": leverage[rows],
        "sampled": np.arange(len(rows)) < len(sampled),
    }
    return Gathered(columns), Extremes.of(np.array([residual, leverage]).T)
