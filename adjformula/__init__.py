"""Compare hospitals, schools and areas after regression adjustment, with honest uncertainty.

`two_way` starts from many cases a unit, and `adjust` from one row a unit.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from adjformula.storage.old_paths import OldModules
from adjformula.version import __version__

if TYPE_CHECKING:
    from adjformula import datasets as datasets
    from adjformula.case_level.analyses.hidden import HiddenPerformance as HiddenPerformance
    from adjformula.case_level.fitting.two_way import two_way as two_way
    from adjformula.case_level.results.two_way import BootstrapResults as BootstrapResults
    from adjformula.case_level.results.two_way import TwoWayResults as TwoWayResults
    from adjformula.common.findings import Finding as Finding
    from adjformula.errors import AdjformulaError as AdjformulaError
    from adjformula.errors import AdjustmentWarning as AdjustmentWarning
    from adjformula.errors import DataError as DataError
    from adjformula.errors import FormulaError as FormulaError
    from adjformula.files.reading import read_table as read_table
    from adjformula.formula.encoding.design import Design as Design
    from adjformula.formula.encoding.design import build_design as build_design
    from adjformula.modelling.comparison import ModelComparison as ModelComparison
    from adjformula.modelling.comparison import compare_models as compare_models
    from adjformula.modelling.verbs import anova as anova
    from adjformula.present.formats.summary import Summary as Summary
    from adjformula.risk_model.model import RiskModel as RiskModel
    from adjformula.risk_model.monitoring.results import MonitoringResults as MonitoringResults
    from adjformula.unit_level.fitting import adjust as adjust
    from adjformula.unit_level.fitting import adjust_quantile as adjust_quantile
    from adjformula.unit_level.fitting import dea as dea
    from adjformula.unit_level.results.adjustment import AdjustmentResults as AdjustmentResults
    from adjformula.unit_level.results.dea import DEAResults as DEAResults
    from adjformula.unit_level.results.quantile import QuantileResults as QuantileResults

# Each name is imported at its first use, so that `adjformula --help` need not wait for pandas.
_HOMES = {
    "AdjformulaError": "errors",
    "AdjustmentResults": "unit_level.results.adjustment",
    "AdjustmentWarning": "errors",
    "BootstrapResults": "case_level.results.two_way",
    "DEAResults": "unit_level.results.dea",
    "DataError": "errors",
    "Design": "formula.encoding.design",
    "Finding": "common.findings",
    "FormulaError": "errors",
    "HiddenPerformance": "case_level.analyses.hidden",
    "ModelComparison": "modelling.comparison",
    "MonitoringResults": "risk_model.monitoring.results",
    "QuantileResults": "unit_level.results.quantile",
    "RiskModel": "risk_model.model",
    "Summary": "present.formats.summary",
    "TwoWayResults": "case_level.results.two_way",
    "adjust": "unit_level.fitting",
    "adjust_quantile": "unit_level.fitting",
    "anova": "modelling.verbs",
    "build_design": "formula.encoding.design",
    "compare_models": "modelling.comparison",
    "dea": "unit_level.fitting",
    "read_table": "files.reading",
    "two_way": "case_level.fitting.two_way",
}

__all__ = ["__version__", "datasets"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("adjformula.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'adjformula' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"adjformula.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)


sys.meta_path.append(OldModules)
