"""The search of a fit for bends and interactions. A sample finds them; passes make sure of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from adjformula.added_terms.candidates import Candidate, bins_for, candidates, screened
from adjformula.added_terms.selection import Choice, Scores, choose, entry_level, spans
from adjformula.added_terms.terms import AddedTerm
from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.least_squares.normal_equations import NormalEquations
from adjformula.case_level.misfit.inspection import Inspection
from adjformula.case_level.misfit.shifts import from_average
from adjformula.case_level.misfit.step import Curves
from adjformula.case_level.misfit.working import within_sample
from adjformula.numerics.arrays import Floats, Ints, row_dots

# An undetected term that adds this share to some unit's variance could move it by 0.4 standard
# errors. Such terms are added regardless, while they add little to a typical unit's.
_UNSAFE, _AFFORDABLE = 0.04, 0.04
# So many bends, and as many interactions, are tested in full: by the check, and for a mending.
_MOST_TESTED = 4, 12
_LEAST_DF = 10


class Leftover(NamedTuple):
    """What the model's own columns and factors leave of some columns, and last of the residuals.

    values:   cases by columns, times the weights' roots; `products` is their cross-product, and
              `raw` that with only the factors taken out.
    slopes:   their coefficients on the model's columns, and `means` those on the levels.
    """

    values: Floats
    products: Floats
    raw: Floats
    slopes: Floats
    means: Floats

    @classmethod
    def of(cls, block: Block, equations: NormalEquations, rows: list[Floats]) -> "Leftover":
        """`rows` holds columns by cases."""
        levels, root, width = equations.levels, block.root_weights, block.matrix.shape[1]
        both = np.empty((len(block), width + sum(map(len, rows))))
        np.concatenate([block.matrix.T, *rows], out=both.T)
        means = equations.solve(levels.indicators(block, root**2).T @ both)
        both -= levels.at_cases(block, means)
        both *= root[:, None]
        products = both.T @ both
        # A sample may leave the model's own columns dependent.
        sizes = np.sqrt(np.maximum(products.diagonal()[:width], 1e-300))[:, None]
        inverse = np.linalg.pinv(products[:width, :width] / sizes / sizes.T, 1e-12, True)
        slopes = inverse @ (products[:width, width:] / sizes) / sizes
        values, raw = both[:, :width] @ -slopes, products[width:, width:]
        values += both[:, width:]
        means = means[:, width:] - means[:, :width] @ slopes
        return cls(values, raw - products[width:, :width] @ slopes, raw, slopes, means)

    @property
    def columns(self) -> Floats:
        return self.values[:, :-1]

    @property
    def residuals(self) -> Floats:
        return self.values[:, -1]


@dataclass(frozen=True)
class Search:
    """left:     of the candidates' columns, in the sample.
    case_mix: units by columns: what each one's coefficient would take off the unit, times `roots`,
              those of the units' weights.
    tested:   the number of candidates before the screening.
    """

    block: Block
    found: Sequence[Candidate]
    tested: int
    scores: Scores
    left: Leftover
    case_mix: Floats
    roots: Floats
    has_all_scores: bool

    @cached_property
    def _chosen(self) -> list[Choice]:
        return choose(self.found, self.scores, entry_level(self.tested))

    @property
    def strongest(self) -> Choice:
        return self._chosen[0]

    @property
    def p_value(self) -> float:
        return min(1, self.tested * self.strongest.p_value)

    @property
    def chosen(self) -> list[Choice]:
        return [choice for choice in self._chosen if choice.p_value < entry_level(self.tested)]

    @cached_property
    def _at(self) -> Ints:
        return np.concatenate([choice.at for choice in self.chosen])

    @cached_property
    def coefficients(self) -> Floats:
        """One for each column, and 0 where it is not chosen."""
        result = np.zeros(len(self.scores.sums))
        result[self._at] = self.scores.inverse(self._at) @ self.scores.sums[self._at]
        return result

    @cached_property
    def fitted(self) -> Floats:
        """What the chosen terms take off the sample's residuals."""
        return self.left.columns @ self.coefficients

    @property
    def curves(self) -> Curves:
        return Curves(
            [(c.candidate, c.candidate.table(self.coefficients[c.at])) for c in self.chosen]
        )

    @property
    def noise(self) -> float:
        """The share of the units' squared shifts that the coefficients' errors account for."""
        at = self._at
        pull = self.case_mix[:, at] @ self.scores.inverse(at)
        noise = np.sum(pull @ self.scores.sandwich[at[:, None], at] * pull)
        return float(noise / max(np.sum((self.case_mix @ self.coefficients) ** 2), 1e-300))

    @property
    def explained(self) -> float:
        """The share of the variance of a sum of residuals that the chosen terms account for."""
        both = np.column_stack([self.fitted, self.left.residuals])
        fitted, residual = np.sum(_piece_sums(self.block, both) ** 2, axis=0)
        return float(fitted / residual)

    def by_importance(self) -> list[tuple[Choice, float]]:
        """Returns the chosen terms, each with its share of the units' squared shifts."""
        sizes = [
            np.sum((self.case_mix[:, c.at] @ self.coefficients[c.at]) ** 2) for c in self.chosen
        ]
        shares = np.array(sizes) / max(sum(sizes), 1e-300)
        return sorted(zip(self.chosen, shares, strict=True), key=lambda pair: -pair[1])

    def precautions(self) -> list[tuple[AddedTerm, int]]:
        """Returns the terms, with their widths, that are not significant but in which the units
        differ too much to go without: double selection (Belloni, Chernozhukov and Hansen 2014)."""
        if not self.has_all_scores:
            return []
        taken, costs = {choice.candidate.sources for choice in self.chosen}, []
        mix, roots = self.case_mix[self.roots > 1e-15], self.roots[self.roots > 1e-15, None]
        # A unit far out drags the average along, which is no reason to spare it.
        mix = mix - roots * np.median(mix / roots, axis=0)
        for candidate, at in zip(self.found, spans(self.found), strict=True):
            df, width = next(iter(candidate.rungs.items()))
            added = row_dots(*[mix[:, at[:width]] @ self.scores.directions(at[:width])] * 2)
            if candidate.sources not in taken and df <= 3 and added.max(initial=0) > _UNSAFE:
                costs.append((float(np.median(added)), candidate.term(df), width))
        costs.sort()
        spent = np.cumsum([cost for cost, *_ in costs])
        return [(term, width) for _, term, width in costs[: int(np.sum(spent <= _AFFORDABLE))]]


