"""drop1, anova and wald_test with options that R's `lm` and `glm` do not have."""

import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from adjformula.case_level.cases.memory import InMemory
from adjformula.case_level.regression import submodels
from adjformula.modelling.hypotheses import constraints
from tests.modelling.fits import FAMILIES, fit
from tests.reference import close

SAMPLED = {"weights": "w", "weight_type": "sampling"}
KINDS = [
    *((family, {}) for family in FAMILIES),
    ("gaussian", {"cov_type": "HC2", "cluster": "pair"}),
    ("gaussian", {"cov_type": "auto", "reliability": {"a": 0.9}}),
    ("binomial", {"reliability": {"a": 0.9}}),
    ("binomial", {"firth": True}),
    ("poisson", SAMPLED),
    ("cox", {"cluster": "pair", "cov_type": "auto"}),
]


@pytest.mark.parametrize(("family", "options"), KINDS)
def test_drop1_moves_what_a_new_fit_moves(cases, family, options):
    results = fit(family, "a + b | unit + drg", cases, subset="drg < 42", **options)
    table, before = results.drop1(), results.table()
    assert list(table.index) == ["a", "b", "drg"]
    close(table.p_value[["a", "b"]], results.pvalues, 1e-7)
    for term, formula in (("b", ". ~ a"), ("drg", ". ~ . | unit")):
        after = results.update(formula).table()
        assert table.rank_shift[term] == (after["rank"] - before["rank"]).abs().mean()
        assert table.flags_changed[term] == (after.flag != before.flag).sum()


def test_a_lent_sandwich_gives_all_but_the_same_errors(cases):
    whole = fit("gaussian", "a + b + g | unit", cases, cov_type="auto")._regression.full
    own = whole.without(["b"]).model
    with mock.patch.object(submodels, "_MANY_PIECES", 0):
        lent = submodels._with_lent_sandwich(own, whole.model)
    assert lent.covariance.lent is not None
    (ours,), (theirs,) = (model.covariance.residuals.cases.parts for model in (lent, own))
    assert ours.given_leverage is not None
    np.testing.assert_allclose(ours.residuals, theirs.residuals, atol=1e-10)
    close(np.diag(lent.error_model.covariance()), np.diag(own.error_model.covariance()), 0.005)


def test_a_smaller_model_is_calibrated_on_its_own_terms(cases):
    noisy = fit("gaussian", "a + b | unit", cases.assign(b=cases.a + cases.b), error_sd={"a": 0.3})
    close(noisy.anova().p_value["a"], noisy.update(". ~ a").pvalues["a"], 1e-6)


@pytest.mark.parametrize("options", [{"cov_type": "HC3"}, {"se": "w"}, SAMPLED])
def test_adjust_tests_with_its_own_covariance(cases, options):
    results = adj.adjust("y ~ a + g", cases.head(60).assign(w=cases.w / 4), **options)
    table, smaller = results.drop1(), results.update(". ~ a")
    close(table.p_value["a"], results.pvalues["a"])
    close(table.p_value["g"], results.wald_test("g[T.y] = g[T.z] = 0").p_value)
    close(results.anova("wald").p_value, [smaller.pvalues["a"], table.p_value["g"], np.nan])
    assert table.rank_shift["g"] == (smaller.table()["rank"] - results.table()["rank"]).abs().mean()


def test_a_category_is_tested_alike_as_dummies_or_as_levels(cases):
    for family, options in (("poisson", {}), ("gaussian", {"cluster": "pair"})):
        levels = fit(family, "a + C(drg) | unit", cases, **options)
        dummies = levels.update(". ~ a + C(drg, Sum)").drop1()
        close(levels.drop1(), dummies, 1e-6)
        close(levels.wald_test("C(drg)").statistic, dummies.statistic.iloc[1], 1e-6)


