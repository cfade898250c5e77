"""How much unmeasured case mix would undo each flag."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.coverage.missed import fit, pupils
from tests.reference import close


@pytest.fixture(autouse=True)
def _quickly():
    with few_draws():
        yield


def varied(kind):
    return pupils(np.random.default_rng(0), kind, 1, units=15, cases=100, spread=0.6)


@cache
def fitted(kind="gaussian"):
    return fit(varied(kind), kind)


def words(summary):
    return " ".join(summary.as_text().split())


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "cox"])
def test_the_bounds_widen_by_a_multiple_of_the_adjustment(kind):
    results = fitted(kind)
    effects, plain, table = (
        results.effects(),
        results.compare(alpha=0.1),
        results.sensitivity(0.4, 0.1),
    )
    moved = effects["estimate"] - effects["raw_mean"]
    yardstick = np.maximum(moved.abs(), moved.std())
    assert list(table) == ["difference", "lower", "upper", "flag", "breakdown"]
    close(table["lower"], plain["lower"] - 0.4 * yardstick)
    close(table["upper"], plain["upper"] + 0.4 * yardstick)
    assert ((table["breakdown"] > 0) == (plain["flag"] != "unclear")).all()


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.floats(0, 4))
def test_a_flag_stands_just_as_long_as_its_breakdown_is_not_reached(hidden):
    table, flags = fitted().sensitivity(hidden), fitted().compare()["flag"]
    assert table["flag"].tolist() == flags.where(table["breakdown"] > hidden, "unclear").tolist()


def test_exposure_is_no_adjustment():
    data = varied("poisson")
    data["years"] = 1.0 + 3 * (data.unit % 2)
    data["y"] = np.random.default_rng(1).poisson(data.years * np.exp(data.ability + data.unit / 10))
    results = adj.two_way("y ~ ability + offset(log(years)) | unit", data, family="poisson")
    rates = results.effects(per=data.years.mean())
    moved = rates["estimate"] - rates["raw_mean"]
    widening = results.sensitivity(1)["upper"] - results.compare()["upper"]
    close(widening, np.maximum(moved.abs(), moved.std()))


def test_withheld_units_stay_withheld():
    results = fit(varied("gaussian"), min_cases=80)
    withheld = results.effects()["cases"] < 80
    assert withheld.any()
    assert (results.sensitivity().isna().all(axis=1) == withheld).all()


def test_without_an_adjustment_there_is_no_yardstick():
    results = adj.two_way("y ~ 1 | unit", varied("gaussian"))
    with pytest.raises(adj.DataError, match="nothing to measure it against"):
        results.sensitivity()
    assert "could not be measured" not in words(results.summary(max_units=None))
    with pytest.raises(adj.DataError, match="hidden must be"):
        fitted().sensitivity(-1)


def test_the_summary_and_the_plot_say_what_the_table_does():
    results = fitted()
    table = results.sensitivity(0.5)
    flagged, left = (table["breakdown"] > 0).sum(), (table["flag"] != "unclear").sum()
    firmest = np.floor(10 * table["breakdown"].max()) / 10
    text = words(results.summary(hidden=0.5))
    assert f"on {table['breakdown'].idxmax()}, holds unless" in text
    assert f"matters {firmest:g} times as much as all that was" in text
    assert f"{left} of the {flagged} verdicts would stand" in text
    assert "Sensitivity to unmeasured case mix" in text
    assert "holds unless" in words(results.summary())
    names = [label.get_text() for label in results.plot("sensitivity").get_yticklabels()]
    assert names == table["breakdown"].nlargest(flagged).index.astype(str).tolist()
