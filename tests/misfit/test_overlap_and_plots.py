"""The finding `poor_overlap`, and the pictures of a risk model."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import adjformula as adj
from adjformula.case_level.views.plotting import for_report, kinds
from tests.misfit.common import cases, fit
from tests.reference import close
from tests.simulate import codes, finding

pytestmark = pytest.mark.usefixtures("few_draws")
RANDOM = np.random.default_rng(0)
DATA = cases(size=100).assign(age=RANDOM.integers(18, 90, 1500), ward=list("abc") * 500)
FORMULA = "y ~ x + z + age + ward | unit"


def with_unit(column, values, data=DATA):
    data = data.copy()
    data.loc[data.unit == 4, column] = np.resize(values, 100)
    return data


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (with_unit("age", range(17)), "have age below 1"),
        (with_unit("age", [3, 30, 9, 70]), "50% have age below"),
        (with_unit("age", range(45, 55)), "have age above 4"),
        (with_unit("age", range(15), DATA.assign(age=DATA.index * 7 % 90)), "age below"),
        (with_unit("ward", ["burns", "a"]), "50% have ward = burns"),
    ],
)
def test_a_unit_with_unlike_cases_is_named_with_its_covariate(data, words):
    found = finding(adj.two_way(FORMULA, data), "poor_overlap")
    assert found.units == (4,) and words in found.message and not found.voids


def test_ordinary_differences_and_tiny_units_are_no_poor_overlap():
    assert "poor_overlap" not in codes(adj.two_way(FORMULA, DATA))
    assert "poor_overlap" not in codes(adj.two_way("y ~ x + z | unit", cases(units=300, size=8)))


def test_a_withheld_unit_is_not_named():
    data = with_unit("age", range(17)).drop(range(400, 450))
    assert "poor_overlap" in codes(adj.two_way(FORMULA, data))
    assert "poor_overlap" not in codes(adj.two_way(FORMULA, data, min_cases=60))


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_xydata()


def test_the_terms_plot_shows_partial_residuals_the_line_and_the_bend():
    data = cases(bend=0.4, size=100)
    ax = fit("measurements", data).plot("terms", covariate="x")
    reference = smf.ols("y ~ x + z + C(unit)", data).fit()
    slope = reference.params["x"]
    close(drawn(ax, "Cases")[:, 1], reference.resid + slope * (data.x - data.x.mean()), 1e-6)
    close(np.polyfit(*drawn(ax, "Model").T, 1)[0], slope)
    assert np.polyfit(*drawn(ax, "Smooth").T, 2)[0] == pytest.approx(0.4, abs=0.08)


def test_the_residuals_plot_shows_the_fits_own():
    results = adj.two_way(FORMULA, DATA)
    close(drawn(results.plot("residuals"), "Cases").T, [results.fittedvalues, results.resid], 1e-6)


def test_the_overlap_plot_starts_with_the_covariate_at_fault():
    results = adj.two_way(FORMULA, with_unit("age", range(17)))
    ax = results.plot("overlap")
    assert ax.get_ylabel() == "age" and drawn(ax, "Unlike")[0, 1] == pytest.approx(8, abs=2)
    assert results.plot("overlap", covariate="ward").get_ylabel().startswith("Cases with ward = ")


@pytest.mark.parametrize("outcome", ["events", "survival"])
def test_outcomes_on_another_scale_are_binned_with_a_panel_for_each_covariate(outcome):
    panels = fit(outcome, cases(outcome, size=60)).plot("terms").figure.axes
    assert [ax.get_xlabel() for ax in panels if ax.axison] == ["x", "z"]
    assert 5 <= len(drawn(panels[0], "Like cases")) <= 25


def test_an_unknown_covariate_is_refused():
    with pytest.raises(adj.DataError, match="Did you mean 'age'"):
        adj.two_way(FORMULA, DATA).plot("terms", covariate="ages")
    assert "terms" not in adj.two_way("y ~ 1 | unit", DATA).plot_kinds


def test_the_report_has_the_pictures_that_a_finding_calls_for():
    def pictures(formula, data):
        analysis = adj.two_way(formula, data)._fit
        offered, shown = kinds(analysis), {kind.caption for kind in for_report(analysis)}
        return {
            name for name in ("terms", "residuals", "overlap") if offered[name].caption in shown
        }

    assert pictures(FORMULA, DATA) == set()
    assert pictures(FORMULA, with_unit("age", range(17))) == {"overlap"}
    assert pictures("y ~ x + z | unit", cases(bend=0.3)) == {"terms", "residuals"}
