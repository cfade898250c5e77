"""Regression quantiles as an exact linear programme."""

from dataclasses import dataclass

import numpy as np
import scipy

from adjformula.errors import DataError
from adjformula.numerics.arrays import Bools, Floats
from adjformula.unit_level.least_squares import Basis, LinearFit

_MOST_ROUNDS = 12
# A residual counts by its sign alone, so one far beyond the next step can be cut down to this.
_REACH = 1e5
_ROUNDING = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class QuantileFit:
    fit: LinearFit
    q: float
    unique: bool

    @property
    def loss(self) -> float:
        residuals = self.fit.residuals
        return float(residuals @ (self.q - (residuals < 0)))

    def covariance(self, outcome: Floats) -> Floats:
        """Powell's sandwich, with a normal kernel as spread out as Hall and Sheather's window.

        quantreg's se="ker" takes the whole window as the kernel's standard deviation, and its 95%
        intervals for a median cover over 99%. But where the `outcome` comes in steps, as scores do,
        the kernel widens up to that window, and always far enough to span them.
        """
        basis, residuals, q = self.fit.basis, self.fit.residuals, self.q
        normal, z = scipy.special.ndtri, scipy.special.ndtri(q)
        shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        step = (normal(0.975) ** 2 * shape / len(residuals)) ** (1 / 3)
        while not step < q < 1 - step:
            step /= 2
        on_it, columns = residuals == 0, basis.q.shape[1]
        if on_it.all():
            return np.zeros_like(basis.r)
        gap = _gap(outcome, residuals, columns)
        quartiles = np.ptp(np.quantile(residuals, [0.25, 0.75])) / 1.34
        spread = min(residuals.std(ddof=1), quartiles or np.median(np.abs(residuals[~on_it])))
        window = (normal(q + step) - normal(q - step)) * spread
        # Ties far from the fit, such as many zeros, would shrink the quartiles to nothing.
        inner = np.clip(residuals, *np.sort(residuals)[[1, -2]])
        seen = np.ptp(np.quantile(inner, [q - step, q + step]))
        width = max(max(window, seen / 2) / np.sqrt(12), np.clip(window, gap / 2, gap))
        distances = np.minimum(np.abs(residuals) / width, 40)
        density = np.exp(-(distances**2) / 2) / (width * np.sqrt(2 * np.pi))
        # The fit passes through some rows by construction, which says nothing of the density.
        free = (density.sum() - columns * density.max()) / (len(density) - columns)
        forced = min(columns / max(on_it.sum(), 1), 1)
        density[on_it] = max(forced * free + (1 - forced) * density.max(), 1e-6 / width)
        bread = basis.to_coefficients @ np.linalg.inv(basis.q.T @ (basis.q * density[:, None]))
        return q * (1 - q) * bread @ bread.T


def _gap(outcome: Floats, residuals: Floats, columns: int) -> float:
    """The step between tied outcomes or residuals near the fit; 0 without ties."""
    gap, values = 0.0, np.unique(outcome)
    if 1 < len(values) <= 0.75 * len(outcome):
        steps = np.diff(values)
        below = np.searchsorted(values, outcome - residuals, "right") - 1
        # The smaller of two neighbouring steps, since the one to a wild value is no step.
        near = [steps[np.clip(below + shift, 0, len(steps) - 1)] for shift in (-1, 0)]
        gap = float(np.median(np.minimum(*near)))
    if (residuals == 0).sum() > columns:
        gap = max(gap, float(np.abs(residuals[residuals != 0]).min()))
    return gap


def fit_quantile(basis: Basis, outcome: Floats, q: float, noise: float) -> QuantileFit:
    """Improves the fit until the duals prove it optimal, each time on the scale of what is amiss.

    It starts from the median and not from least squares, so that no wild value sets that scale.
    """
    origin, (rows, columns) = basis.origin(outcome), basis.q.shape
    target, coordinates = outcome - origin, np.zeros(columns)
    residuals = np.where(np.abs(target) <= noise, 0, target)
    if columns == 0 or not residuals.any():
        return QuantileFit(LinearFit(basis, origin, coordinates, residuals), q, True)
    design, scale = basis.q.T * np.sqrt(rows), np.median(np.abs(residuals[residuals != 0]))
    for _ in range(_MOST_ROUNDS):
        step, duals = _solve(design, np.clip(residuals / scale, -_REACH, _REACH), q)
        coordinates = coordinates + step * scale * np.sqrt(rows)
        residuals = target - basis.q @ coordinates
        slack = noise + _ROUNDING * (np.abs(basis.q) @ np.abs(coordinates) + np.abs(outcome))
        residuals[np.abs(residuals) <= slack] = 0
        amiss = _against_duals(residuals, duals, q)
        if not amiss.any() and np.abs(design @ duals).max() <= 1e-6 * rows:
            fit = LinearFit(basis, origin, coordinates, residuals)
            return QuantileFit(fit, q, _is_unique(design, residuals, q))
        scale = np.abs(residuals[amiss]).max(initial=0) or scale
    raise DataError(
        "The quantile fit could not be shown to be the best one. Look for extreme values among "
        "the covariates, or take logarithms."
    )


def _solve(design: Floats, residuals: Floats, q: float) -> tuple[Floats, Floats]:
    """The step and the duals, from the dual programme."""
    for method in ("highs-ipm", "highs-ds")[:: 1 if len(residuals) > 2000 else -1]:
        solution = scipy.optimize.linprog(
            -residuals,
            A_eq=design,
            b_eq=np.zeros(len(design)),
            bounds=(q - 1, q),
            method=method,
            options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10},
        )
        if solution.success:
            return -solution.eqlin.marginals, solution.x
    raise DataError(f"The quantile fit failed ({solution.message}). Look for extreme values.")


def _against_duals(residuals: Floats, duals: Floats, q: float) -> Bools:
    """At the optimum, a row above the fit has the dual q, and one below it q - 1."""
    return (residuals != 0) & (np.abs(duals - (q - (residuals < 0))) > 1e-7)


def _is_unique(design: Floats, residuals: Floats, q: float) -> bool:
    """It is if the frontier rows can balance the others with duals strictly inside their bounds."""
    on = residuals == 0
    rows = int(on.sum())
    if np.linalg.matrix_rank(design[:, on]) < len(design):
        return False
    pull = design[:, ~on] @ (q - (residuals[~on] < 0))
    # Duals are (q - 1/2) + t * v with |v| <= 1/2; the largest 1/t must exceed 1.
    pull += design[:, on].sum(axis=1) * (q - 0.5)
    solution = scipy.optimize.linprog(
        np.append(np.zeros(rows), -1),
        A_eq=np.column_stack([design[:, on], pull]),
        b_eq=np.zeros(len(design)),
        bounds=[(-0.5, 0.5)] * rows + [(0, 2)],
    )
    return bool(solution.success and solution.x[-1] > 1 + 1e-6)
