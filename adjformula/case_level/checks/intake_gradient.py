"""Whether the effects go with the units' mean of a covariate, as they do if it under-adjusts.

For each term, the effects are regressed on the units' means of it, with the weights of a
random-effects model. By Mundlak (1978) that slope is the one between units less the one within
them. It takes no pass over the cases, and a few sums over the units for each term.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.measurement.noisy import correctable_terms, is_yes_or_no, total_variance
from adjformula.common.findings import Finding
from adjformula.common.wording import p_phrase
from adjformula.inference.between.departures import set_means
from adjformula.inference.error_model import ErrorModel
from adjformula.numerics.arrays import Floats, Ints
from adjformula.remedies import Call, Option, Text

_LEVEL = 0.01
# A weaker correlation accounts for under 4% of the variance of the effects.
_LEAST_CORRELATION = 0.2
# Only the terms that look strongest get the full test, whose cost grows with the further factors.
_MOST_TESTED = 3
_LEAST_DF = 2


@dataclass(frozen=True)
class Gradient:
    """The effects' regression on one term. `reliability` would make its slope 0, if any would."""

    term: str
    is_one_column: bool
    could_be_noisy: bool
    correlation: float
    p_value: float
    reliability: float | None


@dataclass(frozen=True)
class _Regression:
    """`values` are the effects on the link scale. Units of one group may be alike."""

    study: Study
    model: Model
    values: Floats
    errors: ErrorModel
    variances: Floats
    groups: Ints

    @cached_property
    def weights(self) -> Floats:
        """With the variance between units of DerSimonian and Laird (1986)."""
        weights, sets = 1 / self.variances, self.model.sets
        free = 1 - weights / np.bincount(sets, weights)[sets]
        excess = weights @ (self.values - set_means(self.values, weights, sets)) ** 2 - free.sum()
        return 1 / (self.variances + max(float(excess), 0) / max(float(weights @ free), 1e-300))

    def centred(self, values: Floats) -> Floats:
        return values - set_means(values, self.weights, self.model.sets)

    @cached_property
    def effects(self) -> Floats:
        return self.centred(self.values)

    @cached_property
    def means(self) -> Floats:
        fit = self.model.problem.fit
        return fit.levels.effects(fit.level_means)

    def product(self, columns: Ints, mix: Floats, index: Floats) -> float:
        """The weighted cross-product of the effects and `index`, the units' means times `mix`.

        An error in a noisy covariate's mean lowers a corrected effect by the slope times itself,
        which is no gradient. So its expected part is put back.
        """
        total = float(self.weights * index @ self.effects)
        if (measurement := self.study.measurement) is not None:
            for k in np.flatnonzero(measurement.columns == columns[0]):
                slope = self.model.slopes[columns[0]]
                total += mix[0] * slope * (self.weights @ measurement.of_means[:, k])
        return total

    def index(self, columns: Ints) -> tuple[Floats, Floats]:
        """A term of several columns counts by its part in the linear predictor."""
        mix = np.ones(1) if len(columns) == 1 else self.model.slopes[columns]
        return mix, self.centred(self.means[:, columns] @ mix)

    def correlation(self, columns: Ints) -> float:
        (mix, index), weights = self.index(columns), self.weights
        fit = self.model.problem.fit
        within = np.sum((fit.within.factor[:-1, columns] @ mix) ** 2) / fit.totals.sum()
        spread = np.average(index**2, weights=weights)
        if not spread > 1e-14 * within:  # the units have one mean, but for rounding
            return 0.0
        size = np.sqrt(spread * weights.sum()) * np.sqrt(weights @ self.effects**2)
        return float(np.clip(self.product(columns, mix, index) / max(size, 1e-300), -1, 1))

    def p_value(self, columns: Ints, df: int) -> float:
        """By the larger of the classical variance and the jackknife's, so that no one unit makes a
        gradient; and with the errors of the slopes, which move all effects together."""
        mix, index = self.index(columns)
        weighted, product = self.weights * index, self.product(columns, mix, index)
        squares = weighted @ index
        residuals = self.effects - index * (weighted @ self.effects) / squares
        classical = squares * (self.weights @ residuals**2) / df
        leverage = weighted * index / squares + self.weights / self.weights.sum()
        free = np.maximum(1 - np.bincount(self.groups, leverage), 1e-6)
        jackknife = np.sum((np.bincount(self.groups, weighted * residuals) / free) ** 2)
        shared = np.sum((self.errors.shared @ weighted) ** 2)
        variance = max(classical, jackknife) + shared * len(columns)
        return float(2 * scipy.special.stdtr(df, -abs(product) / np.sqrt(variance)))

    def explaining_reliability(self, column: int) -> float | None:
        """A further error scatter o moves the slopes by T e b o / (1 - o e'Te), for T the inverse
        of the true covariates' scatter. This finds the o that leaves no gradient."""
        model, measurement, columns = self.model, self.study.measurement, np.array([column])
        fit, slope, known = model.problem.fit, model.slopes[column], 0.0
        inverse = fit.whitener @ fit.whitener[column]
        if measurement is not None:
            inverse = measurement.inverse[column]
            known = float(measurement.variances @ (measurement.columns == column))
        census, (mix, index) = model.problem.census, self.index(columns)
        total = total_variance(measurement.measured_fit if measurement else fit, column)
        free = fit.totals.sum() * (1 - fit.equations.rank / census.cases.sum())
        of_means = self.weights @ (1 / census.cases)
        product, shift = (
            self.product(columns, mix, index),
            self.weights * index @ self.means @ inverse,
        )

        def left(variance: float) -> float:
            step = slope * variance * free / (1 - variance * free * inverse[column])
            added = (slope + step * inverse[column]) * (known + variance) - slope * known
            return float(product - step * shift + added * of_means)

        most = 0.99 / (free * inverse[column])
        if product * slope <= 0 or left(0) * left(most) >= 0:
            return None
        variance = scipy.optimize.brentq(left, 0, most, xtol=1e-9 * most)
        if model.family.is_linear:  # the outcome must be left some error of its own
            scatter = variance * free
            lost = slope**2 * scatter / (1 - scatter * inverse[column])
            if lost > fit.rss - _explained_by_error(self.study, model):
                return None
        return float(1 - (known + variance) / total)


