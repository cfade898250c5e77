"""The methods that the results of `two_way` and `adjust` share for building a model."""

from abc import ABC, abstractmethod
from typing import Any, Self

import pandas as pd

from adjformula.modelling.protocol import Regression
from adjformula.modelling.refitting import refitted
from adjformula.storage.records import Recorded


class ModelVerbs(Recorded, ABC):
    """R's verbs for a fitted model."""

    @property
    @abstractmethod
    def _regression(self) -> Regression: ...

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._regression.formula

    def update(self, formula: str | None = None, **options: Any) -> Self:
        """Fit again with another formula, `data=` or any other option, and return the new results.

        A dot stands for what was there, as in R: `". ~ . + sex"`, `"log(.) ~ ."` or
        `". ~ . | . + year"`. What follows the bar stays, unless the new formula has a bar.
        """
        return refitted(self._record, formula, options, self._regression.covariate_columns)

    def explain(self) -> pd.DataFrame:
        """Return each unit's raw figure, what each term adds to it, and the adjusted figure.

        The columns before the last add up to the last, whatever the order of the terms.
        """
        return self._regression.explanation().table()
