"""The findings about how the model was set up, whatever the outcomes were."""

from collections.abc import Hashable, Iterator

import numpy as np

from adjformula.case_level.cases.loading import Loaded
from adjformula.case_level.covariance.classical import SMALL_UNIT
from adjformula.case_level.covariance.connecting_cases import connecting_degrees
from adjformula.case_level.covariance.sandwich import ROBUST_TYPES
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.families.protocol import Family, Model
from adjformula.case_level.fitting.preparation import Columns
from adjformula.case_level.fitting.study import Study
from adjformula.common.findings import Finding, similar_labels
from adjformula.common.labels import few_in_units, name_units
from adjformula.common.weights import weights_meaning
from adjformula.common.wording import count, listing
from adjformula.errors import DataError
from adjformula.formula.encoding.design import aliased_findings
from adjformula.formula.frames.groupings import Grouping
from adjformula.numerics.arrays import Bools, Floats
from adjformula.remedies import Call, Option

# Of the clusters, this share must repeat a label before that is worth a word.
_COMMON = 0.05


def setup_findings(
    loaded: Loaded,
    problem: Problem,
    columns: Columns,
    family: Family,
    weights: Hashable,
    cluster: Hashable,
) -> Iterator[Finding]:
    frame, redundancy = loaded.frame, columns.redundancy
    assert frame.units is not None
    yield from frame.findings
    for grouping in (frame.units, *(factor for factor in frame.factors if factor.term is None)):
        yield from similar_labels(grouping.name, grouping.labels)
    yield from aliased_findings(columns.names[columns.worth_a_word & ~redundancy.absorbed])
    yield from _absorbed(columns, frame.factors, frame.units.name)
    yield from _disconnected(
        problem, frame.units, [frame.factors[j] for j in columns.arrangement.solved]
    )
    yield from _odd_levels(problem, columns, frame.factors)
    if weights is not None and problem.settings.weight_type is None:
        are_trials = family.has_trials
        if not (are_trials and problem.outcomes.not_binary and not loaded.has_trials):
            yield from weights_meaning(loaded.weights, weights, trials=are_trials)
    clusters = round(problem.census.clusters.sum())
    if loaded.cluster_labels is not None and loaded.cluster_labels < (1 - _COMMON) * clusters:
        yield Finding(
            "shared_clusters",
            f"The {loaded.cluster_labels:,} labels of {cluster} make {clusters:,} clusters, since "
            "a label that occurs in two units is two clusters. That is right if the units number "
            f"their own. If one {cluster} really is seen in several units and affects them alike, "
            f"adjust for it as well, with '+ {cluster}' after the bar.",
        )


def check_enough_shown(study: Study, sizes: Floats, shown: Bools) -> None:
    if shown.sum() < 2:
        second, largest = (round(size) for size in np.sort(sizes)[-2:])
        raise DataError(
            Option("min_cases", study.request.min_cases),
            f" leaves {'only one' if shown.any() else 'no'} {study.units.name}, and a comparison "
            f"needs at least two. The two largest have {largest:,} and {count(second, 'case')}, "
            "so the most that it can be is ",
            Option("min_cases", max(second, 1)),
            ".",
        )


def withheld_units(study: Study, sizes: Floats, too_small: Bools) -> Iterator[Finding]:
    if too_small.any():
        few, units = few_in_units(study.labels, too_small, sizes, "case")
        yield Finding.of(
            "withheld_units",
            f"{few}, so with ",
            Option("min_cases", study.request.min_cases),
            f" no estimate, flag or rank is given there. Those {round(sizes[too_small].sum()):,} "
            f"of the {round(sizes.sum()):,} cases still help to fit the model, and count in the "
            "average. The ranks are among the other units.",
            units=units,
        )


