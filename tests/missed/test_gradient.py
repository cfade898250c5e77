"""The finding that the effects go with the units' intake."""

import numpy as np
import pytest

import adjformula as adj
from adjformula.case_level.checks.intake_gradient import find_gradient
from adjformula.case_level.results.base import analysis_of
from tests.coverage.cells import few_draws
from tests.coverage.missed import fit, pupils


def gradient(results):
    analysis = analysis_of(results)
    return find_gradient(analysis.study, analysis.model)


@pytest.mark.parametrize("kind", ["gaussian", "factor", "gamma"])
def test_the_named_reliability_explains_the_gradient_away(kind):
    data = pupils(np.random.default_rng(0), kind, cases=80)
    with few_draws():
        (found,) = [f for f in fit(data, kind).warnings if f.code == "intake_gradient"]
    named = found.remedies[0].value
    assert not found.voids
    assert named["pretest"] == pytest.approx(0.8, abs=0.06)
    assert f"A reliability of {named['pretest']} for pretest would explain it away" in found.message
    assert gradient(fit(data, kind, reliability=named)) is None


def test_too_slight_a_correction_leaves_a_gradient_and_the_same_advice():
    data = pupils(np.random.default_rng(1), reliability=0.7, cases=80)
    before, after = gradient(fit(data)), gradient(fit(data, reliability={"pretest": 0.9}))
    assert after.reliability == pytest.approx(before.reliability, abs=0.01)


def test_a_right_correction_leaves_none_in_many_small_units():
    random = np.random.default_rng(2)
    data = pupils(random, reliability=0.6, units=3000, cases=5)
    data["y"] = data.ability + random.normal(0, 0.3, len(data))
    assert gradient(fit(data)).correlation > 0.2
    corrected = fit(data, error_sd={"pretest": "sem"})
    assert gradient(corrected) is None
    assert corrected.hidden_performance().p_value > 0.05


def test_a_gradient_against_the_slope_is_not_put_down_to_noise():
    data = pupils(np.random.default_rng(3), reliability=1)
    data["y"] -= 0.5 * data.groupby("unit").ability.transform("mean")
    found = gradient(fit(data))
    assert (found.term, found.correlation < -0.5, found.reliability) == ("pretest", True, None)


def test_one_odd_unit_makes_no_gradient():
    data = pupils(np.random.default_rng(4), reliability=1, units=30)
    data.loc[data.unit == 0, ["pretest", "y"]] += 6
    assert gradient(fit(data)) is None


def test_a_slight_gradient_among_very_many_units_is_left_alone():
    random = np.random.default_rng(5)
    data = pupils(random, reliability=1, units=4000, cases=5, spread=0.5)
    intake = data.groupby("unit").ability.transform("mean")
    assert gradient(fit(data.assign(y=data.y + 0.12 * intake))) is None
    assert gradient(fit(data.assign(y=data.y + 0.5 * intake))).term == "pretest"


def test_a_spline_is_tested_as_one_term():
    data = pupils(np.random.default_rng(6), cases=80)
    found = gradient(adj.two_way("y ~ ns(pretest, 3) | unit", data))
    assert (found.term, found.reliability) == ("ns(pretest, 3)", None)


def test_years_of_one_school_are_not_counted_as_separate_evidence():
    random, fired = np.random.default_rng(7), 0
    for _ in range(15):
        data = pupils(random, reliability=1, units=12, cases=400, spread=0.5)
        fired += bool(
            gradient(adj.two_way("y ~ pretest | unit:year", data.assign(year=data.index % 10)))
        )
    assert fired <= 1
