"""`drop1` and `anova`: a test for each term of one fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.errors import DataError
from adjformula.inference.wald import Test
from adjformula.modelling import ratio_tests
from adjformula.modelling.printing import with_heading
from adjformula.modelling.protocol import Regression, Standing, Submodel, Term
from adjformula.modelling.ratio_tests import Choice, columns_of, deviance_test
from adjformula.remedies import Call, Text


def droppable(terms: Sequence[Term]) -> list[Term]:
    """Return the terms that no other contains, as R's `drop.scope` does."""
    return [term for term in terms if not any(term.variables < t.variables for t in terms)]


@dataclass(frozen=True)
class _Tester:
    regression: Regression
    choice: Choice

    def of(self, label: str, larger: Submodel, smaller: Submodel, is_f: bool = True) -> Test:
        basis, df = self.regression.basis, smaller.df_resid - larger.df_resid
        # A classical F test is the Wald test too, and the sums give it for any number of levels.
        if self.choice.is_wald and not (basis.is_linear and self._is_classical):
            if (test := larger.wald_of_terms([label])) is not None:
                return test
            if not self._is_classical:
                return Test(np.nan, df)
            self.choice.notes.append(
                f"{label} has too many or too sparse levels for a Wald test, "
                "so it has a likelihood ratio test."
            )
        if basis.is_linear and not is_f and df:
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = np.log(np.float64(smaller.deviance) / larger.deviance)
            return Test(self.regression.nobs * max(float(ratio), 0), df)
        drop = smaller.held_deviance - larger.held_deviance
        return deviance_test(drop, df, basis, self.regression.full.df_resid)

    @property
    def _is_classical(self) -> bool:
        return not (self.regression.basis.no_ratio_test or self.regression.basis.doubt)

    def table(self, title: str, table: pd.DataFrame, tests: list[Test], *more: str) -> pd.DataFrame:
        choice, regression = self.choice, self.regression
        kind = choice.name + ratio_tests.distribution_of(tests) * choice.is_wald
        heading = [f"{title} ({kind})", "", f"Model: {regression.formula}", *more, ""]
        if any(test.df and np.isnan(test.statistic) for test in tests):
            choice.notes.append(ratio_tests.TOO_MANY)
        return with_heading(table, heading, choice.notes)


def drop1(regression: Regression, test: str, alpha: float) -> pd.DataFrame:
    """Return the table of single term deletions."""
    tester = _Tester(regression, ratio_tests.choose(regression, test or "", is_f=False))
    full, rows, tests = regression.full, {}, []
    before = full.standing(alpha)
    for label in (term.label for term in droppable(full.terms)):
        try:
            smaller = full.without([label])
            moves = _moves(before, smaller.standing(alpha))
        except DataError as error:
            if not tester.choice.is_wald or (alone := full.wald_of_terms([label])) is None:
                raise DataError(f"The model without {label} fails. ", error.text) from None
            tester.choice.notes.append(Text(f"The model without {label} fails. ", error.text))
            tests.append(alone)
            moves = {}
        else:
            tests.append(tester.of(label, full, smaller, is_f=tester.choice.is_wald))
        rows[label] = columns_of(tests[-1]) | moves
    columns = ["df", "statistic", "p_value", "rank_shift"]
    columns += ["flags_changed"] * (before.flags is not None)
    table = tester.table("Single term deletions", _frame(rows, columns), tests)
    for name in table.columns.intersection(["df", "flags_changed"]):
        if table[name].notna().all():
            table[name] = table[name].astype(int)
    return table


def _moves(before: Standing, after: Standing) -> dict[str, float]:
    shown = np.isfinite(before.ranks)
    moves = {"rank_shift": float(np.abs(after.ranks - before.ranks)[shown].mean())}
    if before.flags is not None:
        old, new = (pd.Series(side.flags[shown]).fillna("unclear") for side in (before, after))
        moves["flags_changed"] = int((old != new).sum())
    return moves


def sequential(regression: Regression, test: str | None) -> pd.DataFrame:
    """Return the table in which the units come first, then the further factors, then the terms."""
    tester = _Tester(regression, ratio_tests.choose(regression, test))
    basis, full = regression.basis, regression.full
    order = [term.label for term in sorted(full.terms, key=lambda term: not term.is_after_bar)]
    rows, tests, larger = {}, [], full
    for at, label in reversed(list(enumerate(order))):
        smaller = full.without(order[at:])
        tests.append(tester.of(label, larger, smaller))
        rows[label] = _step(larger, smaller.held_deviance, tests[-1])
        larger = smaller
    null = regression.null() if regression.units else None
    if regression.units and null:
        df = null[1] - larger.df_resid
        between = deviance_test(null[0] - larger.held_deviance, df, basis, full.df_resid)
        if tester.choice.is_wald and (basis.no_ratio_test or basis.doubt or not basis.is_linear):
            between = Test(np.nan, df)
            tester.choice.notes.append(Text(Call("spread"), " tests whether the units differ."))
        rows[regression.units.label] = _step(larger, null[0], between)
    rows = dict(reversed(rows.items()))
    columns = ["df_resid", "deviance", "df", *["sum_sq"] * basis.is_linear, "statistic", "p_value"]
    if basis.is_linear:
        rows[_unused("Residuals", rows)] = {"df": full.df_resid, "sum_sq": full.deviance}
    else:
        deviance, df_resid = null or (larger.held_deviance, larger.df_resid)
        rows = {_unused("NULL", rows): {"df_resid": df_resid, "deviance": deviance}} | rows
    title = f"Analysis of {'Variance' if basis.is_linear else 'Deviance'} Table"
    order_note = "Terms added sequentially (first to last)"
    return tester.table(title, _frame(rows, columns), tests, order_note)


def _step(model: Submodel, deviance_before: float, test: Test) -> dict[str, float]:
    deviance = model.held_deviance
    drop = max(deviance_before - deviance, 0) * bool(test.df)
    return {"df_resid": model.df_resid, "deviance": deviance, "sum_sq": drop} | columns_of(test)


def _unused(name: str, rows: dict[str, Any]) -> str:
    return f"<{name}>" if name in rows else name


def _frame(rows: dict[str, dict[str, float]], columns: list[str]) -> pd.DataFrame:
    index = pd.Index(list(rows), dtype=object, name="term")
    return pd.DataFrame(list(rows.values()), index, columns, dtype=float)
