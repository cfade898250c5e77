"""The covariates' effects summed into one number, whose bend stands for many small interactions.

Where twenty illnesses multiply each other's risks, no pair of them shows it, but their sum does.
This is the idea of Pregibon's (1980) link test.
"""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from adjformula.added_terms.candidates import Bins
from adjformula.added_terms.covariates import Covariate
from adjformula.added_terms.grids import Grid
from adjformula.added_terms.terms import as_term
from adjformula.case_level.cases.block import Block
from adjformula.formula.syntax import lexicon
from adjformula.numerics.arrays import Floats

# Fewer covariates have few enough pairs to try them all.
FEWEST_PARTS = 4
_MOST_PARTS, _MOST_LEVELS = 60, 12
# Of the strongest covariate's standard deviation, a part must have this share.
_LEAST_SHARE = 0.05


def risk_score(grids: Sequence[Grid], bins: Bins, block: Block, slopes: Floats) -> Covariate | None:
    """Returns the sum of each number's best straight line and each category's effects."""
    parts = []
    for grid in grids:
        covariate = grid.covariate
        effects = block.matrix[:, covariate.at] @ slopes[covariate.at]
        if covariate.levels:
            weights = slopes[covariate.at]
            summands = list(_level_summands(grid, bins[covariate.source], effects))
        else:
            values = covariate.values(block.matrix)
            values -= values.mean()
            slope = effects @ values / (values @ values)
            weights = slope * covariate.weights
            summands = [f"{slope:.2g} * {as_term(covariate.source)}"]
        parts += [(float(effects.std()), covariate, weights, summands)] * bool(summands)
    least = sorted((part[0] for part in parts), reverse=True)[:_MOST_PARTS] or [0.0]
    parts = [part for part in parts if part[0] >= max(least[-1], _LEAST_SHARE * least[0]) > 0]
    if len(parts) < FEWEST_PARTS:
        return None
    _, covariates, all_weights, texts = zip(*parts, strict=True)
    source = " + ".join(text for own in texts for text in own)
    return Covariate(
        f"I({source.replace(' + -', ' - ')})",
        frozenset().union(*(covariate.columns for covariate in covariates)),
        np.concatenate([covariate.at for covariate in covariates]),
        np.concatenate(all_weights),
        0.0,
    )


def _level_summands(grid: Grid, bins: np.ndarray, effects: Floats) -> Iterator[str]:
    """Each level's effect, against the commonest. Nothing, if a formula cannot name the levels."""
    covariate, counts = grid.covariate, np.bincount(bins)
    source = covariate.source
    function, arguments = lexicon.outer_call(source) or ("", [])
    if function == "C" or (function in ("factor", "as.factor") and len(arguments) == 1):
        source = arguments[0]
    if len(counts) > _MOST_LEVELS:
        return
    means = np.bincount(bins, effects) / counts
    for point, gap in zip(grid.points, means - means[np.argmax(counts)], strict=True):
        if gap:
            level = json.dumps(covariate.level(point), ensure_ascii=False)
            yield f"{gap:.2g} * (as.character({source}) == {level})"
