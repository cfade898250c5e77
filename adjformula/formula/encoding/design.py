"""The design matrix with full column rank."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adjformula.common.choices import Missing
from adjformula.common.findings import Finding, announce, warn
from adjformula.common.wording import listing, rows_phrase
from adjformula.formula.encoding.spec import NewRows, Spec
from adjformula.formula.frames.model_frame import ModelFrame, model_frame
from adjformula.numerics.arrays import Floats
from adjformula.numerics.triangular import Aliasing, find_aliasing
from adjformula.storage.records import Recorded, recorded


def aliased_findings(names: Sequence[str]) -> list[Finding]:
    if not len(names):
        return []
    message = (
        f"Dropped, being constant or a combination of earlier columns: {listing(names, 10)}. "
        "The fit is the same without, but the earlier columns' coefficients now carry the "
        "dropped effect too. Remove the redundant term from the formula."
    )
    return [Finding("aliased_term", message)]


@dataclass(frozen=True)
class ReducedSpec:
    """A fitted formula without its redundant columns."""

    spec: Spec
    aliasing: Aliasing

    @property
    def names(self) -> pd.Index:
        return pd.Index(self.spec.names, dtype=object)[self.aliasing.keep]

    @property
    def dropped(self) -> tuple[str, ...]:
        return tuple(pd.Index(self.spec.names, dtype=object)[~self.aliasing.keep])

    def kept_columns(self, new: NewRows, expected: Floats | float = 0.0) -> Floats:
        """Warns of rows that break the relation which made a column redundant."""
        broken = np.abs(self.aliasing.departure(new.matrix) - expected) > self.aliasing.slack
        if broken.any():
            names = pd.Index(self.dropped)[broken.any(axis=0)]
            warn(
                f"The fit cannot tell the effect of {listing(names)}, which it dropped, but "
                f"{rows_phrase(new.row_names[broken.any(axis=1)])} of the new data would need "
                "it. It is taken as 0 there, as R does: do not rely on those predictions."
            )
        return new.matrix[:, self.aliasing.keep]


def reduce_rank(frame: ModelFrame) -> tuple[ReducedSpec, Floats, tuple[Finding, ...]]:
    aliasing = find_aliasing(frame.matrix, frame.weights, frame.spec.intercept, frame.precision)
    reduced = ReducedSpec(frame.spec, aliasing)
    matrix = frame.matrix if aliasing.keep.all() else frame.matrix[:, aliasing.keep]
    return reduced, matrix, (*frame.findings, *aliased_findings(reduced.dropped))


class Design(Recorded):
    """A design matrix with its response, and the recipe that codes new rows alike.

    `build_design` makes it. Its tables are copies, on the labels of the rows that were used.
    """

    def __init__(
        self,
        reduced: ReducedSpec,
        X: pd.DataFrame,
        y: pd.Series | None,
        offset: pd.Series | None,
        findings: tuple[Finding, ...],
    ) -> None:
        self._reduced, self._findings = reduced, findings
        self._X, self._y, self._offset = X, y, offset

    @property
    def X(self) -> pd.DataFrame:
        """The design matrix: a DataFrame of floats, of full column rank, on the usable rows."""
        return self._X.copy()

    @property
    def y(self) -> pd.Series | None:
        """The response as a Series of floats beside `X`, or None for a formula that has none."""
        return None if self._y is None else self._y.copy()

    @property
    def offset(self) -> pd.Series | None:
        """The sum of the formula's offsets as a Series beside `X`, or None if it has none."""
        return None if self._offset is None else self._offset.copy()

    @property
    def aliased(self) -> tuple[str, ...]:
        """The names of the columns that `X` lacks, as they are combinations of earlier ones."""
        return self._reduced.dropped

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """A tuple of `Finding`s, such as that rows were left out or that a term was dropped."""
        return self._findings

    def transform(self, new: Any) -> pd.DataFrame:
        """Return `X` for the table or file `new`, with the levels, centres and knots of the fit.

        The DataFrame has a row for each row of `new`, which is all NaN where a value is missing.
        """
        rows = self._reduced.spec.apply(new)
        return pd.DataFrame(self._reduced.kept_columns(rows), rows.frame.index, self._X.columns)

    def __repr__(self) -> str:
        return f"<Design: {len(self._X):,} rows, columns {listing(self._X.columns)}>"


@recorded("build_design")
def build_design(
    formula: str, data: Any, *, subset: Any = None, missing: Missing = "drop"
) -> Design:
    """Build the design matrix of an R-style formula, as R's `model.matrix` and `lm` would.

    It returns a `Design`, whose `X` is the matrix and whose `transform` codes new rows alike.

    formula: R style. The response may be left out, as in "~ age + sex".
    data:    a table, or the path or glob of files.
    subset:  a condition such as "age >= 18", or a mask with True for the rows to use.
    missing: "drop" incomplete rows and count them, or "raise".

    >>> import adjformula as adj
    >>> data = {"y": [3, 5, 4, 9, 7], "age": [12, 30, 40, 50, 60], "sex": list("fmfmf")}
    >>> design = adj.build_design("y ~ age + sex", data, subset="age >= 18")
    >>> design.X
       Intercept   age  sex[T.m]
    1        1.0  30.0       1.0
    2        1.0  40.0       0.0
    3        1.0  50.0       1.0
    4        1.0  60.0       0.0
    >>> design.transform({"age": [45], "sex": ["m"]})
       Intercept   age  sex[T.m]
    0        1.0  45.0       1.0
    """
    frame = model_frame(formula, data, subset=subset, missing=missing, responses="optional")
    reduced, matrix, findings = reduce_rank(frame)
    index, name = frame.index, frame.response_name
    y = pd.Series(frame.outcome(), index, name=name) if frame.responses else None
    offset = None if frame.offset is None else pd.Series(frame.offset, index, name="offset")
    announce(findings)
    return Design(
        reduced, pd.DataFrame(matrix, index, reduced.names, copy=False), y, offset, findings
    )