def _explained_by_error(study: Study, model: Model) -> float:
    if (measurement := study.measurement) is None:
        return 0.0
    columns = measurement.columns
    raw = measurement.measured_fit.slopes[columns]
    return float(np.sum(raw * measurement.scatter * model.slopes[columns]))


def _regression(study: Study, model: Model) -> _Regression:
    if model.has_rates:  # one step from the average, which also serves a unit without events
        rates = model.rates
        information = np.maximum(rates.curve.information(rates.common), 1e-12)
        values = (rates.events - rates.curve.expected(rates.common)) / information
        errors, variances = rates.link_errors(), rates.design_effects(rates.common) / information
    else:
        values, errors = model.estimates, model.error_model
        # Weights from each unit's own variance would favour those that were steady by chance.
        sizes = model.problem.census.totals
        variances = np.average(errors.own * sizes, weights=model.problem.census.cases) / sizes
    labels = study.labels
    groups = np.arange(len(labels))
    if isinstance(labels, pd.MultiIndex):  # a school is much the same from year to year
        groups = np.unique(labels.codes[0], return_inverse=True)[1]
    return _Regression(study, model, values, errors, np.maximum(variances, 1e-200), groups)


def find_gradient(study: Study, model: Model) -> Gradient | None:
    """Returns the clearest gradient, if it is significant among all the terms, and matters."""
    spec, keep = study.spec, study.columns.redundancy.aliasing.keep
    owners = np.array(spec.term_of_column, object)[keep[: len(spec.names)]]
    terms = {term: np.flatnonzero(owners == term) for term in dict.fromkeys(owners)}
    if not terms or model.is_perfect:
        return None
    regression = _regression(study, model)
    groups = min(int(regression.groups.max()) + 1, int(model.informative.sum()))
    if (df := groups - int(model.sets.max()) - 2) < _LEAST_DF:
        return None
    correlations = {term: regression.correlation(columns) for term, columns in terms.items()}
    strongest = sorted(terms, key=lambda term: -abs(correlations[term]))[:_MOST_TESTED]
    p_values = {
        term: len(terms) * regression.p_value(terms[term], df)
        for term in strongest
        if abs(correlations[term]) >= _LEAST_CORRELATION
    }
    if not (term := next((term for term, p in p_values.items() if p < _LEVEL), None)):
        return None
    problem, first = model.problem, int(terms[term][0])
    is_measure = term in correctable_terms(spec) and not is_yes_or_no(
        problem.fit, problem.centre, first
    )
    reliability = regression.explaining_reliability(first) if is_measure else None
    return Gradient(
        term, len(terms[term]) == 1, is_measure, correlations[term], p_values[term], reliability
    )


def intake_gradient(study: Study, model: Model) -> Iterator[Finding]:
    """Yields the finding, which does not void the verdict: the data cannot tell its cause."""
    if (found := find_gradient(study, model)) is None:
        return
    term, side = found.term, "higher" if found.correlation > 0 else "lower"
    intake = f"a higher mean of {term}"
    if not found.is_one_column:
        intake = f"cases whose {term} predicts a higher outcome"
    noise = Text(f"Error in the measurement of {term} alone would not explain it. ")
    if not found.could_be_noisy:
        noise = Text()
    if found.reliability is not None:
        reliability = round(found.reliability, 2 if found.reliability < 0.98 else 3)
        noise = Text(
            f"A reliability of {reliability:g} for {term} would explain it away (",
            _with_reliability(study, term, reliability),
            "), but correct only by a reliability that is known from elsewhere. ",
        )
    yield Finding.of(
        "intake_gradient",
        f"Even after adjustment, units with {intake} have {side} effects (correlation "
        f"{found.correlation:.2f}, {p_phrase(found.p_value)}). Such units may really perform "
        "differently. But a covariate that is measured with error, or a difference in case mix "
        "that was not measured, gives the same pattern, and the data cannot tell these apart. ",
        noise,
        "To see which flags would survive unmeasured case mix, use ",
        Call("sensitivity"),
        ".",
    )


def _with_reliability(study: Study, term: str, reliability: float) -> Option:
    return Option("reliability", {**(study.request.reliability or {}), term: reliability})
