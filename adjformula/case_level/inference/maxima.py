"""The scores of contrasts in each draw, and the largest among them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adjformula.case_level.inference.contrasts import AgainstAll, Contrasts
from adjformula.case_level.inference.draws import Batch
from adjformula.case_level.inference.error_model import Degrees, ErrorModel, t_to_score
from adjformula.numerics.arrays import Bools, Floats, Ints

# For some units against all: which are surely above, and which surely below.
Settled = Callable[[Ints], tuple[Bools, Bools]]


@dataclass(frozen=True)
class Scorer:
    """Scores one family of contrasts. A draw's variance estimate for a contrast is the model's,
    times the mean of its units' ratios, weighted by their part in it."""

    model: ErrorModel
    contrasts: Contrasts

    @cached_property
    def _fixed(self) -> tuple[Floats, Floats, Degrees]:
        envelope = self.model.envelope(self.contrasts)
        inflation = envelope / self.contrasts.apply(self.model.own, 2)
        return np.sqrt(envelope), inflation, self.model.degrees(self.contrasts)

    def _t(self, batch: Batch) -> Floats:
        se, inflation, _ = self._fixed
        if batch.ratios is not None:
            se = np.sqrt(inflation * self.contrasts.apply(batch.ratios * self.model.own, 2))
        t = self.contrasts.apply(batch.errors) / se
        return np.abs(t, out=t)

    def scores(self, batch: Batch) -> Floats:
        return t_to_score(self._t(batch), self._fixed[2])

    def largest(self, batch: Batch) -> Floats:
        df = self._fixed[2]
        if np.ndim(df):
            return self.scores(batch).max(axis=1)
        return t_to_score(self._t(batch).max(axis=1), df)


def largest_pair_scores(model: ErrorModel, batch: Batch, settled: Settled | None = None) -> Floats:
    """The largest score over all pairs of units, exactly, while visiting few of them.

    With u = error / own standard error, a pair's |t| is at most sqrt(u_i^2 + u_j^2), and at
    most the larger |u| if both have one sign. So the unit with the largest |u| is compared with
    all others and set aside, until the remaining units cannot do better.
    """
    own = model.own if batch.ratios is None else batch.ratios * model.own
    remaining = batch.errors / np.sqrt(own)
    best = np.zeros(len(remaining), dtype=remaining.dtype)
    active = np.arange(len(remaining))
    while True:
        each = np.arange(len(active))
        top, bottom = remaining.argmax(axis=1), remaining.argmin(axis=1)
        high, low = np.maximum(remaining[each, top], 0), np.minimum(remaining[each, bottom], 0)
        promising = np.hypot(high, low) > best[active]
        if not promising.any():
            return best if model.working is not None else t_to_score(best, model.df)
        leads = np.where(high > -low, top, bottom)[promising]
        if not promising.all():
            active, remaining = active[promising], remaining[promising]
        remaining[np.arange(len(active)), leads] = 0
        part = batch if len(active) == len(best) else batch.take(active)
        best[active] = np.maximum(best[active], _against_all(model, part, leads, settled))


def _against_all(model: ErrorModel, batch: Batch, leads: Ints, settled: Settled | None) -> Floats:
    """Each draw's largest score with its lead unit; its largest |t| if all share one df."""
    distinct, position = np.unique(leads, return_inverse=True)
    contrasts, each = AgainstAll(distinct), np.arange(len(leads))
    t = batch.errors[each, leads, None] - batch.errors
    if settled is not None:
        above, below = settled(distinct)
        t[np.where(t > 0, above[position], below[position])] = 0
    if batch.ratios is None:
        t /= np.sqrt(model.envelope(contrasts))[position]
    else:
        own = batch.ratios * model.own
        inflation = model.envelope(contrasts) / contrasts.apply(model.own, 2)
        t /= np.sqrt(inflation[position] * (own[each, leads, None] + own))
    if model.working is None:
        return np.abs(t, out=t).max(axis=1)
    return t_to_score(t, np.asarray(model.degrees(contrasts))[position]).max(axis=1)
