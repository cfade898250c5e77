"""A fit's terms as plain data, with the guards that keep cases and units out of them."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adjformula.case_level.fitting.study import Study
from adjformula.common.caller import CallerNames
from adjformula.common.wording import count, listing, nearest
from adjformula.errors import DataError
from adjformula.formula.encoding.coding import Part
from adjformula.formula.frames.groupings import Grouping, group_by
from adjformula.formula.functions.evaluation import State
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.expression import Expression, Scope, read_expression
from adjformula.formula.syntax.sides import response_call, split_sides
from adjformula.formula.syntax.specials import take_strata
from adjformula.numerics.arrays import Ints
from adjformula.remedies import Call, Option
from adjformula.risk_model.format.learnt import plain_levels, plain_state
from adjformula.risk_model.format.response import check_fixed
from adjformula.risk_model.format.variables import plain_column
from adjformula.risk_model.format.whitelist import check_safe, is_plain

Product = dict[str, Any]
# With fewer cases than this to a level, on average, the levels may well be people.
_CASES_A_LEVEL = 30
# A covariate may always have this many levels, knots or the like.
_FEW_VALUES = 40


@dataclass
class Terms:
    """Gathers the `variables` that the chosen columns use, with their `columns` and `constants`.

    `names` are the caller's objects that the formula used. `keep` names columns whose labels the
    user lets the model hold.
    """

    study: Study
    names: Mapping[str, Any]
    keep: Collection[str]
    columns: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    cases: float = field(kw_only=True)

    def __post_init__(self) -> None:
        used = list(map(str, self.study.used_columns))
        for name in (name for name in self.keep if name not in used):
            raise DataError(
                Option("keep"), f" names {name!r}, which the fit does not use.{nearest(name, used)}"
            )

    def products(self) -> list[Product]:
        """Returns one for each column before any was dropped, as `Study.columns` lists them."""
        study, found = self.study, list[Product]()
        for term in study.spec.terms:
            choices = [[(p.source, s) for s in self._selectors(p)] for p in reversed(term.parts)]
            found += [dict(reversed(choice)) for choice in itertools.product(*choices)]
        for j in study.columns.arrangement.expanded:
            found += self.dummies(study.factors[j])
        return found

    def _selectors(self, part: Part) -> Iterator[Any]:
        if part.coding is None:
            yield from range(1, len(part.names) + 1)
            return
        levels = self.study.spec.variables[part.source].fields or ()
        for values in part.coding.T:
            is_dummy = values[values != 0].tolist() == [1]
            yield levels[values.argmax()] if is_dummy else values.tolist()

    def dummies(self, factor: Grouping) -> list[Product]:
        return [{_source(factor): level} for level in plain_levels(factor.labels)["levels"][1:]]

    def use(self, sources: Collection[str]) -> None:
        """Notes these variables, in the order of their first use."""
        spec, factors = self.study.spec, {_source(f): f for f in self.study.factors}
        for source in (source for source in sources if source not in self.variables):
            if source not in spec.expressions:
                self._use_factor(factors[source])
                continue
            variable, entry = spec.variables[source], dict[str, Any]()
            if variable.contrasts is not None:
                entry["levels"] = list(variable.fields or ())
            elif variable.fields is not None:
                entry["width"] = len(variable.fields)
            self._use_expression(spec.expressions[source], spec.states[source], spec.dtypes, entry)

    def _use_factor(self, factor: Grouping) -> None:
        levels, recipe = plain_levels(factor.labels)["levels"], factor.recipe
        if recipe is not None:
            self._use_expression(recipe.expression, recipe.state, recipe.dtypes, {"levels": levels})
            return
        columns = list(map(str, factor.columns))
        self._guard(factor.name, columns, len(levels), 0)
        self.variables[factor.name] = {"labels": columns, "levels": levels}

    def _use_expression(
        self, expression: Expression, state: State, dtypes: Mapping[str, Any], entry: dict[str, Any]
    ) -> None:
        self._read(expression.source, expression)
        columns = {name: plain_column(dtypes[name]) for name in expression.columns.values()}
        if learnt := plain_state(expression, state):
            entry["learnt"] = learnt
        self._guard(expression.label, columns, _longest_list([entry, columns]), _FEW_VALUES)
        self.columns |= columns
        self.variables[expression.source] = entry

    def strata(self, rows: int) -> tuple[str | None, Ints]:
        """Returns the variable whose levels have baselines of their own, and each row's level."""
        study, unit = self.study, set(map(str, self.study.units.columns))
        sources = take_strata(split_sides(study.request.formula).covariates, "Surv")[1]
        names = [lexicon.bare_name(source) for source in sources]
        if None in names:
            raise DataError(
                f"A risk model takes only columns in strata(), not {sources[names.index(None)]}."
                " Compute that as a column, and fit again."
            )
        names = [name for name in names if name not in unit or not unit <= set(names)]
        if not (columns := [label for label in study.used_columns if str(label) in names]):
            return None, np.zeros(rows, np.intp)
        table = study.table.take(columns, lambda codes, _: codes >= 0)
        found = group_by([table[label] for label in columns]).on_rows(slice(None))
        name = f"strata({', '.join(map(str, columns))})"
        self._use_factor(replace(found, name=name))
        return name, found.codes

    def response(self) -> dict[str, Any]:
        study = self.study
        source = split_sides(study.request.formula).response or ""
        call, sources = response_call(source)
        parts = [self._read(text) for text in sources]
        for part in parts:
            check_fixed(part)
        columns = list(dict.fromkeys(name for part in parts for name in part.columns.values()))
        entry: dict[str, Any] = {"expression": source, "columns": columns}
        if call != "cbind" and study.event is not None:
            entry["event"] = study.event.removeprefix(f"{parts[-1].label} = ")
        return entry

    def _read(self, source: str, fitted: Expression | None = None) -> Expression:
        """Refuses the caller's functions, and notes the caller's plain values."""
        if fitted is not None:
            check_safe(fitted)
        names = CallerNames(self.names)
        scope = Scope(list(map(str, self.study.used_columns)), names, None)
        check_safe(expression := read_expression(source, scope))
        plain = {name: value for name, value in names.used.items() if is_plain(value)}
        self.constants |= {
            name: np.asarray(value, object).tolist() for name, value in plain.items()
        }
        return expression

    def _guard(self, label: str, columns: Collection[str], values: int, free: int) -> None:
        if set(columns) & set(map(str, self.study.units.columns)):
            raise DataError(
                f"{label} uses a column of the unit, {self.study.units.name}, but a risk model "
                "holds no unit and must serve new ones. Fit again without that term."
            )
        are_people = values > 0 and str(self.study.request.cluster) in columns
        are_people |= values > max(free, self.cases / _CASES_A_LEVEL)
        if are_people and not set(columns) <= set(self.keep):
            raise DataError(
                f"{label} has {values:,} levels or values for {count(round(self.cases), 'case')}, "
                "so they may be single people, whom a risk model must not hold. If they are, fit "
                f"again without {listing(columns)} in the formula, and with ",
                Option("cluster", next(iter(columns))),
                ". If they are categories that may be published, such as diagnoses, say so with ",
                Call("risk_model", Option("keep", list(columns))),
                ".",
            )


def _source(factor: Grouping) -> str:
    return factor.name if factor.recipe is None else factor.recipe.expression.source


def _longest_list(value: Any) -> int:
    if isinstance(value, dict):
        return max(map(_longest_list, value.values()), default=0)
    return max([len(value), *map(_longest_list, value)]) if isinstance(value, list) else 0
