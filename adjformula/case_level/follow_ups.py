"""The analyses that start from a fit."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.arguments import check_choice, check_fraction
from adjformula.case_level.analyses import shrinkage, unit_terms
from adjformula.case_level.analyses.hidden import HiddenPerformance
from adjformula.case_level.analyses.mundlak import mundlak
from adjformula.case_level.comparisons import UnitComparisons
from adjformula.case_level.inference.contrasts import Effects
from adjformula.errors import DataError
from adjformula.results import check_table
from adjformula.unit_level.results import AdjustmentResults


class FollowUps(UnitComparisons):
    def diagnostics(self) -> pd.DataFrame:
        """The tests behind the warnings, each with the size of the departure."""
        return check_table(self._examination.checks)

    def standardized(self, alpha: float = 0.05, method: str = "mid-p") -> pd.DataFrame:
        """Observed and expected events and their ratio, with "mid-p" or "exact" bounds.

        Expected is what the unit's own cases would give in an average unit.
        """
        check_choice("method", method, ("mid-p", "exact"))
        if (rates := self._model.rates) is None:
            raise DataError(
                "standardized() counts events: it needs family='binomial' or 'poisson'."
            )
        score = -scipy.special.ndtri([check_fraction("alpha", alpha) / 2])
        limits = rates.counts.limits(score, method == "mid-p")[:, 0] + rates.certain
        ratio, lower, upper = np.vstack([rates.observed, limits]) / rates.expected
        counts = {"observed": rates.observed, "expected": rates.expected}
        return self._tables.frame({**counts, "ratio": ratio, "lower": lower, "upper": upper})

    def shrink(self) -> pd.DataFrame:
        """Empirical Bayes estimates. `attrs["between_variance"]` holds the REML variance."""
        model = self._model
        if model.rates is not None:
            result = shrinkage.shrink_rates(model.rates)
        else:
            result = shrinkage.shrink_normal(model.estimates, model.error_model.variance(Effects()))
        columns = {"shrunk": result.shrunk, "se": result.se, "reliability": result.reliability}
        table = self._tables.frame({"estimate": model.estimates, **columns})
        table.attrs["between_variance"] = result.between
        return table

    def adjust_units(self, formula: str, data: Any = None) -> AdjustmentResults:
        """Regress the effects on unit-level terms, as in `adjust_units("~ C(region)")`.

        The terms come from the cases, or from `data`, which then needs the unit column.
        """
        return unit_terms.adjust_effects(self._study, self._model, formula, data)

    def hidden_performance(self) -> HiddenPerformance:
        """What a unit-level regression on the units' mean covariates would have swallowed."""
        model, tables = self._model, self._tables
        if model.traits.not_linear:
            raise DataError(
                f"hidden_performance is not valid for family={model.traits.name!r}: a mean outcome "
                "is then not linear in the mean covariates."
            )
        test = mundlak(model)
        table = tables.frame(
            {
                "raw_mean": model.raw_means,
                "residual": test.residuals,
                "estimate": model.estimates,
                "raw_rank": tables.raw_ranks,
                "residual_rank": tables.rank(test.residuals),
                "two_way_rank": tables.ranks,
            }
        )
        figures = {"share": test.share, "statistic": test.statistic, "p_value": test.p_value}
        return HiddenPerformance(self._study.formula, table, df=test.df, **figures)
