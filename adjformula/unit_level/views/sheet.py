"""What was compared, and one unit's own sheet, for the models with one row for each unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from adjformula.common.arguments import direction
from adjformula.common.wording import count, percent
from adjformula.modelling.explanation import Explanation
from adjformula.modelling.plain_terms import category_columns, columns_of_terms
from adjformula.present import sheets
from adjformula.present.blocks import Content, Table
from adjformula.present.case_mix import CaseMix
from adjformula.present.charts.position import position
from adjformula.present.formats.report import Picture
from adjformula.present.sheets import Rows, Sheet
from adjformula.present.words import Words
from adjformula.unit_level.sample import Sample
from adjformula.unit_level.views.descriptions import Efficiencies, Ranking

_OTHERS = "The grey shape shows where the other units' figures lie."
_WAY = (
    "The adjusted figure is what this unit would be expected to have in average circumstances. "
    "Each line allows for one way in which its own differ from those."
)


def names(sample: Sample) -> list[str]:
    """Returns the model's columns and terms, for which a client may have words."""
    spec, unit = (
        sample.reduced.spec,
        [str(name) for name in sample.labels.names if name is not None],
    )
    return [sample.response, *spec.dtypes, *spec.names, *columns_of_terms(spec), *unit]


def scope(sample: Sample, words: Words) -> str:
    """Returns what is compared, what it is adjusted for, and what is good."""
    columns = sample.reduced.spec.dtypes
    adjusted = f"adjusted for {words.names(columns)}" if columns else "with no adjustment"
    units = count(len(sample.labels), "unit" if sample.subset is None else "chosen unit")
    return (
        f"This compares {words.name(sample.response)} between {units}, {adjusted}. "
        f"{sample.better.title()} is better."
    )


def efficiency_scope(fit: Efficiencies, words: Words) -> str:
    inputs, outputs = words.names(fit.inputs), words.names(fit.outputs)
    return f"This compares how well {count(len(fit.table), 'unit')} turn {inputs} into {outputs}."


@dataclass(frozen=True)
class RankingSheets:
    """Makes any unit's sheet from the `whole` summary, in which no note may name a unit."""

    sample: Sample
    fit: Ranking
    whole: Content
    alpha: float
    words: Words
    explanation: Explanation | None = None

    def __call__(self, unit: int) -> Sheet:
        label, main, *others = self.sample.labels[unit], *self._rows
        (standing,), (way, why) = main.of(label), self._way(unit)
        opening = [
            scope(self.sample, self.words),
            *self._standing(unit, sheets.cells_of(standing)),
            why,
        ]
        mix = self._mix.table(unit, "Circumstances", "For all units: their mean, or their share.")
        further = [*mix, *way, *(table for rows in others for table in rows.of(label))]
        content = replace(sheets.own_content(self.whole, standing, label, opening), further=further)
        return Sheet(content, [self._picture(unit, sheets.cells_of(standing).get("Verdict", ""))])

    @cached_property
    def _rows(self) -> list[Rows]:
        return [Rows(table) for table in (self.whole.units, *self.whole.further)]

    def _standing(self, unit: int, cells: dict[str, str]) -> Iterator[str]:
        ranks = self.fit.table["rank"]
        figure = f"This unit's figure is {cells['Observed']}"
        if pd.isna(ranks.iloc[unit]):
            yield f"{figure}. It gets no rank, since no other unit has circumstances like its own."
            return
        benchmark = "its circumstances predict" if self.explanation else "its benchmark is"
        yield f"{figure}, where {benchmark} {cells['Expected']}."
        place = f"By that difference it ranks {cells['Rank']} of {int(ranks.notna().sum()):,}"
        if self.whole.is_void:
            yield "No verdict can be given on it, since the errors of the figures do not hold."
        elif verdict := cells.get("Verdict"):
            said = "cannot be told from" if verdict == "unclear" else f"is clearly {verdict} than"
            yield f"It {said} that, at {percent(1 - self.alpha)} confidence."
            span = cells["Could rank"].replace("-", " to ")
            yield f"{place}, and could really rank anywhere from {span}."
        else:
            off = f" Even in the best case, that is typically off by {cells.get('+/-')} places."
            yield f"{place}.{off * ('+/-' in cells)}"
            yield "One figure a unit cannot tell performance from luck, so this is no verdict."

    @cached_property
    def _steps(self) -> pd.DataFrame:
        assert self.explanation is not None
        columns = columns_of_terms(self.sample.reduced.spec)
        return sheets.plain_steps(self.explanation.steps, columns, self.words)

    def _way(self, unit: int) -> tuple[list[Table], str]:
        is_ranked = pd.notna(self.fit.table["rank"].iloc[unit])
        if self.explanation is None or self.explanation.steps.empty or not is_ranked:
            return [], ""
        steps, size = self._steps.iloc[unit], self.fit.table["residual"].std() / 10
        way = sheets.way_table(self.explanation.start.iloc[unit], steps, size, None, _WAY)
        better = direction(self.sample.better)
        return [way], sheets.way_sentence(way, steps, size, better, "circumstances")

    @cached_property
    def _mix(self) -> CaseMix:
        sample = self.sample
        weights = np.bincount(sample.owners, sample.basis.root[: len(sample.owners)] ** 2)
        categories = category_columns(sample.reduced.spec)
        units = np.arange(len(weights))
        return CaseMix.of(
            sample.circumstances,
            units,
            weights,
            sample.labels,
            categories=categories,
            words=self.words,
        )

    def _picture(self, unit: int, flag: str) -> Picture:
        residuals = self.fit.table["residual"].to_numpy()
        return _OTHERS, partial(
            position,
            own=pd.Series({"value": residuals[unit], "flag": flag}),
            others=np.delete(residuals, unit),
            reference=(0, "As expected"),
            xlabel=f"{self.fit.response}, less what is expected",
        )


@dataclass(frozen=True)
class EfficiencySheets:
    """Makes any unit's sheet from the `whole` summary. A unit's peers are counted, not named."""

    fit: Efficiencies
    whole: Content
    words: Words

    def __call__(self, unit: int) -> Sheet:
        table = self.fit.table
        label, (efficiency, rank, peers) = table.index[unit], table.iloc[unit]
        (standing,) = self._rows.of(label)
        rows = [
            (name, f"{len(peers):,}" if name == "Peers" else cell) for name, cell in standing.rows
        ]
        opening = [
            efficiency_scope(self.fit, self.words),
            f"This unit's efficiency is {efficiency:.3f}, where 1 is the frontier of best "
            f"practice. It ranks {rank:,} of {len(table):,}.",
            "The method makes no allowance for chance: it counts bad luck and errors in the data "
            "as inefficiency.",
        ]
        content = sheets.own_content(
            self.whole, replace(standing, rows=tuple(rows)), label, opening
        )
        amounts = self._mix.table(unit, "Inputs and outputs", "For all units: their mean.")
        picture = partial(
            position,
            own=pd.Series({"value": efficiency, "flag": ""}),
            others=np.delete(table["efficiency"].to_numpy(), unit),
            reference=(1, "Frontier"),
            xlabel="Efficiency",
        )
        return Sheet(replace(content, further=amounts), [(_OTHERS, picture)])

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self.whole.units)

    @cached_property
    def _mix(self) -> CaseMix:
        amounts = pd.concat([self.fit.inputs, self.fit.outputs], axis=1)
        units, weights = np.arange(len(amounts)), np.ones(len(amounts))
        return CaseMix.of(amounts, units, weights, amounts.index, categories=(), words=self.words)
