"""The results of `two_way` and of its bootstraps."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from adjformula.case_level.analyses import prediction
from adjformula.case_level.checks.examination import Examination
from adjformula.case_level.coefficients import MOST_WITH_COVARIANCE
from adjformula.case_level.covariance import bootstrap
from adjformula.case_level.covariance.resampling import MULTIPLIERS
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.case_level.families.protocol import Model, survival_of
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.follow_ups import BetweenUnits, FollowUps
from adjformula.common.arguments import (
    DEFAULT_SEED,
    Seed,
    check_choice,
    check_count,
    check_fraction,
    seed_number,
)
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints, memory_limit
from adjformula.remedies import Option
from adjformula.results import Coefficients, HasCoefficients, labelled
from adjformula.storage.records import step


class TwoWayResults(FollowUps, HasCoefficients):
    """Unit effects from case-level data. Made by `two_way`."""

    def __init__(self, study: Study, model: Model) -> None:
        super().__init__(study, model, Examination(study, model))

    @property
    def _coefficients(self) -> Coefficients:
        return self._terms.of_all

    @property
    def params(self) -> pd.Series:
        return self._terms.values.copy()

    def cov_params(self) -> pd.DataFrame:
        if len(self._terms.values) > max(MOST_WITH_COVARIANCE, len(self._model.slopes)):
            raise DataError(
                f"The covariance matrix of {len(self._terms.values):,} coefficients is too large. "
                "bse has their standard errors; or put the large category after the bar."
            )
        return super().cov_params()

    @property
    def nobs(self) -> int:
        return round(self._model.problem.census.cases.sum())

    @property
    def df_resid(self) -> int:
        return self._model.df_resid

    @property
    def scale(self) -> float:
        """The residual variance; for the binomial and Poisson families, the dispersion in use."""
        return self._model.variance

    @property
    def resid(self) -> pd.Series:
        """Each case's outcome less its fitted value: for a time to an event, the martingale's."""
        if survival := survival_of(self._model):
            positions, events, expected = survival.expected_events()
            return self._per_case("residual", positions, events - expected)
        mean, cases = self._model.predictor, self._model.problem.cases
        return cases.per_case("residual", lambda part: (part.positions, part.outcome - mean(part)))

    @property
    def fittedvalues(self) -> pd.Series:
        """For a time to an event, the events that a case's time at risk in its unit would give."""
        if survival := survival_of(self._model):
            positions, _, expected = survival.expected_events()
            return self._per_case("fitted", positions, expected)
        mean, cases = self._model.predictor, self._model.problem.cases
        return cases.per_case("fitted", lambda part: (part.positions, mean(part)))

    def _per_case(self, name: str, positions: Ints | range, values: Floats) -> pd.Series:
        ordered = np.empty(len(values))
        ordered[positions] = values
        return self._model.problem.cases.per_case(
            name, lambda part: (part.positions, ordered[part.row_numbers])
        )

    @property
    def leverage(self) -> pd.Series:
        """With frequency weights, that of one of a row's cases."""
        return self._model.residuals.cases.per_case(
            "leverage", lambda part: (part.block.positions, part.leverage / part.block.copies)
        )

    @property
    def df_effects(self) -> pd.Series:
        """The degrees of freedom behind each effect's interval."""
        return labelled(self._model.error_model.df, self._study.labels, "df").astype(float)

    @property
    def aliased(self) -> tuple[str, ...]:
        """Columns dropped as combinations of earlier ones."""
        return self._study.aliased

    @property
    def absorbed(self) -> tuple[str, ...]:
        """Columns dropped because, alone or with earlier ones, they are constant within units."""
        return self._study.absorbed

    def predict(self, new: Any) -> pd.Series:
        """The expected outcome of each new case in its unit; NaN where a value is missing.

        For a time to an event, its hazard over that of the mean case in an average unit.
        """
        study, groupings = self._study, (self._study.units, *self._study.factors)
        return prediction.predict(study.spec, groupings, study.columns, self._model.predictor, new)

    def survival_at(self, t: float, alpha: float = 0.05) -> pd.DataFrame:
        """Each unit's chance of no event by time `t`, if it had the whole case mix.

        It rests on the unit's own baseline hazard, so it is missing outside the unit's follow-up.
        """
        if (survival := survival_of(self._model)) is None:
            raise DataError("survival_at() needs a time to an event, as in 'Surv(time, status) ~'.")
        if isinstance(t, bool) or not isinstance(t, Real) or not 0 <= t < np.inf:
            raise DataError(f"t must be one time, a number that is 0 or more, not {t!r}.")
        columns = survival.at(float(t), check_fraction("alpha", alpha))
        return self._tables.frame(dict(zip(("estimate", "lower", "upper"), columns, strict=True)))

    def cov_effects(self) -> pd.DataFrame:
        """The units-by-units covariance matrix of the estimates in `effects`."""
        labels = self._study.labels
        if 16 * len(labels) ** 2 > memory_limit():
            raise DataError(
                f"The covariance matrix of {len(labels):,} units is too large for memory. "
                "effects(), compare() and pairwise(units=...) give standard errors without it."
            )
        return pd.DataFrame(self._model.error_model.covariance(), labels.copy(), labels.copy())

    @step
    def wild_bootstrap(
        self, reps: int = 1999, multipliers: str = "rademacher", seed: Seed = DEFAULT_SEED
    ) -> "BootstrapResults":
        """Studentised intervals for unequal variances and roughly symmetric errors.

        `multipliers` is "rademacher", "webb", "mammen" or "normal".
        """
        check_choice("multipliers", multipliers, MULTIPLIERS)
        run = partial(bootstrap.wild_bootstrap, multipliers=multipliers)
        return self._resampled("wild_bootstrap", run, reps, seed)

    @step
    def residual_bootstrap(self, reps: int = 1999, seed: Seed = DEFAULT_SEED) -> "BootstrapResults":
        """Studentised intervals with equal tails, for skewed errors of one shape in all units."""
        return self._resampled("residual_bootstrap", bootstrap.residual_bootstrap, reps, seed)

    def _resampled(
        self, name: str, run: Callable[..., bootstrap.Bootstrap], reps: int, seed: Seed
    ) -> "BootstrapResults":
        traits = self._model.traits
        if traits.not_linear:
            raise DataError(
                f"{name} is not valid for family={traits.name!r}: {traits.not_linear}. The "
                "intervals already allow for small counts; for extra variation use ",
                Option("cov_type", "auto"),
                ".",
            )
        work: Callable[[Residuals], bootstrap.Bootstrap]
        work = partial(run, reps=check_count("reps", reps), seed=seed_number(seed))
        return BootstrapResults(self._study, self._model.resampled(work), self._examination)


class BootstrapResults(BetweenUnits):
    """The same questions as `TwoWayResults`, answered from bootstrap replicates."""

    @property
    def reps(self) -> int:
        return self._model.method.reps or 0
