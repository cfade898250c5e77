import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import adjformula as adj
from adjformula.common.weights import WeightSummary
from tests import simulate
from tests.reference import close, from_r

DATA = simulate.units(24)


@pytest.mark.parametrize("formula", ["y ~ ns(x, 3) + scale(z) + g", "log(y) ~ . - w - name"])
@pytest.mark.parametrize("current", [24, 15])
def test_frequency_weights_equal_repeated_rows(formula, current):
    data = DATA.assign(k=DATA.k - 1, y=DATA.y.mask(DATA.index == 3))
    long = data.loc[data.index.repeat(data.k)].drop(columns="k")
    weighted = adj.adjust(
        formula, data[:current], past=data[current:], weights="k", weight_type="frequency"
    )
    repeated = adj.adjust(formula, long[long.index < current], past=long[long.index >= current])
    first = ~repeated.table().index.duplicated()
    assert weighted.table().index.equals(repeated.table().index[first])
    for name in ("params", "bse", "pvalues", "scale", "rsquared", "nobs", "df_resid"):
        close(getattr(weighted, name), getattr(repeated, name))
    for name in ("table", "sensitivity", "ranking_errors"):
        close(
            getattr(weighted, name)().astype(float), getattr(repeated, name)()[first].astype(float)
        )
    matrix = repeated.ranking_error_matrix().loc[first, first]
    close(weighted.ranking_error_matrix(), matrix, 1e-6)  # an arcsine at 1 keeps half its digits
    close(weighted.predict(DATA), repeated.predict(DATA))
    close(weighted.to_statsmodels().bse, repeated.bse)
    pd.testing.assert_frame_equal(weighted.diagnostics(), repeated.diagnostics())
    assert f"standing for {len(first)}" in weighted.summary().as_text()


@pytest.mark.parametrize("factor", [1, 1e-4])
def test_sampling_weights_equal_svyglm_at_any_scale(schools, factor):
    data, r = schools.assign(w=schools.students * factor), from_r("survey")
    formula = "read ~ log(income) + english + grades"
    results = adj.adjust(formula, data, weights="w", weight_type="sampling")
    for name in ("params", "bse", "pvalues"):
        close(getattr(results, name), r[name])
    close(results.cov_params(), r["covariance"])
    close(results.conf_int(), r["conf_int"])
    close(results.to_statsmodels().conf_int(), r["conf_int"])
    close(results.scale, np.average(results.resid**2, weights=data.w) * 420 / 416)


def test_sampling_weights_leave_all_performances_equally_variable():
    data = DATA.assign(w=DATA.w**3)
    results = adj.adjust("y ~ x + z", data, weights="w", weight_type="sampling")
    design, w = adj.build_design("~ x + z", data).X.to_numpy(), data.w.to_numpy()
    maker = np.eye(24) - design @ np.linalg.solve(design.T * w @ design, design.T * w)
    close(results.table()["correlation"], np.diag(maker) / np.linalg.norm(maker, axis=1))
    truth = np.random.default_rng(0).normal(size=(20_000, 24))
    gaps = stats.rankdata(truth @ maker.T, axis=1) - stats.rankdata(truth, axis=1)
    close(results.ranking_errors(), np.sqrt(np.mean(gaps**2, axis=0)), 0.04)


def test_weights_of_doubtful_meaning_are_pointed_out():
    data = simulate.units(200)
    spread = np.random.default_rng(1).normal(size=200)

    def doubts(weights, y=data.y, **options):
        results = adj.adjust("y ~ x + z", data.assign(w=weights, y=y), weights="w", **options)
        return "weights_meaning" in simulate.codes(results)

    assert doubts(data.k) and doubts(50 * data.w) and doubts(data.w / data.w.mean())
    assert not doubts(data.w) and not doubts(1)
    assert not doubts(50 * data.w**2, y=spread / data.w)
    assert not any(doubts(data.k, weight_type=t) for t in ("precision", "frequency", "sampling"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight_type": "sampling"}, "there are none"),
        ({"weights": "k", "weight_type": "survey"}, "must be one of"),
        ({"weights": "w", "weight_type": "frequency"}, "whole numbers"),
        ({"weights": "huge", "weight_type": "frequency"}, "stand for 24,000,000,000 units"),
    ],
)
def test_weights_that_cannot_mean_that_are_refused(options, message):
    with pytest.raises(adj.DataError, match=message):
        adj.adjust("y ~ x", DATA.assign(huge=10**9), **options)


@given(st.lists(st.sampled_from([0.5, 1, 2, 40]), max_size=9), st.integers(0, 9))
def test_summaries_of_weights_merge(weights, cut):
    first, second, whole = (
        WeightSummary.of(np.array(part, float)) for part in (weights[:cut], weights[cut:], weights)
    )
    assert first.merge(second) == whole
