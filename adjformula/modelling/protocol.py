"""What the verbs need to know of a fit."""

from collections.abc import Hashable
from typing import Protocol

from adjformula.modelling.explanation import Explanation


class Regression(Protocol):
    @property
    def formula(self) -> str: ...

    @property
    def covariate_columns(self) -> list[Hashable]:
        """The data's columns that the terms before the bar use."""

    def explanation(self) -> Explanation: ...
