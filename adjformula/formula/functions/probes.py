"""Made-up rows on which a term is tried at the fit and again later, to notice a new meaning.

A user's function is frozen with its variables, but it may read a module's attribute or a file.
Each column runs through its own values in order, so that no row is a case.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from adjformula.common.freezing import is_from_library
from adjformula.formula.syntax.expression import Expression

PROBE_ROWS = 64
_ROWS_TO_LOOK_AT = 4096


def calls_users_code(expression: Expression) -> bool:
    return not all(map(is_from_library, expression.objects.values()))


def probe_columns(expression: Expression, columns: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    probe = {}
    for turn, name in enumerate(dict.fromkeys(expression.columns.values())):
        column = columns[name].iloc[:: len(columns[name]) // _ROWS_TO_LOOK_AT + 1]
        distinct = column.drop_duplicates()
        distinct = distinct.sort_values(key=lambda c: c.astype(str) if c.dtype == object else c)
        rows = np.linspace(0, len(distinct) - 1, PROBE_ROWS).round().astype(int)
        probe[name] = distinct.iloc[np.roll(rows, 27 * turn)].reset_index(drop=True)
    return probe
