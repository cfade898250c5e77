"""What users of R, lubridate, dplyr, mgcv and fixest type."""

from pathlib import Path  # noqa: F401 (a name of the caller's that no hint may offer)

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from tests.partitions.common import CASES, on_dask, same

DATA = pd.DataFrame(
    {
        "x": [1.0, 2, 3, 5, 8, np.nan],
        "g": ["a", "b", "c", "a", "b", "c"],
        "t": [-1, 0, 1, -1, 0, 1],
        "came": ["2024-02-28 22:00", "2024-03-03 08:00", "2023-12-31 12:00"] * 2,
        "left": pd.to_datetime(["2024-03-01 01:00", "2024-03-03 09:30", None] * 2),
    }
)


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("difftime(left, came, units = 'hours')", [27, 1.5, 27, 1.5]),
        ("difftime(came, '2024-01-01')", [58 + 22 / 24, 62 + 8 / 24, -0.5] * 2),
        ("I(year(came) + month(came) / 100 + hour(came))", [2046.02, 2032.03, 2035.12] * 2),
        ("I(wday(came) + 10 * quarter(came))", [14, 11, 41] * 2),
        ("as.numeric(weekdays(left) == 'Sunday')", [0, 1, 0, 1]),
        ("coalesce(x, t, 0)", [1, 2, 3, 5, 8, 1]),
        ("if_else(between(x, 2, 5), 1, 0)", [0, 1, 1, 1, 0]),
        ("nchar(paste(g, x, sep = '--'))", [4] * 5),
    ],
)
def test_values(term, values):
    np.testing.assert_allclose(adj.build_design(f"~ 0 + {term}", DATA).X.iloc[:, 0], values)


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("i(g)", ["g == 'b'", "g == 'c'"]),
        ("i(t, ref = 0)", ["t == -1", "t == 1"]),
        ("i(t, 0)", ["t == -1", "t == 1"]),
        ("i(t, ref = c(-1, 0))", ["t == 1"]),
        ("i(g, x, ref = 'b')", ["x * (g == 'a')", "x * (g == 'c')"]),
        ("C(g, base = 3)", ["g == 'a'", "g == 'b'"]),
        ("C(t + 2020, contr.treatment(2020))", ["t == -1", "t == 1"]),
    ],
)
def test_dummies(term, columns):
    matrix = adj.build_design(f"~ {term}", data := DATA[:5]).X
    np.testing.assert_array_equal(matrix.iloc[:, 1:].T, [data.eval(column) for column in columns])


def test_on_dask():
    formula = "y ~ i(g, x, ref = 'a') + C(g, contr.treatment(4, base = 4)) + paste(w, died) | unit"
    same(adj.two_way(formula, on_dask()).params, adj.two_way(formula, CASES).params)


@pytest.mark.parametrize(
    ("term", "hint"),
    [
        ("tt(x)", "Surv.start, stop, status"),
        ("pspline(x)", r"ns\(x, 4\)"),
        ("s(x, bs = 'cr')", r"ns\(x, 4\)"),
        ("te(x, t)", "surface"),
        ("l(x, 1)", "other rows"),
        ("lgo(x)", "Did you mean 'log'"),
        ("Poly2(x)", "Did you mean 'poly'"),
        ("as.numerc(x)", "Did you mean 'as.numeric'"),
        ("pat(x)", "Define a Python function"),
        ("zz(x)", "Define a Python function"),
        ("C(g, contr.treatment(4))", "contrasts of 4 levels, but there are 3"),
        ("C(g, contr.treatment(3, base = 0))", "from 1 to 3"),
        ("C(g, 'sums')", "must be one of 'treatment'"),
        ("i(g, g)", "write f:g"),
        ("i(g, x, ref = 'z')", "not one of the levels"),
        ("cut(x, 3, riht = FALSE)", r"arguments of cut are \(x, breaks, labels, include.lowest"),
        ("difftime(left, came, units = 'years')", "'weeks'"),
        ("year(g)", "'a' is not a date"),
    ],
)
def test_errors_name_our_way(term, hint):
    with pytest.raises(adj.FormulaError, match=hint):
        adj.build_design(f"~ {term}", DATA)
