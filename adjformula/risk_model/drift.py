"""Whether a frozen risk model still fits new cases as a whole.

These are score tests. One is of the overall level. The others ask, within units, whether the risk
score as a whole or any one column acts otherwise than it did. Each variance is the larger of the
model's and the sandwich's, plus what the errors of the frozen parameters add.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.common.findings import Finding
from adjformula.common.wording import p_phrase
from adjformula.numerics.arrays import Floats, Ints
from adjformula.numerics.checks import FALSE_ALARM_RATE, Check
from adjformula.present import numbers
from adjformula.remedies import Call
from adjformula.risk_model.new_cases import NewCases

CODE = "model_drift"
# The least change that matters: on the link scale, or in residual standard deviations.
_MATTERS = 0.1


@dataclass(frozen=True)
class Drift:
    cases: NewCases

    @cached_property
    def checks(self) -> list[Check]:
        return [self._level(), *self._slopes()]

    @property
    def _yardstick(self) -> float:
        standard = self.cases.standard
        return standard.dispersion**0.5 if standard.family.is_linear else 1.0

    @cached_property
    def _within(self) -> tuple[Floats, Floats]:
        """Each row's weighted score and information, with its unit at its own level."""
        cases = self.cases
        linear = cases.linear + cases.shifts(cases.block.codes)
        score, information, _ = cases.standard.distribution.working(linear, cases.block.outcome)
        return cases.weights * score, cases.weights * information

    def _model_variances(self, information: Floats) -> Floats:
        standard, sampling = self.cases.standard, self.cases.block.sampling
        dispersion = standard.dispersion if standard.distribution.has_dispersion else 1.0
        return dispersion * information * (1 if sampling is None else sampling)

    @cached_property
    def _clusters(self) -> tuple[Any, Ints]:
        """The matrix that sums the rows' scores in independent groups, and each group's unit."""
        block, rows = self.cases.block, len(self.cases.block)
        if block.clusters is None:
            return scipy.sparse.diags_array(self._within[0] / np.sqrt(block.copies)), block.codes
        keys = np.unique(block.clusters, return_inverse=True)[1] * (block.codes.max() + 1)
        _, first, group = np.unique(keys + block.codes, return_index=True, return_inverse=True)
        return scipy.sparse.csr_array((self._within[0], (group, np.arange(rows)))), block.codes[
            first
        ]

    def _level(self) -> Check:
        cases, block = self.cases, self.cases.block
        score = cases.weights @ cases.standard.distribution.working(cases.linear, block.outcome)[0]
        seen = np.sum(self._clusters[0].sum(axis=1) ** 2)
        frozen = np.sum((cases.loadings(cases.information) @ cases.by_unit(cases.information)) ** 2)
        z = score / np.sqrt(
            max(self._model_variances(cases.information).sum(), seen) + frozen + 1e-300
        )
        effect = score / max(cases.information.sum(), 1e-300) / self._yardstick
        p_value, level = 2 * scipy.special.ndtr(-abs(z)), FALSE_ALARM_RATE / 2
        return Check("overall level", CODE, z, p_value, effect, _MATTERS, level)

    def _slopes(self) -> Iterator[Check]:
        """The first column is the risk score, and the worst of them all is reported. The effect is
        the root mean square by which the linear predictor would change, beyond chance."""
        cases, standard = self.cases, self.cases.standard
        (scores, information), codes = self._within, cases.block.codes
        risk = cases.linear - np.log(cases.hazards)
        risk = scipy.sparse.csr_array((risk - risk.mean())[:, None])
        design = scipy.sparse.hstack([risk, cases.design], format="csr")
        members = _members(codes, len(cases.units.labels))
        totals = np.maximum(cases.by_unit(information), 1e-300)
        means = ((members * information) @ design).toarray() / totals[:, None]
        products = ((design.T * information) @ design).toarray()
        within = products - (means.T * totals) @ means
        scatter = within.diagonal()
        if not len(varying := np.flatnonzero(scatter > 1e-9 * products.diagonal())):
            return
        total = scores @ design - cases.by_unit(scores) @ means
        roots = scipy.sparse.diags_array(np.sqrt(self._model_variances(information)))
        model_based, seen = (
            _summed_squares(summing, units, design, means)
            for summing, units in ((roots, codes), self._clusters)
        )
        frozen = standard.root[:, 1 : design.shape[1]] @ within[1:]
        variance = (np.maximum(model_based, seen) + np.sum(frozen**2, axis=0))[varying] + 1e-300
        z = total[varying] / np.sqrt(variance)
        excess = np.maximum(total[varying] ** 2 - variance, 0) / scatter[varying]
        effects = np.sqrt(excess / information.sum()) / self._yardstick
        p_values = np.minimum(2 * len(z) * scipy.special.ndtr(-np.abs(z)), 1)
        level = FALSE_ALARM_RATE / 2
        checks = (
            Check("covariates", CODE, z[j], p_values[j], effects[j], _MATTERS, level, column - 1)
            for j, column in enumerate(varying.tolist())
        )
        yield max(checks, key=lambda check: (check.fires, abs(check.statistic)))

    def findings(self) -> Iterator[Finding]:
        level, *slopes = self.checks
        sentences = [self._about_level(level)] if level.fires else []
        sentences += [self._about_slope(check) for check in slopes if check.fires]
        if sentences:
            yield Finding.of(
                CODE,
                *sentences,
                "To compare the units with each other, fit the new cases with ",
                Call("two_way"),
                ", and take that fit's risk model as the standard from now on.",
            )

    def _about_level(self, check: Check) -> str:
        cases = self.cases
        observed, expected = np.array([cases.block.outcome, cases.expected]) @ cases.weights
        figures = f"total {numbers.grouped(observed)} where the standard expects "
        figures += numbers.grouped(expected)
        if not cases.standard.family.has_expected_counts:
            means = np.array([observed, expected]) / cases.weights.sum()
            first, second = numbers.scaled(means, abs(means[0] - means[1]), 2)
            figures = f"average {first} where the standard expects {second}"
        return (
            f"The new outcomes {figures} ({p_phrase(check.p_value)}). Either the units changed "
            "together, or the cases or their coding did, and a flag may show no more than that. "
        )

    def _about_slope(self, check: Check) -> str:
        assert check.column is not None
        rises = check.statistic > 0
        change = (
            f"the risk score separates the cases {'more' if rises else 'less'} sharply than it did"
        )
        if check.column >= 0:
            name = self.cases.standard.names[check.column]
            change = (
                f"the coefficient of {name} is now {'higher' if rises else 'lower'} than it was"
            )
        return (
            f"Within units, {change} ({p_phrase(check.p_value)}), so units with unusual cases are "
            "adjusted wrongly. "
        )


def _members(codes: Ints, units: int) -> Any:
    rows = len(codes)
    return scipy.sparse.csc_array(
        (np.ones(rows), codes, np.arange(rows + 1)), (units, rows)
    ).tocsr()


def _summed_squares(summing: Any, units: Ints, design: Any, means: Floats) -> Floats:
    """Of `summing` times the design's deviations from its units' means, which would be dense."""
    sums, weights = scipy.sparse.csr_array(summing @ design), np.ravel(summing.sum(axis=1))
    members = _members(units, len(means))
    cross = np.sum(((members * weights) @ sums).toarray() * means, axis=0)
    return sums.power(2).sum(axis=0) - 2 * cross + (members @ weights**2) @ means**2
