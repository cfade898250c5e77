"""The check of the risk model that every fit gets, and its findings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from adjformula.added_terms.terms import what_is_missed
from adjformula.case_level.covariance.residuals import Fitted, Residuals
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.misfit import cells
from adjformula.case_level.misfit.cell_factor import cell_shifts, formula_with_cells
from adjformula.case_level.misfit.inspection import Inspection
from adjformula.case_level.misfit.overlap import Apart, case_mixes, units_apart
from adjformula.case_level.misfit.shifts import (
    ALPHA,
    TOLERATED_CHANCE,
    Shifts,
    from_average,
    standard_errors,
)
from adjformula.case_level.misfit.smooth import Search, search
from adjformula.case_level.misfit.step import Step
from adjformula.case_level.unit_tables import UnitTables
from adjformula.common.findings import Finding
from adjformula.common.labels import name_units
from adjformula.common.wording import count, label_text, listing
from adjformula.numerics.arrays import Floats
from adjformula.numerics.checks import FALSE_ALARM_RATE, Check
from adjformula.remedies import Option, Options, Part

# A term is named if it has this share of the units' squared shifts.
_WORTH_NAMING = 0.03
# One step leaves a trace of a strong bend in the cells, which a full fit would remove.
_BEYOND_DOUBT = 0.15
_LEVEL = FALSE_ALARM_RATE / 2


class Misfit(NamedTuple):
    """A test and, if it is significant, the `patterns` that it found, the `covariates` behind them
    and the units' `shifts`."""

    name: str
    statistic: float
    p_value: float
    patterns: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    shifts: Shifts | None = None

    @property
    def check(self) -> Check:
        chance = self.shifts.false_flag_chance if self.shifts else ALPHA
        figures = self.statistic, self.p_value, chance
        return Check(self.name, "misspecified", *figures, TOLERATED_CHANCE, _LEVEL)


@dataclass(frozen=True)
class Review:
    """It holds no cases. `step` adds the smooth terms, and `cell_formula` the cells."""

    covariates: tuple[str, ...] = ()
    smooth: Misfit | None = None
    of_cells: Misfit | None = None
    step: Step | None = None
    cell_formula: str = ""
    apart: tuple[Apart, ...] = ()

    @classmethod
    def of(cls, study: Study, model: Model) -> "Review":
        inspection = Inspection(study, model)
        labels = tuple(grid.covariate.label for grid in inspection.grids)
        review = cls(labels, apart=tuple(units_apart(case_mixes(inspection, inspection.grids))))
        if not inspection.adjustable:
            return review
        block = inspection.sample.block
        residuals = block.outcome * block.root_weights
        if found := search(inspection):
            smooth, step = _smooth(inspection, found)
            review = replace(review, smooth=smooth, step=step)
            if step:
                residuals = found.left.residuals - found.fitted
        if partitions := cells.repeating_cells(inspection):
            of_cells, formula = _of_cells(inspection, partitions, review.step, residuals)
            review = replace(review, of_cells=of_cells, cell_formula=formula)
        return review

    @property
    def checks(self) -> list[Check]:
        return [misfit.check for misfit in (self.smooth, self.of_cells) if misfit]

    @property
    def misfits(self) -> list[Misfit]:
        """Those that matter to the verdict."""
        return [misfit for misfit in (self.smooth, self.of_cells) if misfit and misfit.check.fires]

    def mended(self, residuals: Residuals) -> Residuals | None:
        """Returns the residuals without the bends and interactions, if there are any."""
        if self.step is None:
            return None
        return replace(residuals, source=partial(residuals.cases.derive, self.step.taken))

    def findings(self, tables: UnitTables) -> Iterator[Finding]:
        if misfits := self.misfits:
            yield self._misspecified(misfits, tables)
        if apart := [entry for entry in self.apart if tables.shown[entry.unit]]:
            yield _poor_overlap(apart, tables)

    def _misspecified(self, misfits: list[Misfit], tables: UnitTables) -> Finding:
        patterns = [pattern for misfit in reversed(misfits) for pattern in misfit.patterns]
        sizes = np.sum([misfit.shifts.sizes for misfit in misfits if misfit.shifts], axis=0)
        chance = max(misfit.check.effect for misfit in misfits)
        return Finding.of(
            "misspecified",
            what_is_missed(patterns, min(misfit.p_value for misfit in misfits)),
            ". The units differ in their mix of such cases, so that is being counted as "
            f"performance: it moves a unit by up to {np.abs(sizes[tables.shown]).max():.1f} "
            f"standard errors, and raises the chance of a false flag from {ALPHA:.0%} to "
            f"{'over 99%' if chance > 0.99 else f'about {chance:.0%}'}. {_at_stake(sizes, tables)}",
            *self._remedy(misfits, tables.study),
            voids=True,
        )

    def _remedy(self, misfits: list[Misfit], study: Study) -> tuple[Part, ...]:
        flexible = study.request.flexible
        cells_come_first = len(misfits) == 1 or misfits[-1].check.effect > _BEYOND_DOUBT
        if misfits[-1] is self.of_cells and (cells_come_first or flexible):
            rest = set(misfits[0].covariates) - set(misfits[-1].covariates)
            both = Options(formula=self.cell_formula, flexible=True)
            return (
                "No smooth curve serves there, so compare like with like: use ",
                both if rest else Option("formula", self.cell_formula),
                ".",
            )
        if flexible:
            return (
                "These terms could not be fitted. Look for wild values, merge rare levels, drop "
                "covariates that hardly matter, or compare the units on like cases with ",
                Option("subset"),
                ".",
            )
        return "Use ", Option("flexible", True), ", which adds such terms."


