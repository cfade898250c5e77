"""Further factors with so few cases a level that a non-linear fit overstates the differences."""

from collections.abc import Iterator

import numpy as np
import scipy

from adjformula.case_level.checks.harm import TOLERABLE
from adjformula.case_level.families.problem import Problem
from adjformula.common.findings import Finding
from adjformula.common.wording import listing
from adjformula.remedies import Part

# From here on the test that no unit differs may suffer, though the flags hold.
_NOTICEABLE = 0.03


def small_levels(problem: Problem, inflation: float, *remedy: Part) -> Iterator[Finding]:
    """Yields the finding, if it is due. `remedy` ends the sentence "Use ...".

    With J cases a level, log odds ratios come out about J / (J - 1) times too large (Andersen,
    1973), and so do the squares of their z statistics. `inflation` is that factor less 1.
    """
    units = problem.levels.units
    tail = 0.025 / (units if units > 2 else 1)
    chance = scipy.special.ndtr(scipy.special.ndtri(tail) / np.sqrt(1 + inflation))
    false_flag, fails = 1 - (1 - 2 * chance) ** (0.025 / tail), chance > TOLERABLE * tail
    # Cochran's Q has the standard deviation sqrt(2 df), and its mean rises by inflation * df.
    rejects = scipy.special.chdtrc(
        units - 1, scipy.special.chdtri(units - 1, 0.05) / (1 + inflation)
    )
    if not problem.further or not (
        fails or (inflation >= _NOTICEABLE and rejects > 0.05 * TOLERABLE)
    ):
        return
    harm = (
        f"Among equal units, one would be flagged about {min(false_flag, 0.99):.0%} of the time"
        if fails
        else f"The flags hold, but equal units would be said to differ {rejects:.0%} of the time"
    )
    yield Finding.of(
        "small_levels",
        f"{level_sizes(problem)}. Each takes a parameter, so the differences between units, and "
        f"the coefficients, come out about {inflation:.0%} too large. {harm}. Use ",
        *remedy,
        ".",
        voids=bool(fails),
    )


def level_sizes(problem: Problem) -> str:
    """Returns a sentence on the further factors that have the most levels, without its stop."""
    cases, most = problem.census.trials.sum(), max(factor.levels for factor in problem.further)
    return listing(
        f"{factor.name} has {factor.levels:,} levels of about {cases / factor.levels:,.0f} cases"
        for factor in problem.further
        if factor.levels >= most / 4
    )
