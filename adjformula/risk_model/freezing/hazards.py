"""A Cox fit's baseline in a form that shows no case's time: constant within a few intervals.

An interval's hazard is its events over the fitted risks that were exposed to it (Holford, 1980).
The risks include the units' own ratios, and the level is then set so that an average unit expects
the observed total. So log hazard = log events - log exposure, whose error is that of a Poisson
count, less the slopes' errors times the mean covariates of those at risk.
"""

from typing import Any

import numpy as np
import scipy

from adjformula.case_level.cases.block import joined
from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats, Ints
from adjformula.risk_model.format.baseline import shares_at_risk
from adjformula.risk_model.format.entries import written
from adjformula.risk_model.freezing.parameters import Parameters

_MOST_INTERVALS = 40
# An interval has at least so many events, and a time that so many cases share is nobody's own.
_CROWD = 10


def frozen_baseline(parameters: Parameters, strata: Ints) -> tuple[list[dict[str, Any]], Floats]:
    """Returns a curve for each stratum, and the covariance with the log hazards at its end.

    `strata` has a code for each of the fit's rows.
    """
    model = parameters.model
    block = joined(model.problem.cases.summarise("baseline", lambda part: [part]))
    assert block.times is not None
    levels, curves, gradients, variances = model.problem.levels, [], [], []
    own, usual = (block.weighted(f(block)) for f in (model.predictor, parameters.average.mean))
    dummies = levels.indicators(block, np.ones(len(block))).tocsc()[:, parameters.levels]
    for stratum in range(strata.max() + 1):
        chosen = np.flatnonzero(strata[block.row_numbers] == stratum)
        part, events = block.take(chosen), block.weighted(block.outcome)[chosen]
        assert part.times is not None
        cuts = _cuts(part.times[:, -1], part.outcome > 0)
        interval = np.maximum(np.searchsorted(cuts, part.times[:, -1]) - 1, 0)
        interval += (cuts[1] == 0) & (interval == 0) & (part.times[:, -1] > 0)
        counts = np.bincount(interval, events, len(cuts))[: len(cuts) - 1]
        hazards, expected = np.zeros((2, len(counts)))
        for at, shares in enumerate(shares_at_risk(cuts, part.times)):
            exposed = usual[chosen] * shares
            hazards[at] = counts[at] / (own[chosen] @ shares)
            expected[at] = hazards[at] * exposed.sum()
            means = np.append(exposed @ part.matrix, exposed @ dummies[chosen]) / exposed.sum()
            means[len(model.slopes) :] -= parameters.shares[parameters.levels]
            gradients.append(np.append(0, -means))
        hazards *= counts.sum() / expected.sum()
        curves.append({"times": written(cuts), "hazards": written(hazards)})
        variances += list(model.variance / counts)
    of_slopes = parameters.covariance()
    through = np.vstack([np.eye(len(of_slopes)), gradients])
    alone = scipy.linalg.block_diag(0 * of_slopes, np.diag(variances))
    return curves, through @ of_slopes @ through.T + alone


def _cuts(stops: Floats, is_event: Any) -> Floats:
    """Returns round times from 0, with about equally many events between them. The last is one
    that a crowd still reaches, since the longest follow-up is one case's own."""
    ordered, events = np.sort(stops), np.sort(stops[is_event])
    horizon = _rounded(ordered[-min(_CROWD, len(ordered))], 0, ordered)
    if len(events := events[events <= horizon]) < _CROWD:
        raise DataError(
            f"A risk model for times to an event needs at least {_CROWD} events, in each stratum "
            f"if there are any, and these cases have {len(events)} in the time that {_CROWD} of "
            "them were followed. Fit more cases, or merge strata."
        )
    step, cuts, done = max(_CROWD, len(events) // _MOST_INTERVALS), [0.0], 0
    if (at_zero := int(np.sum(events == 0))) >= _CROWD:
        cuts, done = [0.0, 0.0], at_zero
    for time in events[step - 1 :: step]:
        reached = int(np.searchsorted(events, cut := _rounded(time, cuts[-1], ordered), "right"))
        if cut > cuts[-1] and min(reached - done, len(events) - reached) >= _CROWD:
            cuts, done = [*cuts, cut], reached
    if done == len(events):  # they are all at time 0
        return np.array(cuts)
    return np.array([*cuts, horizon])


def _rounded(time: float, earlier: float, ordered: Floats) -> float:
    """Down to two digits of its distance from the earlier cut, unless a crowd shares it."""
    sharing = np.searchsorted(ordered, time, "right") - np.searchsorted(ordered, time)
    if sharing >= _CROWD or time <= earlier:
        return float(time)
    decimals = 1 - int(np.floor(np.log10(time - earlier)))
    return round(float(np.floor(time * 10.0**decimals) / 10.0**decimals), decimals)
