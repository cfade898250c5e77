"""`two_way`: from a formula and a table of cases to results."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

from adjformula.case_level.cases.inputs import Input, with_input
from adjformula.case_level.checks.setup_findings import setup_findings
from adjformula.case_level.covariance.sandwich import ROBUST_TYPES
from adjformula.case_level.families.protocol import Family, Problem, Settings, Traits
from adjformula.case_level.families.registry import FAMILIES
from adjformula.case_level.fitting import small_categories
from adjformula.case_level.fitting.preparation import prepare
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.results.two_way import TwoWayResults
from adjformula.common.arguments import (
    DEFAULT_SEED,
    Seed,
    check_choice,
    check_count,
    direction,
    seed_number,
)
from adjformula.common.findings import announce
from adjformula.common.weights import check_frequencies, check_weight_type
from adjformula.common.wording import listing
from adjformula.errors import DataError
from adjformula.remedies import Option
from adjformula.storage.records import recorded


@recorded("two_way")
def two_way(
    formula: str,
    data: Any,
    *,
    unit: Hashable | Sequence[Hashable] | None = None,
    better: str = "higher",
    family: str = "gaussian",
    cov_type: str = "classical",
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    weight_type: str | None = None,
    min_cases: int = 1,
    firth: bool = False,
    missing: str = "drop",
    seed: Seed = DEFAULT_SEED,
) -> TwoWayResults:
    """Estimate unit effects from many cases a unit: outcome = f(case) + unit effect + error.

    A unit's effect is its expected outcome on a case drawn at random from all units.

    formula:     R style. `| hospital` at its end is the same as `unit="hospital"`;
                 `| hospital + drg` also adjusts for drg; `| school:year` ranks combinations.
    data:        a table, a Dask frame, or the path or glob of files.
    better:      "higher" or "lower" outcomes earn rank 1.
    family:      "gaussian", "binomial" (yes/no) or "poisson" (counts).
    cov_type:    "auto" for the intervals that these data support; "classical"; "HC0" to "HC3"
                 (Gaussian); "quasi" (overdispersed counts).
    cluster:     a column whose labels mark dependent cases within a unit, such as a patient's.
    weights:     a column; by default precision weights or, for "binomial", numbers of trials.
    weight_type: "precision", "frequency" or "sampling".
    min_cases:   smaller units help to fit, but get no estimate, flag or rank.
    firth:       reduce the bias of a binomial or Poisson fit.
    missing:     "drop" incomplete rows and count them, or "raise".
    seed:        for the simulation behind simultaneous bounds.
    """
    direction(better)
    check_choice("family", family, FAMILIES)
    check_weight_type(weight_type, weights)
    min_cases = check_count("min_cases", min_cases)
    seed = seed_number(seed)

    def fit(held_out: tuple[str, ...], given: Input) -> TwoWayResults | list[str]:
        """Or the small categories that must be further factors instead of dummies."""
        frame = given.frame
        assert frame.units is not None
        chosen = _family_for(family, frame.response_call, frame.response_name)
        _check_options(chosen.traits, cov_type, firth)
        settings = Settings(cov_type, weight_type, cluster is not None, firth, seed)
        if len(frame.units.labels) < 2:
            raise DataError(
                f"{frame.units.name!r} has only one unit ({listing(frame.units.labels)}), "
                "and a comparison needs at least two."
            )
        loaded = given.load(partial(chosen.read, settings=settings), weight_type)
        if weight_type == "frequency":
            check_frequencies(loaded.weights, weights)

        problem, columns = prepare(loaded, chosen.traits, settings)
        _check_clusters(problem, cluster, frame.units.name)
        if terms := small_categories.disconnecting(frame.spec, columns.redundancy, held_out):
            return terms
        try:
            model = chosen.fit(problem)
        except DataError:
            kept, highest = columns.redundancy.aliasing.keep, chosen.traits.highest
            if terms := small_categories.at_the_edge(frame.spec, kept, problem, highest, held_out):
                return terms
            raise
        findings = tuple(setup_findings(loaded, problem, columns, chosen.traits, weights, cluster))
        announce(findings)
        study = Study(
            formula=formula,
            response=frame.response_name,
            log_base=frame.log_base,
            event=loaded.event,
            units=frame.units,
            factors=frame.factors,
            better=better,
            cluster=cluster,
            weights=weights,
            min_cases=min_cases,
            spec=frame.spec,
            columns=columns,
            table=given.table,
            used_columns=frame.used_columns,
            findings=findings,
        )
        return TwoWayResults(study, model)

    held_out: tuple[str, ...] = ()
    roles = {"unit": unit, "cluster": cluster, "weights": weights}
    while True:
        outcome = with_input(partial(fit, held_out), formula, data, missing, held_out, **roles)
        if isinstance(outcome, TwoWayResults):
            return outcome
        held_out += tuple(outcome)


def _family_for(name: str, call: str | None, response: str) -> Family:
    """A response that suits one family alone implies it, where none was asked for."""
    suited = [family for family in FAMILIES.values() if call in family.traits.response_calls]
    if FAMILIES[name] in suited:
        return FAMILIES[name]
    if name == "gaussian" and len(suited) == 1:
        return suited[0]
    remedy = (" Use ", Option("family", suited[0].traits.name), ".") if suited else ()
    raise DataError(f"The response {response} does not suit ", Option("family", name), ".", *remedy)


def _check_options(traits: Traits, cov_type: str, firth: bool) -> None:
    family = Option("family", traits.name)
    if str(cov_type).lower().startswith(("cluster", "cr")):
        raise DataError(
            "Errors clustered by unit are invalid for unit effects: the residuals sum to zero in "
            "each unit, so the standard errors would be near zero. For clusters within units, name "
            "their column with ",
            Option("cluster"),
            "; ",
            Option("cov_type", "HC2"),
            " is then CR2.",
        )
    if cov_type in ROBUST_TYPES and cov_type not in traits.cov_types:
        raise DataError(
            Option("cov_type", cov_type),
            " is not offered for ",
            family,
            ": a unit with few events would get a sandwich error near zero. For extra "
            "variation use ",
            Option("cov_type", "auto"),
            *((" or ", Option("cov_type", "quasi")) * ("quasi" in traits.cov_types)),
            ".",
        )
    check_choice("cov_type", cov_type, traits.cov_types)
    if firth not in (True, False):
        raise DataError(f"firth must be True or False, not {firth!r}.")
    if firth and not traits.offers_firth:
        offered = [name for name, other in FAMILIES.items() if other.traits.offers_firth]
        raise DataError(
            Option("firth", True), f" is for the {listing(offered)} families, not for ", family, "."
        )


def _check_clusters(problem: Problem, cluster: Hashable, unit: str) -> None:
    if cluster is not None and problem.census.clusters.max() == 1:
        raise DataError(
            f"Each {unit} lies wholly in one {cluster}, so that cannot be the cluster: the "
            "residuals sum to zero in each unit, and a cluster's own effect could not be told from "
            "its unit's. Name a column that groups the cases within units, such as a patient or a "
            "class, or leave out ",
            Option("cluster"),
            ".",
        )
