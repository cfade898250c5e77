"""`two_way`: from a formula and a table of cases to results."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from adjformula.arguments import DEFAULT_SEED, Seed, check_choice, direction, seed_number
from adjformula.case_level.errors.sandwich import ROBUST_TYPES
from adjformula.case_level.least_squares.within import (
    Cases,
    WithinFit,
    centre_cases,
    drop_redundant,
)
from adjformula.case_level.models import newton
from adjformula.case_level.models.families import FAMILIES
from adjformula.case_level.models.gaussian import GaussianModel
from adjformula.case_level.models.glm import GeneralisedModel
from adjformula.case_level.models.responses import discrete_response
from adjformula.case_level.results import TwoWayResults
from adjformula.case_level.study import Model, Study
from adjformula.errors import DataError
from adjformula.findings import Finding, announce, similar_labels
from adjformula.formula.design import ReducedSpec, aliased_findings
from adjformula.formula.factors import sorted_codes
from adjformula.formula.model_frame import ModelFrame, model_frame
from adjformula.numerics.arrays import Bools, Floats
from adjformula.wording import count, listing

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def two_way(
    formula: str,
    data: Any,
    *,
    unit: Hashable | None = None,
    better: str = "higher",
    family: str = "gaussian",
    cov_type: str = "classical",
    weights: Hashable | None = None,
    missing: str = "drop",
    seed: Seed = DEFAULT_SEED,
) -> TwoWayResults:
    """Estimate unit effects from many cases a unit: outcome = f(case) + unit effect + error.

    A unit's effect is its expected outcome on a case drawn at random from all units.

    formula:  R style; `| hospital` at its end is the same as `unit="hospital"`.
    better:   "higher" or "lower" outcomes earn rank 1.
    family:   "gaussian", "binomial" (yes/no) or "poisson" (counts).
    cov_type: "classical"; "HC0" to "HC3" (Gaussian); "quasi" (overdispersed counts).
    weights:  a column of precision weights; for "binomial", numbers of trials.
    missing:  "drop" incomplete rows and count them, or "raise".
    seed:     for the simulation behind simultaneous bounds.
    """
    direction(better)
    _check_method(family, cov_type)
    seed = seed_number(seed)
    frame = model_frame(formula, data, unit=unit, weights=weights, missing=missing, case_level=True)
    codes, labels = _units(frame)
    cases = centre_cases(frame.matrix, codes, len(labels), frame.weights)
    outcome, event = (
        (frame.varying_outcome(), None)
        if family == "gaussian"
        else discrete_response(frame, family)
    )
    adjusted = outcome if frame.offset is None else outcome - frame.offset
    origin = cases.average(adjusted)
    cases, moments, redundancy = drop_redundant(
        cases, WithinFit.of(cases, adjusted - origin).moments
    )
    reduced = ReducedSpec(frame.spec, redundancy.aliasing)
    _check_degrees_of_freedom(cases, labels, family == "gaussian" or cov_type == "quasi")

    model: Model
    if family == "gaussian":
        model = GaussianModel(WithinFit(cases, moments), outcome, frame.offset, origin, cov_type)
    else:
        maximum = _maximise(cases, outcome, frame.offset, family, reduced.names)
        model = GeneralisedModel(cases, maximum, outcome, frame.offset, FAMILIES[family], cov_type)

    names = pd.Index(frame.spec.names, dtype=object)
    findings = (
        *frame.findings,
        *similar_labels(labels.name, labels if labels.dtype.kind == "O" else ()),
        *aliased_findings(names[~redundancy.aliasing.keep & ~redundancy.absorbed]),
        *_absorbed_findings(frame, redundancy.absorbed, labels.name),
    )
    announce(findings)
    study = Study(
        formula=formula,
        response=frame.response_name,
        event=event,
        labels=labels,
        index=frame.index,
        better=better,
        weights=weights,
        seed=seed,
        reduced=reduced,
        absorbed=tuple(names[redundancy.absorbed]),
        unit_shifts=redundancy.unit_shifts,
        data=frame.data.copy(deep=not _COPY_ON_WRITE),
        rows=frame.rows,
        findings=findings,
    )
    return TwoWayResults(study, model)


def _check_method(family: str, cov_type: str) -> None:
    check_choice("family", family, ("gaussian", *FAMILIES))
    if str(cov_type).lower().startswith(("cluster", "cr")):
        raise DataError(
            "Errors clustered by unit are invalid for unit effects: the residuals sum to zero in "
            "each unit, so the standard errors would be near zero. Use cov_type='HC2'."
        )
    if family != "gaussian" and cov_type in ROBUST_TYPES:
        raise DataError(
            f"cov_type={cov_type!r} is not offered for family={family!r}: a unit with few events "
            "would get a sandwich error near zero. For extra variation use cov_type='quasi'."
        )
    extra = ROBUST_TYPES if family == "gaussian" else ("quasi",)
    check_choice("cov_type", cov_type, ("classical", *extra))


def _units(frame: ModelFrame) -> tuple[Any, pd.Index]:
    assert frame.unit_labels is not None
    codes, labels = sorted_codes(frame.unit_labels)
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.remove_unused_categories()
    if len(labels) < 2:
        raise DataError(
            f"{frame.unit_labels.name!r} has only one unit ({listing(labels)}), "
            "and a comparison needs at least two."
        )
    return codes, labels.rename(frame.unit_labels.name)


def _check_degrees_of_freedom(cases: Cases, labels: pd.Index, needed: bool) -> None:
    rows, columns = cases.matrix.shape
    if needed and rows <= len(labels) + columns:
        raise DataError(
            f"No residual degrees of freedom are left: {count(rows, 'case')} for "
            f"{count(len(labels), 'unit')} and {count(columns, 'coefficient')}. "
            "With one row for each unit, use adjust instead."
        )


def _maximise(
    cases: Cases, outcome: Floats, offset: Floats | None, family: str, names: pd.Index
) -> newton.Maximum:
    try:
        return newton.maximise(cases, outcome, offset, FAMILIES[family])
    except newton.NoMaximumError as failure:
        blamed = listing(names[failure.columns]) or "the unit effects"
        cause = {
            "unidentified": f"The effect of {blamed} cannot be estimated: it varies only within "
            "units where nobody, or everybody, had the event.",
            "separation": f"Separation by {blamed}: the outcome of some cases is predicted "
            "perfectly, so the coefficient is infinite.",
            "stalled": f"The fit did not converge in {newton.MOST_STEPS} steps; still moving: "
            f"{blamed}.",
        }[failure.reason]
        raise DataError(f"{cause} Drop that term, or merge its rare levels.") from None


def _absorbed_findings(frame: ModelFrame, absorbed: Bools, unit: Any) -> list[Finding]:
    if not absorbed.any():
        return []
    terms, names = np.array(frame.spec.term_of_column), np.array(frame.spec.names)
    lost = [
        name
        for term in dict.fromkeys(terms[absorbed].tolist())
        for name in ([term] if absorbed[terms == term].all() else names[absorbed & (terms == term)])
    ]
    message = (
        f"The effects are NOT adjusted for {listing(lost, 10)}: alone or combined with earlier "
        f"terms, it is constant within each {unit}, so its influence cannot be told from the "
        f"{unit}'s own, and it was dropped. To adjust the effects for such terms afterwards, "
        "use adjust_units('~ term')."
    )
    return [Finding("absorbed_term", message)]
