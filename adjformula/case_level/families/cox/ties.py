"""Efron's rule: of d tied events, the k-th sees a risk set without k/d of those who fail."""

from typing import NamedTuple

import numpy as np

from adjformula.numerics.arrays import Floats, Ints

_ONE_BY_ONE, _NODES = 32, 10


class Terms(NamedTuple):
    """The likelihood's denominators: each one's event time, the share `gone`, and its weight."""

    event_times: Ints
    gone: Floats
    weights: Floats

    def sums(self, values: Floats) -> Floats:
        """Weighted, for each event time."""
        return np.bincount(self.event_times, self.weights * values)


def efron_terms(tied: Floats, weights: Floats) -> Terms:
    """From each event time's number of events and their weight.

    Frequency weights can tie billions. So only the last few terms, near which the summands have
    their pole, are taken one by one; the rest go in runs that double, each by Gauss's rule, which
    is then exact to rounding.
    """
    counts = np.minimum(np.rint(tied), _ONE_BY_ONE).astype(np.intp)
    event_times = np.repeat(np.arange(len(tied)), counts)
    left = np.repeat(np.cumsum(counts), counts) - np.arange(len(event_times))
    parts, done = [(event_times, left * 1.0, np.ones(len(event_times)))], _ONE_BY_ONE
    while len(longer := np.flatnonzero(tied > done + 0.5)):
        lengths, which = np.unique(np.minimum(tied[longer] - done, done), return_inverse=True)
        nodes, masses = _gauss_rule(np.rint(lengths))
        parts.append(
            (np.repeat(longer, _NODES), done + nodes[which].ravel(), masses[which].ravel())
        )
        done *= 2
    event_times, left, masses = map(np.concatenate, zip(*parts, strict=True))
    return Terms(event_times, 1 - left / tied[event_times], masses * (weights / tied)[event_times])


def _gauss_rule(lengths: Floats) -> tuple[Floats, Floats]:
    """For sums over 1, ..., length, from the recurrence of the discrete Chebyshev polynomials."""
    k, lengths = np.arange(1, _NODES), lengths[:, None]
    jacobi = np.zeros((len(lengths), _NODES, _NODES))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt(np.maximum(lengths**2 - k**2, 0) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes + (lengths + 1) / 2, lengths * vectors[:, 0] ** 2
