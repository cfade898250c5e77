"""The pruned searches over pairs, and the rank intervals that rest on them, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adjformula.inference.contrasts import Pairs
from adjformula.inference.draws import SimulatedDraws
from adjformula.inference.error_model import ErrorModel
from adjformula.inference.maxima import Scorer
from adjformula.inference.pair_search import PairSearch
from adjformula.numerics.ranks import competition_ranks, ranks_within
from tests import simulate
from tests.case_level.kinds import KINDS, few_draws, with_extras
from tests.reference import close


def all_pairs(units, sets):
    first, second = (units[side] for side in np.triu_indices(len(units), 1))
    return Pairs(*(side[sets[first] == sets[second]] for side in (first, second)))


@given(
    seed=st.integers(0, 10**6),
    units=st.sampled_from([3, 25, 70, 230]),
    rank=st.sampled_from([0, 2, 40]),
    sets=st.sampled_from([1, 1, 2, 30]),
    is_robust=st.booleans(),
    is_included=st.booleans(),
)
def test_the_search_finds_the_largest_of_all_pairs(seed, units, rank, sets, is_robust, is_included):
    random = np.random.default_rng(seed)
    own, shared = random.lognormal(size=units), random.normal(size=(rank, units)).cumsum(axis=1) / 9
    model = ErrorModel(own, shared, shared[:0], 20.0, included=own * 0.9 if is_included else None)
    if is_robust:
        model = replace(model, df=random.uniform(2, 40, units), working=own)
    sets = np.append([0, 0], random.integers(sets, size=units - 2))
    chosen = np.flatnonzero((random.random(units) < 0.95) | (np.arange(units) < 2))
    batch, pairs = SimulatedDraws(model, seed, 20).batch(slice(0, 20)), all_pairs(chosen, sets)
    search, scores = (
        PairSearch.of(model, chosen, sets),
        Scorer(model.normalised(), pairs).scores(batch),
    )
    assert search.pairs == len(pairs.first)
    close(search.largest(batch), scores.max(axis=1), 1e-4)

    def settled(pairs, estimates=random.normal(size=units)):  # noqa: B008
        return pairs.apply(estimates) > 0.3, pairs.apply(estimates) < -0.3

    is_open = ~np.where(pairs.apply(batch.errors) > 0, *settled(pairs))
    close(search.largest(batch, settled), (scores * is_open).max(axis=1), 1e-4)


def test_huge_shared_errors_cancel_between_close_units():
    random = np.random.default_rng(0)
    shared = random.normal(size=(50, 40)) + 1000 * random.normal(size=(50, 2)).repeat(20, axis=1)
    model = ErrorModel(np.ones(40), shared, shared[:0], np.inf, included=np.ones(40))
    batch, units = SimulatedDraws(model, 0, 200).batch(slice(0, 200)), np.arange(40)
    pairs = all_pairs(units, 0 * units)
    t = pairs.apply(batch.errors.astype(float)) / np.linalg.norm(pairs.apply(shared), axis=0)
    close(PairSearch.of(model, units, 0 * units).largest(batch), np.abs(t).max(axis=1), 1e-5)
    assert 0.9 < t[:, 0].std() < 1.1


def stepped_down_counts(tables):
    """Romano and Wolf's step-down, over every pair in every draw."""
    joint, estimates = tables.joint, tables.model.estimates
    pairs = all_pairs(np.arange(len(estimates)), tables.sets)
    batch = joint.gather(np.ones(joint.draws.count, bool))
    scores, rises = Scorer(joint.normalised, pairs).scores(batch), pairs.apply(batch.errors) > 0
    above = below = np.zeros(len(pairs.first), bool)
    for _ in range(10):
        maxima = np.sort((scores * ~np.where(rises, above, below)).max(axis=1))
        down, up = joint.model.spread(pairs).margins(float(maxima[-((len(maxima) + 1) // 20)]))
        above, below = pairs.apply(estimates) > down, pairs.apply(estimates) < -up
    beaten = np.append(pairs.second[above], pairs.first[below])
    return np.bincount(beaten, minlength=len(estimates))


@pytest.mark.parametrize("bar", ["unit", "unit + pupil"])
@pytest.mark.parametrize("kind", ["classical", "HC2", "skewed auto", "wild", "quasi"])
@few_draws()
def test_rank_intervals_equal_a_plain_step_down(kind, bar):
    data = with_extras(simulate.cases(np.arange(20, 60, 2), spread=1.2))
    results = KINDS[kind](data.assign(pupil=np.arange(len(data)) // 12), bar)
    lower, expected = (
        results.rank_intervals()["lower"],
        1 + stepped_down_counts(results._fit.tables),
    )
    assert expected.max() > 5
    # Stopping early can only leave an interval wider.
    assert (lower <= expected).all()
    assert (expected - lower).sum() <= 1
    some = np.array([3, 11])
    assert results._fit.tables.rank_bounds(some, 0.05, True)[0].tolist() == lower[some].tolist()


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 2)), min_size=1))
def test_ranks_within_groups_are_each_groups_own(rows):
    scores, groups = np.array(rows).T
    ranks = ranks_within(scores * 1.0, groups, 1e-9)
    for members in (groups == group for group in set(groups)):
        assert ranks[members].tolist() == competition_ranks(scores[members] * 1.0, 1e-9).tolist()
