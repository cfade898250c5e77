"""The analyses that start from a fit."""

from typing import Any

import pandas as pd

from adjformula.case_level.analyses import standardizing, unit_terms
from adjformula.case_level.analyses.hidden import HiddenPerformance
from adjformula.case_level.analyses.mundlak import mundlak
from adjformula.case_level.comparisons import UnitComparisons
from adjformula.errors import DataError
from adjformula.inference.between import outliers, shrinkage, spread
from adjformula.results import check_table
from adjformula.unit_level.results.adjustment import AdjustmentResults


class BetweenUnits(UnitComparisons):
    """What needs only the estimates and their errors, and so serves bootstraps too."""

    def outliers(
        self, alpha: float = 0.05, simultaneous: bool = False, method: str = "robust"
    ) -> pd.DataFrame:
        """The units that lie outside the ordinary variation between units.

        `method` is "robust", or "shmi" for the NHS's convention, which flags more than `alpha`.
        `attrs["between_variance"]` holds the ordinary variance; for rates, on the link scale.
        """
        return outliers.outliers(self._tables, alpha, simultaneous, method)

    def spread(self, alpha: float = 0.05) -> pd.Series:
        """The standard deviation of the true effects with its interval, the mean reliability of
        the estimates, and the test that no unit differs. For rates it is on the link scale."""
        return spread.spread(self._tables, alpha)

    def shrink(self, alpha: float = 0.05) -> pd.DataFrame:
        """Empirical Bayes estimates, with intervals that cover on average over the units.

        `attrs["between_variance"]` holds the REML variance. `ratio` is predicted over expected.
        """
        return shrinkage.shrink(self._tables, alpha)


class FollowUps(BetweenUnits):
    def diagnostics(self) -> pd.DataFrame:
        """The tests behind the warnings, each with the size of the departure."""
        return check_table(self._examination.checks)

    def standardized(
        self, alpha: float = 0.05, method: str = "mid-p", *, rescale: bool = True
    ) -> pd.DataFrame:
        """Observed and expected events and their ratio, with "mid-p" or "exact" bounds.

        Expected is what the unit's own cases would give in an average unit or, with
        `rescale=False`, what the offset alone says: an outside standard, taken as it is.
        """
        outside = None if rescale else self._examination.outside_expected
        return standardizing.standardized(self._tables, alpha, method, rescale, outside)

    def calibration(self) -> pd.DataFrame:
        """Cases and events by tenth of the risk that the model gives without the units.

        `attrs` holds that model's "c_statistic" and "brier" score.
        """
        return self._examination.calibration.copy()

    def adjust_units(self, formula: str, data: Any = None) -> AdjustmentResults:
        """Regress the effects on unit-level terms, as in `adjust_units("~ C(region)")`.

        The terms come from the cases, or from `data`, which then needs the unit column.
        """
        return unit_terms.adjust_effects(self._tables, formula, data)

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
