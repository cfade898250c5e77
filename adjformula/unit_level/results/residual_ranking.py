"""What the results of `adjust` and `adjust_quantile` share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from adjformula.common.wording import printable
from adjformula.inference.coefficients import HasCoefficients
from adjformula.numerics.arrays import Floats
from adjformula.present.words import Words
from adjformula.results import Results, labelled
from adjformula.storage.records import Recorded
from adjformula.unit_level.least_squares import (
    LinearFit,
)
from adjformula.unit_level.sample import Sample
from adjformula.unit_level.views import sheet


class ResidualRanking(Results, HasCoefficients, Recorded):
    """Units ranked by their residuals from a linear model."""

    def __init__(self, sample: Sample, fit: LinearFit) -> None:
        self._sample, self._fit = sample, fit

    @property
    def nobs(self) -> int:
        """The rows that were fitted, with those of `past` and the repeats of frequency weights."""
        return len(self._sample.outcome)

    @property
    def df_resid(self) -> int:
        """The number of fitted rows less that of the coefficients."""
        return self._fit.df_resid

    @property
    def resid(self) -> pd.Series:
        """Each unit's outcome less its fitted value, as a Series by unit."""
        return self._series(self._fit.residuals, "residual")

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome that each unit's covariates predict, as a Series by unit."""
        return self._series(self._sample.outcome - self._fit.residuals, "expected")

    @property
    def leverage(self) -> pd.Series:
        """The hat matrix's diagonal, as a Series: each unit's share in its own benchmark."""
        return self._series(self._sample.basis.leverage, "leverage")

    @property
    def aliased(self) -> tuple[str, ...]:
        """The names of the columns that were dropped as combinations of earlier ones."""
        return self._sample.reduced.dropped

    def predict(self, new: Any) -> pd.Series:
        """Return a Series of each new row's expected outcome; NaN where a value is missing."""
        reduced = self._sample.reduced
        rows = reduced.spec.apply(new)
        values = self._fit.predict(reduced.kept_columns(rows)) + rows.offset
        unit = self._sample.labels.name
        index = pd.Index(rows.frame[unit]) if unit in rows.frame.columns else rows.frame.index
        return labelled(values, index, "predicted")

    def __repr__(self) -> str:
        return printable(
            f"<{type(self).__name__}: {self._sample.formula}; {len(self._sample.labels):,} units>"
        )

    @property
    def _unit_labels(self) -> pd.Index:
        return self._sample.labels

    @property
    def _names(self) -> list[str]:
        return sheet.names(self._sample)

    def _in_words(self, words: Words) -> Results:
        twin, sample = super()._in_words(words), self._sample
        told = {"response": words.name(sample.response), "scope": sheet.scope(sample, words)}
        vars(twin)["_description"] = replace(self._description, **told)
        return twin

    def _shared_description(self) -> dict[str, Any]:
        """The fields of `descriptions.Ranking`."""
        sample = self._sample
        return {
            "formula": sample.formula,
            "subset": sample.subset,
            "response": sample.response,
            "scope": sheet.scope(sample, self._words),
            "better": sample.better,
            "weights": sample.weights,
            "weight_type": sample.weight_type,
            "copies": len(sample.owners),
            "past_rows": sample.past_rows,
            "table": self.table(),
            "coefficients": lambda alpha: self._coefficients.table(alpha),
            "has_covariates": sample.has_covariates,
            "has_constant": sample.basis.spans_constant,
            "categorical_terms": tuple(
                t.label for t in sample.reduced.spec.terms if t.is_categorical
            ),
            "mean_leverage": float(sample.basis.leverage.mean()),
            "lone_covariate": sample.lone_covariate,
            "data_findings": sample.findings,
        }

    def _series(self, values: Floats, name: str) -> pd.Series:
        return labelled(values[self._sample.current], self._sample.labels, name)

    def _table(self, extra: Mapping[str, Floats], tolerance: float) -> pd.DataFrame:
        sample, residuals = self._sample, self._fit.residuals
        columns = {
            "observed": sample.outcome,
            "expected": sample.outcome - residuals,
            "residual": residuals,
            **({"ratio": sample.log_base**residuals} if sample.log_base else {}),
            **extra,
        }
        table = {name: values[sample.current] for name, values in columns.items()}
        table["rank"] = sample.ranks(residuals, tolerance, sample.rankable)
        table["raw_rank"] = sample.ranks(sample.outcome, sample.typical_noise)
        return pd.DataFrame(table, sample.labels.copy(), copy=True)
