"""What the case-level summary, plots and report say."""

import re

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from tests import simulate
from tests.present.pages import drawn, rows, words
from tests.reference import close


def shifted(sizes, effects):
    unit = np.repeat(np.arange(len(sizes)), sizes)
    noise = np.random.default_rng(5).normal(size=len(unit))
    return pd.DataFrame({"unit": [f"u{u}" for u in unit], "y": np.array(effects)[unit] + noise})


def test_the_spread_opens_every_form_of_the_summary():
    results = adj.two_way("y ~ x | unit", simulate.cases([40] * 12), cov_type="auto")
    summary, spread = results.summary(), results.spread()
    assert summary.as_text().splitlines()[2].startswith("This compares y between 12 units, on 480")
    sd = float(re.search(r"standard deviation is (\S+)", words(summary))[1])
    assert sd == pytest.approx(spread["sd"], rel=0.05)
    for text in (summary.as_html(), summary.as_latex()):
        assert text.index("The units really differ") < text.index("Formula")
    equal = adj.two_way("y ~ 1 | unit", shifted([30] * 8, [0] * 8))
    assert "there may be nothing to rank" in words(equal.summary())


def test_large_flagged_units_come_before_tiny_extreme_ones():
    results = adj.two_way("y ~ 1 | unit", shifted([1] * 60 + [900] * 4, [0] * 62 + [0.3, -0.3]))
    table = results.table()
    assert table["rank"][["u62", "u63"]].between(10, 54).all()
    shown = rows(results.summary(max_units=6))
    assert [(row[0], row[6]) for row in shown[:2]] == [("u62", "better"), ("u63", "worse")]
    assert len(shown) == 6
    assert "58 more" in words(results.summary(max_units=6))


def test_a_logarithm_is_told_in_the_outcomes_own_units():
    data = shifted([200] * 4, [0, 0, 0, 0.5]).assign(stay=lambda d: np.exp(d.y))
    for response in ("log(stay)", "log10(stay)"):
        results = adj.two_way(f"{response} ~ 1 | unit", data, better="lower")
        means = np.exp(data.groupby("unit").y.mean())
        excess = means["u3"] / np.exp(data.y.mean()) - 1
        assert f"u3: stay {excess:.0%} higher" in words(results.summary())
        assert {row[0]: float(row[3]) for row in rows(results.summary())} == pytest.approx(
            means.to_dict(), abs=0.006
        )
        points = np.concatenate([line.get_ydata() for line in drawn(results, None).lines[:-1]])
        close(np.sort(points), np.sort(means))


def test_failed_intervals_give_one_remedy_and_no_verdict(tmp_path, pictures):
    random, child = np.random.default_rng(3), np.repeat(np.arange(600), 4)
    noise = np.exp(random.normal(0, 0.7, 600)[child] + random.normal(0, 0.3, len(child)))
    data = pd.DataFrame({"unit": child // 30, "child": child, "y": noise + (child < 30)})
    results = adj.two_way("y ~ 1 | unit", data)
    assert {"dependent_cases", "skewed"} <= {found.code for found in results.warnings}
    assert (results.table()["flag"] != "unclear").any()
    summary = results.summary(outliers=True, fdr=True)
    page = results.report(tmp_path / "r.html", outliers=True).read_text("utf-8")
    assert summary.as_text().splitlines()[2].startswith("These intervals do not hold")
    assert "fit again with cov_type='auto', cluster='child'." in summary.as_text()
    assert page.index("do not hold") < page.index("<figure>") < page.index("To mend this")
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), page):
        text = re.sub(r"<(style|script)>.*?</\1>|[Hh]igher is better", "", text, flags=re.DOTALL)
        assert not re.search("better|worse|unusually", text)
    for ax in (*pictures, drawn(results, "funnel")):
        assert not {"^", "v"} & {line.get_marker() for line in ax.lines}
    mended = adj.two_way("y ~ 1 | unit", data, cov_type="auto", cluster="child").summary()
    assert "clearly better (0)" in words(mended)
    assert "Clusters: 600 of child" in words(mended)


def test_withheld_units_show_only_their_cases():
    data = shifted([30] * 6 + [3], [0] * 6 + [1])
    results = adj.two_way("y ~ 1 | unit", data, min_cases=5)
    summary = results.summary(max_units=None, outliers=True, shrink=True)
    assert [line.split() for line in summary.as_text().splitlines() if line[:2] == "u6"] == [
        ["u6", "3"]
    ]
    for kind in ("caterpillar", "rank_intervals", "funnel", "outliers", "ranks"):
        lines = drawn(results, kind).lines
        assert sum(len(line.get_xdata()) for line in lines if line.get_marker() != "None") == 6


