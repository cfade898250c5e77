"""Ranks in which rounding noise breaks no tie."""

import numpy as np

from adjformula.numerics.arrays import Floats, Ints


def noise_level(outcome: Floats) -> float:
    """Differences this small are rounding error in anything computed from `outcome`."""
    return float(1e-11 * np.std(outcome) + 2e-15 * max(outcome.max(), -outcome.min()))


def competition_ranks(scores: Floats, tolerance: float) -> Ints:
    """Rank 1 for the highest score along the last axis; ties share their smallest rank."""
    order = np.argsort(-scores, axis=-1)
    ordered = np.take_along_axis(scores, order, axis=-1)
    ordered_ranks = np.broadcast_to(np.arange(1, scores.shape[-1] + 1), scores.shape).copy()
    ordered_ranks[..., 1:][ordered[..., :-1] - ordered[..., 1:] <= tolerance] = 0
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, np.maximum.accumulate(ordered_ranks, axis=-1), axis=-1)
    return ranks


def stable_order(codes: Ints) -> Ints:
    """Returns `np.argsort(codes, kind="stable")`, by a plain sort in a tenth of the time."""
    bits = len(codes).bit_length()
    if codes.min(initial=0) < 0 or int(codes.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(codes, kind="stable")
    keys = np.left_shift(codes, bits, dtype=np.int64)
    keys |= np.arange(len(codes))
    keys.sort()
    keys &= (1 << bits) - 1
    return keys


def order_within(groups: Floats, values: Floats) -> Ints:
    """Returns the order by group and then by value, as `np.lexsort` does in four times as long.

    Equal values of one group come in any order.
    """
    order = np.argsort(values)
    if groups.dtype.kind == "i":
        return order[stable_order(groups[order])]
    return order[np.argsort(groups[order], kind="stable")]


def ranks_within(scores: Floats, groups: Ints, tolerance: float) -> Ints:
    """As `competition_ranks`, in each group apart."""
    order = order_within(groups, -scores)
    ordered, places = scores[order], np.arange(len(scores))
    starts = np.searchsorted(groups[order], groups[order])
    is_tied = np.append(False, ordered[:-1] - ordered[1:] <= tolerance) & (places > starts)
    ranks = np.empty_like(order)
    ranks[order] = np.maximum.accumulate(places * ~is_tied) - starts + 1
    return ranks
