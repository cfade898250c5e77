"""The errors of outcomes that are themselves estimates, as they carry over to the residuals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from adjformula.numerics.arrays import Floats, Ints, row_dots
from adjformula.unit_level.least_squares import LinearFit

_VARIANCE_STEPS = 20


@dataclass(frozen=True)
class Noise:
    """The outcomes' covariance is diag(own) + shared' shared. The fit has no weights.

    Where the errors are skewed, `margins` has each unit's distances to its own confidence limits:
    down and up, by the knots of `inference.mover`, by units.
    """

    fit: LinearFit
    own: Floats
    shared: Floats
    df: Floats
    margins: Floats | None = None

    @classmethod
    def independent(cls, fit: LinearFit, se: Floats) -> "Noise":
        """Returns the noise of separate estimates, whose standard errors are taken as known."""
        return cls(fit, se**2, np.zeros((0, len(se))), np.full(len(se), np.inf))

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """In the residuals, the covariance is diag(own) + left right'."""
        q = self.fit.basis.q
        scaled, outside = q * self.own[:, None], self.shared.T - q @ (self.shared @ q).T
        return np.hstack([q, scaled, outside]), np.hstack(
            [q @ (q.T @ scaled) - scaled, -q, outside]
        )

    @cached_property
    def variances(self) -> Floats:
        """Of the errors in the residuals."""
        return np.maximum(self.own + row_dots(*self._factors), 0) * self.fit.basis.rankable

    def covariance(self, rows: Ints, columns: Ints) -> Floats:
        """Of the errors in the residuals."""
        left, right = self._factors
        return left[rows] @ right[columns].T + (rows[:, None] == columns) * self.own[columns]

    @cached_property
    def between(self) -> float:
        """The variance of the true performances, by iterated weighted moments (Paule and Mandel).

        It is kept just above 0, so that true ranks exist even where the units do not differ.
        """
        floor = max(1e-12 * self.own.mean(), 1e-12 * self.variances.mean(), 1e-300)
        between = max((self.fit.rss - self.variances.sum()) / self.fit.df_resid, floor)
        for _ in range(_VARIANCE_STEPS):
            seen, noise, weight = self._weighted_squares(between)
            between = max((seen - noise) / weight, floor)
        return float(between)

    @property
    def scale(self) -> float:
        """The weighted sum of squares over its expectation (Knapp and Hartung, 2003). Unweighted,
        it would rest on the few noisiest units, and be near 0 whenever those happen to agree.
        It is never less than that, since a rate that is high by chance also gets less weight."""
        seen, noise, weight = self._weighted_squares(self.between)
        plain = self.fit.rss / (self.between * self.fit.df_resid + self.variances.sum())
        return max(seen / (noise + self.between * weight), plain)

    def _weighted_squares(self, between: float) -> tuple[float, float, float]:
        """The residuals' sum, and what the errors and a variance of 1 between units add to it."""
        root = 1 / np.sqrt(between + np.maximum(self.own, 1e-3 * self.own.mean()))
        basis = np.linalg.qr(self.fit.basis.q * root[:, None]).Q
        scaled = np.vstack([self.fit.residuals, self.shared]) * root
        squares = row_dots(scaled, scaled) - row_dots(scaled @ basis, scaled @ basis)
        shares = root**2 * (1 - row_dots(basis, basis))
        return squares[0], squares[1:].sum() + shares @ self.own, shares.sum()

    def multiples(self, alpha: float, comparisons: int) -> Floats:
        """For each unit, the standard errors that hold this many errors at once (Sidak)."""
        return -scipy.special.stdtrit(self.df, -np.expm1(np.log1p(-alpha) / comparisons) / 2)

    def draw(self, random: np.random.Generator, reps: int) -> Floats:
        """In standard deviations of the true performances."""
        own = random.standard_normal((reps, len(self.own))) * np.sqrt(self.own)
        shared = random.standard_normal((reps, len(self.shared))) @ self.shared
        return (own + shared) / np.sqrt(self.between)
