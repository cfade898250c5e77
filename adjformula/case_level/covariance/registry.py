"""The kinds of error that a linear model offers, by `cov_type`."""

from collections.abc import Callable

from adjformula.case_level.covariance.classical import Classical, PooledClusters
from adjformula.case_level.covariance.moderated import Moderated
from adjformula.case_level.covariance.protocol import LinearCovariance
from adjformula.case_level.covariance.residuals import Residuals
from adjformula.case_level.covariance.sandwich import ROBUST_TYPES, Sandwich

# Each takes the residuals and a seed.
Kind = Callable[[Residuals, int], LinearCovariance]


def _classical(residuals: Residuals, seed: int) -> LinearCovariance:
    if residuals.is_sampled:
        return Sandwich(residuals, "survey")
    return PooledClusters(residuals) if residuals.is_clustered else Classical(residuals)


def _sandwich(kind: str) -> Kind:
    return lambda residuals, seed: Sandwich(residuals, kind)


LINEAR_COVARIANCES: dict[str, Kind] = {
    "classical": _classical,
    "auto": Moderated,
    **{kind: _sandwich(kind) for kind in ROBUST_TYPES},
}