def search(inspection: Inspection) -> Search | None:
    """Returns the tests of the most promising bends and interactions; None if there are none."""
    sample, working, grids = inspection.sample, inspection.working, inspection.adjustable
    if not (everyone := candidates(grids, inspection.present, inspection.size)):
        return None
    block, equations, units = within_sample(sample, working.fit)
    df = block.copies.sum() - equations.rank - block.matrix.shape[1]
    if df < _LEAST_DF or not block.outcome.any():
        return None
    most = _MOST_TESTED[inspection.is_thorough]
    found = screened(
        everyone,
        inspection.bins,
        block.weighted(block.outcome),
        block.copies,
        inspection.imbalance,
        most,
    )
    columns = [candidate.columns(inspection.bins) for candidate in found]
    left = Leftover.of(block, equations, [*columns, block.outcome[None]])

    tests, has_all_scores = _sample_scores(block, left, df, len(units)), sample.rate == 1
    if inspection.needs_all_scores and sample.scales:
        sums = working.cases.summarise("scores of added terms", partial(_scores, found))
        sums = sums[len(left.slopes) :] - sums[: len(left.slopes)] @ left.slopes[:, :-1]
        factor = inspection.model.df_resid / df
        tests = tests.for_all(sums, factor, float(working.fit.totals.sum()))
        has_all_scores = True
    totals, levels = working.fit.totals[units], equations.levels
    case_mix = from_average(levels.effects(left.means[:, :-1]), totals, levels.sets)
    case_mix *= (roots := np.sqrt(totals))[:, None]
    return Search(block, found, len(everyone), tests, left, case_mix, roots, has_all_scores)


def _sample_scores(block: Block, left: Leftover, df: float, units: int) -> Scores:
    cases, residuals, weights = block.copies.sum(), left.residuals, block.root_weights**2
    pieces = _piece_sums(block, left.columns, residuals / block.root_weights)
    # The residuals are smaller than the errors, as the fit has used up some of them.
    independent = cases if block.clusters is None else len(pieces)
    lost = max(cases / df, independent / max(independent - units, independent / 2))
    dispersion = float(residuals**2 @ (weights / block.copies) / weights.sum() * cases / df)
    sums, information = left.products[:-1, -1], left.products[:-1, :-1]
    sandwich = pieces.T @ pieces * lost
    return Scores(sums, information, sandwich, max(dispersion, 1e-300), left.raw[:-1, :-1])


def _piece_sums(block: Block, values: Floats, factors: Floats | float = 1.0) -> Floats:
    """Of rows that are already times the weights' roots: sums whose squares add as variances do."""
    if block.clusters is None:
        return values * (factors * block.root_weights / np.sqrt(block.copies))[:, None]
    return block.to_clusters(factors * block.root_weights) @ values


def _scores(found: Sequence[Candidate], fitted: Fitted) -> Floats:
    """Of the model's own columns, and then of the candidates'."""
    block, scores = fitted.block, fitted.residuals * fitted.block.root_weights
    bins = bins_for(found, block.matrix)
    return np.concatenate([scores @ block.matrix, *(c.sums(bins, scores) for c in found)])
