import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import adjformula as adj
from adjformula.inference.events.count_limits import control_limits
from tests import simulate
from tests.models import MODELS
from tests.reference import close

pytestmark = pytest.mark.usefixtures("few_draws")


def test_every_kind_draws_on_the_given_axes_whatever_the_labels(any_results):
    for kind in any_results.plot_kinds:
        ax = Figure().add_subplot()
        if kind == "sensitivity" and kind != any_results.plot_kinds[0]:
            with pytest.raises(adj.DataError, match="intercept"):
                any_results.plot(kind, ax=ax)
            continue
        assert any_results.plot(kind, ax=ax) is ax
        ax.figure.draw_without_rendering()  # raises if a label is taken for mathematics
        assert ax.has_data()
        assert all([ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel()])


def test_the_caterpillar_draws_the_intervals_with_a_shape_for_each_flag():
    results = adj.two_way("y ~ x | unit", simulate.cases([40] * 10))
    ax, table = results.plot(alpha=0.1), results.table(0.1).sort_values("rank")
    bars = sorted((a[0], a[1], b[1]) for group in ax.collections for a, b in group.get_segments())
    close(bars, table[["rank", "lower", "upper"]])
    assert len({line.get_marker() for line in ax.lines[:3]}) == table["flag"].nunique() == 3


def test_funnel_limits_cross_where_a_unit_becomes_significant():
    results = adj.two_way("y ~ x | unit", simulate.cases([40] * 30, spread=0.25))
    ax, comparison = results.plot("funnel"), results.compare(simultaneous=False)
    sizes, values = np.vstack([line.get_xydata() for line in ax.lines[5:]]).T
    for upper, alpha in ((ax.lines[1], 0.05), (ax.lines[3], 0.002)):
        limit = np.interp(sizes, *upper.get_data()) - results.average
        outside = np.abs(values - results.average) > limit
        assert outside.sum() == (comparison["p_value"] < alpha).sum() > 0


def test_count_limits_lie_between_the_exact_quantiles_or_are_absent():
    expected = np.array([0.3, 12, 300])
    for rate, law in ((0, stats.poisson(expected[1:])), (0.3, stats.binom([40, 1000], 0.3))):
        limits = control_limits(expected, rate, 0.025) * expected
        assert np.abs(limits[:, 1:] - law.ppf([[0.025], [0.975]])).max() < 1
        assert np.isnan(limits[:, 0]).tolist() == [True, rate > 0]


def test_bad_requests_are_explained(monkeypatch):
    results = MODELS["two_way"]()
    with pytest.raises(adj.DataError, match="'caterpillar', 'funnel'"):
        results.plot("pie")
    with pytest.raises(adj.DataError, match="no option 'rho'"):
        results.plot(rho=0.3)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        results.plot()
