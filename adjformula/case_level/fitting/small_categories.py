"""A small category before the bar that its dummies cannot serve as a further factor would."""

from collections.abc import Collection
from functools import partial

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.problem import Problem
from adjformula.case_level.least_squares.redundancy import Redundancy
from adjformula.formula.encoding.spec import Spec
from adjformula.numerics.arrays import Bools, Floats


class NoDummiesError(Exception):
    """These terms must be fitted as further factors instead."""

    def __init__(self, terms: list[str]) -> None:
        self.terms = tuple(terms)


def _categories(spec: Spec, columns: int, tried: Collection[str]) -> dict[str, Bools]:
    """Each one's dummies among all the columns. A yes or no is a covariate, and stays one."""
    terms = np.array(spec.term_of_column + [""] * (columns - len(spec.names)), object)
    return {
        term.label: terms == term.label
        for term in spec.terms
        if len(term.parts) == 1 and term.label not in tried
        if len(term.names) > 1 and term.names[0].startswith(f"{term.label}[T.")
    }


def disconnecting(spec: Spec, redundancy: Redundancy, tried: Collection[str]) -> list[str]:
    """The categories that divide the units into sets: the units absorb some of their dummies,
    with no help from another term."""
    keep, found = redundancy.aliasing.keep, []
    for label, own in _categories(spec, len(keep), tried).items():
        others = np.abs(redundancy.aliasing.relation[~own[keep]]).max(axis=0, initial=0)
        if (own & keep).any() and ((own & redundancy.absorbed)[~keep] & (others < 1e-9)).any():
            found.append(label)
    return found


def at_the_edge(
    spec: Spec, keep: Bools, problem: Problem, upper_limit: float | None, tried: Collection[str]
) -> list[str]:
    """The categories with a level that has no events, or nothing else."""
    categories = {label: own[keep] for label, own in _categories(spec, len(keep), tried).items()}
    if not categories or upper_limit is None:
        return []
    counts = problem.cases.summarise(
        "events by category", partial(_counts, categories, upper_limit)
    )
    return [label for label, both in counts.items() if ((both == 0).sum(axis=0) == 1).any()]


def _counts(categories: dict[str, Bools], upper_limit: float, block: Block) -> dict[str, Floats]:
    """For each level, the cases above the lowest outcome and those below the upper limit."""
    result = {}
    for label, own in categories.items():
        levels = (block.matrix[:, own] > 0) @ np.arange(1, own.sum() + 1)  # they are centred
        sides = block.outcome > 0, block.outcome < upper_limit
        result[label] = np.array([np.bincount(levels, side, own.sum() + 1) for side in sides])
    return result
