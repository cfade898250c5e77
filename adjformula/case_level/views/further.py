"""The tables that answer further questions about the units."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import scope
from adjformula.case_level.views.answer import flagged_clauses
from adjformula.case_level.views.listing import Listing
from adjformula.case_level.views.page import Page
from adjformula.case_level.views.scales import share_text
from adjformula.case_level.views.standing import Standing, judged, weight_of_evidence
from adjformula.common.arguments import direction
from adjformula.common.wording import count, label_text, percent
from adjformula.errors import DataError
from adjformula.present import numbers
from adjformula.present.blocks import Table
from adjformula.remedies import Phrase, Text

_PERIOD = re.compile(r"(?i)(?<![a-z])(year|quarter|month|week|period|wave|date|time)(?![a-z])")
_YEAR = re.compile(r"(?<![0-9])(19|20)[0-9]{2}(?![0-9])")


def bound_names(alpha: float) -> tuple[str, str]:
    return f"Lower {percent(1 - alpha)}", f"Upper {percent(1 - alpha)}"


def count_columns(observed: Any, expected: Any) -> dict[str, list[str]]:
    are_whole = np.allclose(observed, np.rint(observed), 0, 1e-6)
    size = float(np.median(expected))
    return {
        "Observed": numbers.whole(observed) if are_whole else numbers.scaled(observed, size, 3),
        "Expected": numbers.scaled(expected, min(size, 99) if are_whole else size, 3 - (size < 9)),
    }


def shows_outliers(fit: Analysis) -> bool:
    """Also unasked, where a flag against the average singles nobody out."""
    codes = {finding.code for finding in fit.findings()}
    return bool(fit.questions.outliers) or ("many_flagged" in codes and not fit.voiding)


def shows_changes(fit: Analysis, alpha: float = 0.05) -> bool:
    if fit.questions.changes is not None or not fit.units.are_combinations:
        return bool(fit.questions.changes)
    try:
        return _are_periods(fit.units.labels.levels[-1]) and len(fit.changes(alpha, True)) > 0
    except DataError:  # no two periods can be compared, or their order is in doubt
        return False


def unknown_order(fit: Analysis) -> str:
    """Returns why units that look like periods get no table of changes unasked, if they do not."""
    labels = fit.units.labels
    if fit.questions.changes is None and labels.nlevels > 1 and _are_periods(labels.levels[-1]):
        try:
            _ = fit.tables.periods
        except DataError as error:
            return Text("No changes over time are shown. ", Phrase(str(error), str(error)))
    return ""


def _are_periods(labels: pd.Index) -> bool:
    """Wards and teams are numbered too, so a number is not enough."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) or _PERIOD.search(str(labels.name)):
        return True
    return all(_YEAR.search(label_text(label)) for label in labels)


def unusual(page: Page) -> Table | None:
    fit, alpha, most = page.fit, page.alpha, page.most
    if not shows_outliers(fit):
        return None
    method = fit.questions.outlier_method
    found = judged(fit, fit.outliers(alpha, False, method))
    weight = found["z"].abs().fillna(-1).to_numpy(float)
    listing = Listing.of(
        fit, found["flag"], weight, most, among=np.flatnonzero(weight >= 0), order=-weight
    )
    rows = listing.rows(found)
    cells = {"z": numbers.fixed(rows["z"], 2), "p": numbers.p_values(rows["p_value"])}
    note = "z: the distance from the centre, counting chance and the ordinary variation between "
    note += "units, which is estimated " + ("as for the SHMI." if method == "shmi" else "robustly.")
    if fit.voiding:
        return listing.table("Unusual units", cells, [], note)
    clauses = flagged_clauses(
        found["flag"],
        weight,
        lambda side, one: (
            f"{'is' if one else 'are'} unusually " + ("good" if side == "better" else "poor")
        ),
    )
    lead = (
        f"Allowing for the ordinary variation between units, {clauses or 'none is unusual'}; "
        f"{'over' if method == 'shmi' else 'about'} {percent(alpha)} of ordinary units "
        "would be named by chance."
    )
    table = listing.table("Unusual units", {**cells, "Unusual": listing.flags}, ["Unusual"], note)
    return replace(table, lead=lead)


def changes(page: Page) -> Iterator[Table]:
    if shows_changes(page.fit, page.alpha):
        yield _changes(page.fit, page.standing, page.alpha, page.most)


