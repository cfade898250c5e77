"""New cases as arrays, with what a frozen standard expects of each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.loading import make_block
from adjformula.case_level.fitting.request import Request
from adjformula.common.caller import CallerNames, with_names
from adjformula.common.findings import Finding
from adjformula.common.wording import count, listing
from adjformula.errors import DataError
from adjformula.formula.frames import subsets
from adjformula.formula.frames.groupings import Grouping
from adjformula.formula.frames.model_frame import ModelFrame, model_frame
from adjformula.formula.syntax import lexicon
from adjformula.numerics.arrays import Floats, Ints
from adjformula.remedies import Option
from adjformula.risk_model.format.standard import Standard
from adjformula.risk_model.new_table import as_columns

# A case that met no hazard still needs a logarithm.
_LEAST_HAZARD = 1e-12


@dataclass(frozen=True)
class NewCases:
    """The usable rows. The block's `offset` is each one's linear predictor in an average unit, and
    its `clusters` are labels. For a time to an event, that is the log of its expected events.

    table:    those rows' columns, and two more that hold the `response` and the `offset`.
    design:   sparse, and not centred.
    hazards:  the baseline's, that each case meets in its stratum; otherwise 1.
    """

    standard: Standard
    block: Block
    units: Grouping
    table: pd.DataFrame
    formula: str
    design: Any
    strata: Ints
    hazards: Floats
    subset: subsets.Subset | None
    findings: tuple[Finding, ...]

    @classmethod
    def of(
        cls, standard: Standard, data: pd.DataFrame, request: Request, needed: Sequence[Any] = ()
    ) -> "NewCases":
        """Rows that lack one of the `needed` columns are left out too."""
        data, subset = _chosen(data, request.subset)
        _check_roles(standard, data, request)
        risks, values = standard.risks(data), standard.response.evaluate(data)
        linear = np.full(len(data), np.nan)
        linear[risks.rows] = risks.linear
        lacking = [str(name) for name in needed if data[name].isna().any()]
        linear[data[list(needed)].isna().any(axis=1).to_numpy()] = np.nan
        # Rows are counted as left out under the name of the column that lacks a value.
        offset = _spare_name(f"a value ({listing([*risks.gaps, *lacking]) or 'none'})", data)
        parts = [part.label.replace("`", "") for part in standard.response.parts]
        table = data.copy(deep=False)
        for name, column in zip((*parts, offset), (*values, pd.Series(linear)), strict=True):
            table[name] = column.array
        response = ", ".join(map(_quoted, parts))
        if call := standard.response.call:
            response = f"{call}({response})"
        frame = _frame(f"{response} ~ offset(`{offset}`)", table, request)
        assert frame.units is not None
        block = make_block(
            frame, standard.family.read(frame, request.settings), request.weight_type
        )
        at = np.searchsorted(risks.rows, np.arange(len(data))[frame.rows])
        cases = cls(
            standard,
            block,
            frame.units,
            table.iloc[frame.rows],
            frame.formula,
            risks.design.tocsr()[at],
            risks.strata[at],
            np.ones(len(block)),
            subset,
            frame.findings,
        )
        return cases._followed_up(parts[-1], offset) if standard.baseline else cases

    def _followed_up(self, status: str, offset: str) -> "NewCases":
        """Each case's events become a count, with the log of the hazard that it met as offset."""
        block, baseline = self.block, self.standard.baseline
        assert baseline is not None and block.times is not None
        hazards = np.maximum(baseline.accrued(block.times, self.strata), _LEAST_HAZARD)
        horizons = baseline.horizons[self.strata]
        is_late = block.times[:, -1] > horizons
        outcome, linear = block.outcome * ~is_late, self.linear + np.log(hazards)
        findings = self.findings
        if lost := int(np.count_nonzero(block.outcome[is_late])):
            message = (
                f"The risk model knows the hazard only up to time {horizons[is_late].min():,.10g}, "
                f"so follow-up is cut off there. That leaves out {count(lost, 'later event')}, and "
                "what would have been expected in that time."
            )
            findings += (Finding.of("follow_up_cut", message),)
        return replace(
            self,
            block=replace(block, outcome=outcome, offset=linear),
            table=self.table.assign(**{status: outcome, offset: linear}),
            formula=f"`{status}` ~ offset(`{offset}`)",
            hazards=hazards,
            findings=findings,
        )

    @property
    def linear(self) -> Floats:
        assert self.block.offset is not None
        return self.block.offset

    @cached_property
    def weights(self) -> Floats:
        return self.block.weighted(np.ones(len(self.block)))

    @cached_property
    def expected(self) -> Floats:
        """Each case's outcome in an average unit."""
        return self.standard.family.link.mean(self.linear)

    @cached_property
    def information(self) -> Floats:
        """What each row tells about its linear predictor, at a dispersion of 1."""
        return self.weights * self.standard.distribution.working(self.linear, self.block.outcome)[1]

    def by_unit(self, values: Floats | None) -> Floats:
        return self.block.unit_sums(values, len(self.units.labels))

    def unit_means(self, weights: Floats) -> Floats:
        """Returns units by columns: the design's means, not centred."""
        shares = weights / np.maximum(self.by_unit(weights), 1e-300)[self.block.codes]
        shape = len(self.units.labels), len(shares)
        members = scipy.sparse.csc_array((shares, self.block.codes, np.arange(shape[1] + 1)), shape)
        return (members @ self.design).toarray()

    def loadings(self, weights: Floats) -> Floats:
        """Returns independent errors by units: those that the frozen parameters' own errors give
        to each unit's weighted mean of the linear predictor."""
        standard, totals = self.standard, np.maximum(self.by_unit(weights), 1e-300)
        gradients = [np.ones(len(totals)), *(self.unit_means(weights) - standard.centres).T]
        if standard.baseline is not None and self.block.times is not None:
            for rows, hazard in standard.baseline.pieces(self.block.times, self.strata):
                shares = weights[rows] * hazard / self.hazards[rows]
                gradients.append(np.bincount(self.block.codes[rows], shares, len(totals)) / totals)
        loadings = standard.root @ np.array(gradients)
        if len(loadings) > len(totals):  # as many errors as units serve as well
            loadings = scipy.linalg.qr(loadings, mode="r")[0][: len(totals)]
        return loadings

    def shifts(self, codes: Ints) -> Floats:
        """Returns, for each case, how far its group lies from the standard, on the link scale.

        The steps of Fisher scoring are short and few, so that a group without events stays finite.
        """
        standard = self.standard
        shifts, reach = np.zeros(codes.max() + 1), np.inf if standard.family.is_linear else 1
        for _ in range(1 if standard.family.is_linear else 6):
            working = standard.distribution.working(self.linear + shifts[codes], self.block.outcome)
            score, information = (np.bincount(codes, self.weights * part) for part in working[:2])
            shifts += np.clip(score / np.maximum(information, 1e-300), -reach, reach)
        return shifts[codes]


