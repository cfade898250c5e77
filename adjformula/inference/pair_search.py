"""Each draw's largest score over all pairs of units, exactly, while visiting few of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from adjformula.inference.contrasts import Effects, Grid
from adjformula.inference.draws import Batch
from adjformula.inference.error_model import ErrorModel, t_to_score
from adjformula.inference.loadings import MANY_SHARED, MOST_TABULATED
from adjformula.inference.tiles import Decided, Tiles
from adjformula.numerics.arrays import Floats, Ints

Search = Callable[[Batch, Decided | None], Floats]

# Among so few units, even a search that prunes nothing is quick.
_FEW_UNITS = 200
# Shared errors of this variance, over the units' own, leave the search by leads nothing to prune.
_LARGE_SHARE = 0.2
# Small sets are searched together, about this many units at a time.
_BUNDLE = 512


def members_of(units: Ints, sets: Ints) -> list[Ints]:
    """These units, set by set."""
    ordered = units[np.argsort(sets[units], kind="stable")]
    return np.split(ordered, np.flatnonzero(np.diff(sets[ordered])) + 1)


@dataclass(frozen=True)
class PairSearch:
    """Over the pairs of some units that lie in one set. `pairs` counts them."""

    searches: tuple[Search, ...]
    pairs: int

    @classmethod
    def of(cls, model: ErrorModel, units: Ints, sets: Ints) -> "PairSearch":
        groups = [members for members in members_of(units, sets) if len(members) > 1]
        pairs = sum(len(members) * (len(members) - 1) // 2 for members in groups)
        return cls(tuple(_searches(model, groups)), pairs)

    def largest(self, batch: Batch, decided: Decided | None = None) -> Floats:
        return np.max([search(batch, decided) for search in self.searches], axis=0)


def _searches(model: ErrorModel, groups: list[Ints]) -> Iterator[Search]:
    shares = model.envelope(Effects()) / model.own - 1

    def suits_leads(units: Ints) -> bool:
        if model.included is not None:  # a pair's variance may then be below its units' own
            return False
        if len(units) <= _FEW_UNITS:
            return len(groups) == 1
        is_slight = len(model.shared) <= MANY_SHARED and shares[units].mean() < _LARGE_SHARE
        return is_slight or len(units) > MOST_TABULATED

    bundle: list[Ints] = []
    for units in groups:
        if suits_leads(units):
            yield partial(_by_leads, model.normalised(units), units)
            continue
        bundle.append(units)
        if sum(map(len, bundle)) >= _BUNDLE:
            yield Tiles.of(model, bundle).largest
            bundle = []
    if bundle:
        yield Tiles.of(model, bundle).largest


def _by_leads(model: ErrorModel, units: Ints, batch: Batch, decided: Decided | None) -> Floats:
    """With u = error / own standard error, a pair's |t| is at most sqrt(u_i^2 + u_j^2), and at
    most the larger |u| if both have one sign. So the unit with the largest |u| is compared with
    all others and set aside, until the remaining units cannot do better.
    """
    if len(units) < batch.errors.shape[1]:
        batch = batch.take(units=units)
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
        best[active] = np.maximum(best[active], _against_all(model, units, part, leads, decided))


def _against_all(
    model: ErrorModel, units: Ints, batch: Batch, leads: Ints, decided: Decided | None
) -> Floats:
    """Each draw's largest score with its lead unit; its largest |t| if all share one df."""
    distinct, position = np.unique(leads, return_inverse=True)
    contrasts, each = Grid(distinct, np.arange(len(units))), np.arange(len(leads))
    t = batch.errors[each, leads, None] - batch.errors
    if decided is not None:
        above, below = decided(Grid(units[distinct], units))
        is_positive = t > 0
        t *= ~(is_positive & above[position] | ~is_positive & below[position])
    if batch.ratios is None:
        t /= np.sqrt(model.envelope(contrasts))[position]
    else:
        own = batch.ratios * model.own
        inflation = model.envelope(contrasts) / contrasts.apply(model.own, 2)
        t /= np.sqrt(inflation[position] * (own[each, leads, None] + own))
    if model.working is None:
        return np.abs(t, out=t).max(axis=1)
    return t_to_score(t, np.asarray(model.degrees(contrasts))[position]).max(axis=1)
