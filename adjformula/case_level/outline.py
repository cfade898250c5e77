"""The plain facts of a fit and of its units, as the views word them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.formula.syntax.lexicon import outer_call
from adjformula.formula.syntax.sides import response_call, split_sides
from adjformula.formula.syntax.specials import take_strata
from adjformula.modelling.plain_terms import columns_of_terms, plain_event, plain_response
from adjformula.numerics.arrays import Bools, Floats, Ints

# An outcome with more digits than this is easier to read as its logarithm.
_MOST_DIGITS = 30


@dataclass(frozen=True)
class Events:
    """For each unit. `rate` is the overall share of trials with an event, or 0 for counts."""

    observed: Floats
    expected: Floats
    rate: float


@dataclass(frozen=True)
class Factor:
    """A further factor. `is_term` says that it stood before the bar, and so has coefficients."""

    name: str
    levels: int
    is_term: bool


@dataclass(frozen=True)
class Setup:
    """What was fitted. `outcome` is the response, without its logarithm if it has a `log_base`.

    covariates: the data's columns that the units are adjusted for.
    time:       for a time to an event, the column in which it ends.
    case_noun:  what `Units.cases` counts: "case", or "row" for periods from a start to a stop.
    """

    formula: str
    response: str
    outcome: str
    log_base: float | None
    event: str | None
    unit: str
    better: str
    firth: bool
    has_offset: bool
    factors: tuple[Factor, ...]
    weights: str | None
    weight_type: str | None
    cluster: str | None
    clusters: int
    min_cases: int
    seed: int
    covariates: tuple[str, ...]
    time: str | None
    case_noun: str

    @property
    def cases_heading(self) -> str:
        return f"{self.case_noun.title()}s"


@dataclass(frozen=True)
class Units:
    """Units are `shown` unless they are `too_small` or have no estimate. They are compared and
    ranked within their `sets`."""

    labels: pd.Index
    rows: Ints
    cases: Floats
    shown: Bools
    too_small: Bools
    sets: Ints
    averages: Floats
    ranks: Ints
    raw_ranks: Ints

    @property
    def are_combinations(self) -> bool:
        return self.labels.nlevels > 1


def setup_of(study: Study, model: Model) -> Setup:
    problem, call = model.problem, outer_call(study.response)
    ends = problem.census.outcome_range
    largest = max(-ends.low.min(), ends.high.max()) * abs(np.log10(study.log_base or 1))
    log_base = study.log_base if model.family.is_linear and largest <= _MOST_DIGITS else None
    dropped = study.columns.arrangement.constant
    arguments = response_call(study.response)[1] if model.family.has_survival else []
    times = arguments[:-1] or arguments  # Surv(time) has no status
    return Setup(
        formula=study.request.formula,
        response=study.response,
        outcome=plain_response(call[1][0].strip() if call and log_base else study.response),
        log_base=log_base,
        event=study.event and plain_event(study.event),
        unit=study.units.name,
        better=study.request.better,
        firth=problem.settings.firth,
        has_offset=problem.has_offset,
        factors=tuple(
            Factor(factor.term or factor.name, len(factor.labels), factor.term is not None)
            for j, factor in enumerate(study.factors)
            if j not in dropped
        ),
        weights=None if study.request.weights is None else str(study.request.weights),
        weight_type=problem.settings.weight_type,
        cluster=None if study.request.cluster is None else str(study.request.cluster),
        clusters=round(problem.census.clusters.sum()),
        min_cases=study.request.min_cases,
        seed=problem.settings.seed if model.method.seed is None else model.method.seed,
        covariates=_covariates(study, model.family.has_survival),
        time=plain_response(times[-1]) if times else None,
        case_noun="row" if len(times) > 1 else "case",
    )


def _covariates(study: Study, has_survival: bool) -> tuple[str, ...]:
    """Leaves out the terms that were dropped because they are constant within units."""
    columns, behind = study.columns, columns_of_terms(study.spec)
    kept = np.array(columns.terms, object)[~columns.redundancy.absorbed]
    used = [name for term in dict.fromkeys(kept) for name in behind.get(term, ())]
    for j, factor in enumerate(study.factors):
        if j not in columns.arrangement.constant:
            used += map(str, factor.columns)
    if has_survival:
        strata = take_strata(split_sides(study.request.formula).covariates, "Surv")[1]
        used += map(plain_response, strata)
    own = {str(name) for name in study.units.columns} if study.labels.nlevels == 1 else ()
    return tuple(name for name in dict.fromkeys(used) if name not in own)
