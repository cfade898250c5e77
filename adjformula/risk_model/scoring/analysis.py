"""All that is worked out from new cases and a frozen standard.

The units' effects are fitted with the frozen linear predictor as an offset. An error e in the
frozen parameters then moves unit i's effect by -g_i'e, where g_i is the mean gradient of its
cases' linear predictors. That counts in full against the standard. Between units, and in an
estimate on the cases of all units, only g_i less the mean of all counts.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from adjformula.case_level.analyses import calibration, standardizing
from adjformula.case_level.analysis import Analysis
from adjformula.case_level.checks.examination import Examination
from adjformula.case_level.coefficients import FormulaCoefficients
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.request import Request
from adjformula.case_level.fitting.steps import fit_cases
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.outline import Events, Setup, Units
from adjformula.case_level.unit_tables import UnitTables
from adjformula.common.caller import CallerNames, with_names
from adjformula.common.findings import Finding, with_accepted
from adjformula.common.labels import name_units
from adjformula.common.wording import count
from adjformula.errors import DataError
from adjformula.formula.encoding.layout import MOST_DUMMY_LEVELS
from adjformula.inference.coefficients import Coefficients
from adjformula.numerics.arrays import Floats
from adjformula.numerics.checks import Check
from adjformula.remedies import Call, Option
from adjformula.risk_model.drift import Drift
from adjformula.risk_model.format.standard import Standard
from adjformula.risk_model.new_cases import NewCases
from adjformula.risk_model.scoring.estimates import with_errors
from adjformula.risk_model.scoring.follow_up import FollowUpRequest


@dataclass(frozen=True)
class _Tables(UnitTables):
    """`against` counts the frozen errors in full."""

    against: UnitTables

    @property
    def average(self) -> float:
        model = self.model
        if model.has_rates:
            return float(model.rates.curve.rate(np.zeros(1))[0])
        return model.problem.census.mean_offset

    def compare(
        self,
        reference: Hashable | None = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
        *,
        target: float | None = None,
        per: float | None = None,
        fdr: bool = False,
    ) -> pd.DataFrame:
        if reference is not None or target is not None:
            return super().compare(reference, alpha, simultaneous, target=target, per=per, fdr=fdr)
        target = self.average * self._rate_factor(per)
        return self.against.compare(None, alpha, simultaneous, target=target, per=per, fdr=fdr)


@dataclass(frozen=True)
class _FrozenTerms(FormulaCoefficients):
    standard: Standard

    @cached_property
    def of_all(self) -> Coefficients:
        standard, at = self.standard, slice(1, 1 + len(self.standard.estimates))
        return Coefficients(standard.names, standard.estimates, standard.covariance[at, at], np.inf)

    @cached_property
    def of_columns(self) -> Coefficients:
        """Without the large categories, which would swamp a summary."""
        variables, whole = self.standard.variables, self.of_all
        levels = {name: v.levels for name, v in variables.items() if v.levels is not None}
        large = {name for name, labels in levels.items() if len(labels) > MOST_DUMMY_LEVELS}
        at = np.flatnonzero([large.isdisjoint(c.product) for c in self.standard.columns])
        return Coefficients(whole.names[at], whole.values[at], whole.covariance[at][:, at], np.inf)

    @cached_property
    def values(self) -> pd.Series:
        return pd.Series(self.standard.estimates, self.standard.names)


@dataclass(frozen=True)
class _Examination(Examination):
    """The fit has no slopes, so the checks that need them find nothing to do. Drift stands in."""

    drift: Drift

    @cached_property
    def checks(self) -> list[Check]:
        return [*Examination.checks.func(self), *self.drift.checks]  # type: ignore[attr-defined]

    def findings(self, tables: UnitTables) -> tuple[Finding, ...]:
        drift = with_accepted(tuple(self.drift.findings()), self.study.request.accept)
        return *drift, *super().findings(tables)


@dataclass(frozen=True)
class ScoredAnalysis(Analysis):
    """Whatever an `Analysis` sets beside the average, this sets beside the frozen standard."""

    new: NewCases = field(kw_only=True)

    @cached_property
    def setup(self) -> Setup:
        standard = self.new.standard
        named = (v for name, v in standard.variables.items() if name not in standard.offsets)
        return replace(
            Analysis.setup.func(self),  # type: ignore[attr-defined]
            has_offset=bool(standard.offsets),
            covariates=tuple(dict.fromkeys(name for v in named for name in v.columns)),
        )

    @cached_property
    def units(self) -> Units:
        units = Analysis.units.func(self)  # type: ignore[attr-defined]
        return replace(units, averages=np.full(len(units.labels), self.tables.average))

    @property
    def events(self) -> Events:
        return replace(super().events, expected=self.outside_expected())

    def outside_expected(self) -> Floats:
        rates = self.model.rates
        return rates.curve.expected(np.zeros(len(rates.events)))

    def calibration(self) -> pd.DataFrame:
        return self.remembered(
            "calibration", lambda: calibration.calibration(self.tables, level=0.0)
        )

    def standardized(
        self, alpha: float, method: str = "mid-p", rescale: bool = True
    ) -> pd.DataFrame:
        """The count's own limits and the expected count's error add in squares, as logarithms."""
        if not self.family.has_expected_counts:
            return self._ratios_of_measurements(alpha)
        expected = self.outside_expected()
        table = standardizing.standardized(self.tables, alpha, method, False, expected)
        new, score = self.new, -scipy.special.ndtri(alpha / 2)
        slopes = new.weights * self.family.link.slope(new.expected)
        steepness = new.by_unit(slopes) / np.maximum(
            new.by_unit(new.weights * new.expected), 1e-300
        )
        shared = score * steepness * np.linalg.norm(new.loadings(slopes), axis=0)
        for end, side in (("lower", -1), ("upper", 1)):
            with np.errstate(divide="ignore", invalid="ignore"):
                own = np.abs(np.log(table[end] / table["ratio"]))
            own = np.where(np.isfinite(own), own, score)  # a count of 0 has no error on this scale
            table[end] *= np.exp(side * np.minimum(np.hypot(own, shared) - own, 300))
        return table

    def _ratios_of_measurements(self, alpha: float) -> pd.DataFrame:
        """A ratio is 1 plus the unit's difference from the standard over its expected mean."""
        new, response = self.new, self.study.response
        observed, expected = (
            new.by_unit(new.weights * y) for y in (new.block.outcome, new.expected)
        )
        if self.study.log_base is not None:
            raise DataError(
                f"Totals of {response} mean nothing, since it is a logarithm. ",
                Call("table"),
                " has each unit's ratio to the standard.",
            )
        if (is_low := expected <= 0).any():
            raise DataError(
                f"The expected total of {response} is not above 0 in "
                f"{name_units(self.tables.labels, is_low)[0]}, so a ratio means nothing. ",
                Call("compare"),
                " has the differences from the standard.",
            )
        bounds = self.tables.compare(alpha=alpha, simultaneous=False)
        means = expected / new.by_unit(new.weights)
        ends = {end: 1 + bounds[end].to_numpy() / means for end in ("lower", "upper")}
        totals = {"observed": observed, "expected": expected, "ratio": observed / expected}
        return self.tables.frame(totals | ends)

    def survival_at(self, times: Any, alpha: float) -> pd.DataFrame:
        raise DataError(
            Option("survival_at"),
            " rests on each unit's own baseline hazard, which a frozen standard does not have. Fit "
            "the new cases with ",
            Call("two_way"),
            " for it.",
        )


