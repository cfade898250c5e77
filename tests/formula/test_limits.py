"""Formulas far beyond real use are refused by a stated limit, and large real ones work."""

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from adjformula.formula.syntax.terms import parse_terms
from tests.reference import close

NAMES = [f"v{i}" for i in range(40)]
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 40)), columns=NAMES)
OVERSIZE = {
    "product": "*".join(NAMES),
    "power": f"({' + '.join(NAMES)})^40",
    "huge power": ".^" + "9" * 5000,
    "repeats": ":".join([f"({'*'.join(NAMES[:12])})"] * 2),
    "dots": " + ".join(["."] * 5000),
    "long sum": f"I({' + '.join(['v1'] * 20_000)})",
    "longish sum": f"I({' + '.join(['v1'] * 2000)})",
    "many terms": " + ".join(["v1"] * 11_000),
    "long text": "v1" + " " * 300_000,
    "brackets": "(" * 5000 + "v1" + ")" * 5000,
    "calls": "abs(" * 500 + "v1" + ")" * 500,
    "signs": f"I({'-' * 999}v1)",
    "tower": f"I({'v1^' * 999}v1)",
    "range": "I(v1 %in% 1:10000000000)",
    "endless range": "I(v1 %in% 1:Inf)",
    "seq": "cut(v1, seq(0, 1, by = 1e-12))",
    "seq length": "cut(v1, seq(0, 1, length.out = 1e10))",
    "joined": "I(v1 %in% c(1:900000, 1:900000))",
    "degree": "poly(v1, 9999, raw = TRUE)",
    "spline degree": "bs(v1, knots = 0, degree = 1e9)",
    "knots": "ns(v1, knots = seq(0, 0.1, length.out = 500000))",
    "df": "ns(v1, 1e10)",
    "quadratic": f"quadratic({', '.join(NAMES * 10)})",
}


@pytest.mark.parametrize("terms", OVERSIZE.values(), ids=OVERSIZE)
def test_an_oversize_formula_is_refused_briefly(terms):
    with pytest.raises(adj.AdjformulaError, match="limit") as caught:
        adj.build_design(f"~ {terms}", DATA)
    assert len(str(caught.value)) < 600


def test_large_formulas_within_the_limits_work():
    total = adj.build_design(f"~ 0 + I({' + '.join(NAMES * 25)})", DATA).X
    close(total.iloc[:, 0], 25 * DATA.sum(axis=1))
    assert len(parse_terms(". - 1", [f"c{i}" for i in range(3000)]).terms) == 3000
    assert len(parse_terms(".^13", NAMES[:13]).terms) == 2**13 - 1