def test_sets_that_nothing_links_are_shown_apart():
    data = shifted([40] * 5, [0, 0, 0, 9, 9])
    data["drg"] = np.arange(200) % 3 + 3 * (data.unit >= "u3")
    results = adj.two_way("y ~ 1 | unit + drg", data)
    text = results.summary().as_text()
    assert re.findall(r"^-- Set (\d): (\d) units", text, re.MULTILINE) == [("1", "3"), ("2", "2")]
    assert [row[7] for row in rows(results.summary())] == list("12312")
    assert "adjusted for drg (6 levels)" in text
    assert np.abs(drawn(results, None).lines[0].get_ydata()).max() < 1


def test_changes_show_unasked_for_periods_alone():
    data = shifted([50] * 6, [0, 0, 0, 2, 0, 0])
    data = data.assign(school=np.repeat(list("abc"), 100), year=2020 + np.arange(300) // 50 % 2 * 2)
    results = adj.two_way("y ~ 1 | school:year", data)
    assert "1 clearly got better (b / 2022)" in words(results.summary())
    assert rows(results.summary(), "Changes")[0][:3] == ["b / 2022", "50", "2020"]
    assert "Changes" not in words(results.summary(changes=False))
    bars = [
        bar[:, 1] for group in drawn(results, "changes").collections for bar in group.get_segments()
    ]
    close(sorted(map(tuple, bars)), results.changes()[["lower", "upper"]].sort_values("lower"))
    wards = adj.two_way("y ~ 1 | school:ward", data.assign(ward=data.year - 2019))
    assert "Changes" not in words(wards.summary())


def test_the_summary_says_which_expected_counts_are_in_use():
    data = pd.DataFrame({"unit": list("abcd"), "y": [30, 60, 45, 15], "e": [20, 40, 30, 10]})
    results = adj.two_way("y ~ offset(log(e)) | unit", data, family="poisson", better="lower")
    assert "rescaled to this sample's total (150 observed, 100 by" in words(results.summary())
    outside = results.summary(rescale=False)
    assert "the units have 150% of the events that the outside standard" in words(outside)
    assert {row[4] for row in rows(outside, "Standardised")} == {"1.50"}
    against = results.summary(target=100, per=100)
    assert "against the target of 100 per 100" in words(against)
    flags = results.compare(target=100, per=100)["flag"]
    assert {row[0]: row[7] for row in rows(against)} == flags.to_dict()
    assert flags["b"] == "worse"


def test_binomial_fits_show_their_calibration():
    results = adj.two_way("event ~ x | unit", simulate.cases([60] * 6), family="binomial")
    table = results.calibration()
    assert f"c-statistic {table.attrs['c_statistic']:.3f}" in words(results.summary())
    points = drawn(results, "calibration").lines[0].get_xydata()
    close(points, table[["expected", "observed"]].div(table["cases"], axis=0))


def test_the_widened_limits_enclose_the_ordinary_units():
    effects = np.append(np.random.default_rng(1).normal(0, 0.5, 58), [3, -3])
    results = adj.two_way("y ~ 1 | unit", shifted([80] * 60, effects))
    ax, p_values = drawn(results, "outliers"), results.outliers()["p_value"]
    sizes, values = np.vstack([line.get_xydata() for line in ax.lines[5:]]).T
    for at, alpha in ((0, 0.05), (2, 0.002)):
        lower, upper = (np.interp(sizes, *line.get_data()) for line in ax.lines[at : at + 2])
        assert ((values < lower) | (values > upper)).sum() == (p_values < alpha).sum() >= 2
    assert "Widened 99.8% limits" in drawn(results, "funnel").get_legend_handles_labels()[1]
    assert "unusually good (u58" in words(results.summary())


def test_survival_names_its_event_and_draws_its_curves(tmp_path, pictures):
    data = shifted([40] * 3, [0] * 3).assign(time=lambda d: np.exp(d.y), status=[1, 2, 2] * 40)
    results = adj.two_way("Surv(time, status) ~ 1 | unit", data)
    summary, at_one = results.summary(survival_at=1), results.survival_at(1)["estimate"]
    assert "the event is status = 2; 80 events" in words(summary)
    assert "counting more events as better" in words(summary)
    shown = {row[0]: float(row[2]) for row in rows(summary, "Survival")}
    assert shown == pytest.approx(at_one.to_dict(), abs=5e-4)
    several = results.summary(survival_at=[0.5, 1])
    assert (
        rows(several, "Survival to time 1")
        == rows(summary, "Survival")
        != rows(several, "Survival")
    )
    with pytest.raises(adj.DataError, match="or a list of them"):
        results.summary(survival_at=[1, -1])
    times, curve = drawn(results, "survival", units=["u1"]).lines[0].get_data()
    assert curve[np.searchsorted(times, 1, "right") - 1] == pytest.approx(at_one["u1"])
    results.report(tmp_path / "r.html")
    assert pictures[1].get_title("left").startswith("Survival")
