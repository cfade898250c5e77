"""All that a risk model's file holds, gathered from a fit."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.common.wording import label_text, listing
from adjformula.errors import DataError
from adjformula.remedies import Option
from adjformula.risk_model.format import file
from adjformula.risk_model.format.entries import written
from adjformula.risk_model.format.standard import MOST_PARAMETERS, covariance_root, formula_of
from adjformula.risk_model.freezing.hazards import frozen_baseline
from adjformula.risk_model.freezing.parameters import Parameters
from adjformula.risk_model.freezing.terms import Product, Terms


def frozen_text(study: Study, model: Model, names: Mapping[str, Any], keep: Collection[str]) -> str:
    """Returns the file's text. `names` are the caller's objects that the formula used."""
    cases = float(model.problem.census.cases.sum())
    terms, parameters = Terms(study, names, keep, cases=cases), Parameters.of(study, model)
    response, offsets = terms.response(), list(study.spec.offsets)
    columns = list(_kept_columns(terms))
    terms.use([*(source for _, product in columns for source in product), *offsets])
    _check_estimable(study, parameters)
    figures = zip(parameters.estimates.tolist(), parameters.centres.tolist(), strict=True)
    coefficients = [
        {"name": name, "estimate": estimate, "centre": centre, "product": product}
        for (name, product), (estimate, centre) in zip(columns, figures, strict=True)
    ]
    baseline: dict[str, Any] = {}
    if model.family.has_survival:
        name, strata = terms.strata(round(model.problem.census.rows.sum()))
        baseline = {"strata": name} if name else {}
        baseline["curves"], covariance = frozen_baseline(parameters, strata)
    else:
        covariance = parameters.covariance()
    root = covariance_root(covariance)
    content = {
        "family": model.family.name,
        "link": model.family.link.name,
        "shape": {name: written(x) for name, x in model.distribution.unbiased.shape.items()},
        "dispersion": float(model.variance),
        "cases": max(round(cases), 1),
        "unit": list(map(str, study.units.columns)),
        "options": _options(study),
        "response": response,
        "columns": terms.columns,
        "constants": terms.constants,
        "variables": terms.variables,
        "offsets": offsets,
        "intercept": parameters.intercept,
        "coefficients": coefficients,
        "redundant": list(_redundant(terms, len(coefficients))),
        "baseline": baseline,
        "covariance": [row[:at].tolist() for at, row in enumerate(root.T @ root, 1)],
    }
    optional = ("shape", "constants", "offsets", "redundant", "baseline")
    content = {key: value for key, value in content.items() if value or key not in optional}
    return file.sealed({"formula": formula_of(content), **content})


def _kept_columns(terms: Terms) -> Iterator[tuple[str, Product]]:
    """In the order of `Parameters`."""
    study, columns = terms.study, terms.study.columns
    kept = columns.redundancy.aliasing.keep
    yield from (pair for pair, is_kept in _all_columns(terms, kept) if is_kept)
    for factor in (study.factors[j] for j in columns.arrangement.solved):
        names = [f"C({factor.name})[T.{label_text(label)}]" for label in factor.labels[1:]]
        yield from zip(factor.column_names or names, terms.dummies(factor), strict=True)


def _all_columns(terms: Terms, marks: Any) -> Iterator[tuple[tuple[str, Product], Any]]:
    return zip(zip(terms.study.columns.names, terms.products(), strict=True), marks, strict=True)


def _redundant(terms: Terms, width: int) -> Iterator[dict[str, Any]]:
    """Those that follow from the kept columns alone. What the units absorb is no part of a risk."""
    columns, redundancy = terms.study.columns, terms.study.columns.redundancy
    aliasing = redundancy.aliasing
    lost = [pair for pair, is_lost in _all_columns(terms, ~aliasing.keep) if is_lost]
    centres, shifts = columns.centre[~aliasing.keep], np.abs(redundancy.shifts).max(axis=0)
    slacks = np.broadcast_to(aliasing.slack, len(lost))
    for at, (name, product) in enumerate(lost):
        if shifts[at] <= slacks[at] and all(source in terms.variables for source in product):
            equals = np.pad(aliasing.relation[:, at], (0, width - len(aliasing.relation)))
            figures = {"centre": centres[at], "equals": equals, "slack": slacks[at]}
            yield {"name": name, "product": product} | {k: written(x) for k, x in figures.items()}


def _options(study: Study) -> dict[str, str]:
    request = study.request
    options = {
        "better": None if request.is_better_assumed else request.better,
        **{n: getattr(request, n) for n in ("cov_type", "cluster", "weights", "weight_type")},
    }
    return {name: str(value) for name, value in options.items() if value is not None}


def _check_estimable(study: Study, parameters: Parameters) -> None:
    model, arrangement = parameters.model, study.columns.arrangement
    levels = arrangement.levels
    if model.is_perfect:
        raise DataError("Every residual is zero, so this fit cannot say how new cases will vary.")
    for j, span in zip(arrangement.solved, levels.spans[1:], strict=True):
        if (at_edge := arrangement.boundary[span] != 0).any():
            factor = study.factors[j]
            raise DataError(
                f"In {factor.name}, nobody or everybody had the event at "
                f"{listing(factor.labels[at_edge], quote=True)}. A risk model would take that for "
                "a certainty, and one new case could condemn a unit. Merge such levels with others",
                *((", or fit with ", Option("firth", True)) * model.family.offers_firth),
                ".",
            )
    marks = levels.marks[parameters.levels] - levels.marks[parameters.bases]
    if (np.abs(marks) > 1e-8).any():
        raise DataError(
            "The effects of the further factors cannot be told from each other, as when one is "
            "nested in another, so new cases could have no expected outcome. Leave out the coarser."
        )
    if (size := len(parameters.estimates)) > MOST_PARAMETERS - 100:
        raise DataError(
            f"This model has {size:,} coefficients, and a risk model holds at most "
            f"{MOST_PARAMETERS - 100:,}, as it keeps their covariance. Merge levels."
        )
