"""The summary, plots and report of unit effects."""

from abc import abstractmethod
from collections.abc import Mapping

from adjformula.case_level.views import plotting, summary
from adjformula.case_level.views.description import Description
from adjformula.present.blocks import Content
from adjformula.results import PlotKind, Results


class Presented(Results):
    @property
    @abstractmethod
    def _description(self) -> Description: ...

    def _content(self, max_units: int | None, alpha: float) -> Content:
        return summary.content(self._description, max_units, alpha)

    def _plots(self) -> Mapping[str, PlotKind]:
        return plotting.KINDS
