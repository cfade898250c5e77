"""Likelihoods, tests and broom's tables beside R's, on the model with dummies or strata."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from tests.reference import close, from_r, real_data

R = from_r("modelling")
pytestmark = pytest.mark.usefixtures("few_draws")
STAYS, SHORT = "los ~ age80 + factor(type) + died", ". ~ age80"
# Each has its data, formula and options, and the smaller model that R tests against it.
MODELS = {
    "gaussian": ("Exam", "normexam ~ standLRT * sex + intake + gappy | school", {}, ". ~ standLRT"),
    "weighted": ("Exam", "normexam ~ standLRT + intake | school", {"weights": "w"}, ". ~ standLRT"),
    "aliased": (
        "Exam",
        "normexam ~ standLRT + sex + twice + schavg + row + intake | school + seat",
        {},
        ". ~ standLRT | school",
    ),
    "binomial": (
        "medpar", "died ~ age80 + factor(type) + white | provnum", {"family": "binomial"}, SHORT,
    ),
    "poisson": (
        "medpar", f"{STAYS} + offset(log(w)) | provnum", {"family": "poisson"},
        ". ~ age80 + offset(log(w))",
    ),
    "gamma": ("medpar", f"{STAYS} | provnum", {"family": "gamma"}, SHORT),
    "negbin": ("medpar", f"{STAYS} | provnum", {"family": "negbin"}, SHORT),
    "cox": (
        "cancer", "Surv(time, status) ~ age + sex + factor(ph.ecog) + wt.loss | inst", {},
        ". ~ age",
    ),
    "districts": (
        "CASchools", "read ~ income * grades + english + lunch", {"weights": "w"}, ". ~ income",
    ),
}  # fmt: skip
LINEAR = ("gaussian", "weighted", "aliased", "districts")


@cache
def data_of(name):
    data = real_data(name)
    number = np.arange(1, len(data) + 1)
    if name == "Exam":
        return data.assign(
            seat=number % 45,
            row=number % 45 // 9,
            twice=2 * data.standLRT - (data.sex == "M"),
            gappy=(data.standLRT**2).where(number % 10 > 0),
        )
    if name == "medpar":
        return data[data.groupby("provnum").died.transform("mean") % 1 > 0]
    if name == "cancer":
        return data.dropna(subset=["inst", "ph.ecog", "wt.loss"]).query("`ph.ecog` < 3")
    return data


@cache
def fitted(name):
    data, formula, options, _ = MODELS[name]
    with warnings.catch_warnings(action="ignore", category=adj.AdjustmentWarning):
        return (adj.two_way if "|" in formula else adj.adjust)(formula, data_of(data), **options)


def table_of(name, which):
    return pd.DataFrame(R[name][which]).set_index("term").astype(float)


def p_values(table):
    return table.filter(like="Pr(").iloc[:, 0]


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_and_criteria(name):
    fit = fitted(name)
    close([fit.llf, fit.aic, fit.bic], [R[name][key] for key in ("llf", "aic", "bic")])


@pytest.mark.parametrize("name", MODELS)
def test_drop1_by_likelihood_ratio(name):
    ours, theirs = fitted(name).drop1("lr"), table_of(name, "drop_lr")
    theirs = theirs.drop(["<none>", "school", "provnum", "strata(inst)"], errors="ignore")
    assert sorted(ours.index) == sorted(theirs.index)
    close(ours.df, theirs.Df[ours.index])
    np.testing.assert_allclose(ours.p_value, p_values(theirs)[ours.index], rtol=2e-6)


@pytest.mark.parametrize("name", LINEAR)
def test_classical_wald_tests_are_rs_f_tests(name):
    ours = fitted(name).drop1()
    theirs = table_of(name, "drop_f").loc[ours.index]
    close(ours[["df", "statistic"]], theirs[["Df", "F value"]])
    full = fitted(name)._regression.full  # the route that every other covariance takes
    tests = [full.wald_of_terms([label]) for label in ours.index]
    close([(test.df, test.statistic) for test in tests], theirs[["Df", "F value"]], 1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_sequential_table(name):
    ours, theirs = fitted(name).anova(), table_of(name, "anova")
    ours = ours[ours.df != 0]  # R leaves out the aliased terms
    assert list(ours.index) == list(theirs.index)
    close(ours.df, theirs.Df)
    np.testing.assert_allclose(ours.p_value, p_values(theirs), rtol=2e-6, atol=1e-300)
    if name in LINEAR:
        close(ours[["sum_sq", "statistic"]], theirs[["Sum Sq", "F value"]])
    elif name == "cox":
        close(ours.deviance, -2 * theirs.loglik)
    else:
        close(ours[["df_resid", "deviance"]], theirs[["Resid. Df", "Resid. Dev"]])


@pytest.mark.parametrize("name", MODELS)
def test_nested_fits(name):
    larger = fitted(name)
    same_rows = {"subset": "!is.na(gappy)"} if name == "gaussian" else {}
    ours = adj.anova(larger.update(MODELS[name][3], **same_rows), larger)
    if name == "negbin":
        close(ours.statistic[2], R[name]["nested"], 1e-7)
        return
    theirs = table_of(name, "nested")
    close(ours.df, theirs.Df)
    close(ours.p_value, p_values(theirs), 1e-6)
    if name != "cox":
        close(ours[["df_resid", "deviance"]], theirs.iloc[:, :2])


def test_a_line_is_nested_in_a_spline():
    line = adj.two_way("normexam ~ standLRT | school", data_of("Exam"))
    spline, theirs = line.update(". ~ ns(standLRT, 4)"), R["spline"]["F"][1]
    close(adj.anova(line, spline).statistic[2], theirs)
    close(adj.anova(line, spline, test="wald").statistic[2], theirs)
    assert adj.anova(spline, line).df[2] == -3


def test_wald_test():
    gaussian = fitted("gaussian").wald_test("standLRT = 2 * gappy, sex[T.M] = 0")
    close(gaussian[["statistic", "df"]], [R["gaussian"]["wald"], 2])
    deaths = fitted("binomial")
    close(deaths.wald_test("factor(type)").statistic, R["binomial"]["wald"], 1e-5)
    close(deaths.drop1().statistic["factor(type)"], R["binomial"]["wald"], 1e-5)


def test_a_joint_test_with_few_clusters_is_near_club_sandwichs():
    exam = data_of("Exam")
    exam = exam.assign(part=np.arange(1, len(exam) + 1) % 4).query("school <= 8")
    formula = "normexam ~ standLRT + intake | school"
    test = adj.two_way(formula, exam, cluster="part", cov_type="HC2").wald_test("intake")
    close(test.statistic, R["hotelling"]["statistic"], 0.01)
    close(test.attrs["df_denominator"], R["hotelling"]["denominator"], 0.1)  # ours approximate


@pytest.mark.parametrize("name", [name for name in MODELS if "glance" in R[name]])
def test_glance_and_augment(name):
    fit, theirs = fitted(name), R[name]
    close(fit.glance().loc[0, list(theirs["glance"])], list(theirs["glance"].values()), 1e-7)
    added = pd.DataFrame(theirs["augment"])
    close(fit.augment()[added.columns].head(25), added, 1e-4 if name == "binomial" else 1e-6)


def test_r_squared():
    fit, theirs = fitted("gaussian"), R["gaussian"]
    close([fit.rsquared, fit.rsquared_within], [theirs["glance"]["r.squared"], theirs["within"]])


def test_augment_of_a_cox_fit():
    added = fitted("cox").augment().head(25)
    close(added[[".fitted", ".resid"]].T, [R["cox"]["fitted"], R["cox"]["resid"]], 1e-6)


@pytest.mark.parametrize(
    ("name", "options"), [("cox", {"exponentiate": True}), ("districts", {"alpha": 0.1})]
)
def test_tidy(name, options):
    ours, theirs = fitted(name).tidy(**options), pd.DataFrame(R[name]["tidy"])
    assert list(ours.columns) == list(theirs.columns)
    close(ours.iloc[:, 1:], theirs.iloc[:, 1:], 1e-6)
