import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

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