def test_classical_linear_tests_take_no_pass(cases):
    results = fit("gaussian", "a * b + g | unit", cases)
    smaller = results.update(". ~ a")
    with (
        mock.patch.object(InMemory, "summarise", side_effect=AssertionError),
        mock.patch.object(InMemory, "derive", side_effect=AssertionError),
    ):
        assert list(results.drop1().index) == list(results.drop1("lr").index) == ["g", "a:b"]
        assert list(results.anova().index) == ["unit", "a", "b", "g", "a:b", "Residuals"]
        assert adj.anova(smaller, results).df[2] == 4


@pytest.mark.parametrize("family", ["gaussian", "binomial", "negbin", "gamma", "cox"])
def test_frequency_weights_are_repeated_rows(cases, family):
    weighted = fit(family, "a + g | unit", cases, weights="w", weight_type="frequency")
    repeated = fit(family, "a + g | unit", cases.loc[cases.index.repeat(cases.w)])
    close(weighted.glance(), repeated.glance(), 1e-6)
    close(weighted.anova().statistic, repeated.anova().statistic, 1e-6)
    close(
        weighted.augment().iloc[:, -2:],
        repeated.augment().groupby(level=0).head(1).iloc[:, -2:],
        1e-5,
    )


@pytest.mark.parametrize(
    ("family", "options", "reason"),
    [
        ("gaussian", SAMPLED, "sampling weights"),
        ("poisson", {"cov_type": "quasi"}, "no distribution"),
        ("binomial", {"firth": True}, "penalised"),
        ("gaussian", {"reliability": {"a": 0.9}}, "by moments"),
    ],
)
def test_a_likelihood_that_does_not_exist_says_why(cases, family, options, reason):
    results = fit(family, "a + b | unit", cases, **options)
    for ask in (lambda: results.llf, lambda: results.aic, lambda: results.drop1("lr")):
        with pytest.raises(adj.DataError, match=reason):
            ask()
    assert np.isnan(results.glance().AIC[0])
    assert "Wald tests" in repr(results.anova())
    close(adj.anova(results.update(". ~ a"), results).p_value[2], results.pvalues["b"])


def test_automatic_cox_errors_lie_near_the_jackknifes(cases):
    few = cases.assign(family=cases.pair % 4).head(240)
    robust = fit("cox", "a + b | unit", few, cluster="family")
    corrected, pieces = robust.update(cov_type="auto"), few.groupby(["unit", "family"]).ngroup()
    moves = [robust.update(data=few[pieces != k]).params - robust.params for k in pieces.unique()]
    jackknife = np.sqrt(np.square(moves).sum(axis=0))
    assert (abs(corrected.bse - jackknife) < abs(robust.bse - jackknife)).all()
    close(corrected.bse, jackknife, 0.05)
    assert "too small" in repr(robust.drop1())


def test_the_tests_of_a_perfect_fit_are_disowned(cases):
    exact = cases.assign(y=cases.a)
    for results in (fit("gaussian", "a + b | unit", exact), adj.adjust("y ~ a + b", exact.head(9))):
        assert "rounding errors" in repr(results.drop1())


def test_amounts_have_no_poisson_likelihood(cases):
    amounts = adj.two_way("cost ~ a | unit", cases, family="poisson", cov_type="auto")
    with pytest.raises(adj.DataError, match="not always a whole number"):
        _ = amounts.bic
    with pytest.raises(adj.DataError, match="for linear models"):
        _ = amounts.rsquared


def test_clusters_and_overdispersion_get_wald_tests(cases):
    clustered = fit("gaussian", "a + b | unit", cases, cluster="pair")
    close(clustered.anova().p_value["b"], clustered.pvalues["b"])
    with pytest.raises(adj.DataError, match="these are clustered"):
        clustered.anova("lr")
    counts = adj.two_way("visits ~ a + b | unit", cases, family="poisson", cov_type="auto")
    close(counts.anova().p_value["b"], counts.pvalues["b"])
    with pytest.warns(adj.AdjustmentWarning, match="may not hold"):
        counts.drop1("lr")
    assert "p-values are too small" in repr(counts.update(cov_type="classical").anova())


