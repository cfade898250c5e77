"""Regression quantiles as an exact linear programme."""

from dataclasses import dataclass

import numpy as np
import scipy

from adjformula.errors import DataError
from adjformula.numerics.arrays import Floats
from adjformula.unit_level.least_squares import Basis, LinearFit, least_squares


@dataclass(frozen=True)
class QuantileFit:
    fit: LinearFit
    q: float
    unique: bool

    @property
    def loss(self) -> float:
        residuals = self.fit.residuals
        return float(residuals @ (self.q - (residuals < 0)))

    def covariance(self) -> Floats:
        """Powell's sandwich, with a normal kernel as spread out as Hall and Sheather's window.

        quantreg's se="ker" takes the whole window as the kernel's standard deviation, and its 95%
        intervals for a median cover over 99%.
        """
        basis, residuals, q = self.fit.basis, self.fit.residuals, self.q
        normal, z = scipy.special.ndtri, scipy.special.ndtri(q)
        shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        step = (normal(0.975) ** 2 * shape / len(residuals)) ** (1 / 3)
        while not step < q < 1 - step:
            step /= 2
        quartiles = np.ptp(np.quantile(residuals, [0.25, 0.75])) / 1.34
        spread = min(residuals.std(ddof=1), quartiles or np.inf)
        width = (normal(q + step) - normal(q - step)) * spread / np.sqrt(12)
        if width == 0:
            return np.zeros_like(basis.r)
        density = np.exp(-((residuals / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
        # The fit passes through some rows by construction, which says nothing of the density.
        density[residuals == 0] = max(density[residuals != 0].mean(), 1e-6 / spread)
        bread = basis.to_coefficients @ np.linalg.inv(basis.q.T @ (basis.q * density[:, None]))
        return q * (1 - q) * bread @ bread.T


def fit_quantile(basis: Basis, outcome: Floats, q: float, noise: float) -> QuantileFit:
    """Solves the dual problem, on an orthonormal design and residuals of size one."""
    start = least_squares(basis, outcome)
    rows, columns = basis.q.shape
    scale = np.median(np.abs(start.residuals)) or np.abs(start.residuals).max()
    if columns == 0 or np.abs(start.residuals).max() <= noise:
        exact = np.where(np.abs(start.residuals) <= noise, 0, start.residuals)
        return QuantileFit(LinearFit(basis, start.origin, start.coordinates, exact), q, True)
    design = basis.q.T * np.sqrt(rows)
    solution = scipy.optimize.linprog(
        -start.residuals / scale,
        A_eq=design,
        b_eq=np.zeros(columns),
        bounds=(q - 1, q),
        method="highs-ipm" if rows > 2000 else "highs-ds",
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10},
    )
    if not solution.success:
        raise DataError(f"The quantile fit failed ({solution.message}). Look for extreme values.")
    step = -solution.eqlin.marginals * scale * np.sqrt(rows)
    residuals = start.residuals - basis.q @ step
    # The solver's tolerance is relative to `scale`; make the frontier rows fit exactly.
    inside = (solution.x > q - 1 + 1e-7) & (solution.x < q - 1e-7)
    touching = inside | (np.abs(residuals) < max(1e-10 * np.median(np.abs(residuals)), noise))
    step += np.linalg.lstsq(basis.q[touching], residuals[touching])[0]
    residuals = start.residuals - basis.q @ step
    residuals[inside | (np.abs(residuals) <= noise)] = 0
    fit = LinearFit(basis, start.origin, start.coordinates + step, residuals)
    return QuantileFit(fit, q, _is_unique(design, residuals, q))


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
