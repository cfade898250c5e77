"""How the summary, the report and a plot say what unmeasured case mix would do to the flags."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.analyses.sensitivity import DEFAULT_HIDDEN, widened, yardsticks
from adjformula.case_level.analysis import Analysis
from adjformula.case_level.views import funnels
from adjformula.case_level.views.page import Page
from adjformula.case_level.views.standing import VERDICTS, Standing, judged
from adjformula.common.wording import label_text
from adjformula.present import numbers
from adjformula.present.blocks import Table
from adjformula.present.charts import breakdowns

CAPTION = (
    "How much the differences in case mix that were not measured would have to matter to undo each "
    "verdict, as a multiple of all that was measured. The longer the bar, the safer the verdict. "
    "One that ends left of the dashed line is easily undone."
)
_MOST_BARS = 24


def is_offered(fit: Analysis) -> bool:
    """Tells whether the adjustment moved any unit, so that there is a yardstick."""
    return yardsticks(fit.tables) is not None


def is_reported(fit: Analysis) -> bool:
    """Tells whether the report has any flag to question."""
    return is_offered(fit) and bool(Standing.of(fit, 0.05).comparison["flag"].isin(VERDICTS).any())


def _hidden(fit: Analysis) -> float:
    return DEFAULT_HIDDEN if fit.questions.hidden is None else fit.questions.hidden


def _table(fit: Analysis, standing: Standing, hidden: float) -> pd.DataFrame:
    return judged(fit, widened(fit.tables, standing.comparison, hidden, standing.scale.factor))


def table(fit: Analysis, alpha: float) -> pd.DataFrame:
    """Returns the widened bounds as they were asked for, against the summary's standard."""
    return _table(fit, Standing.of(fit, alpha), _hidden(fit))


def _times(multiple: float) -> str:
    """Rounded down, so that a verdict never sounds safer than it is."""
    if multiple < 0.01:
        return "even 0.01 times"
    step = 10 ** (np.floor(np.log10(multiple)) - 1)
    return f"{np.floor(multiple / step + 1e-9) * step:,.10g} times"


def sentence(fit: Analysis, standing: Standing) -> str:
    """Returns how safe the flags are, for the opening; nothing if there are none."""
    flagged = standing.comparison["flag"].isin(VERDICTS).to_numpy()
    if not flagged.any() or not is_offered(fit):
        return ""
    table = _table(fit, standing, hidden := _hidden(fit))[flagged]
    firmest, total = int(table["breakdown"].argmax()), len(table)
    holds = (
        "holds unless what could not be measured about the cases matters "
        f"{_times(table['breakdown'].iloc[firmest])} as much as all that was"
    )
    if total == 1:
        return f"This verdict {holds}."
    left = int(table["flag"].isin(VERDICTS).sum())
    stand = f"{left:,} of the {total:,}" if left else f"none of the {total:,}"
    if left == total:
        stand = "both" if total == 2 else f"all {total:,}"
    return (
        f"The firmest verdict, on {label_text(table.index[firmest])}, {holds}. If it mattered "
        f"{hidden:g} times as much, {stand} verdicts would stand."
    )


def section(page: Page) -> Iterator[Table]:
    """Yields the table if it was asked for, or else for the flagged if all units are listed."""
    fit, standing = page.fit, page.standing
    is_due = page.most is None and standing.comparison["flag"].isin(VERDICTS).any()
    if fit.questions.hidden is None and not (is_due and is_offered(fit)):
        return
    hidden, listing, scale = _hidden(fit), page.same_units, standing.scale
    if fit.questions.hidden is None:
        flagged = listing.positions[np.isin(page.listing.flags, VERDICTS)]
        listing = replace(listing, positions=flagged, flags=[""] * len(flagged), total=len(flagged))
    rows = listing.rows(_table(fit, standing, hidden))
    figures = (rows[name] for name in ("difference", "lower", "upper"))
    names = "Ratio" if scale.log_base else "Difference", "Lower", "Upper"
    cells = dict(zip(names, scale.cells(*figures), strict=True))
    note = (
        f"Each unit against the {standing.standard}. The bounds allow for chance, and for "
        f"unmeasured case mix that matters {hidden:g} times as much as the measured."
    )
    if fit.voiding:
        note += " They do not hold."
    else:
        cells["Verdict"] = rows["flag"].tolist()
        breakdown = numbers.fixed(rows["breakdown"], 2)
        cells["Breakdown"] = np.where(rows["breakdown"] > 0, breakdown, "").tolist()
        note += " Breakdown: the multiple at which a unit's verdict is lost."
    text = ["Verdict"] if "Verdict" in cells else []
    yield listing.table("Sensitivity to unmeasured case mix", cells, text, note)


def plot(fit: Analysis, ax: Any, hidden: float | None = None, alpha: float = 0.05) -> Any:
    standing, hidden = Standing.of(fit, alpha), _hidden(fit) if hidden is None else hidden
    table = _table(fit, standing, hidden).assign(flag=standing.comparison["flag"])
    table = table[table["flag"].isin(VERDICTS)]
    table = table.sort_values("breakdown", ascending=False, kind="stable")
    title = "How much unmeasured case mix would undo each verdict"
    if len(table) > _MOST_BARS:
        title = f"What would undo the {_MOST_BARS} firmest of {len(table):,} verdicts"
    nothing = "The intervals do not hold" if fit.voiding else "No unit is flagged"
    return breakdowns.breakdowns(
        ax,
        table[:_MOST_BARS],
        hidden,
        title=title,
        legend=funnels.legend(standing.standard),
        if_empty=f"{nothing}, so there is no verdict to undo.",
    )