def scored(cases: NewCases, request: Request) -> ScoredAnalysis:
    if cases.standard.family.counts_events and not cases.block.outcome.any():
        raise DataError(
            f"No new case had an event, where {cases.weights @ cases.expected:,.1f} were "
            "expected, so no unit's effect can be fitted. Add more cases; ",
            Call("monitor"),
            " gives each unit's observed and expected events without a fit.",
        )
    study, fit = _fit_units(cases, request)
    loadings, raw_ratios = -cases.loadings(cases.information), _raw_ratios(cases)
    information = cases.by_unit(cases.information)
    relative = loadings - (loadings @ information / max(information.sum(), 1e-300))[:, None]
    model = with_errors(fit, relative, raw_ratios)
    against = UnitTables.of(study, with_errors(fit, loadings, raw_ratios))
    shared: dict[str, Any] = {item.name: getattr(against, item.name) for item in fields(against)}
    tables = replace(_Tables(**shared, against=against), model=model)
    if not tables.shown.any():
        most = f"The largest has {count(tables.cases.max(), 'case')}."
        raise DataError(Option("min_cases", request.min_cases), f" leaves no unit. {most}")
    terms = _FrozenTerms(study, model, cases.standard)
    return ScoredAnalysis(tables, terms, _Examination(study, model, Drift(cases)), new=cases)


def _fit_units(cases: NewCases, request: Request) -> tuple[Study, Model]:
    """The study is worded as the risk model is, and not as the fit with its offset."""
    standard = cases.standard
    kind = FollowUpRequest if standard.family.has_survival else Request
    inner = replace(kind(**vars(request)), formula=cases.formula, subset=None)
    study, fit = with_names(CallerNames({}), lambda: fit_cases(inner, cases.table))
    known = {finding.message for finding in cases.findings}
    response, used = standard.response, {*standard.covariate_columns, *standard.response.columns}
    study = replace(
        study,
        request=request,
        response=response.source if response.call else study.response,
        event=f"{response.parts[-1].label} = {response.event}" if response.event else study.event,
        used_columns=(*study.used_columns, *(n for n in cases.table.columns if str(n) in used)),
        spec=replace(study.spec, offsets=()),
        subset=cases.subset,
        findings=(*cases.findings, *(f for f in study.findings if f.message not in known)),
    )
    return study, fit


def _raw_ratios(cases: NewCases) -> Floats | None:
    """For times to an event: observed over expected, if all cases had the same risk."""
    if not cases.standard.family.has_survival:
        return None
    exposures = cases.by_unit(cases.weights * cases.hazards)
    expected = exposures * (cases.weights @ cases.expected) / exposures.sum()
    return cases.by_unit(cases.weights * cases.block.outcome) / expected
