"""Which columns and levels of a case-level fit belong to which term."""

from dataclasses import dataclass, replace

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.case_level.least_squares.levels import Levels
from adjformula.modelling import protocol
from adjformula.modelling.protocol import Term, variable_names
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True)
class CaseTerm(Term):
    """`factor` is its place among the `Levels`' factors, if it is solved with the units."""

    factor: int | None = None


def terms_of(study: Study) -> list[CaseTerm]:
    """Return the formula's terms in its order, and then the further factors."""
    owners, solved = np.array(study.columns.terms, object), study.columns.arrangement.solved
    is_formulas = np.arange(len(owners)) < len(study.spec.names)
    placed = [(t.columns[0] + 0.0, CaseTerm(**vars(t))) for t in protocol.terms_of(study.spec)]
    for j, factor in enumerate(study.factors):
        term = CaseTerm(
            factor.term or factor.name,
            variable_names([factor.term]) if factor.term else frozenset(map(str, factor.columns)),
            tuple(np.flatnonzero((owners == factor.name) & ~is_formulas).tolist()),
            factor.term is None,
            solved.index(j) + 1 if j in solved else None,
        )
        placed.append((np.inf if factor.position is None else factor.position - 0.5, term))
    terms = [term for _, term in sorted(placed, key=lambda pair: pair[0])]
    before = {term.label for term in terms if not term.is_after_bar}
    return [
        replace(t, label=f"| {t.label}") if t.is_after_bar and t.label in before else t
        for t in terms
    ]


@dataclass(frozen=True)
class TermRisks:
    """Each term's part in the linear predictor, about its mean. It holds no cases.

    slopes:  fitted columns by terms.
    factors: for each solved factor, its term's place and its mean in each set of units.
    """

    labels: list[str]
    levels: Levels
    slopes: Floats
    coefficients: Floats
    factors: dict[int, tuple[int, Floats]]
    mean_offset: float | None

    @classmethod
    def of(cls, study: Study, model: Model) -> "TermRisks":
        terms, problem = terms_of(study), model.problem
        keep, levels = study.columns.redundancy.aliasing.keep, problem.levels
        labels = [term.label for term in terms]
        if problem.has_offset:
            labels.append(" + ".join(study.spec.offsets) or "offset")
        member, factors = np.zeros((len(keep), len(labels))), {}
        for place, term in enumerate(terms):
            member[list(term.columns), place] = 1
            if term.factor is not None:
                span = levels.spans[term.factor]
                factors[term.factor] = place, levels.shares[:, span] @ model.coefficients[span]
        offset = problem.census.mean_offset if problem.has_offset else None
        slopes = member[keep] * model.slopes[:, None]
        return cls(labels, levels, slopes, model.coefficients, factors, offset)

    def at_cases(self, block: Block) -> Floats:
        """Return cases by terms. The offset, if there is one, is the last."""
        parts, levels = block.matrix @ self.slopes, self.levels
        for factor, (place, means) in self.factors.items():
            own = self.coefficients[levels.spans[factor]][block.factors[factor]]
            parts[:, place] += own - means[levels.sets[block.codes]]
        if self.mean_offset is not None and block.offset is not None:
            parts[:, -1] = block.offset - self.mean_offset
        return parts

    def at_the_edge(self, boundary: Floats) -> list[int]:
        """Return the places of the factors that have a level fitted at infinity."""
        spans = self.levels.spans
        return [place for j, (place, _) in self.factors.items() if boundary[spans[j]].any()]
