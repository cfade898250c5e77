"""The results of `two_way` and of its bootstraps."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adjformula.arguments import (
    DEFAULT_SEED,
    Seed,
    check_choice,
    check_count,
    check_fraction,
    seed_number,
)
from adjformula.case_level.analyses import diagnostics, shrinkage, unit_terms
from adjformula.case_level.analyses.hidden import HiddenPerformance
from adjformula.case_level.analyses.mundlak import mundlak
from adjformula.case_level.comparisons import UnitComparisons
from adjformula.case_level.errors import resampling
from adjformula.case_level.errors.bootstrap import bootstrap_draws
from adjformula.case_level.inference.contrasts import Effects
from adjformula.case_level.inference.draws import Draws, SimulatedDraws, default_count
from adjformula.case_level.models.gaussian import GaussianModel
from adjformula.case_level.models.glm import GeneralisedModel
from adjformula.case_level.study import Method, Model, Study
from adjformula.errors import DataError
from adjformula.formula.columns import column_named
from adjformula.formula.factors import known_codes
from adjformula.numerics.arrays import memory_limit
from adjformula.numerics.checks import Check
from adjformula.results import HasCoefficients, check_table, labelled
from adjformula.unit_level.results import AdjustmentResults

_NO_BOOTSTRAP = (
    "resampled residuals would not be possible outcomes, and say nothing about a unit without "
    "events. The intervals of effects() and compare() already allow for small counts; for "
    "overdispersion use cov_type='quasi'"
)


class TwoWayResults(UnitComparisons, HasCoefficients):
    """Unit effects from case-level data. Made by `two_way`."""

    def __init__(self, study: Study, model: Model) -> None:
        super().__init__(study, model, Method(model.cov_type, study.seed))

    @property
    def nobs(self) -> int:
        return len(self._study.index)

    @property
    def df_resid(self) -> int:
        return self._model.df_resid

    @property
    def scale(self) -> float:
        """The residual variance; for the binomial and Poisson families, the dispersion in use."""
        return self._model.variance

    @property
    def resid(self) -> pd.Series:
        """Each case's outcome less its fitted value."""
        return labelled(self._model.residuals, self._study.index, "residual")

    @property
    def fittedvalues(self) -> pd.Series:
        return labelled(self._model.outcome - self._model.residuals, self._study.index, "fitted")

    @property
    def leverage(self) -> pd.Series:
        return labelled(self._model.fit.leverage, self._study.index, "leverage")

    @property
    def df_effects(self) -> pd.Series:
        """The degrees of freedom behind each effect's interval."""
        return labelled(self._model.error_model.df, self._study.labels, "df").astype(float)

    @property
    def aliased(self) -> tuple[str, ...]:
        """Columns dropped as combinations of earlier ones."""
        return tuple(name for name in self._study.reduced.dropped if name not in self.absorbed)

    @property
    def absorbed(self) -> tuple[str, ...]:
        """Columns dropped because, alone or with earlier ones, they are constant within units."""
        return self._study.absorbed

    def predict(self, new: Any) -> pd.Series:
        """The expected outcome of each new case in its unit; NaN where a value is missing."""
        study = self._study
        rows, unit = study.reduced.spec.apply(new), study.labels.name
        codes = known_codes(column_named(rows.frame, unit, "unit"), study.labels, str(unit))
        shifts = np.where(codes[:, None] < 0, np.nan, study.unit_shifts[codes])
        values = self._model.predict(study.reduced.kept_columns(rows, shifts), rows.offset, codes)
        return labelled(np.where(codes < 0, np.nan, values), rows.frame.index, "predicted")

    def cov_effects(self) -> pd.DataFrame:
        """The units-by-units covariance matrix of the estimates in `effects`."""
        labels = self._study.labels
        if 16 * len(labels) ** 2 > memory_limit():
            raise DataError(
                f"The covariance matrix of {len(labels):,} units is too large for memory. "
                "effects(), compare() and pairwise(units=...) give standard errors without it."
            )
        return pd.DataFrame(self._model.error_model.covariance(), labels.copy(), labels.copy())

    def diagnostics(self) -> pd.DataFrame:
        """The tests behind the warnings, each with the size of the departure."""
        return check_table(self._checks)

    def wild_bootstrap(
        self, reps: int = 1999, multipliers: str = "rademacher", seed: Seed = DEFAULT_SEED
    ) -> "BootstrapResults":
        """Studentised intervals for unequal variances and roughly symmetric errors.

        `multipliers` is "rademacher", "webb", "mammen" or "normal".
        """
        model = self._gaussian("wild_bootstrap", _NO_BOOTSTRAP).with_hc2()
        check_choice("multipliers", multipliers, resampling.MULTIPLIERS)
        method = Method("wild", seed_number(seed), check_count("reps", reps), multipliers)
        return BootstrapResults(
            self, model, method, resampling.Wild.of(model.sandwich, multipliers)
        )

    def residual_bootstrap(self, reps: int = 1999, seed: Seed = DEFAULT_SEED) -> "BootstrapResults":
        """Studentised intervals for skewed errors that have one shape in all units."""
        model = self._gaussian("residual_bootstrap", _NO_BOOTSTRAP).with_hc2()
        method = Method("residual", seed_number(seed), check_count("reps", reps))
        return BootstrapResults(self, model, method, resampling.Pooled.of(model.sandwich))

    def standardized(self, alpha: float = 0.05, method: str = "mid-p") -> pd.DataFrame:
        """Observed and expected events and their ratio, with "mid-p" or "exact" bounds.

        Expected is what the unit's own cases would give in an average unit. As is usual, the
        bounds treat it as known.
        """
        check_choice("method", method, ("mid-p", "exact"))
        model = self._model
        if not isinstance(model, GeneralisedModel):
            raise DataError(
                "standardized() counts events: it needs family='binomial' or 'poisson'."
            )
        expected = model.expected_events()
        limits = model.count_limits(check_fraction("alpha", alpha) / 2, method == "mid-p")
        ratio, lower, upper = np.vstack([model.events, limits]) / expected
        counts = {"observed": model.events, "expected": expected}
        return self._frame({**counts, "ratio": ratio, "lower": lower, "upper": upper})

    def shrink(self) -> pd.DataFrame:
        """Empirical Bayes estimates. `attrs["between_variance"]` holds the REML variance."""
        model = self._model
        if isinstance(model, GeneralisedModel):
            result = shrinkage.shrink_rates(model)
        else:
            result = shrinkage.shrink_normal(model.estimates, model.error_model.variance(Effects()))
        columns = {"shrunk": result.shrunk, "se": result.se, "reliability": result.reliability}
        table = self._frame({"estimate": model.estimates, **columns})
        table.attrs["between_variance"] = result.between
        return table

    def adjust_units(self, formula: str, data: Any = None) -> AdjustmentResults:
        """Regress the effects on unit-level terms, as in `adjust_units("~ C(region)")`.

        The terms come from the cases, or from `data`, which then needs the unit column.
        """
        return unit_terms.adjust_effects(self._study, self._model.estimates, formula, data)

    def hidden_performance(self) -> HiddenPerformance:
        """What a unit-level regression on the units' mean covariates would have swallowed."""
        reason = "a mean outcome is then not linear in the mean covariates"
        test = mundlak(self._gaussian("hidden_performance", reason))
        table = self._frame(
            {
                "raw_mean": self._raw_means,
                "residual": test.residuals,
                "estimate": self._model.estimates,
                "raw_rank": self._rank(self._raw_means),
                "residual_rank": self._rank(test.residuals),
                "two_way_rank": self._ranks,
            }
        )
        return HiddenPerformance(self._study.formula, test, table)

    def _gaussian(self, name: str, reason: str) -> GaussianModel:
        if isinstance(self._model, GeneralisedModel):
            raise DataError(
                f"{name} is not valid for family={self._model.family.name!r}: {reason}."
            )
        return self._model

    def _draws(self) -> Draws:
        count = default_count(len(self._study.labels))
        return SimulatedDraws(self._model.error_model, self._study.seed, count)

    @cached_property
    def _checks(self) -> list[Check]:
        if isinstance(self._model, GeneralisedModel):
            return diagnostics.glm_checks(self._model)
        return diagnostics.gaussian_checks(self._model)


class BootstrapResults(UnitComparisons):
    """The same questions as `TwoWayResults`, answered from bootstrap replicates."""

    def __init__(
        self,
        parent: TwoWayResults,
        model: GaussianModel,
        method: Method,
        resampler: resampling.Resampler,
    ) -> None:
        super().__init__(parent._study, model, method)
        self._parent = parent
        self._replicates = bootstrap_draws(model.sandwich, resampler, method.reps or 0, method.seed)

    @property
    def reps(self) -> int:
        return self._replicates.count

    def _draws(self) -> Draws:
        return self._replicates

    @property
    def _checks(self) -> list[Check]:
        return self._parent._checks
