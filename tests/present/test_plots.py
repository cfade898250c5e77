import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import adjformula as adj
from adjformula.inference.events.count_limits import control_limits
from tests import simulate
from tests.models import MODELS
from tests.present.pages import drawn, texts
from tests.reference import close

pytestmark = pytest.mark.usefixtures("few_draws")


def test_every_kind_draws_on_the_given_axes_whatever_the_labels(any_results):
    for kind in any_results.plot_kinds:
        ax = Figure().add_subplot()
        if kind == "sensitivity" and "~ 0 +" in repr(any_results):
            with pytest.raises(adj.DataError, match="intercept"):
                any_results.plot(kind, ax=ax)
            continue
        assert any_results.plot(kind, ax=ax) is ax
        ax.figure.draw_without_rendering()  # raises if a label is taken for mathematics
        assert ax.has_data() or "no verdict to undo" in " ".join(texts(ax))
        title = any(panel.get_title("left") for panel in ax.figure.axes)
        assert all([title, ax.get_xlabel(), ax.get_ylabel()])


def bars(ax, along):
    """The ends of the thin bars and of the thick ones, in the order of the units."""
    groups = [group.get_segments() for group in ax.collections if len(group.get_segments())]
    for kind in (groups[::2], groups[1::2]):
        ordered = sorted(
            (bar for group in kind for bar in group), key=lambda bar: bar[0, 1 - along]
        )
        yield np.array(ordered)[:, :, along]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_caterpillars_thin_bars_miss_the_average_just_for_the_flagged(family):
    response = {"gaussian": "y", "poisson": "count"}[family]
    data = simulate.cases([40] * 20, spread=0.4)
    results = adj.two_way(f"{response} ~ x | unit", data, family=family)
    ax, table = results.plot(alpha=0.1), results.table(0.1).sort_values("rank")
    thin, thick = bars(ax, 1)
    close(thick, table[["lower", "upper"]])
    misses = [
        (ends[:, 0] > results.average) | (ends[:, 1] < results.average) for ends in (thin, thick)
    ]
    assert misses[0].tolist() == (table["flag"] != "unclear").tolist() != misses[1].tolist()
    assert len({line.get_marker() for line in ax.lines[:-1]}) == table["flag"].nunique()
    assert {"90% for one unit", "90% for all at once: decides the verdict"} <= set(texts(ax))


@pytest.mark.parametrize(("units", "name"), [(50, "{}"), (90, "Practice {}")])
def test_the_caterpillar_names_the_flagged_and_the_highlighted(units, name):
    data = simulate.cases([30] * units, spread=0.25)
    results = adj.two_way("y ~ x | unit", data.assign(unit=data["unit"].map(name.format)))
    flags = results.compare()["flag"]
    flagged, ordinary = flags.index[flags != "unclear"], flags.index[flags == "unclear"][0]
    assert len(flagged) > 1
    named = drawn(results, highlight=ordinary).texts
    assert sorted(text.get_text() for text in named) == sorted([*flagged, ordinary])
    assert [text.get_text() for text in named if text.get_fontweight() == "bold"] == [ordinary]


def test_few_long_names_make_a_forest_plot_and_many_show_the_notable():
    data = simulate.cases([20] * 60).assign(
        unit=lambda d: d["unit"].map("University Hospital {}".format)
    )
    few, many = (
        adj.two_way("y ~ x | unit", part)
        for part in (data[data["unit"].isin(data["unit"].unique()[:13])], data)
    )
    ax, table = drawn(few), few.table().sort_values("rank")
    assert [label.get_text() for label in ax.get_yticklabels()] == table.index.tolist()
    close(list(bars(ax, 0))[1], table[["lower", "upper"]])
    plainest = many.compare()["difference"].abs().idxmin()
    assert plainest not in texts(drawn(many, "forest"))
    shown = texts(drawn(many, "forest", highlight=[plainest]))
    assert {plainest, "Effects with 95% intervals (40 of 60 units)"} <= set(shown)


def test_any_plot_of_units_takes_a_highlight(any_results):
    label, kind = any_results.table().index[-1], any_results.plot_kinds[0]
    ring = drawn(any_results, kind, highlight=label).lines[-1]
    assert (len(ring.get_xdata()), ring.get_markerfacecolor()) == (1, "none")
    with pytest.raises(adj.DataError, match="no unit 'nobody'"):
        drawn(any_results, kind, highlight="nobody")


def test_the_funnel_and_the_outliers_plot_say_why_they_mark_different_units(medpar):
    results = adj.two_way("died ~ age80 | provnum", medpar, family="binomial", better="lower")
    assert (results.outliers()["flag"] != results.compare()["flag"]).any()
    assert "The outliers plot asks instead" in " ".join(texts(drawn(results, "funnel")))
    assert "all 54 units allowed for, and they mark none" in " ".join(
        texts(drawn(results, "outliers"))
    )
    with pytest.raises(adj.DataError, match="no point for each unit"):
        drawn(results, "calibration", highlight=30001)


def test_every_survival_curve_of_a_few_is_named_at_a_height_of_its_own():
    data = simulate.cases([15] * 18).assign(time=lambda d: np.exp(d["y"]))
    ax = drawn(
        adj.two_way("Surv(time, event) ~ x | unit", data), "survival", labels={"time": "Days"}
    )
    assert sorted(int(text.get_text()) for text in ax.texts) == list(range(18))
    assert np.diff(sorted(text.xyann[1] for text in ax.texts)).min() > 0.035
    assert ax.get_xlabel() == "Days"


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_no_quantile_plot_is_offered_for_yes_or_no(family):
    results = adj.two_way("event ~ x | unit", simulate.cases(), family=family)
    assert "qq" not in results.plot_kinds
    with pytest.warns(adj.AdjustmentWarning, match="cannot be normal"):
        drawn(results, "qq")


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
