"""Numbers as text, with digits that suit their scale."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import percent
from adjformula.present.blocks import Table, make_table

_MOST_DECIMALS, _LARGEST_PLAIN = 7, 1e11


def _floats(values: Any) -> np.ndarray:
    return pd.Series(values).to_numpy(float, na_value=np.nan)


def fixed(values: Iterable[Any], decimals: int) -> list[str]:
    return [_special(v) or f"{v:z.{decimals}f}" for v in _floats(values)]


def _special(value: float) -> str:
    return "NA" if math.isnan(value) else "" if math.isfinite(value) else f"{value:f}".title()


def scaled(values: Iterable[Any], scale: float, digits: int = 3) -> list[str]:
    """All to the decimal place that gives `scale` this many significant digits."""
    numbers = _floats(values)
    largest = np.abs(numbers[np.isfinite(numbers)]).max(initial=0)
    if not scale > 1e-11 * largest or not math.isfinite(scale):  # rounding noise sets no scale
        scale = largest / 10 or 1
    place = math.floor(math.log10(scale)) - digits + 1
    if -place <= _MOST_DECIMALS and largest < _LARGEST_PLAIN:
        return fixed(numbers, max(0, -place))
    shown = min(max(math.floor(math.log10(max(largest, scale))) - place, 2), 8)
    return [_special(v) or f"{v:z.{shown}e}" for v in numbers]


def number(value: float, digits: int = 4) -> str:
    return scaled([value], abs(value), digits)[0]


def grouped(value: float) -> str:
    """A total, with separators of thousands."""
    return f"{value:,.0f}" if value >= 1000 or value == round(value) else number(value, 3)


def whole(values: Iterable[Any]) -> list[str]:
    return [_special(v) or f"{v:,.0f}" for v in _floats(values)]


def p_values(values: Iterable[Any]) -> list[str]:
    return [_special(p) or ("<0.0001" if p < 1e-4 else f"{p:.4f}") for p in _floats(values)]


def coefficient_table(
    table: pd.DataFrame, alpha: float, statistic: str, note: str = ""
) -> list[Table]:
    """From the columns estimate, se, statistic, p_value, lower and upper; none if it is empty."""
    if table.empty:
        return []
    values = np.column_stack([table[name] for name in ("estimate", "se", "lower", "upper")])
    se = values[:, 1]
    if se.max() <= 1e3 * se.min():
        cells = np.reshape(scaled(values.ravel(), se.min(), 3), values.shape)
    else:
        cells = np.array([scaled(row, row[1], 3) for row in values])
    large = np.abs(table["statistic"]).max() >= 1e6
    columns = {
        "Estimate": cells[:, 0].tolist(),
        "Std. error": cells[:, 1].tolist(),
        statistic: [f"{t:.3g}" for t in table["statistic"]]
        if large
        else fixed(table["statistic"], 2),
        "p": p_values(table["p_value"]),
        f"Lower {percent(1 - alpha)}": cells[:, 2].tolist(),
        f"Upper {percent(1 - alpha)}": cells[:, 3].tolist(),
    }
    return [replace(make_table("Coefficients", table.index, columns, note=note), lists_terms=True)]


def quartile_table(title: str, series: dict[str, Any]) -> Table:
    cells = []
    for values in series.values():
        points = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
        cells.append(scaled(points, max(np.abs(points[1:4]).max(), np.abs(points).max() / 100)))
    headers = ("Min", "1Q", "Median", "3Q", "Max")
    columns = dict(zip(headers, zip(*cells, strict=True), strict=True))
    return make_table(title, pd.Index(list(series)), columns)
