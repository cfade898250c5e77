"""The parts of one unit's own sheet, for any model.

A sheet is confidential. It is put together from parts that cannot hold another unit's name: never
from the opening of the full report, from a table's lead, or from a finding's message.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.wording import label_text
from adjformula.present import numbers
from adjformula.present.blocks import Content, Table, make_table
from adjformula.present.formats.report import Picture
from adjformula.present.meanings import concerned, meaning
from adjformula.present.words import Words

_MOST_STEPS = 10
_NO_TERMS = {"firth": "Correction for small numbers", "remainder": "Everything else"}
_SHARED_FACTS = (
    "Formula",
    "Weights",
    "Clusters",
    "Model",
    "Measurement",
    "Standard",
    "Looks for",
    "Limits",
    "Intervals",
)


class Sheet(NamedTuple):
    content: Content
    pictures: Sequence[Picture]


@dataclass(frozen=True)
class Rows:
    """A table of units, from which each sheet takes its own row."""

    table: Table

    @cached_property
    def _by_label(self) -> dict[str, tuple[str, ...]]:
        return {row[0]: row for row in self.table.rows}

    def of(self, label: Hashable) -> list[Table]:
        """Returns the unit's row as a table of one column, or nothing if it has no row."""
        if (row := self._by_label.get(label_text(label))) is None:
            return []
        cells = {
            name: cell
            for name, cell in zip(self.table.headers[1:], row[1:], strict=True)
            if cell not in ("", "NA")
        }
        column = {"This unit": list(cells.values())}
        return [make_table(self.table.title, pd.Index(list(cells)), column, note=self.table.note)]


def cells_of(own: Table) -> dict[str, str]:
    """Returns the cells of a unit's own row, by their headings."""
    return {row[0]: row[1] for row in own.rows}


def own_findings(findings: Iterable[Finding], label: Hashable) -> list[Finding]:
    """Returns the findings about all units or about this one, each in its plain meaning."""
    found = {}
    for finding in findings:
        if not (units := concerned(finding)) or label in units:
            text = meaning(finding) + " This unit is one of them." * bool(units)
            found[text] = replace(finding, message=text, units=(), _parts=())
    return list(found.values())


def shared_facts(facts: Mapping[str, str]) -> dict[str, str]:
    """Returns the facts of the method, without a formula that could hold a unit's label."""
    kept = {name: text for name, text in facts.items() if name in _SHARED_FACTS}
    if re.search(r"""['"]|[=!]=|%in%|relevel|Treatment""", kept.get("Formula", "")):
        del kept["Formula"]
    return kept


def own_content(whole: Content, standing: Table, label: Hashable, opening: list[str]) -> Content:
    """Returns a sheet with the title, the facts and the findings of the `whole` comparison."""
    return Content(
        title=whole.title,
        opening=list(filter(None, opening)),
        conclusion="",
        facts=shared_facts(whole.facts),
        details=[],
        units=replace(standing, title="Standing"),
        findings=own_findings(whole.findings or (), label),
        is_void=whole.is_void,
        is_sheet=True,
    )


def plain_steps(
    steps: pd.DataFrame, columns: Mapping[str, Sequence[str]], words: Words
) -> pd.DataFrame:
    """Returns the steps of an explanation by the data's columns: age and I(age^2) become one."""

    def name(term: str) -> str:
        if term in words.labels:
            return words.labels[term]
        if term in columns:
            return " with ".join(map(words.name, columns[term])) or "Another term"
        return _NO_TERMS.get(term, "Another term")

    return steps.T.groupby([name(term) for term in steps.columns], sort=False).sum().T


def way_table(
    start: float, steps: pd.Series, error: float, log_base: float | None, note: str
) -> Table:
    """Returns the way from the raw figure to the adjusted one, the largest steps first."""
    steps = steps.iloc[np.argsort(-steps.abs().to_numpy(), kind="stable")]
    if len(steps) > _MOST_STEPS:
        rest = pd.Series({"All the others": steps.iloc[_MOST_STEPS - 1 :].sum()})
        steps = pd.concat([steps.iloc[: _MOST_STEPS - 1], rest])
    values = start + np.cumsum([0, *steps, 0])
    if log_base:
        values, changes = log_base**values, [f"{log_base**step - 1:+z.1%}" for step in steps]
        figures = numbers.scaled(values, error, 2)
    else:
        cells = numbers.scaled([*values, *steps], error, 2)
        figures, changes = cells[: len(values)], cells[len(values) :]
        changes = [text if text[0] == "-" else f"+{text}" for text in changes]
    names = ["Raw figure", *(f"Allowing for {name}" for name in steps.index), "Adjusted figure"]
    columns = {"Change": ["", *changes, ""], "Figure": figures}
    note += " Each figure is rounded on its own."
    return make_table("Why the figure moved", pd.Index(names), columns, note=note)


def way_sentence(way: Table, steps: pd.Series, error: float, better: int, what: str) -> str:
    """Returns what the table says. `better` is 1 if higher is better, -1 if lower is, and 0 if
    the steps are not about favour, as with an exposure.
    """
    raw, adjusted = way.rows[0][-1], way.rows[-1][-1]
    if raw == adjusted or abs(total := steps.sum()) < error / 4:
        return f"Its raw figure is {raw}, and allowing for its {what} hardly moves it."
    main = steps.index[np.argmax(steps.to_numpy() * np.sign(total))]
    moves = f"moves the figure {'up' if total > 0 else 'down'} to {adjusted}"
    if not better:
        return (
            f"Its raw figure is {raw}, and allowing for its {what}, above all for {main}, {moves}."
        )
    kind = "less" if total * better > 0 else "more"
    return (
        f"Its raw figure is {raw}. Its {what} were {kind} favourable than the average unit's"
        f"{f', above all in {main}' * (len(steps) > 1)}, and allowing for that {moves}."
    )
