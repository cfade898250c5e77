"""The pieces of a summary or report. All their text is plain; each renderer escapes it."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.wording import label_text
from adjformula.remedies import Option, Text, Voice, worded


@dataclass(frozen=True)
class Table:
    """The first column labels the rows. `gap` is (position, text) for rows that are left out.

    lead:   what the table shows, in a sentence that comes before it.
    groups: the position and heading of each run of rows that must not be read across.
    marks:  "better", "worse" or nothing for each row, for a page to show beside its label.
    lists_terms: the rows are labelled by the formula's terms, for which a client may have words.
    """

    title: str
    headers: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    text_columns: frozenset[int]
    note: str = ""
    gap: tuple[int, str] | None = None
    lead: str = ""
    groups: tuple[tuple[int, str], ...] = ()
    marks: tuple[str, ...] = ()
    lists_terms: bool = False

    def with_asides(self, rows: Iterable[str], aside: Callable[[str, bool], str]) -> list[str]:
        """Rendered rows, with `aside(text, is_gap)` for each group's heading and for the gap."""
        lines, asides = list(rows), [(at, False, text) for at, text in self.groups]
        if self.gap:
            asides.append((self.gap[0], True, self.gap[1]))
        for at, is_gap, text in sorted(asides, reverse=True):
            lines.insert(at, aside(text, is_gap))
        return lines


@dataclass(frozen=True)
class Content:
    """The paragraphs of `opening` come first, and the `conclusion` after the tables.

    further:  more tables with a row for each unit.
    is_void:  the opening says that no verdict can be given.
    is_sheet: it is one unit's own, so its findings hold their plain meanings and nothing more.
    """

    title: str
    conclusion: str
    facts: Mapping[str, str]
    details: Sequence[Table]
    units: Table
    findings: Sequence[Finding] | None  # None where warnings do not apply
    opening: Sequence[str] = ()
    further: Sequence[Table] = ()
    is_void: bool = False
    is_sheet: bool = False

    @property
    def tables(self) -> tuple[Table, ...]:
        return *self.details, self.units, *self.further


def rewritten(item: Any, rewrite: Callable[[str], str]) -> Any:
    """Returns content, or any piece of it, with all its text rewritten but for the tables' rows."""
    if isinstance(item, str):
        return rewrite(item)
    if isinstance(item, Finding):
        return replace(item, message=rewrite(item.text), _headline=rewrite(item.headline))
    if isinstance(item, Mapping):
        return {name: rewritten(value, rewrite) for name, value in item.items()}
    if isinstance(item, list | tuple):
        return tuple(rewritten(piece, rewrite) for piece in item)
    if is_dataclass(item) and not isinstance(item, type):
        names = [f.name for f in fields(item) if f.name not in ("rows", "marks")]
        return replace(item, **{name: rewritten(getattr(item, name), rewrite) for name in names})
    return item


def in_voice(item: Any, voice: Voice) -> Any:
    """Returns content, or any piece of it, with every remedy as this front end words it."""
    return rewritten(item, lambda text: worded(text, voice))


def has_code(text: str) -> bool:
    return isinstance(text, Text) and not all(isinstance(part, str) for part in text.parts)


def without_code(text: str) -> str:
    """Returns the text less its sentences, and clauses after a semicolon, that name a remedy."""
    if not has_code(text):
        return text
    marked = re.sub(r"; [^;.\0]*\0.*?(?=\.(?: |$)|$)", "", worded(text, lambda _: "\0"))
    return " ".join(part for part in re.split(r"(?<=\.) ", marked) if "\0" not in part)


def tagged(finding: Finding) -> str:
    return f"[{finding.code}{', accepted' * finding.accepted}] {finding.message}"


def make_table(
    title: str,
    labels: pd.Index,
    columns: Mapping[str, Sequence[str]],
    *,
    text: Sequence[str] = (),
    note: str = "",
    gap: tuple[int, str] | None = None,
) -> Table:
    corner = " / ".join(str(name) for name in labels.names if name is not None)
    rows = tuple(zip(map(label_text, labels), *columns.values(), strict=True))
    positions = {0, *(1 + list(columns).index(name) for name in text)}
    return Table(title, (corner, *columns), rows, frozenset(positions), note, gap)


def best_and_worst(ranks: Any, most: int | None) -> tuple[np.ndarray, tuple[int, str] | None]:
    """Positions to show, best first, and the gap between the two ends. Unranked units go last."""
    ranks = pd.array(ranks).to_numpy(float, na_value=np.nan)
    order = np.argsort(ranks, kind="stable")
    if most is None or len(order) <= most:
        return order, None
    ranked = order[: np.isfinite(ranks).sum()]
    head = min(-(-most // 2), len(ranked))
    shown = np.concatenate([ranked[:head], ranked[max(head, len(ranked) - most + head) :]])
    return shown, (head, left_out(len(order) - len(shown)))


def left_out(units: int) -> str:
    return Text(f"{units:,} more; ", Option("max_units", None), " shows all")
