"""The results of `adjust_quantile`."""

from collections.abc import Mapping
from functools import cached_property

import pandas as pd

from adjformula.common.findings import Finding
from adjformula.inference.coefficients import Coefficients
from adjformula.present.blocks import Content
from adjformula.results import PlotKind, public
from adjformula.unit_level.quantile import QuantileFit
from adjformula.unit_level.results.residual_ranking import ResidualRanking
from adjformula.unit_level.sample import Sample
from adjformula.unit_level.views import descriptions, findings, plots, sheet, summary


@public
class QuantileResults(ResidualRanking):
    """Units ranked by their distance from a regression quantile. Made by `adjust_quantile`."""

    def __init__(self, sample: Sample, quantile: QuantileFit) -> None:
        super().__init__(sample, quantile.fit)
        self._quantile = quantile

    @property
    def q(self) -> float:
        """The quantile of the outcome that was fitted."""
        return self._quantile.q

    @property
    def loss(self) -> float:
        """The minimised sum of check losses."""
        return self._quantile.loss

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings: what to know before trusting this ranking."""
        return findings.quantile_findings(self._description)

    def table(self) -> pd.DataFrame:
        """Return each unit's `observed, expected, residual, leverage, on_frontier, rank, raw_rank`.

        The units that are `on_frontier` have the residual 0, and tie.
        """
        return self._table(
            {"leverage": self._sample.basis.leverage, "on_frontier": self._fit.residuals == 0},
            self._sample.typical_noise,
        )

    def _content(self, max_units: int | None, alpha: float) -> Content:
        return summary.quantile_content(self._description, self.warnings, max_units, alpha)

    def _sheets(self, alpha: float) -> sheet.RankingSheets:
        whole = self._content(None, alpha)
        return sheet.RankingSheets(self._sample, self._description, whole, alpha, self._words)

    def _plots(self) -> Mapping[str, PlotKind]:
        return plots.QUANTILE_KINDS

    @cached_property
    def _description(self) -> descriptions.Quantile:
        return descriptions.Quantile(
            **self._shared_description(), q=self.q, loss=self.loss, is_unique=self._quantile.unique
        )

    @cached_property
    def _coefficients(self) -> Coefficients:
        names, values = self._sample.reduced.names, self._fit.coefficients
        covariance = self._quantile.covariance(self._sample.outcome)
        return Coefficients(names, values, covariance, self.df_resid)