def _changes(fit: Analysis, standing: Standing, alpha: float, most: int | None) -> Table:
    labels, scale = fit.units.labels, standing.scale
    found = judged(fit, fit.changes(alpha, True).reindex(labels))
    later, earlier = fit.tables.successions
    weight, gain = weight_of_evidence(found), found["difference"].to_numpy(float)
    best_first = -direction(fit.setup.better) * gain
    listing = Listing.of(fit, found["flag"], weight, most, among=later, order=best_first)
    rows, before = listing.rows(found), pd.Series(earlier, later)[listing.positions]
    figures = (rows[name] * scale.factor for name in ("difference", "lower", "upper"))
    names = ("Ratio" if scale.log_base else "Change", *bound_names(alpha))
    cells = {
        "Since": [label_text(label[-1]) for label in labels[before]],
        **dict(zip(names, scale.cells(*figures), strict=True)),
    }
    period = fit.words.name(labels.names[-1])
    title = f"Changes from one {period} to the next"
    periods = [label_text(label) for label in fit.tables.periods]
    order = ", ".join(periods if len(periods) <= 12 else [*periods[:8], "...", *periods[-2:]])
    note = f"Each {period} against the last one before it that is shown, in the order {order}."
    if fit.voiding:
        return listing.table(title, cells, ["Since"], note)
    clauses = flagged_clauses(found["flag"], weight, lambda side, _: f"clearly got {side}")
    lead = (
        f"Of {count(int((found['flag'] != '').sum()), 'change')}, "
        f"{clauses or 'none is clearly for the better or the worse'}, "
        f"at {percent(1 - alpha)} confidence."
    )
    note += " The bounds hold for all changes at once."
    table = listing.table(title, {**cells, "Verdict": listing.flags}, ["Since", "Verdict"], note)
    return replace(table, lead=lead)


def estimates(page: Page) -> Iterator[Table]:
    """Yields other estimates for the units that the main table shows."""
    fit, standing, listing, alpha = page.fit, page.standing, page.same_units, page.alpha
    asked = fit.questions
    if asked.wants_ratios:
        yield _ratios(fit, listing, alpha)
    if asked.shrink:
        yield _shrunk(fit, standing, listing, alpha)
    for time in dict.fromkeys(asked.times):
        rows = listing.rows(fit.survival_at(time, alpha))
        note = (
            "The chance of no event by then, on the cases of all units; NA where a unit's "
            "follow-up ends before. Each interval holds on its own."
        )
        cells = _interval(rows, "estimate", "Survival", alpha, 3)
        yield listing.table(f"Survival to time {time:,.10g}", cells, [], note)


def _interval(
    rows: pd.DataFrame, column: str, name: str, alpha: float, decimals: int
) -> dict[str, list[str]]:
    names = zip((name, *bound_names(alpha)), (column, "lower", "upper"), strict=True)
    return {header: numbers.fixed(rows[source], decimals) for header, source in names}


def _ratios(fit: Analysis, listing: Listing, alpha: float) -> Table:
    rescale, totals = fit.questions.rescale, scope.totals(fit)
    rows = listing.rows(fit.standardized(alpha, rescale=rescale))
    cells = count_columns(rows["observed"], rows["expected"])
    cells |= _interval(rows, "ratio", "Ratio", alpha, 2)
    source = "rescaled to the observed total" if rescale else "the offset's, not rescaled"
    if fit.study.request.is_scored:
        source, rescale = "the frozen risk model's, not rescaled", False
    note = f"Expected {totals} are {source}. Each interval holds on its own."
    table = listing.table("Standardised ratios", cells, [], note)
    if rescale or (outside := fit.outside_expected()) is None:
        return table
    overall = share_text(fit.events.observed.sum() / outside.sum())
    lead = f"Together, the units have {overall} of the {totals} that the outside standard expects."
    return replace(table, lead=lead)


def _shrunk(fit: Analysis, standing: Standing, listing: Listing, alpha: float) -> Table:
    rows, scale = listing.rows(fit.shrink(alpha)), standing.scale
    figures = (rows[name] * scale.factor for name in ("estimate", "shrunk", "lower", "upper"))
    names = ("Estimate", "Shrunk", *bound_names(alpha))
    cells = dict(zip(names, scale.cells(*figures), strict=True))
    cells["Reliability"] = numbers.fixed(rows["reliability"], 2)
    note = (
        "Each estimate is drawn towards the average, the more so the less reliable it is. The "
        "intervals hold on average over the units, not for each one."
    )
    if "ratio" in rows:
        cells["P/E"] = numbers.fixed(rows["ratio"], 2)
        note += f" P/E: predicted over expected {scope.totals(fit)}."
    return listing.table("Shrunk estimates", cells, [], note)
