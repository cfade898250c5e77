import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

import adjformula as adj
from tests import simulate
from tests.reference import close, from_r

R = from_r("frontiers")


@pytest.mark.parametrize("r", R["quantile"], ids=lambda r: str(r["q"]))
def test_equals_quantreg(r, schools):
    results = adj.adjust_quantile(r["formula"], schools, q=r["q"])
    close(results.loss, r["loss"])
    close(results.params, r["params"])
    assert "not_unique" not in simulate.codes(results)


@pytest.mark.parametrize("r", R["tied_quantile"], ids=lambda r: str(r["q"]))
def test_the_loss_equals_quantregs_where_the_fit_is_not_unique(r, schools):
    results = adj.adjust_quantile(r["formula"], schools, q=r["q"])
    close(results.loss, r["loss"])
    assert "not_unique" in simulate.codes(results)


@pytest.mark.parametrize("q", [0.5, 0.9])
def test_standard_errors_approach_the_textbook_ones(q):
    data = simulate.units(20_000)
    design = adj.build_design("~ x + z", data).X.to_numpy()
    variances = q * (1 - q) * np.diag(np.linalg.inv(design.T @ design))
    expected = np.sqrt(variances) / stats.norm.pdf(stats.norm.ppf(q))
    close(adj.adjust_quantile("y ~ x + z", data, q=q).bse, expected, 0.1)


def test_frontier_units_tie_and_the_summary_says_so():
    results = adj.adjust_quantile("y ~ x + z", simulate.units(), q=0.1, better="lower")
    table = results.table()
    assert table["on_frontier"].sum() == 3
    assert set(table["rank"][table["on_frontier"]]) == {1 + (table["residual"] < 0).sum()}
    assert "in a tie at rank" in " ".join(results.summary().as_text().split())


def test_without_covariates_it_is_the_sample_quantile():
    data = pd.DataFrame({"y": [5, 1, 9, 3, 7]})
    close(adj.adjust_quantile("y ~ 1", data, q=0.7).params, [7])


@given(st.integers(0, 10**6), st.floats(0.02, 0.98), st.integers(-9, 9))
def test_the_right_share_lies_below_at_any_scale(seed, q, power):
    data = simulate.units(50, seed)
    residuals = adj.adjust_quantile("y ~ x + g", data.assign(y=data.y * 10.0**power), q=q).resid
    assert (residuals < 0).sum() <= 50 * q <= (residuals <= 0).sum()


@pytest.mark.parametrize("q", [0, 1, 90, "high"])
def test_a_bad_quantile_is_refused(q):
    with pytest.raises(adj.DataError, match="q must be"):
        adj.adjust_quantile("y ~ x", simulate.units(), q=q)


def test_tied_outcomes_get_quantregs_kernel_error():
    scores = np.repeat([2, 3, 4, 5, 6], [10, 20, 40, 20, 10])
    data = pd.DataFrame({"y": [*scores, *scores + 3], "g": np.repeat(["a", "b"], 100)})
    close(adj.adjust_quantile("y ~ g", data, q=0.5).bse.iloc[1], 0.257, 0.02)


@pytest.mark.parametrize(
    "draw",
    [
        lambda random: random.poisson(30, 200),
        lambda random: np.log1p(random.geometric(0.2, 200)),
        lambda random: random.exponential(size=200) * (random.random(200) < 0.3),
    ],
    ids=["counts", "log stays", "mostly zero"],
)
def test_errors_of_tied_outcomes_match_the_spread_of_the_estimates(draw):
    random, groups = np.random.default_rng(0), np.repeat([0, 1], 100)
    fits = [adj.adjust_quantile("y ~ g", {"y": draw(random), "g": groups}) for _ in range(40)]
    spread = np.std([fit.params["g"] for fit in fits])
    assert 0.7 < np.median([fit.bse["g"] for fit in fits]) / spread < 1.5


@pytest.mark.parametrize("wild", [1e12, 1e40])
@pytest.mark.parametrize("formula", ["y ~ density", "y ~ density + C(region)"])
def test_a_wild_outcome_beyond_the_fit_moves_nothing(formula, wild):
    data = adj.datasets.postal_areas()
    before = adj.adjust_quantile(formula, data, q=0.5)
    after = adj.adjust_quantile(formula, data.replace({"y": {data.y.max(): wild}}), q=0.5)
    close(after.params, before.params, 1e-12)
    close(after.bse, before.bse, 0.05)
    for column in ("on_frontier", "raw_rank"):
        assert after.table()[column].equals(before.table()[column])
    assert after.table()["rank"].nunique() == before.table()["rank"].nunique()


def test_a_fit_that_the_duals_do_not_prove_is_refused(monkeypatch):
    def without_a_step(*arguments, **options):
        solution = linprog(*arguments, **options)
        solution.eqlin.marginals[:] = 0
        return solution

    monkeypatch.setattr("scipy.optimize.linprog", without_a_step)
    with pytest.raises(adj.DataError, match="could not be shown"):
        adj.adjust_quantile("y ~ x", simulate.units())


@pytest.mark.parametrize(("better", "q", "other"), [("lower", 0.9, 0.1), ("higher", 0.25, 0.75)])
def test_a_frontier_on_the_worst_side_is_pointed_out(better, q, other):
    def fit(q):
        return adj.adjust_quantile("y ~ x", simulate.units(), q=q, better=better)

    assert f"use q={other}." in simulate.finding(fit(q), "quantile_side").message
    assert "quantile_side" not in simulate.codes(fit(other)) | simulate.codes(fit(0.5))
