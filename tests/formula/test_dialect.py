import pickle

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from tests import simulate
from tests.reference import close

DATA = simulate.units()


def fitted(formula, data=DATA):
    return adj.adjust(formula, data).fittedvalues


def test_caret_on_integers_is_a_power():
    design = adj.build_design("~ 0 + I(x^2)", pd.DataFrame({"x": [1, 2, 3, 4]}))
    assert design.X.iloc[:, 0].tolist() == [1, 4, 9, 16]


def test_small_integer_types_do_not_overflow():
    design = adj.build_design("~ 0 + I(x^2 * x)", pd.DataFrame({"x": np.int8([5, 100])}))
    assert design.X.iloc[:, 0].tolist() == [125, 1e6]


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("C(k)", "factor(k)"),
        ("C(g, Treatment('b'))", "relevel(factor(g), 'b')"),
        ("C(g, contr.treatment(base='c'))", "g"),
        ("C(g, Sum)", "g"),
        ("np.log(x) + I(z**2)", "log(x) + I(z^2)"),
        ("{x * z}", "x:z"),
        ("(x + z + k)**2", "(x + z + k)^2"),
        ("np.where(x > 5, z, 0)", "ifelse(x > 5, z, 0)"),
        ("I((x > 3) and not (z > 0))", "I(x > 3 & !z > 0)"),
        ("(x > 5) * z", "I(x > 5) * z"),
        ("((x > 5) | !(g == 'a')) + (z + (k %% 2))", "I(x > 5 | g != 'a') + z + I(k %% 2)"),
        ("(g %in% c('a', 'b')):x", "I(g != 'c'):x"),
        ("Q('x') + center(z)", "x + z"),
        ("g.isin(['a', 'b'])", "I(g %in% c('a', 'b'))"),
        ("quadratic(x, z, k)", "(x + z + k)^2 + I(x^2) + I(z^2) + I(k^2)"),
    ],
)
def test_python_spellings_give_the_fit_of_the_r_ones(python, r):
    close(fitted(f"y ~ {python}"), fitted(f"y ~ {r}"))


def test_the_callers_functions_and_constants_work_and_survive_pickling():
    limit = 5

    def capped(values):
        return np.minimum(values, limit)

    results = pickle.loads(pickle.dumps(adj.adjust("y ~ capped(x) + I(z > limit / 10)", DATA)))
    close(results.predict(DATA), fitted("y ~ pmin(x, 5) + I(z > 0.5)"))


@pytest.mark.parametrize(
    "term",
    ["I(x - mean(x))", "I(x > median(x))", "cut(x, 3)", "quadratic(x, z)", "I(x / x.max())"],
)
def test_data_dependent_terms_keep_their_state(term):
    results = adj.adjust(f"y ~ {term}", DATA)
    close(results.predict(DATA[:4]), results.fittedvalues[:4])


def test_a_function_that_mixes_rows_fits_but_refuses_to_predict():
    def ranked(values):
        return values.rank()

    with pytest.raises(adj.DataError, match="depends on the other rows"):
        adj.adjust("y ~ ranked(x)", DATA).predict(DATA[:5])


@pytest.mark.parametrize("power", ["x^2", "x**2"])
def test_a_bare_power_warns(power):
    with pytest.warns(adj.AdjustmentWarning, match=r"I\(x\^2\)") as caught:
        results = adj.adjust(f"y ~ {power}", DATA)
    assert caught[0].filename == __file__
    assert "formula_power" in simulate.codes(results)
    assert list(results.params.index) == ["Intercept", "x"]


def test_dot_leaves_out_the_unit_and_the_weights():
    results = adj.adjust("log(y) ~ . - g", DATA, unit="name", weights="w")
    assert list(results.params.index) == ["Intercept", "x", "z", "k"]
    cases = simulate.cases()[["unit", "x", "w", "y"]]
    assert list(adj.two_way("y ~ . | unit", cases, weights="w").params.index) == ["x"]


@pytest.mark.parametrize("name", ["C", "I", "log", "np", "c", "T", "class", "आयु"])
def test_a_column_hides_no_function(name):
    data = DATA.rename(columns={"z": name})
    close(fitted(f"y ~ {name} + C(g) + I(log(x))", data), fitted("y ~ z + g + log(x)"))


def test_aliased_columns_are_dropped_from_the_right():
    with pytest.warns(adj.AdjustmentWarning, match="total"):
        design = adj.build_design("y ~ x + z + total + k", DATA.assign(total=DATA.x + DATA.z))
    assert design.aliased == ("total",)
    assert list(design.X) == ["Intercept", "x", "z", "k"]
    with pytest.warns(adj.AdjustmentWarning, match="do not rely"):
        design.transform(DATA.assign(total=0.0))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ nme", "'nme'.*Did you mean 'name'"),
        ("y ~ sqr(x)", "'sqr'.*Did you mean 'sqrt'"),
        ("y ~ x - nme", "'nme'"),
        ("y ~ log(x", "closing"),
        ("y ~ x +", "Cannot read"),
        ("y ~ x z", "Cannot read"),
        ("y x", "needs one '~'"),
        ("~ x", "needs a response"),
        ("y ~ x > 3", r"I\(x > 0\)"),
        ("y ~ 2 * x", "not a term"),
        ("y ~ x + (1 | g)", r"no random effects.*x \| g'.*shrink\(\)"),
        ("y ~ (1 + x || g)", "no random effects"),
        ("y ~ x | g", "two_way"),
        ("y ~ y + x", "both sides"),
        ("y ~ x^0.5", r"I\(x\^0.5\)"),
        ("y ~ poly(k, 9)", "distinct values"),
        ("y ~ offset(x):g", "offset"),
        ("y ~ mean(x)", "one value for each row"),
        ("cbind(y, z) ~ x", "several columns"),
        (None, "must be a string"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(adj.FormulaError, match=message):
        adj.adjust(formula, DATA)
