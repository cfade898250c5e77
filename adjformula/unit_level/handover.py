"""What statsmodels needs of a formula, for `anova_lm` and for `predict` on new rows.

It asks a patsy design for both. The dialect here is not patsy's, so the design is put together
from the fitted terms, each as one numeric factor that this package evaluates.
"""

from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy  # type: ignore[import-untyped]  # it comes with statsmodels
from statsmodels.base.data import PandasData

from adjformula.formula.encoding.design import ReducedSpec
from adjformula.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class _Factor:
    label: str
    reduced: ReducedSpec
    places: list[int]
    origin = None

    def name(self) -> str:
        return self.label

    def eval(self, state: Any, data: Any) -> Any:
        """New rows of the data; or rows of the design itself, which are taken as they are."""
        names, needed = list(self.reduced.names), self.reduced.spec.dtypes
        if isinstance(data, dict):
            data = pd.DataFrame(data, index=None if any(map(np.ndim, data.values())) else [0])
        if not isinstance(data, pd.DataFrame):
            return np.reshape(np.asarray(data, float), (-1, len(names)))[:, self.places]
        if set(names) <= set(data.columns) and not set(needed) <= set(map(str, data.columns)):
            return data[names].iloc[:, self.places].astype(float)
        matrix: Floats = self.reduced.kept_columns(self.reduced.spec.apply(data))
        return pd.DataFrame(matrix[:, self.places], data.index)


class _Term(patsy.Term):
    """It holds the factors of the terms within it too, which is how type II tests find those."""

    def __init__(self, label: str, factors: list[_Factor]) -> None:
        super().__init__(factors)
        self.label = label

    def name(self) -> str:
        return self.label


class _Data(PandasData):
    """The design is made when it is asked for, since patsy's cannot be pickled."""

    reduced: ReducedSpec

    @cached_property
    def _design(self) -> Any:
        reduced = self.reduced
        owners = np.array(reduced.spec.term_of_column, object)[reduced.aliasing.keep]
        terms = [term for term in reduced.spec.terms if term.label in owners]
        sources = [{part.source for part in term.parts} for term in terms]
        factors = [
            _Factor(term.label, reduced, np.flatnonzero(owners == term.label).tolist())
            for term in terms
        ]
        infos, codings = {}, OrderedDict()
        for factor, own in zip(factors, sources, strict=True):
            width = len(factor.places)
            within = [
                f for f, other in zip(factors, sources, strict=True) if other and other <= own
            ]
            if own:
                infos[factor] = patsy.FactorInfo(factor, "numerical", {}, width)
            term = _Term(factor.label, within) if own else patsy.INTERCEPT
            codings[term] = [patsy.SubtermInfo([factor] * bool(own), {}, width)]
        return patsy.DesignInfo(list(reduced.names), infos, codings)

    # statsmodels 0.14 knows it by the first name, and 0.15 by the second.
    design_info = model_spec = property(lambda self: self._design)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_design"}


def with_formula(results: Any, formula: str, reduced: ReducedSpec) -> Any:
    """Return the statsmodels results, which now know the formula's terms."""
    model = results.model
    model.data.__class__, model.data.reduced = _Data, reduced
    model.formula = model.data.formula = formula
    # Left to itself, anova_lm would take the sums of squares without the weights.
    effects = np.linalg.qr(model.wexog)[0].T @ model.wendog
    results.effects = effects
    return results
