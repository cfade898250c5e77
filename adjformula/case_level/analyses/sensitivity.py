"""How much unmeasured case mix would undo each flag. The measure is this project's own.

A unit's adjustment A is its estimate less its raw mean. Its yardstick s is the larger of |A| and
the standard deviation of all units' A, since a unit that looks typical need not be so in what was
not measured. Unmeasured case mix may move the unit by `hidden` * s, so its bounds widen by that.
"""

import numpy as np
import pandas as pd

from adjformula.case_level.unit_tables import UnitTables
from adjformula.common.arguments import is_number
from adjformula.common.labels import interval_flags
from adjformula.common.wording import plain
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats

DEFAULT_HIDDEN = 0.25


def check_hidden(hidden: float) -> float:
    """Returns `hidden`, if it is a finite number of 0 or more."""
    if not (is_number(hidden) and hidden >= 0):
        raise DataError(
            f"hidden must be a number of 0 or more, not {plain(hidden)!r}. It is how much the "
            "unmeasured case mix may matter, as a multiple of the measured."
        )
    return float(hidden)


def yardsticks(tables: UnitTables) -> Floats | None:
    """Returns each unit's s, or None if the adjustment moved no unit."""
    model = tables.model
    adjustments = model.estimates - tables.unadjusted
    shown = adjustments[tables.shown]
    has_terms = len(model.slopes) or model.problem.levels.is_crossed or model.problem.has_offset
    least = 1e-6 * np.ptp(model.estimates[tables.shown])
    if not has_terms or not np.abs(shown).max() > max(least, model.noise):
        return None
    return np.maximum(np.abs(adjustments), shown.std(ddof=1))


def widened(
    tables: UnitTables, comparison: pd.DataFrame, hidden: float, factor: float = 1.0
) -> pd.DataFrame:
    """Returns a table of `compare` with its bounds widened, and each flag's `breakdown`.

    `factor` turns an estimate into a figure on the scale of `comparison`.
    """
    hidden = check_hidden(hidden)
    if (sizes := yardsticks(tables)) is None:
        raise DataError(
            "sensitivity measures unmeasured case mix against the measured, but the adjustment "
            "moves no unit here, so there is nothing to measure it against. Add covariates in "
            "which the units differ."
        )
    difference, lower, upper = (
        comparison[x].to_numpy(float) for x in ("difference", "lower", "upper")
    )
    reach = hidden * sizes * factor
    flags = interval_flags(lower - reach, upper + reach, tables.better)
    flags[np.isnan(difference)] = np.nan
    columns = {"difference": difference, "lower": lower - reach, "upper": upper + reach}
    breakdown = np.maximum(np.maximum(lower, -upper), 0) / (sizes * factor)
    table = pd.DataFrame({**columns, "flag": flags, "breakdown": breakdown}, comparison.index)
    return table.assign(set=comparison["set"]) if "set" in comparison else table


def sensitivity(tables: UnitTables, hidden: float, alpha: float) -> pd.DataFrame:
    """Returns `difference, lower, upper, flag, breakdown`, against the average."""
    return widened(tables, tables.compare(alpha=alpha), hidden)
