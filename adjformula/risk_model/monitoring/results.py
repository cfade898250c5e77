"""The results of `RiskModel.monitor`."""

from collections.abc import Mapping

import pandas as pd

from adjformula.common.findings import Finding
from adjformula.errors import DataError
from adjformula.present.blocks import Content
from adjformula.remedies import Call, Option
from adjformula.results import PlotKind, Results, public
from adjformula.risk_model.monitoring import sheet, views
from adjformula.risk_model.monitoring.charts import Charts
from adjformula.storage.records import Recorded

_DEFAULT_ALPHA = 0.05


@public
class MonitoringResults(Results, Recorded):
    """Each unit's CUSUM and VLAD against a frozen standard. Made by `RiskModel.monitor`."""

    def __init__(self, charts: Charts) -> None:
        self._charts = charts

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings: what to know before trusting these signals."""
        return self._charts.findings

    def table(self) -> pd.DataFrame:
        """Return each unit's `cases, observed, expected, peak, limit, signal_at, flag`.

        `signal_at` is the first time at which the CUSUM was above the limit, and `flag` is then
        "worse". Otherwise they are missing and "unclear".
        """
        return self._charts.table.copy()

    def paths(self) -> pd.DataFrame:
        """Return `time, cases, observed, expected, vlad, cusum, limit` for each unit and time.

        The rows are indexed by unit, in the order of time. The totals run from the start.
        """
        return self._charts.paths.copy()

    def __repr__(self) -> str:
        flags = self._charts.table["flag"]
        size = f"{len(flags):,} units, {(flags == 'worse').sum():,} with a signal"
        return f"<MonitoringResults: {self._charts.standard.formula}; {size}>"

    @property
    def _description(self) -> Charts:
        return self._charts

    def _content(self, max_units: int | None, alpha: float) -> Content:
        if alpha not in (_DEFAULT_ALPHA, self._charts.alpha):
            raise DataError(
                "The limits were simulated for the level that ",
                Call("monitor"),
                " was given. Pass ",
                Option("alpha", alpha),
                " there.",
            )
        return sheet.content(self._charts, max_units, self._words)

    @property
    def _names(self) -> list[str]:
        return sheet.names(self._charts)

    def _sheets(self, alpha: float) -> sheet.Sheets:
        self._content(1, alpha)  # which refuses another level
        return sheet.Sheets(self._charts, self._words)

    def _plots(self) -> Mapping[str, PlotKind]:
        return views.KINDS
