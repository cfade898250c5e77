import pickle

import numpy as np
import pytest

import adjformula as adj
from adjformula.modelling.dots import updated_formula
from tests.reference import close


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("y ~ a + b | u", ". ~ . + c", "y ~ a + b + c | u"),
        ("y ~ a * b | u", "~ . - a:b", "y ~ a + b | u"),
        ("y ~ a + b | u", ". ~ .^2", "y ~ a + b + a:b | u"),
        ("y ~ a + b", "log(.) ~ . * c", "log(y) ~ a + b + c + a:c + b:c"),
        ("y ~ a | u", ". ~ . - a", "y ~ 1 | u"),
        ("y ~ a - 1", ". ~ . + b", "y ~ a + b - 1"),
        ("y ~ a - 1", ". ~ . + 1", "y ~ a"),
        ("y ~ a + offset(log(n)) | u", ". ~ . + b", "y ~ a + b + offset(log(n)) | u"),
        ("y ~ ns(a,3) + (b > .5) | u", ". ~ . - ns(a, 3)", "y ~ (b > .5) | u"),
        ("y ~ `a b` | `the unit`", ". ~ . + c.d | . + k", "y ~ `a b` + c.d | `the unit` + k"),
        ("y ~ a | u + k + m", ". ~ . | . - k", "y ~ a | u + m"),
        ("y ~ a | u", ". ~ . | .:year", "y ~ a | u:year"),
        ("y ~ a | u + k", "z ~ b", "z ~ b | u + k"),
        ("y ~ . | u", ". ~ . - p", "y ~ q | u"),
        ("Surv(t, s) ~ a + strata(g) | u", ". ~ . + b", "Surv(t, s) ~ a + strata(g) + b | u"),
    ],
)
def test_dots_stand_for_what_was_there(old, new, expected):
    assert updated_formula(old, new, ["p", "q"]) == expected


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (". ~ . - agee", "Did you mean 'age'"),
        (". ~ . | . - year", "not after the bar"),
        (". ~ . | . - u", "leaves no unit"),
        ("+ x", "needs one '~'"),
        (". ~ . + (x", "closing"),
        (3, "must be a string"),
    ],
)
def test_a_bad_update_is_named(new, message):
    with pytest.raises(adj.FormulaError, match=message):
        updated_formula("y ~ age | u", new, [])


def test_options_stay_unless_changed(cases):
    first = adj.two_way("y ~ a", cases, unit="unit", weights="w", weight_type="frequency")
    second = first.update(". ~ . + b | . + g", cov_type="HC1")
    direct = adj.two_way(
        "y ~ a + b | unit + g", cases, weights="w", weight_type="frequency", cov_type="HC1"
    )
    close(second.bse, direct.bse)
    assert second.formula == direct.formula
    assert second.update(weights=None).nobs == len(cases)
    assert second.update(unit="pair").formula == "y ~ a + b | pair + g"
    assert first.update(data=cases.head(200)).nobs == cases.w.head(200).sum()
    with pytest.raises(TypeError, match="Did you mean 'cov_type'"):
        first.update(covtype="HC1")


def test_a_dot_in_the_first_formula_keeps_its_meaning(cases):
    first = adj.two_way("y ~ . | unit", cases[["y", "a", "g", "b", "unit"]])
    assert first.update(". ~ . - g", data=cases).formula == "y ~ a + b | unit"


def test_an_assumed_direction_stays_assumed(cases):
    updated = adj.two_way("died ~ a | unit", cases, family="binomial").update(". ~ . + b")
    assert "direction_assumed" in {finding.code for finding in updated.warnings}


def test_it_finds_columns_that_the_first_formula_did_not_use(cases, tmp_path):
    cases.to_csv(path := tmp_path / "cases.csv", index=False)
    close(
        adj.two_way("y ~ a | unit", path).update(". ~ . + b").params,
        adj.two_way("y ~ a + b | unit", cases).params,
    )
    units = cases.head(40).copy()
    first, expected = adj.adjust("y ~ a", units), adj.adjust("y ~ a + b + I(a^2)", units).params
    units["square"] = units.a**2
    close(first.update(". ~ . + b + square").params, expected)
    assert b"visits" not in pickle.dumps(first)


def test_later_edits_of_the_data_do_not_reach_it(cases):
    first = adj.two_way("y ~ a | unit", cases)
    expected = first.update(". ~ . + b").params
    cases["y"], cases["later"] = cases.y.to_numpy()[::-1], cases.b
    close(first.update(". ~ . + b").params, expected)
    with pytest.raises(adj.FormulaError, match="later"):  # its rows may no longer be the fit's
        first.update(". ~ . + later")


def test_it_keeps_the_functions_of_the_first_caller(cases):
    def elsewhere():
        def squash(x):
            return np.tanh(x)

        return adj.two_way("y ~ squash(a) | unit", cases)

    expected = adj.two_way("y ~ I(np.tanh(a)) + b | unit", cases).params
    close(elsewhere().update(". ~ . + b").params, expected)
    close(pickle.loads(pickle.dumps(elsewhere())).update(". ~ . + b").params, expected)


def test_a_value_that_is_named_anew_is_read_anew(cases):
    results = adj.two_way("y ~ a | unit", cases)
    for k in (2, 3):
        results = results.update(". ~ poly(a, k)")
        assert len(results.params) == k


def test_a_reliability_goes_with_its_covariate(cases):
    noisy = adj.two_way("y ~ a + b | unit", cases, reliability={"a": 0.9})
    close(noisy.update(". ~ . - a").params, adj.two_way("y ~ b | unit", cases).params)


def test_results_of_another_step_say_so(cases):
    regions = adj.two_way("y ~ a | unit", cases.assign(size=cases.unit**2)).adjust_units("~ size")
    with pytest.raises(adj.DataError, match="Repeat that step"):
        regions.update(". ~ 1")
