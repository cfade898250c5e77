"""bend() and joint(), and the pieces of the search."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adjformula as adj
from adjformula.added_terms.grids import locate
from adjformula.added_terms.terms import AddedTerm, with_terms
from tests.reference import close

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": RANDOM.lognormal(size=4000), "z": RANDOM.normal(size=4000), "g": list("abcd") * 1000}
).assign(y=lambda d: np.log(d.x) * d.z + RANDOM.normal(size=4000))


def fitted(terms, data=DATA, new=DATA):
    return adj.adjust(f"y ~ {terms}", data).predict(new)


def natural(name, df):
    knots = np.quantile(DATA[name], (1 - np.cos(np.pi * np.arange(1, df) / df)) / 2, method="lower")
    return f"ns({name}, knots = c({', '.join(map(str, knots))}))"


def test_a_line_and_its_bend_are_a_natural_spline_also_beyond_the_data():
    new = DATA.assign(x=DATA.x * 3 - 2)
    close(fitted("x + bend(x, 6)", new=new), fitted(natural("x", 6), new=new), 1e-7)


def test_beside_a_bend_the_coefficient_is_the_average_slope():
    x = np.linspace(0, 4, 2000)
    results = adj.adjust("y ~ x + bend(x, 12)", pd.DataFrame({"x": x, "y": x**2}))
    assert results.params["x"] == pytest.approx(4, abs=0.02)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("x + z + joint(x, z)", "x * z"),
        ("x + g + joint(x, g)", "x * g"),
        ("g + I(z > 0) + joint(C(g, contr.sum), z > 0)", "g * I(z > 0)"),
        ("x + g + bend(x, 3) + joint(x, g, 3)", f"{natural('x', 3)} * g"),
        ("x + z + bend(x) + bend(z) + joint(x, z, 3)", f"{natural('x', 3)} * {natural('z', 3)}"),
    ],
)
def test_joint_completes_the_usual_interaction(ours, theirs):
    close(fitted(ours, new=DATA[:7]), fitted(theirs, new=DATA[:7]), 1e-7)


def test_few_values_get_a_mean_each():
    data = DATA.assign(x=RANDOM.integers(5, size=4000) ** 2)
    close(fitted("x + bend(x, 6)", data, data), data.groupby("x").y.transform("mean"))


def test_a_missing_value_costs_only_its_row():
    new = DATA[:3].assign(x=[np.nan, 1, 1], g=["a", None, "b"])
    design = adj.build_design("~ bend(x) + joint(z, g, 3)", DATA)
    assert design.transform(new).isna().all(axis=1).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("bend(x, 1)", "at least 2"),
        ("bend(as.numeric(x > 1))", "three distinct values"),
        ("bend(g)", "g"),
        ("joint(ns(x, 2), z)", "single column"),
    ],
)
def test_bad_arguments_are_refused(term, words):
    with pytest.raises((adj.DataError, adj.FormulaError), match=words):
        adj.build_design(f"~ {term}", DATA)


def test_a_finer_term_takes_the_place_of_a_coarser_one():
    terms = [AddedTerm(("`a b`", "x"), 3), AddedTerm(("x",), 12), AddedTerm(("`a b`",), 3)]
    assert (
        with_terms("y ~ x + `a b` + bend(x, df = 6) + I(x > 0 | z > 0) | u + v", terms)
        == "y ~ x + `a b` + bend(x, 12) + I(x > 0 | z > 0) + bend(`a b`, 3) "
        "+ joint(`a b`, x, 3) | u + v"
    )


@given(st.integers(0, 1000), st.sampled_from([1e-9, 1, 1e12]), st.sampled_from([0, 1, 3]))
def test_the_quick_search_is_exact(seed, scale, digits):
    random = np.random.default_rng(seed)
    values = (random.standard_t(4, 5000).round(digits) + seed) * scale
    edges = np.unique(random.choice(values, 20))
    assert np.array_equal(locate(edges, values), np.searchsorted(edges, values))
