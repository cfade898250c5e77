"""The refusal of a fit whose adjustment is so wild that no rate can be worked out from it."""

import numpy as np

from adjformula.case_level.families.problem import Problem
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats
from adjformula.numerics.links import Link
from adjformula.remedies import Call

# On the link scale. The variances of rates that lie further apart do not fit single precision.
# A chance cannot pass 1, which leaves more room.
_WIDEST_LOG, _WIDEST_LOGIT = 40, 120
_MOST_WITHIN = 0.01


def require_usable_slopes(problem: Problem, slopes: Floats, link: Link) -> None:
    """A slope that is learnt from a trace of variation within units is noise, which the differences
    between units then multiply."""
    fit = problem.fit
    if not len(slopes):
        return
    means = fit.levels.effects(fit.level_means)
    within = fit.within_shares
    shifts = (means * slopes * (within < _MOST_WITHIN))[fit.totals > 0]
    widest = _WIDEST_LOG if link.is_multiplicative else _WIDEST_LOGIT
    if not len(shifts) or (span := np.ptp(shifts.sum(axis=1))) <= widest:
        return
    worst = np.argmax(np.ptp(shifts, axis=0))
    raise DataError(
        f"{problem.names[worst]} is almost constant within units: only {100 * within[worst]:.2g}% "
        f"of its variance lies there. The slope that is learnt from that, {slopes[worst]:.3g}, "
        f"sets the units apart by a factor of 10^{span / np.log(10):.0f}, so they cannot be "
        "compared. Take it out of the formula. If it describes whole units, adjust for it "
        "afterwards with ",
        Call("adjust_units"),
        ".",
    )
