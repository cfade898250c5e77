"""A least squares fit of units behind the protocol of the verbs."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adjformula.formula.frames.conversion import as_frame
from adjformula.inference.coefficients import Coefficients
from adjformula.inference.wald import Test, outside_span, wald
from adjformula.modelling import protocol
from adjformula.modelling.explanation import Explanation, by_term
from adjformula.modelling.influence import Influence, beside
from adjformula.modelling.protocol import Likelihood, Standing, Term, variable_names
from adjformula.numerics.arrays import Bools, Floats, row_dots
from adjformula.numerics.triangular import find_aliasing
from adjformula.unit_level.error_models import Classical, Estimated, Robust, Sampled, error_model
from adjformula.unit_level.least_squares import Basis, LinearFit, least_squares
from adjformula.unit_level.noise import Noise
from adjformula.unit_level.sample import Sample


@dataclass(frozen=True)
class UnitModel:
    """`matrix` has all the columns, of which those in `keep` were fitted."""

    sample: Sample
    errors: Classical
    matrix: Floats
    keep: Bools
    terms: Sequence[Term]

    @property
    def fit(self) -> LinearFit:
        return self.errors.fit

    @property
    def df_resid(self) -> int:
        return self.fit.df_resid

    @property
    def deviance(self) -> float:
        return self.fit.rss

    held_deviance = deviance

    def without(self, labels: Collection[str]) -> "UnitModel":
        sample, staying = self.sample, self._staying(labels)
        matrix, weights = self.matrix[:, staying], sample.basis.root**2
        keep = np.zeros(0, bool)
        if staying:
            keep = find_aliasing(matrix, weights, sample.basis.intercept).keep
        basis = Basis.of(matrix[:, keep], weights, sample.basis.intercept)
        terms = [
            replace(term, columns=tuple(map(staying.index, term.columns)))
            for term in self.terms
            if term.label not in labels
        ]
        fit = least_squares(basis, sample.outcome - sample.offset)
        return UnitModel(sample, _errors_for(self.errors, fit, sample), matrix, keep, terms)

    def _staying(self, labels: Collection[str]) -> list[int]:
        gone = {j for term in self.terms if term.label in labels for j in term.columns}
        return [j for j in range(len(self.keep)) if j not in gone]

    def wald_of_terms(self, labels: Collection[str]) -> Test:
        """The smaller model's columns span the directions that the hypothesis leaves free."""
        basis, inner = self.fit.basis, self.without(labels).fit.basis.q
        rows = outside_span(basis.q.T @ inner, inner.shape[1], np.ones(basis.q.shape[1]))
        return self.wald(rows @ np.linalg.inv(basis.to_coefficients), np.zeros(len(rows)))

    def wald(self, rows: Floats, values: Floats) -> Test:
        """One constraint has the residual degrees of freedom, as in the table of coefficients.
        A sandwich for several has those of `wald_tests` in the case-level models, or fewer."""
        gaps, q = rows @ self.fit.coefficients - values, len(rows)
        covariance = rows @ self.errors.covariance() @ rows.T
        if q < 2 or not isinstance(self.errors, Robust | Sampled):
            return wald(gaps, covariance, self.df_resid)
        basis = self.fit.basis
        influences = basis.q @ (rows @ basis.to_coefficients).T
        if self.sample.weight_type == "sampling":
            influences *= basis.root[:, None]
        shares = row_dots(*[np.linalg.qr(influences)[0]] * 2)
        degrees = q * (q + 1) / (2 * shares @ shares) * self.df_resid / len(shares)
        return wald(gaps, covariance, min(degrees, self.df_resid), is_sandwich=True)

    def standing(self, alpha: float) -> Standing:
        sample, residuals = self.sample, self.fit.residuals
        ranks = sample.ranks(residuals, sample.noise, sample.rankable)
        return Standing(residuals[sample.current], ranks.to_numpy(float, na_value=np.nan))


def _noise(errors: Classical) -> Noise | None:
    plain = errors.plain if isinstance(errors, Robust) else errors
    return plain.noise if isinstance(plain, Estimated) else None


def _errors_for(errors: Classical, fit: LinearFit, sample: Sample) -> Classical:
    """The same kind of errors for another fit of the same units."""
    noise, kind = _noise(errors), errors.cov_type if isinstance(errors, Robust) else "classical"
    return error_model(
        fit, noise and replace(noise, fit=fit), sample.weight_type == "sampling", kind
    )


