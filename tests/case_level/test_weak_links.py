"""Units that only a few cases link with the others."""

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from adjformula.case_level.covariance.connecting_cases import connecting_degrees
from tests import simulate
from tests.reference import close

FORMULA = "y ~ x | teacher + pupil"


def weak_links(pupils, teachers, movers=0.02, seed=0, spread=0.2):
    """Simulated: two scores for each pupil, of whom a few change their teacher between them."""
    random = np.random.default_rng(seed)
    first = random.integers(teachers, size=pupils)
    second = np.where(random.random(pupils) < movers, random.integers(teachers, size=pupils), first)
    teacher, pupil = np.append(first, second), np.tile(np.arange(pupils), 2)
    x, noise = random.normal(size=(2, 2 * pupils))
    y = random.normal(0, spread, teachers)[teacher] + random.normal(size=pupils)[pupil] + x + noise
    return pd.DataFrame({"teacher": teacher, "pupil": pupil, "x": x, "y": y})


@pytest.mark.parametrize(("movers", "least"), [(0.05, 0.5), (0.3, 0.85)])
@pytest.mark.parametrize("cluster", [None, "pupil"])
def test_connecting_degrees_lie_below_the_exact_ones(movers, least, cluster):
    results = adj.two_way(FORMULA, weak_links(800, 20, movers), cov_type="HC2", cluster=cluster)
    ratios = connecting_degrees(results._fit.model.residuals) / results.df_effects
    assert least < ratios.median() < 1.05


def test_connecting_degrees_count_repeated_rows():
    data = weak_links(400, 10, 0.2).assign(n=np.resize([1, 2, 3], 800))
    weighted = adj.two_way(FORMULA, data, weights="n", weight_type="frequency")
    repeated = adj.two_way(FORMULA, data.loc[data.index.repeat(data.n)])
    close(*(connecting_degrees(results._fit.model.residuals) for results in (weighted, repeated)))


def test_sandwiches_on_weak_links_point_to_auto():
    weak, strong = (weak_links(800, 20, movers) for movers in (0.04, 0.5))
    robust = adj.two_way(FORMULA, weak, cov_type="HC2")
    assert not simulate.finding(robust, "weak_links").voids
    assert simulate.finding(robust.wild_bootstrap(99), "weak_links").voids
    assert "weak_links" not in simulate.codes(adj.two_way(FORMULA, weak, cov_type="auto"))
    assert "weak_links" not in simulate.codes(adj.two_way(FORMULA, strong, cov_type="HC2"))


def test_large_data_get_the_links_degrees_of_freedom(monkeypatch):
    data = weak_links(800, 20, 0.05)
    exact = adj.two_way(FORMULA, data, cov_type="HC2").df_effects
    monkeypatch.setattr(
        "adjformula.case_level.covariance.crossed_degrees.is_affordable", lambda *_: False
    )
    assert 0.5 < (adj.two_way(FORMULA, data, cov_type="HC2").df_effects / exact).median() < 1
