"""A table of tests that prints as R's do, and is a plain DataFrame in every other way."""

import html
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.wording import label_text, printable, visible
from adjformula.present import numbers
from adjformula.present.formats.text import WIDTH, display_width
from adjformula.remedies import Voice, worded

_STARS = {0.001: "***", 0.01: "**", 0.05: "*", 0.1: "."}
_LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"
_COUNTS = ("df", "df_resid", "flags_changed")


class TestTable(pd.DataFrame):
    """`attrs` has the lines of its "heading" and its "notes". All that is made from it, a pickle
    too, is a DataFrame."""

    def __repr__(self) -> str:
        return printable(as_text(self, str))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(as_text(self, str))}</pre>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (), self.__getstate__()


def with_heading(table: pd.DataFrame, heading: Sequence[str], notes: Iterable[str]) -> pd.DataFrame:
    result = TestTable(table)
    result.attrs = {"heading": list(heading), "notes": list(dict.fromkeys(notes))}
    return result


def as_text(table: pd.DataFrame, voice: Voice, scale: float | None = None) -> str:
    """Return the table under its heading, with the notes' remedies in this front end's words.

    With a `scale`, every column has the decimals that give it three digits.
    """
    columns = [_padded(["", *map(label_text, table.index)], left=True)]
    has_stars = False
    for name, values in table.items():
        cells = _cells(name, values) if scale is None else numbers.scaled(values, scale)
        columns.append(_padded([str(name), *cells]))
        if name == "p_value" and (has_stars := bool((values < max(_STARS)).any())):
            stars = [next((s for level, s in _STARS.items() if p < level), "") for p in values]
            columns.append(_padded(["", *stars], left=True))
    lines = [" ".join(row).rstrip() for row in zip(*columns, strict=True)]
    heading, notes = (
        [
            line
            for text in table.attrs.get(part, ())
            for line in textwrap.wrap(visible(worded(text, voice)), WIDTH) or [""]
        ]
        for part in ("heading", "notes")
    )
    return "\n".join([*heading, *lines, *["---", _LEGEND] * has_stars, *notes])


def _cells(name: Any, values: pd.Series) -> list[str]:
    if values.dtype.kind not in "iuf":
        return list(map(str, values))
    floats = values.to_numpy(float, na_value=np.nan)
    sizes = np.abs(floats[np.isfinite(floats) & (floats != 0)])
    if name == "p_value":
        cells = ["< 2e-16" if p < 2.2e-16 else f"{p:#.3g}" for p in floats]
    elif name in _COUNTS or name == "rank_shift":
        cells = numbers.fixed(floats, 2 * (name == "rank_shift"))
    elif name == "statistic" and sizes.max(initial=0) < 1e9:
        cells = numbers.fixed(floats, 3)
    else:
        cells = numbers.scaled(floats, sizes.max(initial=0), 6)
    return ["" if np.isnan(value) else cell for value, cell in zip(floats, cells, strict=True)]


def _padded(cells: list[str], left: bool = False) -> list[str]:
    cells = list(map(visible, cells))
    width = max(map(display_width, cells))
    pads = [" " * (width - display_width(cell)) for cell in cells]
    return [c + pad if left else pad + c for c, pad in zip(cells, pads, strict=True)]
