"""A unit's parameter as a rate: on all cases (direct), and as a count on its own (indirect).

The cases' risks are spread once onto a grid, so that nothing here needs the cases again.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats, Ints, row_blocks
from adjformula.numerics.interpolation import LAGRANGE, POINTS, interpolated
from adjformula.numerics.links import Link

# Quintic interpolation on this grid errs by about 1e-10, relatively.
_STEP = 0.05
# A risk this far out is a certainty.
FARTHEST = 500
_NODES = np.arange(-FARTHEST / _STEP - 4, FARTHEST / _STEP + 5) * _STEP
_NEAR, _MANY_VALUES = 30, 5000


def grid_nodes(link: Link, origin: float) -> Floats:
    """A Poisson curve is one exponential, for which a single node is exact."""
    return np.array([origin]) if link.is_multiplicative else _NODES + origin


def spread_risks(link: Link, risk: Floats, weights: Floats) -> Any:
    """Nodes by cases, sparse. `risk` is measured from the grid's origin."""
    risk, cases = np.clip(risk, -FARTHEST, FARTHEST), len(risk)
    if link.is_multiplicative:
        masses = weights * np.exp(risk) * (risk > -FARTHEST)
        return scipy.sparse.csr_array((masses, np.arange(cases), [0, cases]), (1, cases))
    cell = np.floor(steps := risk / _STEP)
    powers, steps = np.empty((len(POINTS), cases)), steps - cell
    powers[0] = weights
    for power in range(1, len(POINTS)):
        np.multiply(powers[power - 1], steps, out=powers[power])
    masses = powers.T @ LAGRANGE
    index = scipy.sparse.get_index_dtype(maxval=masses.size)
    nodes = (cell.astype(index)[:, None] + (POINTS + len(_NODES) // 2).astype(index)).ravel()
    starts = np.arange(0, len(nodes) + 1, len(POINTS), dtype=index)
    return scipy.sparse.csc_array((masses.ravel(), nodes, starts), (len(_NODES), cases))


@dataclass(frozen=True)
class RateCurve:
    """masses: the share of all cases' weight at each node.
    units:  units by nodes, sparse: the weight of each unit's cases that are no certainties.
    """

    link: Link
    nodes: Floats
    masses: Floats
    units: Any

    def _over_nodes(self, intercepts: Floats, slope: bool) -> Floats:
        """Very many values are interpolated in the logarithm, as exact as the nodes are."""
        is_near = np.abs(intercepts) < _NEAR
        if len(self.nodes) == 1 or is_near.sum() < _MANY_VALUES:
            return self._summed(intercepts, slope)
        result = np.empty(intercepts.shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = interpolated(
                lambda at: np.log(self._summed(at, slope)), intercepts[is_near], _STEP / 2
            )
        if not np.isfinite(logs).all():
            return self._summed(intercepts, slope)
        result[is_near] = np.exp(logs)
        far, which = np.unique(intercepts[~is_near], return_inverse=True)
        result[~is_near] = self._summed(far, slope)[which]
        return result

    def _summed(self, intercepts: Floats, slope: bool) -> Floats:
        flat, result = intercepts.ravel(), np.empty(intercepts.size)
        for rows in row_blocks(len(flat), len(self.nodes)):
            mean = self.link.mean(np.minimum(flat[rows, None] + self.nodes, 300))
            result[rows] = (self.link.slope(mean) if slope else mean) @ self.masses
        return result.reshape(intercepts.shape)

    def rate(self, intercepts: Floats) -> Floats:
        """The mean outcome over all cases, if all had this parameter."""
        rates = np.clip(self._over_nodes(intercepts, False), 0, self.link.upper_limit)
        return np.where(intercepts == np.inf, self.link.upper_limit, rates)

    def derivative(self, intercepts: Floats) -> Floats:
        return np.maximum(self._over_nodes(intercepts, True), 0)

    def leverages(self, intercepts: Floats) -> Floats:
        """Units by nodes: what a shift of a unit of mass there does to the rate, as a shift of the
        unit's parameter that would do the same."""
        slopes = self.link.slope(self.link.mean(intercepts[:, None] + self.nodes))
        return slopes / np.maximum(slopes @ self.masses, 1e-300)[:, None]

    @cached_property
    def _own_nodes(self) -> Floats:
        return self.nodes[self.units.indices]

    @cached_property
    def _to_owners(self) -> Any:
        units = self.units
        places = np.arange(units.nnz, dtype=units.indptr.dtype)
        return scipy.sparse.csr_array(
            (units.data, places, units.indptr), (units.shape[0], units.nnz)
        )

    def own_means(self, intercepts: Floats) -> Floats:
        """At each node of each unit, for `own_sums`."""
        return self.link.mean(np.repeat(intercepts, np.diff(self.units.indptr)) + self._own_nodes)

    def own_sums(self, values: Floats) -> Floats:
        return self._to_owners @ values

    def expected(self, intercepts: Floats) -> Floats:
        """Each unit's events among its own cases."""
        return self.own_sums(self.own_means(intercepts))

    def information(self, intercepts: Floats) -> Floats:
        """The variance of that number, for independent cases."""
        return self.own_sums(self.link.slope(self.own_means(intercepts)))

    @cached_property
    def sizes(self) -> Floats:
        """Trials, or exposures; just above 0 for a unit whose cases are all certainties."""
        sizes = self.own_sums(np.ones(self.units.nnz))
        return np.where(sizes > 0, sizes, 1e-9 * sizes.mean())

    def pooled(self, groups: Ints) -> "RateCurve":
        """With each group of units as one."""
        members = scipy.sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
        return replace(self, units=members @ self.units)

    def intercepts_for(self, events: Floats) -> Floats:
        """The inverse of `expected`."""
        target = self.link.link(np.clip(events / self.sizes, 0, self.link.upper_limit))
        if self.link.is_multiplicative:
            return target - self.nodes[0]
        goal = np.where(np.isfinite(target), target, 0)
        low, high = goal - self.nodes.max(), goal - self.nodes.min()
        current = goal - self.own_sums(self._own_nodes) / self.sizes
        has_cases = np.diff(self.units.indptr) > 0
        for _ in range(100):  # Newton's method, with bisection whenever it leaves the bracket
            p = self.own_means(current)
            rate = np.clip(self.own_sums(p) / self.sizes, 1e-300, 1 - 1e-16)
            excess = (scipy.special.logit(rate) - goal) * has_cases
            low, high = np.where(excess < 0, current, low), np.where(excess > 0, current, high)
            slope = np.maximum(self.own_sums(p * (1 - p)) / self.sizes, 1e-300)
            step = excess * rate * (1 - rate) / slope
            inside = (current - step >= low) & (current - step <= high)
            step = np.where(inside | ~has_cases, step, current - (low + high) / 2)
            current = current - step
            if np.abs(step).max() < 1e-5:
                break
        return np.where(np.isfinite(target), current, target)