def test_fits_that_cannot_be_tested_against_each_other(cases):
    cases["gappy"] = cases.b.where(cases.index > 0)
    first = fit("poisson", "a | unit", cases)
    head = first.update(data=cases.iloc[:-1])
    hazards = fit("cox", "a | unit", cases)
    for pair, message in [
        ((first, first.update(". ~ . + gappy")), "different rows"),
        ((head, first.update(". ~ . + gappy")), "rows, values or weights differ"),
        ((first, first.update("visits ~ . + b")), "responses differ"),
        ((first, first.update(". ~ . + b", family="gaussian")), "families differ"),
        ((first, first.update(". ~ b + g")), "not nested"),
        ((first, first.update(". ~ g + I(a^3)")), "not nested"),
        ((first, first.update(". ~ b | . + drg")), "not nested"),
        ((hazards, hazards.update(". ~ . + b + strata(g)")), "risk sets"),
        ((first, "y ~ a"), "not a str"),
    ]:
        with pytest.raises(adj.DataError, match=message):
            adj.anova(*pair)


def test_hypotheses_are_read_against_the_names():
    names = ["a", "a.b", "a:b", "ns(x, 2)[1]", "ns(x, 2)[2]", "g[T.top - 25%]"]
    terms = {"ns(x, 2)": names[3:5]}

    def read(text):
        return np.column_stack(constraints(text, names, terms, ["twice"])).tolist()

    assert read("a:b = 2 * (a - 1), -a.b / 2") == [
        [-2, 0, 1, 0, 0, 0, -2],
        [0, -0.5, 0, 0, 0, 0, 0],
    ]
    assert read("ns(x,2)") == read(["ns(x, 2)[1] == 0", "`ns(x, 2)[2]`"])
    assert read("g[T.top - 25%] = 1e-3") == [[0, 0, 0, 0, 0, 1, 0.001]]
    assert len(read("a = a.b, a.b = a:b, a = a:b")) == 2
    for text, message in [
        ("a = 0, a = 1", "contradicts"),
        ("a = a", "says nothing"),
        ("a * a.b = 0", "Cannot read"),
        ("a > 0", "Cannot read"),
        ("a / 0 = 1", "Cannot read"),
        ("a.c = 0", "no coefficient 'a.c'"),
        ("twice = 0", "dropped as redundant"),
        ("ns(x, 2) = 1", "as a whole"),
        (np.eye(2), "is text"),
    ]:
        with pytest.raises(adj.AdjformulaError, match=message):
            read(text)


def test_a_table_prints_as_rs_and_pickles_as_a_dataframe(cases):
    table = fit("gaussian", "a + I(b < 0) | unit", cases).drop1()
    assert "< 2e-16 ***" in repr(table)
    assert "I(b &lt; 0)" in table._repr_html_()
    assert b"modelling" not in pickle.dumps(table)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table.copy())


@pytest.mark.parametrize(
    ("family", "options"), [("gaussian", {"cluster": "pair", "cov_type": "HC1"}), ("poisson", {})]
)
def test_dask_gives_the_same(cases, family, options):
    import dask.dataframe as dd

    here = fit(family, "a + g | unit", cases, **options)
    there = fit(family, "a | unit", dd.from_pandas(cases, 1), **options).update(". ~ . + g")
    for verb in ("drop1", "anova", "explain", "glance"):
        close(getattr(there, verb)(), getattr(here, verb)(), 1e-5)
    stored = pickle.loads(pickle.dumps(there))
    close(stored.explain(), here.explain(), 1e-5)
    with pytest.raises(adj.DataError, match="pickled without the cases"):
        stored.update(". ~ a")
    close(there.augment().compute(), here.augment().iloc[:, -6:], 1e-5)
