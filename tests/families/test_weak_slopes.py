"""A covariate that is almost constant within units."""

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from tests import simulate

pytestmark = [
    pytest.mark.usefixtures("few_draws"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


def fit(family, within, seed):
    random, unit = np.random.default_rng(seed), np.repeat(np.arange(30), 60)
    z = random.normal(size=30)[unit] + within * random.normal(size=len(unit))
    y = random.random(len(z)) < 0.1 if family == "binomial" else random.poisson(0.1, len(z))
    return adj.two_way(
        "y ~ z | unit", pd.DataFrame({"y": y * 1, "z": z, "unit": unit}), family=family
    )


@pytest.mark.parametrize("family", ["poisson", "negbin", "binomial"])
@pytest.mark.parametrize("within", [3e-4, 1e-6])
def test_a_slope_that_no_rate_can_bear_is_refused(family, within):
    with pytest.raises(adj.DataError, match=r"z is almost constant within units.*adjust_units"):
        fit(family, within, 1)


@pytest.mark.parametrize("family", ["poisson", "negbin", "binomial"])
def test_a_weak_slope_is_named_in_a_summary_without_overflow(family):
    results = fit(family, 0.02, 0)
    assert "z" in simulate.finding(results, "weak_adjustment").message
    assert "nan" not in str(results.summary()).split()
    assert results.compare().notna().all(axis=None)


def test_a_unit_without_events_leaves_the_spread_finite():
    results = fit("poisson", 0.02, 39)
    assert results.effects()["estimate"].min() == 0
    assert np.isfinite(results.spread()).all()
