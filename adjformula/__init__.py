"""Compare hospitals, schools and areas after regression adjustment, with honest uncertainty."""

from adjformula import datasets
from adjformula.case_level.analyses.hidden import HiddenPerformance
from adjformula.case_level.fitting import two_way
from adjformula.case_level.results import BootstrapResults, TwoWayResults
from adjformula.common.findings import Finding
from adjformula.errors import AdjformulaError, AdjustmentWarning, DataError, FormulaError
from adjformula.files.reading import read_table
from adjformula.formula.encoding.design import Design, build_design
from adjformula.present.summary import Summary
from adjformula.storage import legacy
from adjformula.unit_level.dea_results import DEAResults
from adjformula.unit_level.fitting import adjust, adjust_quantile, dea
from adjformula.unit_level.quantile_results import QuantileResults
from adjformula.unit_level.results import AdjustmentResults
from adjformula.version import __version__

__all__ = [
    "AdjformulaError",
    "AdjustmentResults",
    "AdjustmentWarning",
    "BootstrapResults",
    "DEAResults",
    "DataError",
    "Design",
    "Finding",
    "FormulaError",
    "HiddenPerformance",
    "QuantileResults",
    "Summary",
    "TwoWayResults",
    "__version__",
    "adjust",
    "adjust_quantile",
    "build_design",
    "datasets",
    "dea",
    "read_table",
    "two_way",
]

legacy.install(globals())
