"""What the summary and the report say where the outcomes have known errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from adjformula.common.wording import count, listing, p_phrase, percent
from adjformula.numerics.arrays import Ints
from adjformula.present import numbers
from adjformula.present.blocks import Table, left_out, make_table
from adjformula.unit_level.estimates import UnitEstimates
from adjformula.unit_level.views.descriptions import Adjustment

Columns = Mapping[str, Sequence[str]]
_SIDES = ("better", "worse")


def judged(fit: Adjustment, table: pd.DataFrame) -> pd.DataFrame:
    """Returns the table with flags that are empty where there is none, or none can be given."""
    return table.assign(flag="" if fit.voiding else table["flag"].astype(object).fillna(""))


def _clauses(flags: pd.Series, weight: pd.Series, words: Sequence[str]) -> str:
    clauses = []
    for side, word in zip(_SIDES, words, strict=True):
        if len(units := weight[flags == side].sort_values(ascending=False, kind="stable").index):
            verb = "is" if len(units) == 1 else "are"
            clauses.append(f"{len(units):,} {verb} {word} ({listing(units, 5)})")
    return " and ".join(clauses)


@dataclass(frozen=True)
class Verdicts:
    """The sentences and tables of one summary, in which no table shows more than `most` units."""

    fit: Adjustment
    estimates: UnitEstimates
    alpha: float
    most: int | None

    @cached_property
    def _comparison(self) -> pd.DataFrame:
        return judged(self.fit, self.estimates.adjusted.compare(alpha=self.alpha))

    @cached_property
    def _unusual(self) -> pd.DataFrame:
        return judged(self.fit, self.estimates.outliers(self.alpha, False))

    def facts(self) -> dict[str, str]:
        if self.fit.se is None:
            return {"Errors": "those of the effects, carried through"}
        return {"Errors": f"{self.fit.se}, taken as the standard errors of {self.fit.response}"}

    def opening(self) -> list[str]:
        """Returns whether the units differ, which of them do, and what that leaves open."""
        fit = self.fit
        if fit.voiding:
            reasons = "; ".join(dict.fromkeys(found.headline.lower() for found in fit.voiding))
            return [
                f"The effects' errors do not hold, so no verdict on any unit is given: {reasons} "
                "(see the warnings)."
            ]
        table = self._comparison
        assured = np.maximum(table["lower"], -table["upper"])
        verdict = _clauses(table["flag"], assured, ("clearly better", "clearly worse"))
        is_adjusted = (
            fit.has_covariates
            or not fit.has_constant
            or np.ptp(fit.table["expected"]) > 1e-9 * fit.scale**0.5
        )
        standard = "what their circumstances predict" if is_adjusted else "their plain average"
        sentences = [
            self._spread() if fit.has_constant else "",
            f"Of {count(int((table['flag'] != '').sum()), 'unit')}, against {standard}, "
            f"{verdict or 'none is clearly better or worse'}, at {percent(1 - self.alpha)} "
            "confidence.",
            self._who_is_unusual() if fit.asked.outliers else "",
            "Performance that goes together with the covariates does not show at all."
            * fit.has_covariates,
        ]
        return list(filter(None, sentences))

    def _spread(self) -> str:
        spread = self.estimates.spread(self.alpha)
        sizes = spread[["sd", "sd_lower", "sd_upper"]].to_numpy(float)
        sd, lower, upper = numbers.scaled(sizes, max(sizes[0], sizes[2] / 10), 2)
        size = f"{sd} ({percent(1 - self.alpha)} interval {lower} to {upper})"
        beyond = " beyond their circumstances" * self.fit.has_covariates
        if not spread["p_value"] < self.alpha:
            return (
                f"Taken together, the units differ{beyond} no more than chance can explain "
                f"({p_phrase(spread['p_value'])}), so there may be nothing to rank: their true "
                f"standard deviation is {size}."
            )
        return (
            f"The units really differ{beyond} ({p_phrase(spread['p_value'])}): their true standard "
            f"deviation is {size}, and {spread['reliability']:.0%} of the variation in a typical "
            "estimate is real, not chance."
        )

    def _who_is_unusual(self) -> str:
        table = self._unusual
        named = _clauses(table["flag"], table["z"].abs(), ("unusually good", "unusually poor"))
        return (
            f"Allowing for the ordinary variation between units, {named or 'none is unusual'}; "
            f"about {percent(self.alpha)} of ordinary units would be named by chance."
        )

    def tables(self, outcomes: Callable[[pd.DataFrame, pd.DataFrame], Columns]) -> list[Table]:
        """Returns the main table and those asked for. `outcomes` words some rows of the table."""
        fit, table = self.fit, self._comparison
        at = self._notable(table["flag"], table["difference"].abs() / table["se"])
        rows, size = table.iloc[at], fit.table["residual"].std()
        columns = {
            **outcomes(fit.table, fit.table.iloc[at]),
            "Error": numbers.scaled(rows["se"], size),
        }
        ranks = {"Rank": numbers.whole(fit.table["rank"].iloc[at])}
        note = "Error: the standard error of the residual."
        if fit.voiding:
            note += " It does not hold, and the ranks may be chance."
            found = [self._table("Units, best first", at, {**columns, **ranks}, note)]
        else:
            bounds = zip(*self.estimates.adjusted.rank_bounds(at, self.alpha, True), strict=True)
            ranks["Could rank"] = [f"{best:,}-{worst:,}" if best else "" for best, worst in bounds]
            note += (
                " The verdicts, and the ranges of ranks, hold for all units at once "
                f"({percent(1 - self.alpha)})."
            )
            columns |= {"Verdict": rows["flag"].tolist(), **ranks}
            found = [self._table("Units, best first", at, columns, note)]
        if fit.asked.outliers:
            found.append(self._outlier_table())
        return [*found, self._shrunk_table(at)] if fit.asked.shrink else found

    def _notable(self, flags: pd.Series, distance: pd.Series) -> Ints:
        """The positions to show, best first: flagged units, then those nearest to a flag."""
        order = np.lexsort((-distance.fillna(-1).to_numpy(float), ~flags.isin(_SIDES).to_numpy()))
        chosen = np.sort(order[: self.most])
        ranks = self.fit.table["rank"].to_numpy(float, na_value=np.inf)
        return chosen[np.argsort(ranks[chosen], kind="stable")]

    def _table(self, title: str, at: Ints, columns: Columns, note: str) -> Table:
        labels, gap = self.fit.table.index, None
        if (rest := len(labels) - len(at)) > 0:
            gap = len(at), left_out(rest)
            note += f" Shown are the {len(at):,} units that stand out most."
        verdicts = columns.get("Verdict", ())
        text = ["Verdict"] if verdicts else []
        table = make_table(title, labels[at], columns, text=text, note=note, gap=gap)
        return replace(table, marks=tuple(flag if flag in _SIDES else "" for flag in verdicts))

    def _outlier_table(self) -> Table:
        table = self._unusual
        rows = table.iloc[at := self._notable(table["flag"], table["z"].abs())]
        columns = {"z": numbers.fixed(rows["z"], 2), "p": numbers.p_values(rows["p_value"])}
        if not self.fit.voiding:
            columns["Verdict"] = rows["flag"].tolist()
        note = (
            "z: the distance from the centre, counting chance and the ordinary variation between "
            "units, which is estimated robustly."
        )
        return self._table("Unusual units", at, columns, note)

    def _shrunk_table(self, at: Ints) -> Table:
        table = self.estimates.shrink(self.alpha)
        rows, size = table.iloc[at], self.fit.table["residual"].std()
        names = ("estimate", "expected", "shrunk", "lower", "upper")
        columns = {name.title(): numbers.scaled(rows[name], size) for name in names}
        columns["Reliability"] = numbers.fixed(rows["reliability"], 2)
        note = (
            "Each estimate is drawn towards what is expected, the more so the less reliable it is. "
            "Here precise units count for more in what is expected. The bounds hold on average "
            f"over the units ({percent(1 - self.alpha)}), not for each one."
        )
        return self._table("Shrunk estimates", at, columns, note)
