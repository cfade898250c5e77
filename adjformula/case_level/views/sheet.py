"""One unit's own sheet: its standing, its case mix, why its figure moved, and how sure it is."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.summaries import Gathered, lottery
from adjformula.case_level.regression.adapter import CaseRegression
from adjformula.case_level.views import answer, drawings, further, scope, sensitivity, summary
from adjformula.case_level.views.facts import facts
from adjformula.case_level.views.listing import Listing
from adjformula.case_level.views.page import Page
from adjformula.case_level.views.standing import VERDICTS
from adjformula.common.arguments import direction
from adjformula.common.wording import count, percent
from adjformula.modelling.plain_terms import category_columns, offset_columns
from adjformula.numerics.arrays import Bools, Floats, Ints
from adjformula.present import numbers, sheets
from adjformula.present.blocks import Content, Table, make_table
from adjformula.present.case_mix import CaseMix
from adjformula.present.charts.position import position as draw_position
from adjformula.present.formats.report import Picture
from adjformula.present.sheets import Rows, Sheet

# Of data that are not in memory, the case mix is taken from about this many rows.
_MOST_ROWS = 1_000_000
_WAY = (
    "The adjusted figure is what this unit would be expected to have with the cases of all units. "
    "Each line allows for one way in which its own cases differ from those."
)


@dataclass(frozen=True)
class Sheets:
    """Makes any unit's sheet. What the sheets share is worked out once."""

    fit: Analysis
    alpha: float

    def __call__(self, unit: int) -> Sheet:
        fit, label = self.fit, self.fit.units.labels[unit]
        cases = {"This unit": numbers.whole(fit.units.cases[[unit]])}
        content = Content(
            title=scope.title(fit),
            opening=[scope.scope(fit), _withheld(fit, unit)],
            conclusion="",
            facts=self._facts,
            details=[],
            units=make_table("Standing", pd.Index([fit.setup.cases_heading]), cases),
            findings=sheets.own_findings(fit.findings(), label),
            is_void=bool(fit.voiding),
            is_sheet=True,
        )
        if not fit.units.shown[unit]:
            return Sheet(content, [])
        page, (way, why) = self._page, self._way(unit)
        flag = page.standing.comparison["flag"].iloc[unit]
        listing = Listing.of_one(fit, unit, flag)
        own_flag = np.where(np.arange(len(fit.units.labels)) == unit, flag, "")
        table = summary.unit_table(replace(page, listing=listing))
        (standing,) = Rows(replace(table, title="Standing")).of(label)
        opening = [scope.scope(fit), *self._standing(unit, sheets.cells_of(standing)), why]
        others = [table for rows in self._sections for table in rows.of(label)]
        only_own = replace(page.standing, comparison=page.standing.comparison.assign(flag=own_flag))
        content = replace(
            content,
            opening=list(
                filter(None, [*opening, sensitivity.sentence(fit, only_own), scope.accepted(fit)])
            ),
            units=standing,
            further=[*self._mix_table(unit), *way, *others],
        )
        return Sheet(content, [self._picture(unit)])

    @cached_property
    def _page(self) -> Page:
        return Page.of(self.fit, self.alpha, None)

    @cached_property
    def _facts(self) -> dict[str, str]:
        return sheets.shared_facts(dict(facts(self.fit)))

    @cached_property
    def _sections(self) -> list[Rows]:
        tables = [further.unusual(self._page), *summary.sections(self._page)]
        return [Rows(table) for table in tables if table]

    def _standing(self, unit: int, cells: dict[str, str]) -> Iterator[str]:
        fit, standing, level = self.fit, self._page.standing, percent(1 - self.alpha)
        lower, upper = (cells[name] for name in further.bound_names(self.alpha))
        figure = f"This unit's adjusted figure is {cells['Estimate']}{standing.scale.suffix}"
        if fit.family.has_survival:
            figure = f"This unit had {cells['Estimate']} times the events expected for its cases"
        if fit.voiding:
            yield f"{figure}. No verdict can be given on it, since {answer.reasons(fit.voiding)}."
            return
        flag, (own, _) = standing.comparison["flag"].iloc[unit], self._intervals
        rivals = int((fit.units.shown & (fit.units.sets == fit.units.sets[unit])).sum())
        if flag == "":
            yield f"{figure}. There is no other unit with which it can be compared."
            return
        standard = answer.standard(fit, standing).replace("each one's own", "its own")
        standard = standard.replace("their own", "its own")
        verdict = f"is clearly {flag} than" if flag in VERDICTS else "cannot be told from"
        yield (
            f"{figure} ({level} interval {lower} to {upper}). It {verdict} {standard}, at "
            f"{answer.level(fit, self.alpha)}."
        )
        row, line = own.iloc[unit], self._intervals.reference[unit]
        if flag not in VERDICTS and not row["lower"] <= line <= row["upper"]:
            yield (
                f"That interval misses the {standing.standard}, but it holds for one unit at a "
                f"time. Among {rivals:,} units, chance alone can do that to some, and the verdict "
                "allows for it."
            )
        best, _, worst = cells["Could rank"].partition("-")
        place = (
            f"It ranks {cells['Rank']} of {rivals:,}{' in its set' * bool(fit.units.sets.any())}"
        )
        sure = f"could really rank anywhere from {best} to {worst}"
        yield f"{place}, and {sure if best != worst else 'chance leaves no doubt of that'}."

    @cached_property
    def _intervals(self) -> drawings.Intervals:
        return drawings.unit_intervals(self.fit, self._page.standing)

    def _picture(self, unit: int) -> Picture:
        fit, standing, (table, reference) = self.fit, self._page.standing, self._intervals
        rivals = fit.units.shown & (fit.units.sets == fit.units.sets[unit])
        rivals[unit] = False
        draw = partial(
            draw_position,
            own=table.iloc[unit],
            others=table["value"][rivals],
            reference=(reference[unit], standing.standard.title()),
            xlabel=drawings.axis_label(fit, standing),
            bars=drawings.bar_names(fit, self.alpha),
            log=bool(standing.scale.log_base),
        )
        bars = (
            "The thick bar is the range that chance leaves open for this unit on its own. The thin "
            "bar allows for the number of units compared, and decides the verdict."
        )
        caption = "The grey shape shows where the other units' figures lie."
        return f"{caption} {'The interval does not hold.' if fit.voiding else bars}", draw

    @cached_property
    def _steps(self) -> tuple[Floats, pd.DataFrame]:
        """The raw figures as the tables show them, and the steps from there."""
        fit, standing = self.fit, self._page.standing
        if fit.study.request.is_scored:  # a step for each term needs slopes fitted to these cases
            raw = standing.effects["raw_mean"]
            return raw.to_numpy(float), (standing.effects["estimate"] - raw).to_frame("case mix")
        found, columns = CaseRegression(fit).explanation(), scope.term_columns(fit)
        start, steps = standing.effects["raw_mean"], found.steps * standing.scale.factor
        offsets = " + ".join(fit.study.spec.offsets)
        if offsets in steps:  # a raw rate has already allowed for most of the exposure
            steps[offsets] += found.start * standing.scale.factor - start
        return start.to_numpy(float), sheets.plain_steps(steps, columns, fit.words)

    def _way(self, unit: int) -> tuple[list[Table], str]:
        (start, steps), scale = self._steps, self._page.standing.scale
        if steps.empty:
            return [], ""
        own, base = steps.iloc[unit], scale.log_base
        error = scale.own_error(self._page.standing.effects["estimate"].iloc[[unit]])
        way = sheets.way_table(start[unit], own, error, base, _WAY)
        rising = -1 if base and base < 1 else 1
        is_neutral = self.fit.setup.has_offset and scale.per is None
        better = 0 if is_neutral else rising * direction(self.fit.setup.better)
        return [way], sheets.way_sentence(way, own * rising, scale.error, better, "cases")

    @cached_property
    def _mix(self) -> tuple[CaseMix, bool]:
        """The units' case mix, and whether it comes from a sample of the rows."""
        fit, study, cases = self.fit, self.fit.study, self.fit.model.problem.cases
        rows = np.maximum(fit.units.rows, 1)
        most = np.inf if cases.is_resident or rows.sum() <= _MOST_ROWS else _MOST_ROWS / len(rows)
        chances = np.minimum(most / rows, 1)
        wanted = [*fit.setup.covariates, *offset_columns(study.spec)]
        columns = [name for name in study.table.columns if str(name) in wanted]
        columns.sort(key=lambda name: wanted.index(str(name)))
        drawn = cases.summarise("case mix", partial(_drawn, chances)).columns
        table = study.table.take(columns, partial(_is_drawn, chances)).loc[drawn["positions"]]
        mix = CaseMix.of(
            table,
            drawn["codes"].astype(np.intp),
            drawn["weights"],
            study.labels,
            categories=category_columns(study.spec),
            labelled=[str(name) for factor in study.factors for name in factor.columns],
            words=fit.words,
        )
        return mix, bool((chances < 1).any())

    def _mix_table(self, unit: int) -> list[Table]:
        mix, is_sample = self._mix
        weighted = "weighted " * (self.fit.setup.weights is not None)
        note = f"The {weighted}mean, or share, of the {self.fit.setup.case_noun}s"
        return mix.table(unit, "Case mix", f"{note}{', in a random sample of them' * is_sample}.")


def _withheld(fit: Analysis, unit: int) -> str:
    if fit.units.too_small[unit]:
        why = f"it has fewer than {count(fit.setup.min_cases, fit.setup.case_noun)}"
    else:
        why = "its cases hold nothing to compare"
    return f"No figure, verdict or rank is given for this unit, since {why}."


def _is_drawn(chances: Floats, codes: Ints, positions: Ints) -> Bools:
    return lottery(positions) < chances[codes]


def _drawn(chances: Floats, block: Block) -> Gathered:
    rows = _is_drawn(chances, block.codes, block.row_numbers)
    weights = block.weighted(1 / chances[block.codes])
    columns = {"positions": block.row_numbers, "codes": block.codes, "weights": weights}
    return Gathered({name: values[rows] for name, values in columns.items()})