def weak_links(study: Study, model: Model) -> Iterator[Finding]:
    """For the intervals that take each unit's variance from its linking cases alone."""
    is_wild = model.method.multipliers is not None
    if not (is_wild or model.method.name in ROBUST_TYPES) or not model.problem.levels.eliminated:
        return
    degrees = connecting_degrees(model.residuals)
    weak = (degrees < SMALL_UNIT) & (2 * degrees < model.problem.census.clusters)
    if weak.any():
        named, units = name_units(study.labels, weak)
        fault = (
            "the bootstrap's intervals are too narrow" if is_wild else "their intervals are wide"
        )
        yield Finding.of(
            "weak_links",
            f"Only a few cases link {named} with the others, which is too few to estimate a "
            f"variance from: {fault}. Use ",
            Option("cov_type", "auto"),
            f"{' without the bootstrap' * is_wild}, which draws on the other cases' spread too.",
            units=units,
            voids=is_wild,
        )


def _absorbed(columns: Columns, factors: tuple[Grouping, ...], unit: str) -> Iterator[Finding]:
    terms, names, absorbed = (
        np.array(columns.terms),
        np.array(columns.names),
        columns.redundancy.absorbed & columns.worth_a_word,
    )
    lost = [
        name
        for term in dict.fromkeys(terms[absorbed].tolist())
        for name in ([term] if absorbed[terms == term].all() else names[absorbed & (terms == term)])
    ]
    constant = [factors[j] for j in columns.arrangement.constant]
    lost += [factor.term or factor.name for factor in constant]
    whole = [*terms[absorbed], *(factor.term or f"C({factor.name})" for factor in constant)]
    if lost:
        yield Finding.of(
            "absorbed_term",
            f"The effects are NOT adjusted for {listing(lost, 10)}: alone or combined with earlier "
            f"terms, it is constant within each {unit}, so its influence cannot be told from the "
            "unit's own, and it was dropped. To adjust the effects for such terms afterwards, "
            "use ",
            Call("adjust_units", repr(f"~ {' + '.join(dict.fromkeys(whole))}")),
            ".",
        )


def _disconnected(problem: Problem, units: Grouping, factors: list[Grouping]) -> Iterator[Finding]:
    sets = problem.levels.sets
    if not sets.any():
        return
    total, names = int(sets.max()) + 1, listing([factor.name for factor in factors])
    members = [units.labels[sets == number] for number in range(min(total, 5))]
    shown = "; ".join(f"{count(len(labels), 'unit')} ({listing(labels, 4)})" for labels in members)
    yield Finding(
        "disconnected",
        f"The units fall into {total:,} sets that no level of {names} links, directly or through "
        f"other units: {shown}{'; and more' * (total > len(members))}. A difference between sets "
        f"cannot be told from one in {names}, so each unit is compared and ranked within its own "
        f"set only, and its estimate refers to that set's mix of {names}. To compare all, merge "
        "levels, or leave that factor out.",
        tuple(units.labels[sets > 0]),
    )


def _odd_levels(
    problem: Problem, columns: Columns, factors: tuple[Grouping, ...]
) -> Iterator[Finding]:
    arrangement = columns.arrangement
    for j, span in zip(arrangement.solved, problem.levels.spans[1:], strict=True):
        factor, at_edge = factors[j], problem.boundary[span] != 0
        if at_edge.any():
            yield Finding(
                "boundary_levels",
                f"Nobody, or everybody, had the event in {count(int(at_edge.sum()), 'level')} of "
                f"{factor.name} ({listing(factor.labels[at_edge])}), with "
                f"{count(round(arrangement.cases[j] @ at_edge), 'case')}. Those cases are fitted "
                "as certain: they count in the rates, but say nothing about their units. Merge "
                "rare levels to use them.",
            )
    for j in (*arrangement.solved, *arrangement.expanded):
        factor, single = factors[j], arrangement.cases[j] == 1
        if single.any():
            yield Finding(
                "single_case_levels",
                f"{count(int(single.sum()), 'level')} of {factor.name} "
                f"({listing(factor.labels[single])}) {'has' if single.sum() == 1 else 'each have'} "
                "only one case. Such a case is fitted exactly, and says nothing about its unit. "
                "Merge rare levels to use it.",
            )
