"""The results of `RiskModel.score`."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from adjformula.case_level.results.two_way import TwoWayResults
from adjformula.errors import DataError
from adjformula.remedies import Call
from adjformula.results import public
from adjformula.risk_model.new_table import NewTable
from adjformula.risk_model.scoring.analysis import ScoredAnalysis


def _refuse(what: str) -> NoReturn:
    raise DataError(
        f"{what} needs a model that is fitted to these cases, and the results of score() have a "
        "frozen one. Ask the fit that the risk model came from, or fit the new cases with ",
        Call("two_way"),
        ".",
    )


def _refused(name: str) -> Callable[..., NoReturn]:
    def method(self: Any, *arguments: Any, **options: Any) -> NoReturn:
        """Raise a `DataError`: this needs a model that is fitted to the cases."""
        _refuse(f"{name}()")

    return method


@public
class ScoredResults(TwoWayResults):
    """`TwoWayResults` against a frozen standard, which takes the place of the average.

    `params` are the frozen coefficients. Whatever would fit them again is refused.
    """

    _fit: ScoredAnalysis

    update = _refused("update")
    risk_model = _refused("risk_model")
    hidden_performance = _refused("hidden_performance")
    wild_bootstrap = _refused("wild_bootstrap")
    residual_bootstrap = _refused("residual_bootstrap")

    @property
    def _regression(self) -> NoReturn:
        _refuse("This")

    @property
    def formula(self) -> str:
        """The risk model's formula."""
        return self._fit.new.standard.formula

    def predict(self, new: Any, *, units: bool = True) -> pd.Series:
        """Return each case's expected outcome: the standard's, moved by its unit's own effect.

        With `units=False` it is the standard's alone.
        """
        fit, standard = self._fit, self._fit.new.standard
        frame = NewTable.of(standard, new, fit.study.units.columns if units else ()).frame
        if not units or not len(frame):
            return standard.predicted(frame)
        model, codes = fit.model, fit.study.units.codes_for(frame)
        shifts = model.rates.intercepts if model.has_rates else model.estimates - self.average
        return standard.predicted(frame, np.append(shifts, np.nan)[codes])
