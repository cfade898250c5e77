"""What every kind of error offers to a model."""

from dataclasses import dataclass
from typing import Protocol

from adjformula.case_level.covariance.linear_functions import Functions
from adjformula.inference.error_model import Degrees, ErrorModel
from adjformula.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Method:
    """How the intervals are made: a short `name`, a `label` for the summary and, where the data
    chose it, the `reason`. It `allows` for the findings with these codes."""

    name: str
    label: str
    allows: frozenset[str] = frozenset()
    reason: str = ""
    reps: int | None = None
    multipliers: str | None = None
    seed: int | None = None


class Covariance(Protocol):
    @property
    def method(self) -> Method: ...

    @property
    def slope_covariance(self) -> Floats: ...

    @property
    def slope_degrees(self) -> Degrees: ...

    def of(self, functions: Functions) -> ErrorModel:
        """Of any linear functions of the coefficients. Its `df` is not to be used."""


class LinearCovariance(Covariance, Protocol):
    """For a linear model."""

    @property
    def effects(self) -> ErrorModel: ...

    @property
    def small(self) -> Bools:
        """The units that have too little data to speak for their own variance."""
