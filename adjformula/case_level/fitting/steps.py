"""The fit, step by step: read the cases, prepare the problem, fit it, and label the result."""

from collections.abc import Hashable
from functools import partial
from typing import Any

from adjformula.case_level.cases.inputs import Input, with_input
from adjformula.case_level.cases.loading import Loaded
from adjformula.case_level.checks.setup_findings import setup_findings
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.families.protocol import Family, Model
from adjformula.case_level.fitting import small_categories
from adjformula.case_level.fitting.preparation import Columns, boundary_limit, prepare
from adjformula.case_level.fitting.request import Request
from adjformula.case_level.fitting.small_categories import NoDummiesError
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.measurement.calibrating import calibrated
from adjformula.case_level.measurement.corrected import corrected
from adjformula.common.weights import check_frequencies
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.formula.encoding.spec import Spec
from adjformula.numerics.parallel import between_passes
from adjformula.remedies import Option


def fit_cases(request: Request, data: Any, held_out: tuple[str, ...] = ()) -> tuple[Study, Model]:
    """`held_out` names the small categories that are to be further factors, and not dummies."""
    work = partial(_fit, request, held_out)
    try:
        return with_input(
            work, request.formula, data, request.missing, held_out, request.subset, **request.roles
        )
    except NoDummiesError as error:
        terms = error.terms
    return fit_cases(request, data, held_out + terms)


def _fit(request: Request, held_out: tuple[str, ...], given: Input) -> tuple[Study, Model]:
    family = request.family_for(given.frame)
    loaded = _load(request, family, given)
    noisy = {"reliability": request.reliability, "error_sd": request.error_sd}
    spec = given.frame.spec
    with between_passes(bool(given.frame.factors)):
        problem, columns = prepare(loaded, family, request.settings)
        _check_clusters(problem, request.cluster, loaded)
        problem, measured = calibrated(problem, noisy, spec, given.table, family.is_linear)
        model = _fit_family(family, problem, spec, columns, held_out)
    findings = setup_findings(loaded, problem, columns, family, request.weights, request.cluster)
    study = Study.of(request, loaded, columns, given.table, tuple(findings), measured)
    return study, corrected(model, measured)


def _load(request: Request, family: Family, given: Input) -> Loaded:
    units = given.frame.units
    assert units is not None
    if len(units.labels) < 2 and not request.is_scored:
        raise DataError(
            f"{units.name!r} has only one unit ({listing(units.labels)}), "
            "and a comparison needs at least two."
        )
    loaded = given.load(partial(family.read, settings=request.settings), request.weight_type)
    if request.weight_type == "frequency":
        check_frequencies(loaded.weights, request.weights)
    return loaded


def _fit_family(
    family: Family, problem: Problem, spec: Spec, columns: Columns, held_out: tuple[str, ...]
) -> Model:
    if terms := small_categories.disconnecting(spec, columns.redundancy, held_out):
        raise NoDummiesError(terms)
    try:
        return family.fit(problem)
    except DataError:
        kept, limit = columns.redundancy.aliasing.keep, boundary_limit(family, problem.settings)
        if terms := small_categories.at_the_edge(spec, kept, problem, limit, held_out):
            raise NoDummiesError(terms) from None
        raise


def _check_clusters(problem: Problem, cluster: Hashable, loaded: Loaded) -> None:
    if cluster is not None and problem.census.clusters.max() == 1:
        assert loaded.frame.units is not None
        unit = loaded.frame.units.name
        raise DataError(
            f"Each {unit} lies wholly in one {cluster}, so that cannot be the cluster: the "
            "residuals sum to zero in each unit, and a cluster's own effect could not be told from "
            "its unit's. Name a column that groups the cases within units, such as a patient or a "
            "class, or leave out ",
            Option("cluster"),
            ".",
        )