def _chosen(data: pd.DataFrame, subset: Any) -> tuple[pd.DataFrame, subsets.Subset | None]:
    if not len(data):
        raise DataError("The new data have no rows.")
    if subset is None:
        return data, None
    condition = subsets.read_condition(subset, data.columns, len(data))
    found, rows = subsets.choose_rows(subset, condition, data, data.index)
    return data.iloc[rows], found


def _check_roles(standard: Standard, data: pd.DataFrame, request: Request) -> None:
    """For the columns that the user did not name, but the model."""
    for role, given in request.roles.items():
        stored = standard.unit if role == "unit" else [standard.options.get(role)]
        for name in as_columns(given):
            if name in stored and name not in data.columns:
                raise DataError(
                    f"The new data lack the column {name!r}, which was the old fit's {role}. Add "
                    "it, or name another with ",
                    Option(role),
                    ".",
                )


def _frame(formula: str, table: pd.DataFrame, request: Request) -> ModelFrame:
    options = {"missing": request.missing, "case_level": True, **request.roles}
    return with_names(CallerNames({}), lambda: model_frame(formula, table, **options))


def _spare_name(text: str, data: pd.DataFrame) -> str:
    """Returns a name that is no column's. The text may come from a file, so it keeps no quotes
    by which it could break out of backticks."""
    name = re.sub("[`'\"]", "", text)
    while name in data.columns:
        name += "_"
    return name


def _quoted(name: str) -> str:
    is_word = [part.lastgroup for part in lexicon.lexemes(name)] == ["word"]
    return name if is_word and name == name.strip() else f"`{name}`"
