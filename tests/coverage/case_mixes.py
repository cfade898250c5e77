"""True nulls with unequal case mixes: a case's unit hangs on its covariates, and on nothing else.

Shuffled labels give all units one case mix, and then any risk model will do.
"""

import numpy as np
import pandas as pd
from scipy import spatial, stats

# About 15% of a covariate's variance then lies between units.
_VARIANCE = 0.18
_NEIGHBOURS = 30


def standard_ranks(covariates):
    """A column for each number, and one for each level but the first of each category."""
    ranks = stats.rankdata(pd.get_dummies(covariates, drop_first=True).to_numpy(float), axis=0)
    return (ranks - ranks.mean(axis=0)) / ranks.std(axis=0)


def assigned(random, covariates, units):
    """Each case's unit, from a multinomial logit in the standardised ranks of a frame's columns."""
    ranks = standard_ranks(covariates)
    odds = np.exp(ranks @ random.normal(0, _VARIANCE**0.5, (ranks.shape[1], units))).cumsum(axis=1)
    return (odds < random.random((len(odds), 1)) * odds[:, -1:]).sum(axis=1)


class Borrowed:
    """Calling it gives each case the real unit of another, drawn from its 30 nearest.

    A case never draws itself, which would carry the real effects into the null. One with more than
    30 exact twins draws from them all.
    """

    def __init__(self, covariates, labels):
        ranks = standard_ranks(covariates)
        _, cells, sizes = np.unique(ranks, axis=0, return_inverse=True, return_counts=True)
        cells = cells.ravel()  # numpy 2.0.0 gives a column
        self.order = np.argsort(cells, kind="stable")
        self.place, self.twins = np.argsort(self.order), sizes[cells] - 1
        self.first = (np.cumsum(sizes) - sizes)[cells]
        self.rare = np.flatnonzero(self.twins <= _NEIGHBOURS)
        # Without a jitter the order of the rows, often by unit, would decide ties.
        ranks = ranks + np.random.default_rng(0).normal(0, 1e-9, ranks.shape)
        self.nearest = spatial.KDTree(ranks).query(ranks[self.rare], _NEIGHBOURS + 1)[1][:, 1:]
        self.labels = np.asarray(labels)

    def __call__(self, random):
        place = self.first + (random.random(len(self.twins)) * self.twins).astype(int)
        place += (place >= self.place) & (self.twins > 0)
        lender, rare = self.order[place], np.arange(len(self.rare))
        lender[self.rare] = self.nearest[rare, random.integers(_NEIGHBOURS, size=len(rare))]
        return self.labels[lender]
