"""The table of units that the command writes for `adjust`."""

import pandas as pd

from adjformula.unit_level.views.descriptions import Adjustment


def with_answers(fit: Adjustment, alpha: float) -> pd.DataFrame:
    """Returns the plain table, and after it the columns of whatever else was asked."""
    table, estimates, asked = fit.table.copy(), fit.estimates, fit.asked

    def add(source: pd.DataFrame, prefix: str, *names: str) -> None:
        for name in names:
            table[prefix + name] = source[name].array

    table["ranking_error"] = fit.ranking_errors().array
    if estimates:
        add(estimates.adjusted.compare(alpha=alpha), "", "se", "lower", "upper", "p_value", "flag")
        add(estimates.adjusted.rank_intervals(alpha), "rank_", "lower", "upper")
        if asked.outliers:
            add(estimates.outliers(alpha, False), "outlier_", "z", "p_value", "flag")
        if asked.shrink:
            add(shrunk := estimates.shrink(alpha), "", "shrunk", "reliability")
            add(shrunk, "shrunk_", "lower", "upper")
    if asked.rho is not None:
        add(fit.bounds(asked.rho, alpha), "sensitivity_", "lower", "upper", "breakdown")
    return table
