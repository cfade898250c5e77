"""The plain facts of a fit and of its units, as the views word them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.formula.syntax.lexicon import outer_call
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
    """What was fitted. `outcome` is the response, without its logarithm if it has a `log_base`."""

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
    return Setup(
        formula=study.request.formula,
        response=study.response,
        outcome=call[1][0].strip() if call and log_base else study.response,
        log_base=log_base,
        event=study.event,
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
    )
