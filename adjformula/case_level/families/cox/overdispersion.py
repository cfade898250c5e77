"""Whether independent cases' martingale residuals vary more than the Cox model allows.

They do where the risk model is somewhat wrong, as when a few cases far outlive their predicted
risk. A unit that happens to have those would then look good.

For a case with d events that expects e, the squared residual (d - e)^2 less d is -2 int e(t) dM(t).
The sum is thus the score of a covariate e(t), the events expected so far, and has four times that
covariate's information as its variance. It is the test for a frailty (Commenges and Andersen, 1995)
with each case as a group. Each unit has its shrunk multiple, which errs on the low side.
"""

import numpy as np

from adjformula.case_level.cases.block import Block
from adjformula.case_level.families.cox.baseline import Baseline
from adjformula.case_level.families.glm.overdispersion import dispersion_test
from adjformula.numerics.arrays import Floats
from adjformula.numerics.checks import Check

WHY_WIDENED = "the martingale residuals vary more than the model allows"


def dispersion_about(block: Block, expected: Floats) -> float:
    """Returns the sum of squared residuals over the events. `expected` is for one case of a row."""
    return float(block.copies @ (block.outcome - expected) ** 2 / (block.copies @ block.outcome))


def dispersion_check(baseline: Baseline) -> Check:
    fit, sets, hazards = baseline.fit, baseline.sets, baseline.hazards
    copies, risks, events = fit.block.copies, baseline.own_risks, baseline.events.sum()
    relative = risks / copies
    expected = relative * np.maximum(sets.while_at_risk(hazards), 0)

    # The mean of e(t) over the cases at risk, each by its risk.
    so_far = sets.running(hazards.copy())
    before_entry = (-sets.spans).maximum(0) @ so_far
    means = (so_far - hazards / 2) * sets.at_risk(risks * relative)
    means = (means - sets.at_risk(risks * relative * before_entry)) / baseline.totals
    information = copies @ expected**3 / 3 - baseline.events @ means**2
    with_slopes = copies * expected**2 / 2 - risks * sets.while_at_risk(hazards * means)
    taken = np.sum((fit.root @ (with_slopes @ fit.point.likelihood.matrix)) ** 2)
    information = max(information - taken, information / 4, events / 100)

    dispersion = dispersion_about(fit.block, expected)
    return dispersion_test((dispersion - 1) * events / np.sqrt(4 * information), dispersion)
