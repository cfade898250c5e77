"""What was monitored, in the client's words, and one unit's own sheet."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from adjformula.common.wording import count, label_text, percent
from adjformula.modelling.plain_terms import plain_response
from adjformula.present import sheets
from adjformula.present.blocks import Content
from adjformula.present.sheets import Rows, Sheet
from adjformula.present.words import Words
from adjformula.risk_model.monitoring import views
from adjformula.risk_model.monitoring.charts import Charts


def names(charts: Charts) -> list[str]:
    """Returns the columns for which a client may have words."""
    units = map(str, charts.table.index.names)
    return [charts.standard.response.source, *charts.standard.variables, str(charts.time), *units]


def content(charts: Charts, most: int | None, words: Words) -> Content:
    """Returns the summary, with a title and a first sentence that hold no formula."""
    standard, table, times = charts.standard, charts.table, charts.paths["time"]
    outcome = words.name(plain_response(standard.response.source))
    if standard.family.has_survival:
        outcome = words.labels.get(standard.response.source, "time to the event")
    by = "unit" if words.noun and table.index.nlevels == 1 else words.names(table.index.names)
    more = "events are" if standard.family.counts_events else "is"
    good = {"lower": "Fewer", "higher": "More"} if standard.family.counts_events else {}
    scope = (
        f"This follows {outcome} in {count(len(table), 'unit')}, from {label_text(times.min())} to "
        f"{label_text(times.max())}, against what a risk model from earlier cases expects. "
        f"{good.get(charts.request.better, charts.request.better.title())} {more} better."
    )
    whole = views.content(charts, most)
    return replace(whole, title=f"Monitoring of {outcome} by {by}", opening=[scope, *whole.opening])


@dataclass(frozen=True)
class Sheets:
    """Makes any unit's sheet, with that unit's charts alone."""

    charts: Charts
    words: Words

    @cached_property
    def _whole(self) -> Content:
        return content(self.charts, None, self.words)

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self._whole.units)

    def __call__(self, unit: int) -> Sheet:
        charts, label = self.charts, self.charts.table.index[unit]
        (standing,) = self._rows.of(label)
        cells = sheets.cells_of(standing)
        verdict = "It gave no signal of doing worse than the standard."
        if "Signal at" in cells:
            verdict = (
                f"It gave a signal of doing worse than the standard at {cells['Signal at']}. That "
                "is a reason to look at the cases before it."
            )
        opening = [
            self._whole.opening[0],
            f"This unit's total was {cells['Observed']}, where {cells['Expected']} was expected "
            f"for its cases. {verdict}",
            "If every unit met the standard throughout, the chance of a signal in any of them "
            f"would be at most about {percent(charts.alpha)}.",
        ]
        pictures = [
            (
                kind.caption.replace("Each line is one", "The line is this"),
                partial(kind.draw, charts, units=[label]),
            )
            for kind in views.KINDS.values()
        ]
        return Sheet(sheets.own_content(self._whole, standing, label, opening), pictures)