@dataclass(frozen=True)
class UnitRegression:
    """`errors` is the model of the errors that gave the `coefficients` their covariance."""

    sample: Sample
    fit: LinearFit
    errors: Classical
    coefficients: Coefficients
    units = None

    @property
    def formula(self) -> str:
        return self.sample.formula

    @property
    def response(self) -> str:
        return self.sample.response

    @property
    def covariate_columns(self) -> list[Hashable]:
        return list(self.sample.reduced.spec.dtypes)

    @property
    def offsets(self) -> frozenset[str]:
        return variable_names(self.sample.reduced.spec.offsets)

    @property
    def labels(self) -> pd.Index:
        return self.sample.labels

    @property
    def better(self) -> str:
        return self.sample.better

    @property
    def nobs(self) -> int:
        return len(self.sample.outcome)

    @property
    def aliased(self) -> tuple[str, ...]:
        return self.sample.reduced.dropped

    @property
    def columns_by_term(self) -> dict[str, list[str]]:
        return {term.label: term.names for term in self.sample.reduced.spec.terms}

    @cached_property
    def basis(self) -> protocol.Basis:
        missing, doubt, name = "", "", "classical"
        if self.sample.weight_type == "sampling":
            missing, name = protocol.SAMPLED, "design-based"
        elif self.has_flags:
            missing = "the outcomes are estimates of unequal precision, fitted by least squares"
            name = "the estimates' own"
        elif isinstance(self.errors, Robust):
            doubt = "it assumes one variance for all units, which this fit's errors do not"
        name = self.errors.cov_type if isinstance(self.errors, Robust) else name
        variance = max(self.fit.rss / self.fit.df_resid, 1e-300)
        return protocol.Basis("Gaussian", name, True, missing, missing, doubt, variance)

    @cached_property
    def full(self) -> UnitModel:
        sample, aliasing = self.sample, self.sample.reduced.aliasing
        matrix = np.empty((self.nobs, len(aliasing.keep)))
        matrix[:, aliasing.keep] = sample.matrix
        matrix[:, ~aliasing.keep] = aliasing.shift + sample.matrix @ aliasing.relation
        terms = protocol.terms_of(sample.reduced.spec)
        return UnitModel(sample, self.errors, matrix, aliasing.keep, terms)

    @property
    def fingerprint(self) -> dict[str, Floats]:
        sample, weights = self.sample, self.sample.basis.root**2
        means = zip(
            sample.reduced.names, (weights @ sample.matrix / weights.sum())[:, None], strict=True
        )
        return {"": np.append(np.sort(sample.outcome), np.sort(weights)), **dict(means)}

    def likelihood(self) -> Likelihood:
        """R's for `lm`: (sum log w - n (log(2 pi RSS / n) + 1)) / 2."""
        n = self.nobs
        with np.errstate(divide="ignore"):
            spread = n * (np.log(2 * np.pi * self.fit.rss / n) + 1) / 2
        value = float(np.log(self.sample.basis.root).sum() - spread)
        return Likelihood(value, n - self.fit.df_resid + 1, n)

    def null(self) -> tuple[float, int]:
        """About the mean if the model holds a constant, and else about zero."""
        sample, weights = self.sample, self.sample.basis.root**2
        values, has_constant = sample.outcome - sample.offset, sample.basis.spans_constant
        if has_constant:
            values = values - np.average(values, weights=weights)
        return float(weights @ values**2), self.nobs - has_constant

    def wald(self, rows: Floats, values: Floats) -> Test:
        return self.full.wald(rows, values)

    def sketch(self, size: int) -> tuple[frozenset[frozenset[str]], Floats]:
        return frozenset(), self.sample.matrix

    def wald_of_columns(self, rows: Floats) -> Test:
        return self.full.wald(rows, np.zeros(len(rows)))

    @property
    def has_flags(self) -> bool:
        return _noise(self.errors) is not None

    def cautions(self) -> list[str]:
        return [protocol.PERFECT] * bool(np.abs(self.fit.residuals).max() <= self.sample.noise)

    def explanation(self) -> Explanation:
        """A term adds -b'(x - mean x), so `adjusted` is the residual plus the mean fitted value."""
        sample, spec = self.sample, self.sample.reduced.spec
        labels = [term.label for term in spec.terms if term.parts]
        owners = np.array(spec.term_of_column, object)[sample.reduced.aliasing.keep]
        member = owners[:, None] == np.array(labels, object)
        weights = sample.basis.root**2
        centred = sample.matrix - np.average(sample.matrix, axis=0, weights=weights)
        parts = centred @ (member * self.fit.coefficients[:, None])
        if spec.offsets:
            labels.append(" + ".join(spec.offsets))
            offset = sample.offset - np.average(sample.offset, weights=weights)
            parts = np.column_stack([parts, offset])
        observed, steps = sample.outcome[sample.current], -parts[sample.current]
        raw_ranks = sample.ranks(sample.outcome, sample.typical_noise)
        return Explanation(
            pd.Series(observed, sample.labels.copy(), name="observed", copy=True),
            by_term(labels, steps, sample.labels),
            pd.Series(observed + steps.sum(axis=1), sample.labels.copy(), name="adjusted"),
            np.column_stack([raw_ranks.to_numpy(float), self.full.standing(0).ranks]),
            sample.response,
        )

    def fit_measures(self) -> dict[str, float]:
        return {}

    def augmented(self, data: Any, scale: str) -> pd.DataFrame:
        sample, fit = self.sample, self.fit
        scaled = fit.residuals * sample.basis.root
        columns = (
            sample.outcome - fit.residuals,
            fit.residuals,
            sample.basis.leverage,
            scaled,
            scaled,
        )
        influence = Influence(fit.rss, fit.df_resid, len(fit.coordinates), fit.rss / fit.df_resid)
        added = influence.table(*(pd.Series(c[sample.current], sample.labels) for c in columns))
        rows = as_frame(data, "data").iloc[sample.data_rows]
        return beside(rows.drop(columns=[sample.labels.name], errors="ignore"), added)
