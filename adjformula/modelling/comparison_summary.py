"""The summary of several fits side by side."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from adjformula.common.wording import count, label_text, listing, percent
from adjformula.modelling import measures
from adjformula.modelling.nested import difference_in_data
from adjformula.modelling.protocol import Regression
from adjformula.numerics.arrays import Bools
from adjformula.present import numbers
from adjformula.present.blocks import Content, Table, left_out, make_table

Fits = Mapping[Hashable, Regression]
_MOST_COEFFICIENTS = 40


def _of_all(table: pd.DataFrame, figure: str) -> pd.DataFrame:
    return table.loc[:, table.columns.get_level_values(1) == figure].droplevel(1, axis=1)


def has_changed(table: pd.DataFrame) -> Bools:
    """Return which units have two different flags."""
    flags = _of_all(table, "flag")
    has = [(flags == flag).any(axis=1).to_numpy() for flag in ("better", "worse", "unclear")]
    return np.sum(has, axis=0) > 1


def content(
    fits: Fits,
    table: pd.DataFrame,
    voids: Mapping[Hashable, list[str]],
    alpha: float,
    most: int | None,
) -> Content:
    names = _names(fits)
    opening = [_answer(table, alpha)] + [
        f"The intervals of the model {name} do not hold ({listing(dict.fromkeys(codes))}), so do "
        "not rely on its flags. Its own summary says why."
        for name, codes in zip(names, voids.values(), strict=True)
        if codes
    ]
    facts = {
        name: f"{fit.formula} ({fit.basis.family}; {fit.basis.covariance} errors)"
        for name, fit in zip(names, fits.values(), strict=True)
    }
    details = [*_coefficients(fits), _fit(fits, table)]
    units = _units(names, table, most)
    return Content(f"Comparison of {len(fits)} models", "", facts, details, units, None, opening)


def _names(fits: Fits) -> list[str]:
    names = [label_text(name) for name in fits]
    return names if len(set(names)) == len(names) else [repr(name) for name in fits]


def _answer(table: pd.DataFrame, alpha: float) -> str:
    ranks, flags = _of_all(table, "rank").astype(float), _of_all(table, "flag")
    spans = ranks.max(axis=1) - ranks.min(axis=1)
    moves = (
        f"A unit's best and worst rank lie {spans.mean():.1f} places apart on average, and at most "
        f"{spans.max():.0f}."
    )
    if flags.shape[1] < 2:
        return moves
    changed, level = table.index[has_changed(table)], f"(simultaneous, {percent(1 - alpha)})"
    firm = (flags.isin(["better", "worse"]).all(axis=1).to_numpy() & ~has_changed(table)).sum()
    if not len(changed):
        return f"No unit's verdict {level} depends on which of these models is used. {moves}"
    return (
        f"The verdict {level} depends on the model for {len(changed):,} of "
        f"{count(len(table), 'unit')}: {listing(changed, 10)}. Every model flags "
        f"{count(firm, 'unit')} alike. {moves}"
    )


def _coefficients(fits: Fits) -> list[Table]:
    tables = [fit.coefficients.table() for fit in fits.values()]
    index = tables[0].index.append([table.index for table in tables[1:]]).unique()
    if index.empty:
        return []
    shown = index[:_MOST_COEFFICIENTS]
    columns = {
        name: [
            _coefficient(*table.loc[row, ["estimate", "se"]]) if row in table.index else ""
            for row in shown
        ]
        for name, table in zip(_names(fits), tables, strict=True)
    }
    gap = (len(shown), f"{len(index) - len(shown):,} more") if len(shown) < len(index) else None
    return [make_table("Coefficients (standard errors)", shown, columns, gap=gap)]


def _coefficient(estimate: float, se: float) -> str:
    return "{} ({})".format(*numbers.scaled([estimate, se], se, 2))


def _fit(fits: Fits, table: pd.DataFrame) -> Table:
    everyone, flags = list(fits.values()), _of_all(table, "flag")
    criteria = pd.DataFrame(map(measures.criteria, everyone))
    rows = {
        "Observations": numbers.whole([fit.nobs for fit in everyone]),
        "Residual df": numbers.whole([fit.full.df_resid for fit in everyone]),
    }
    if all(fit.basis.is_linear for fit in everyone):
        rows["R-squared"] = numbers.fixed([measures.rsquared(fit) for fit in everyone], 3)
    if criteria["AIC"].notna().any():
        for name, column in (("Log likelihood", "logLik"), ("AIC", "AIC"), ("BIC", "BIC")):
            rows[name] = numbers.fixed(criteria[column], 1)
    for flag in ("better", "worse") * (not flags.empty):
        counts = (flags == flag).sum()
        rows[f"Flagged {flag}"] = numbers.whole([counts.get(name, np.nan) for name in fits])
    ranks = _of_all(table, "rank").astype(float).corr(method="spearman").iloc[0]
    rows["Rank correlation with the first"] = numbers.fixed(ranks, 3)
    reason = next(filter(None, (difference_in_data(everyone[0], fit) for fit in everyone)), "")
    if not reason and len({fit.basis.is_discrete for fit in everyone}) > 1:
        reason = "some are of chances and some of densities"
    note = f"The likelihoods, AIC and BIC cannot be compared: {reason}." * bool(reason)
    columns = dict(zip(_names(fits), zip(*rows.values(), strict=True), strict=True))
    return make_table("Fit", pd.Index(list(rows)), columns, note=note * ("AIC" in rows))


def _units(names: list[str], table: pd.DataFrame, most: int | None) -> Table:
    ranks, flags = _of_all(table, "rank").astype(float), _of_all(table, "flag")
    spans = (ranks.max(axis=1) - ranks.min(axis=1)).fillna(-1).to_numpy()
    order = np.lexsort((-spans, ~has_changed(table)))[:most]
    columns = {}
    for name, (model, rank) in zip(names, ranks.items(), strict=True):
        columns[f"Rank {name}"] = numbers.whole(rank.iloc[order])
        if model in flags:
            columns[f"Flag {name}"] = flags[model].iloc[order].fillna("NA").tolist()
    title = "Units, those that change most first"
    gap = (len(order), left_out(len(table) - len(order))) if len(order) < len(table) else None
    text = [name for name in columns if name.startswith("Flag")]
    return make_table(title, table.index[order], columns, text=text, gap=gap)
