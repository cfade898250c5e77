"""The contract: every public member of the results, on every family that is registered."""

import inspect
import pickle
from functools import cache
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import adjformula as adj
from adjformula.case_level.families.registry import FAMILIES
from adjformula.common.choices import FamilyName
from tests import simulate
from tests.reference import close

pytestmark = pytest.mark.usefixtures("few_draws")

RESPONSES = {
    "gaussian": "y",
    "binomial": "event",
    "poisson": "count",
    "negbin": "visits",
    "gamma": "amount",
    "cox": "Surv(time, event)",
}
_cases, _random = simulate.cases([50] * 8), np.random.default_rng(1)
CASES = _cases.assign(
    site=_cases.unit // 2,
    year=2020 + _cases.unit % 2,
    size=_cases.unit % 3,
    visits=_random.negative_binomial(2, 2 / (2 + np.exp(1 + _cases.y / 3))),
    amount=_random.gamma(2, np.exp(_cases.y / 3)),
    time=_random.exponential(np.exp(-_cases.x / 2)),
)
ARGUMENTS = {
    "adjust_units": ["~ size"],
    "predict": [CASES[:5]],
    "report": ["report.html"],
    "residual_bootstrap": [99],
    "survival_at": [0.2],
    "unit_reports": ["sheets"],
    "update": [". ~ . - z"],
    "wald_test": ["x = z"],
    "wild_bootstrap": [99],
}
# What a member needs of its family. Without that, it must refuse.
NEEDS = {
    "calibration": "has_calibration",
    "hidden_performance": "is_linear",
    "residual_bootstrap": "is_linear",
    "rsquared": "is_linear",
    "rsquared_adj": "is_linear",
    "rsquared_within": "is_linear",
    "standardized": "has_expected_counts",
    "survival_at": "has_survival",
    "wild_bootstrap": "is_linear",
}
MEMBERS = [name for name in dir(adj.TwoWayResults) if not name.startswith("_")]


@cache
def fit(family):
    formula = f"{RESPONSES[family]} ~ x + z | site:year"
    return adj.two_way(formula, CASES, family=family, better="lower")


def test_the_names_of_the_families_are_stated_alike():
    assert set(FAMILIES) == set(RESPONSES) == set(get_args(FamilyName))


@pytest.mark.parametrize("member", MEMBERS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_member_answers_or_its_family_says_why_not(family, member, tmp_path, monkeypatch):
    def answer():
        results = (
            fit(family).update(subset="site == 0") if member == "unit_reports" else fit(family)
        )
        value = getattr(results, member)
        return value(*ARGUMENTS.get(member, ())) if inspect.ismethod(value) else value

    monkeypatch.chdir(tmp_path)
    is_offered = member not in NEEDS or getattr(FAMILIES[family], NEEDS[member])
    if not is_offered or (member == "theta" and family != "negbin"):
        with pytest.raises((adj.DataError, AttributeError), match="family|Surv|linear models"):
            answer()
    elif isinstance(value := answer(), pd.DataFrame | pd.Series):
        numbers = pd.DataFrame(value).select_dtypes("number")
        assert len(value)
        assert numbers.notna().any().all() or member == "glance"
    else:
        assert value is not None
        assert value == value  # not NaN


@pytest.mark.parametrize("family", FAMILIES)
def test_every_plot_is_drawn_and_a_pickle_gives_the_same(family):
    results = fit(family)
    for kind in results.plot_kinds:
        ax = results.plot(kind)
        assert ax.has_data() or (kind == "sensitivity" and ax.texts), kind  # with no flag to undo
    assert pickle.loads(pickle.dumps(results)).table().equals(results.table())


@pytest.mark.parametrize("family", FAMILIES)
def test_units_with_the_same_cases_get_the_same_estimate_and_no_flag(family):
    copies = pd.concat([CASES[:60].assign(unit=unit) for unit in range(5)])
    formula = f"{RESPONSES[family]} ~ x | unit"
    table = adj.two_way(formula, copies, family=family, cov_type="auto").table()
    close(table["estimate"], [table["estimate"].mean()] * 5)
    assert set(table["flag"]) == {"unclear"}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_distributions_parts_agree(family):
    """The deviance is twice the integral of (y - t) / V(t), and `working` its derivative."""
    distribution, link = fit(family)._fit.model.distribution, FAMILIES[family].link
    outcome, mean = np.array([1.0]), np.array([0.4])
    variance, deviance = distribution.variance, distribution.deviance(outcome, mean)
    close(deviance, [2 * integrate.quad(lambda t: (1 - t) / variance(np.array(t)), 0.4, 1)[0]])
    score = distribution.working(link.link(mean), outcome)[0]
    close(score, (outcome - mean) / variance(mean) * link.slope(mean))