def _shifts(inspection: Inspection, moves: Floats, noise: float, explained: float) -> Shifts:
    shown = UnitTables.of(inspection.study, inspection.model).shown
    return Shifts(moves / standard_errors(inspection.model), noise, explained, shown)


def _smooth(inspection: Inspection, found: Search) -> tuple[Misfit, Step | None]:
    misfit = Misfit("bends and interactions", found.strongest.statistic, found.p_value)
    if found.p_value >= _LEVEL:
        return misfit, None
    step, fit = Step.of(found.curves, inspection.working), inspection.working.fit
    moves = from_average(step.shifts, fit.totals, fit.levels.sets)
    ranked = [pair for pair in found.by_importance() if pair[0].p_value * found.tested < _LEVEL]
    terms = [choice.term for choice, share in ranked if share >= min(_WORTH_NAMING, ranked[0][1])]
    return misfit._replace(
        patterns=tuple(term.words for term in terms),
        covariates=tuple(dict.fromkeys(label for term in terms for label in term.labels)),
        shifts=_shifts(inspection, moves, found.noise, found.explained * step.size**2),
    ), step


def _of_cells(
    inspection: Inspection, partitions: list[cells.Cells], step: Step | None, residuals: Floats
) -> tuple[Misfit, str]:
    """`residuals` are what the `step` leaves in the sample. The remedy's formula comes too."""
    working = inspection.working
    left = cache(lambda: working.cases.derive(step.taken) if step else working.cases)
    work = partial(cells.cell_sums, partitions)
    if inspection.needs_all_scores:
        sums = left().summarise("scores of cells", work)
    else:
        sums = work(Fitted(inspection.sample.block, working.fit, residuals))
    test = cells.lack_of_fit(partitions, sums)
    misfit = Misfit("means of cells", test.score, test.p_value)
    if test.p_value >= _LEVEL:
        return misfit, ""
    labels = tuple(covariate.label for covariate in test.cells.covariates)
    values = "values" if len(labels) == 1 else "combinations"
    return misfit._replace(
        patterns=(f"differences between the single {values} of {listing(labels)}",),
        covariates=labels,
        shifts=_shifts(inspection, *cell_shifts(test.cells, left(), working.fit)),
    ), formula_with_cells(inspection, test.cells.covariates)


def _at_stake(sizes: Floats, tables: UnitTables) -> str:
    if (tables.model.method.reps or 19) < 19:  # too few replicates for any flag
        return ""
    table = tables.compare()
    bounds = table[["lower", "upper"]].to_numpy().T
    old, new = (
        1 * (b[0] > 0) - (b[1] < 0) for b in (bounds, bounds + sizes * table["se"].to_numpy())
    )
    flags, lost = np.count_nonzero(old), np.count_nonzero(old * (new != old))
    gained = int(np.count_nonzero(new * (new != old)))
    more = f"{count(gained, 'unit')} might gain one"
    if not flags:
        return f"No unit has a flag now{f', but {more}' * bool(gained)}. "
    if not lost:
        stay = f"As it happens, none of the present flags ({flags:,}) would be lost"
        return f"{stay}{f', but {more}' * bool(gained)}. "
    return f"At stake: {lost:,} of {count(int(flags), 'flag')}{f'; {more}' * bool(gained)}. "


def _poor_overlap(apart: list[Apart], tables: UnitTables) -> Finding:
    positions = list(dict.fromkeys(entry.unit for entry in apart))
    named, units = name_units(tables.labels, positions)
    worst, covariates = apart[0], dict.fromkeys(entry.covariate for entry in apart)
    return Finding.of(
        "poor_overlap",
        f"In {listing(covariates)}, the cases of {named} are unlike the others'. In unit "
        f"{label_text(units[0])}, {worst.own:.0%} have {worst.where}, against {worst.others:.1%} "
        "elsewhere. Such an estimate is an extrapolation: it rests on the form of the formula, "
        "where the data can hardly check it. Compare such units only with their like, or on the "
        "kind of case that all have, with ",
        Option("subset"),
        ".",
        units=units,
    )
