"""Plain columns of numbers that the first rows show to be complete are presumed to be so.

Nothing is to be learnt from such a column but its gaps, so the scan need not read it, which
saves most of a pass. Every partition that is encoded puts the presumption to the test.
"""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from adjformula.formula.frames.precision import DOUBLE, EXACT, rounding_of
from adjformula.formula.partitioned.source import Partition
from adjformula.formula.syntax import lexicon
from adjformula.formula.syntax.reading import Reading
from adjformula.numerics.arrays import Floats


class PresumedWronglyError(Exception):
    """The formula must be learnt again, with nothing presumed."""


@dataclass(frozen=True)
class Presumed:
    column: Hashable
    rounding: float

    def values(self, frame: pd.DataFrame) -> Floats:
        if (column := frame[self.column]).dtype.kind in "iuf":
            values = (
                column.to_numpy(float)
                if _is_numpy(column)
                else column.to_numpy(float, na_value=np.nan)
            )
            with np.errstate(all="ignore"):
                if np.isfinite(values.sum()):
                    return values
        raise PresumedWronglyError


def candidates(reading: Reading) -> dict[str, Hashable]:
    """By source, the columns that stand bare in the formula and have no other use."""
    roles = [reading.weights, reading.cluster, *(n for group in reading.groups for n in group)]
    uses = Counter(map(str, roles))
    uses.update(name for item in reading.expressions.values() for name in item.columns.values())
    labels = {str(label): label for label in reading.used_columns}
    return {
        source: labels[item.label]
        for source, item in reading.covariates.items()
        if lexicon.bare_name(source) is not None and uses[item.label] == 1
    }


def presume(columns: Mapping[str, Hashable], first: Partition) -> dict[str, Presumed]:
    """Only columns whose precision no later row could change."""
    found = {}
    for source, label in columns.items():
        column = first.frame[label]
        if not (len(column) and _is_numpy(column) and column.dtype.kind in "iuf"):
            continue
        rounding = rounding_of(column)
        stored = float(np.finfo(column.dtype).eps) if column.dtype.kind == "f" else EXACT
        if rounding in (stored, DOUBLE) and np.isfinite(column.to_numpy()).all():
            found[source] = Presumed(label, rounding)
    return found


def without(reading: Reading, presumed: Mapping[str, Presumed]) -> Reading:
    columns = {item.column for item in presumed.values()}
    return replace(
        reading,
        covariates={s: item for s, item in reading.covariates.items() if s not in presumed},
        used_columns=tuple(label for label in reading.used_columns if label not in columns),
    )


def _is_numpy(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype)
