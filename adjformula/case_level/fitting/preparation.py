"""From loaded cases to a problem that any family can fit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from adjformula.added_terms.terms import AddedTerm
from adjformula.case_level.cases.block import Block
from adjformula.case_level.cases.census import Census
from adjformula.case_level.cases.loading import Loaded
from adjformula.case_level.families.problem import FurtherFactor, Problem, Settings
from adjformula.case_level.families.protocol import Family
from adjformula.case_level.fitting.first_fit import first_fit
from adjformula.case_level.least_squares.arrangement import VAST, Arrangement, arrange
from adjformula.case_level.least_squares.levels import Levels
from adjformula.case_level.least_squares.redundancy import Redundancy, drop_redundant, kept_columns
from adjformula.common.wording import label_text
from adjformula.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Columns:
    """All the columns before any was dropped: the formula's, then the dummies of small factors."""

    names: pd.Index
    terms: tuple[str, ...]
    centre: Floats
    arrangement: Arrangement
    redundancy: Redundancy

    @property
    def worth_a_word(self) -> Bools:
        """The dropped columns, but for those that lie in a bend() or joint() that was fitted."""
        aliasing, terms = self.redundancy.aliasing, np.array(self.terms, object)
        keep = aliasing.keep
        is_added = np.isin(terms, [t for t in dict.fromkeys(terms[keep]) if AddedTerm.read(t)])
        worth = ~keep & ~is_added
        worth[~keep] &= (np.abs(aliasing.relation[is_added[keep]]) < 1e-9).all(axis=0)
        return worth


def prepare(loaded: Loaded, family: Family, settings: Settings) -> tuple[Problem, Columns]:
    frame, cases = loaded.frame, loaded.cases
    assert frame.units is not None
    units, upper_limit = len(frame.units.labels), boundary_limit(family, settings)
    if settings.is_sampled:  # so that no figure depends on the weights' scale
        cases = cases.derive(partial(_rescaled, loaded.weights.mean))
    arrangement = Arrangement(Levels.of_units(units), None, np.zeros(units))
    if frame.factors:
        named = [j for j, factor in enumerate(frame.factors) if factor.term is not None]
        arrangement = arrange(
            cases, units, [len(f.labels) for f in frame.factors], upper_limit, named
        )
        cases = cases.derive(arrangement.arranged)
    levels = arrangement.levels
    cases, census, fit, outcomes = first_fit(cases, arrangement)
    if not levels.is_crossed and upper_limit is not None:
        arrangement = replace(arrangement, boundary=_units_at_the_edge(census, upper_limit))

    names, terms = list(frame.spec.names), list(frame.spec.term_of_column)
    for factor in (frame.factors[j] for j in arrangement.expanded):
        names += [f"C({factor.name})[T.{label_text(label)}]" for label in factor.labels[1:]]
        terms += [factor.name] * (len(factor.labels) - 1)
    precision = np.pad(frame.precision, (0, len(names) - len(frame.precision)))

    fit, redundancy = drop_redundant(fit, census.centre, precision)
    keep, all_names = redundancy.aliasing.keep, pd.Index(names, dtype=object)
    problem = Problem(
        cases if keep.all() else cases.derive(partial(kept_columns, keep)),
        census,
        outcomes,
        levels,
        arrangement.boundary,
        fit,
        census.origin,
        all_names[keep],
        census.centre[keep],
        precision[keep],
        frame.response_name,
        bool(frame.spec.offsets),
        settings,
        tuple(
            FurtherFactor(factor.name, len(factor.labels), j in arrangement.expanded)
            for j, factor in enumerate(frame.factors)
            if j not in arrangement.constant
        ),
    )
    columns = Columns(
        all_names, tuple(terms), census.centre, replace(arrangement, crossed=None), redundancy
    )
    return problem, columns


def boundary_limit(family: Family, settings: Settings) -> float | None:
    """Returns the outcome's upper limit if levels can be fitted at infinity, and otherwise None."""
    return family.support.high if family.support.has_boundary and not settings.firth else None


def _rescaled(mean: float, block: Block) -> Block:
    assert block.sampling is not None
    return replace(block, weights=block.weighted(1 / mean), sampling=block.sampling / mean)


def _units_at_the_edge(census: Census, upper_limit: float) -> Floats:
    ends = census.outcome_range
    return VAST * ((ends.low == upper_limit) * 1.0 - (ends.high == 0))
