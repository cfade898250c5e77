"""The results of `dea`."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from adjformula.common.findings import Finding
from adjformula.common.wording import printable
from adjformula.formula.frames.subsets import Subset
from adjformula.numerics.ranks import competition_ranks
from adjformula.present.blocks import Content
from adjformula.results import PlotKind, Results, public
from adjformula.storage.records import Recorded
from adjformula.unit_level.envelopment import Envelopment
from adjformula.unit_level.views import findings, plots, sheet, summary
from adjformula.unit_level.views.descriptions import Efficiencies


@public
class DEAResults(Results, Recorded):
    """Each unit's efficiency against the best mix of the others. Made by `dea`."""

    def __init__(
        self,
        formula: str,
        inputs: pd.DataFrame,
        outputs: pd.DataFrame,
        returns: str,
        orientation: str,
        solution: Envelopment,
        data_findings: tuple[Finding, ...],
        subset: Subset | None = None,
    ) -> None:
        self._formula, self._inputs, self._outputs = formula, inputs, outputs
        self._returns, self._orientation = returns, orientation
        self._solution, self._data_findings, self._subset = solution, data_findings, subset

    @property
    def nobs(self) -> int:
        """The number of units that were compared."""
        return len(self._inputs)

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings: what to know before trusting these efficiencies."""
        return tuple(findings.dea_findings(self._description))

    def table(self) -> pd.DataFrame:
        """Return each unit's `efficiency` in (0, 1], `rank`, and the `peers` in its benchmark."""
        weights, labels = self._solution.weights, self._inputs.index.tolist()
        peers = [
            tuple(labels[j] for j in weights.indices[start:stop])
            for start, stop in itertools.pairwise(weights.indptr)
        ]
        efficiency = self._solution.efficiency
        ranks = competition_ranks(np.log(efficiency), 1e-9)
        columns = {"efficiency": efficiency, "rank": ranks, "peers": peers}
        return pd.DataFrame(columns, self._inputs.index.copy(), copy=True)

    def peer_weights(self) -> pd.DataFrame:
        """Return each unit's weights on its peers, with a column for each unit that is a peer."""
        weights, labels = self._solution.weights, self._inputs.index
        used = np.unique(weights.indices)
        return pd.DataFrame(weights[:, used].toarray(), labels.copy(), labels[used])

    def slacks(self) -> pd.DataFrame:
        """Return what each input could still fall, and each output rise, after the radial step."""
        names = [*self._inputs.columns, *self._outputs.columns]
        return pd.DataFrame(self._solution.slacks, self._inputs.index.copy(), names, copy=True)

    def targets(self) -> pd.DataFrame:
        """Return the inputs and outputs of each unit's benchmark on the frontier."""
        slacks = self.slacks()
        amounts = np.hstack([self._inputs, self._outputs])
        return pd.DataFrame(self._solution.weights @ amounts, slacks.index, slacks.columns)

    def __repr__(self) -> str:
        return printable(f"<DEAResults: {self._formula}; {self.nobs:,} units>")

    @cached_property
    def _description(self) -> Efficiencies:
        times_peer = np.bincount(self._solution.weights.indices, minlength=self.nobs)
        return Efficiencies(
            formula=self._formula,
            subset=self._subset,
            returns=self._returns,
            orientation=self._orientation,
            inputs=self._inputs,
            outputs=self._outputs,
            table=self.table(),
            has_slack=self.slacks().any(axis=1),
            times_peer=pd.Series(times_peer, self._inputs.index),
            data_findings=self._data_findings,
        )

    def _content(self, max_units: int | None, alpha: float) -> Content:
        content = summary.dea_content(self._description, self.warnings, max_units)
        return replace(content, opening=[sheet.efficiency_scope(self._description, self._words)])

    @property
    def _names(self) -> list[str]:
        names = [*self._inputs.columns, *self._outputs.columns, *self._inputs.index.names]
        return [str(name) for name in names if name is not None]

    def _sheets(self, alpha: float) -> sheet.EfficiencySheets:
        return sheet.EfficiencySheets(self._description, self._content(None, alpha), self._words)

    def _plots(self) -> Mapping[str, PlotKind]:
        return plots.DEA_KINDS
