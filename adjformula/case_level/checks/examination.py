"""Runs the diagnostics of a fit once, and gathers the findings for any intervals built on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.case_level.checks import data_findings
from adjformula.case_level.checks.approximations import approximations
from adjformula.case_level.checks.assumption_findings import (
    Evidence,
    assumption_findings,
    slope_findings,
)
from adjformula.case_level.checks.dependence import Dependence, find_dependence
from adjformula.case_level.checks.diagnostics import shared_checks
from adjformula.case_level.checks.direction import direction_assumed
from adjformula.case_level.checks.intake_gradient import intake_gradient
from adjformula.case_level.checks.setup_findings import weak_links, withheld_units
from adjformula.case_level.checks.understated_slopes import understated_slopes
from adjformula.case_level.checks.weak_adjustment import WeakColumn, weak_columns
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.misfit.review import Review
from adjformula.case_level.unit_tables import UnitTables
from adjformula.common.findings import Finding, with_accepted
from adjformula.numerics.checks import Check


@dataclass(frozen=True)
class Examination:
    study: Study
    model: Model

    @cached_property
    def checks(self) -> list[Check]:
        dependence = [self.dependence.check] if self.dependence else []
        shared = shared_checks(self.model, self.review.mended)
        return [*self.model.checks(), *shared, *dependence, *self.review.checks]

    @cached_property
    def review(self) -> Review:
        return Review.of(self.study, self.model)

    @cached_property
    def dependence(self) -> Dependence | None:
        return find_dependence(self.study, self.model)

    @cached_property
    def weak_columns(self) -> list[WeakColumn]:
        return weak_columns(self.model)

    def findings(self, tables: UnitTables) -> tuple[Finding, ...]:
        study, model, problem = self.study, tables.model, self.model.problem
        mix = problem.fit.case_mix * np.sqrt(problem.fit.totals)[:, None]
        between = np.linalg.eigvalsh(mix.T @ mix).max(initial=0)
        evidence = Evidence(
            response=study.response,
            columns=tuple(problem.names),
            method=model.method,
            checks={check.name: check for check in self.checks},
            is_linear=model.family.is_linear,
            is_binary=not problem.outcomes.not_binary,
            is_positive=bool(problem.census.outcome_range.low.min() > 0),
            sizes=problem.census.clusters[tables.shown],
            mix=float(between / (1 + between)),
        )
        found: tuple[Finding, ...] = (
            *direction_assumed(study, model),
            *study.findings,
            *data_findings.dependent_cases(study, self.dependence),
            *self.review.findings(tables),
            *data_findings.weak_adjustment(study, evidence.columns, self.weak_columns),
            *assumption_findings(evidence),
            *model.findings(study.labels, ~tables.too_small, evidence.fired),
            *slope_findings(evidence),
            *intake_gradient(study, self.model),
        )
        found = with_accepted((*found, *_about_intervals(tables)), study.request.accept)
        if any(finding.voids for finding in found) or not _may_flag_many(tables):
            return found
        many = data_findings.many_flagged(tables.compare()["flag"])
        return *found, *with_accepted(many, study.request.accept)


def _about_intervals(tables: UnitTables) -> Iterator[Finding]:
    yield from withheld_units(tables.study, tables.model.sizes, tables.too_small)
    yield from weak_links(tables.study, tables.model)
    yield from approximations(tables.model)
    yield from understated_slopes(tables.model)


def _may_flag_many(tables: UnitTables) -> bool:
    """Saves the simulation behind joint bounds, for most fits."""
    model = tables.model
    far = (model.estimates - model.averages) ** 2 > 4 * model.error_model.own
    is_possible = data_findings.too_many(int(far[tables.shown].sum()), int(tables.shown.sum()))
    return is_possible and (model.method.reps or 19) >= 19
