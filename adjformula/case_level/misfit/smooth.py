"""The search of a fit for bends and interactions. A sample finds them; passes make sure of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from adjformula.added_terms.candidates import Candidate, candidates, screened
from adjformula.added_terms.selection import Choice, Scores, choose, entry_level, spans
from adjformula.added_terms.terms import AddedTerm, present_terms
from adjformula.case_level.cases.block import Block
from adjformula.case_level.covariance.residuals import Fitted
from adjformula.case_level.misfit.inspection import Inspection
from adjformula.case_level.misfit.shifts import from_average
from adjformula.case_level.misfit.step import Curves
from adjformula.case_level.misfit.working import within_sample
from adjformula.numerics.arrays import Floats, Ints, row_dots

# An undetected term that adds this share to some unit's variance could move it by 0.4 standard
# errors. Such terms are added regardless, while they add little to a typical unit's.
_UNSAFE, _AFFORDABLE = 0.04, 0.04


@dataclass(frozen=True)
class Search:
    """columns: the candidates' for the sample, less the model's part, times the weights' roots.
    residuals: the sample's, likewise.
    case_mix:  units by columns: what each one's coefficient would take off the unit, times the
               root of the unit's weight.
    tested:    the number of candidates before the screening.
    """

    block: Block
    found: Sequence[Candidate]
    tested: int
    scores: Scores
    columns: Floats
    residuals: Floats
    case_mix: Floats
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
        both = np.column_stack([self.columns @ self.coefficients, self.residuals])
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
        mix = self.case_mix[self.case_mix.any(axis=1)]
        for candidate, at in zip(self.found, spans(self.found), strict=True):
            df, width = next(iter(candidate.rungs.items()))
            added = row_dots(*[mix[:, at[:width]] @ self.scores.directions(at[:width])] * 2)
            if candidate.sources not in taken and df <= 3 and added.max(initial=0) > _UNSAFE:
                costs.append((float(np.median(added)), candidate.term(df), width))
        costs.sort()
        spent = np.cumsum([cost for cost, *_ in costs])
        return [(term, width) for _, term, width in costs[: np.sum(spent <= _AFFORDABLE)]]


def search(inspection: Inspection, most: int) -> Search | None:
    """Returns the tests of the `most` promising bends and interactions; None if there are none."""
    sample, working, grids = inspection.sample, inspection.working, inspection.adjustable
    everyone = candidates(grids, present_terms(inspection.study.spec.variables), inspection.size)
    if not everyone:
        return None
    block, equations, units = within_sample(sample, working.fit)
    levels, root, width = equations.levels, block.root_weights, block.matrix.shape[1]
    cases = block.copies.sum()
    if (df := cases - equations.rank - width) < 10:
        return None
    imbalance = {g.covariate.source: inspection.imbalance(g) for g in grids}
    scores = block.weighted(block.outcome)
    found = screened(everyone, inspection.bins, scores, block.copies, imbalance, most)

    rows = [block.matrix.T, *(c.columns(inspection.bins) for c in found), block.outcome[None]]
    both = np.ascontiguousarray(np.vstack(rows).T)
    means = equations.solve(levels.indicators(block, root**2).T @ both)
    both -= levels.at_cases(block, means)
    both *= root[:, None]
    products = both.T @ both
    slopes = _regressed(products, width)
    left = both[:, width:] - both[:, :width] @ slopes
    columns, residuals = left[:, :-1], left[:, -1]
    information = products[width:, width:] - products[width:, :width] @ slopes

    pieces = _piece_sums(block, columns * (residuals / root)[:, None])
    independent = cases if block.clusters is None else len(pieces)
    lost = max(cases / df, independent / max(independent - len(units), independent / 2))
    dispersion = np.sum((residuals * root) ** 2 / block.copies) / (root @ root) * cases / df
    if not dispersion > 0:
        return None
    tests = Scores(
        information[:-1, -1],
        information[:-1, :-1],
        pieces.T @ pieces * lost,
        float(dispersion),
        products[width:-1, width:-1],
    )
    has_all_scores = sample.rate == 1
    if inspection.needs_all_scores and sample.scales:
        sums = working.cases.summarise("scores of added terms", partial(_scores, found))
        sums = sums[width:] - sums[:width] @ slopes[:, :-1]
        tests, has_all_scores = _scaled(tests, sums, inspection.model.df_resid / df), True
    totals = working.fit.totals[units]
    case_mix = levels.effects(means[:, width:-1] - means[:, :width] @ slopes[:, :-1])
    case_mix = from_average(case_mix, totals, levels.sets) * np.sqrt(totals)[:, None]
    return Search(block, found, len(everyone), tests, columns, residuals, case_mix, has_all_scores)


def _piece_sums(block: Block, values: Floats) -> Floats:
    """Of rows that are already times the weights' roots: sums whose squares add as variances do."""
    if block.clusters is None:
        return values * (block.root_weights / np.sqrt(block.copies))[:, None]
    return block.to_clusters(block.root_weights) @ values


def _regressed(products: Floats, width: int) -> Floats:
    """The later columns' coefficients on the first `width`, which a sample may leave dependent."""
    sizes = np.sqrt(np.maximum(products.diagonal()[:width], 1e-300))
    inverse = np.linalg.pinv(products[:width, :width] / np.outer(sizes, sizes), 1e-12, True)
    return inverse @ (products[:width, width:] / sizes[:, None]) / sizes[:, None]


def _scores(found: Sequence[Candidate], fitted: Fitted) -> Floats:
    """Of the model's own columns, and then of the candidates'."""
    block, scores = fitted.block, fitted.residuals * fitted.block.root_weights
    grids = {grid.covariate.source: grid for candidate in found for grid in candidate.grids}
    bins = {source: grid.bins(block.matrix) for source, grid in grids.items()}
    return np.concatenate([scores @ block.matrix, *(c.sums(bins, scores) for c in found)])


def _scaled(tests: Scores, sums: Floats, factor: float) -> Scores:
    matrices = {name: getattr(tests, name) * factor for name in ("information", "sandwich", "raw")}
    return replace(tests, sums=sums, **matrices)
