"""The kinds of error that a linear model offers, by `cov_type`."""

from collections.abc import Callable

from adjformula.case_level.errors.classical import Classical, PooledClusters
from adjformula.case_level.errors.moderated import Moderated
from adjformula.case_level.errors.protocol import Errors
from adjformula.case_level.errors.residuals import Residuals
from adjformula.case_level.errors.sandwich import ROBUST_TYPES, Sandwich

# Each takes the residuals and a seed.
Kind = Callable[[Residuals, int], Errors]


def _classical(residuals: Residuals, seed: int) -> Errors:
    if residuals.is_sampled:
        return Sandwich(residuals, "survey")
    return PooledClusters(residuals) if residuals.is_clustered else Classical(residuals)


def _sandwich(kind: str) -> Kind:
    return lambda residuals, seed: Sandwich(residuals, kind)


LINEAR_ERRORS: dict[str, Kind] = {
    "classical": _classical,
    "auto": Moderated,
    **{kind: _sandwich(kind) for kind in ROBUST_TYPES},
}
