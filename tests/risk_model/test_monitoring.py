"""CUSUM and VLAD charts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import adjformula as adj
from adjformula.risk_model.model import standard_of
from tests.reference import close
from tests.risk_model.data import few_excursions, fitted, year


def years(outcome, units=3, cases=40, **changes):
    random = np.random.default_rng(5)
    fit = fitted(year(random, outcome, 10, 60), outcome)
    return fit, fit.risk_model(), year(random, outcome, units, cases, **changes)


# Each case's log density, from its outcome, its mean and the fit.
DENSITIES = {
    "deaths": lambda y, mean, fit: stats.bernoulli.logpmf(y, mean),
    "normal": lambda y, mean, fit: stats.norm.logpdf(y, mean, fit.scale**0.5),
    "Poisson": lambda y, mean, fit: stats.poisson.logpmf(y, mean),
    "gamma stays": lambda y, mean, fit: stats.gamma.logpdf(y, 1 / fit.scale, 0, mean * fit.scale),
    "negative binomial": lambda y, mean, fit: stats.nbinom.logpmf(
        y, fit.theta, fit.theta / (fit.theta + mean)
    ),
}


@pytest.mark.usefixtures("rough_limits")
@pytest.mark.parametrize(("better", "factor"), [("lower", 2), ("higher", 1 / 2)])
@pytest.mark.parametrize("outcome", DENSITIES)
def test_the_paths_are_those_of_a_plain_loop(outcome, better, factor):
    fit, model, new = years(outcome)
    new["day"] //= 1 + new.unit  # ties in all units but the first
    charts, rows = model.monitor(new, time="day", better=better), []
    for _, cases in new.assign(mean=model.predict(new)).groupby("unit"):
        cusum = vlad = 0
        for day, tied in cases.groupby("day"):
            for y, mean in zip(tied.y, tied["mean"], strict=True):
                worse = {
                    "deaths": factor * mean / (1 - mean + factor * mean),
                    "normal": mean + np.log2(factor) * fit.scale**0.5,
                }.get(outcome, factor * mean)
                cusum += DENSITIES[outcome](y, worse, fit) - DENSITIES[outcome](y, mean, fit)
                vlad += mean - y
            cusum = max(cusum, 0)
            rows.append((day, cusum, vlad))
    paths = charts.paths()
    close(paths[["time", "cusum", "vlad"]], rows)
    close(charts.table()["peak"], paths.groupby(level=0)["cusum"].max())


@pytest.mark.parametrize(("cases", "tied"), [(150, 1), (150, 50), (15, 1)])
def test_a_limit_is_passed_as_often_as_plain_simulation_says(cases, tied):
    _, model, new = years("deaths", 1, cases, mix=0)
    new = new.sort_values("day").assign(day=lambda data: data.day // tied)
    limit = model.monitor(new, time="day", alpha=0.01).table()["limit"].iloc[0]
    random, standard, risks = np.random.default_rng(6), standard_of(model), model.predict(new)
    design = np.c_[np.ones(cases), np.c_[new.x, new.g == "b", new.g == "c"] - standard.centres]
    gradient = np.average(design, axis=0, weights=risks * (1 - risks))
    errors = random.normal(0, np.sqrt(gradient @ standard.covariance @ gradient), (30_000, 1))
    died = random.random((len(errors), cases)) < special.expit(
        special.logit(risks.to_numpy()) + errors
    )
    sums = np.cumsum(died * np.log(2) - np.log1p(risks.to_numpy()), axis=1)[:, tied - 1 :: tied]
    peaks = (sums - np.minimum.accumulate(np.minimum(sums, 0), axis=1)).max(axis=1)
    assert 0.0075 < np.mean(peaks > limit) < 0.0125


def test_a_limit_for_waiting_times_is_passed_as_often_as_plain_simulation_says():
    random = np.random.default_rng(8)

    def followed(shape):
        waits, ends = random.exponential(size=shape), random.uniform(0, 3, shape)
        return np.minimum(waits, ends), 1 * (waits < ends)

    t, y = followed(20_000)
    old = pd.DataFrame({"t": t, "y": y, "unit": np.arange(20_000) % 100, "day": np.arange(20_000)})
    model = adj.two_way("Surv(t, y) ~ 1 | unit", old, better="lower").risk_model()
    limits = model.monitor(old[old.unit < 5], time="day", alpha=0.1).table()["limit"]
    t, y = followed((15_000, 200))
    sums = np.cumsum(y * np.log(2) - t, axis=1)
    peaks = (sums - np.minimum.accumulate(np.minimum(sums, 0), axis=1)).max(axis=1)
    assert 0.015 < np.mean(peaks > limits.mean()) < 0.024  # 0.1 / 5 units


def test_one_case_is_never_near_a_signal():
    _, model, new = years("deaths", 4, 1)
    table = model.monitor(new.assign(y=1), time="day").table()
    assert (table["peak"] < table["limit"] / 4).all()


def test_limits_from_residuals_follow_their_skewness():
    _, model, new = years("skewed stays", 20, 100, mix=0)
    limits = model.monitor(new, time="day", alpha=0.4).table()["limit"]
    residuals = (new.y - model.predict(new)).to_numpy()
    ratios = (residuals - residuals.mean()) / standard_of(model).dispersion ** 0.5 - 0.5
    sums = np.cumsum(np.random.default_rng(7).choice(ratios, (20_000, 100)), axis=1)
    peaks = (sums - np.minimum.accumulate(np.minimum(sums, 0), axis=1)).max(axis=1)
    assert 0.012 < np.mean(peaks > limits.median()) < 0.025  # 0.4 / 20 units
    assert limits.min() > 8  # normal errors would give 6.5


@pytest.mark.usefixtures("rough_limits")
@pytest.mark.parametrize("outcome", ["deaths", "skewed stays", "survival"])
def test_a_slip_is_found_after_it_begins(outcome):
    size = {"deaths": np.log(4), "skewed stays": 4, "survival": np.log(2.5)}[outcome]
    _, model, new = years(outcome, 6, 300, effect=lambda d: size * (d.unit == 4) * (d.day >= 100))
    table = model.monitor(new, time="day", alpha=0.01).table()
    assert list(table) == ["cases", "observed", "expected", "peak", "limit", "signal_at", "flag"]
    assert table["flag"].tolist() == ["unclear"] * 4 + ["worse", "unclear"]
    assert 100 <= table.loc[4, "signal_at"] < 300
    assert table["signal_at"].isna().sum() == 5


@pytest.fixture(scope="module")
def stays():
    return years("skewed stays")[1:]


@settings(max_examples=4)
@given(order=st.permutations(range(120)))
def test_the_order_of_the_rows_changes_nothing(order, stays):
    model, new = stays[0], stays[1].assign(day=stays[1].day // 8, x=stays[1].x.round())
    with few_excursions():
        first, second = (model.monitor(d, time="day").paths() for d in (new, new.iloc[list(order)]))
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


@pytest.mark.usefixtures("rough_limits")
def test_times_are_taken_in_their_own_order(stays):
    model, new = stays
    dates = pd.Timestamp("2024-12-20") + pd.to_timedelta(new.day, "D")
    names = [f"week {number}" for number in range(40)]
    weeks = pd.Categorical.from_codes(new.day, names, ordered=True)
    expected = model.monitor(new, time="day").paths()["cusum"]
    for times in (dates, dates.dt.strftime("%Y-%m-%d"), dates.dt.to_period("D"), weeks):
        charts = model.monitor(new.assign(day=times), time="day")
        close(charts.paths()["cusum"], expected)
        charts.plot("vlad")
    with pytest.raises(adj.DataError, match="order is certain"):
        model.monitor(new.assign(day=np.asarray(weeks)), time="day")
    charts = model.monitor(new.assign(day=dates.mask(new.index < 2)), time="day")
    assert "2 missing a value (day)" in charts.warnings[0].message


@pytest.mark.usefixtures("rough_limits")
def test_rows_of_several_trials_give_the_paths_of_their_cases(old, new):
    cells = new.groupby(["unit", "k", "g"]).died.agg(died="sum", n="size").reset_index()
    single = adj.two_way("died ~ g | unit", old, family="binomial", better="lower").risk_model()
    grouped = adj.two_way("cbind(died, n - died) ~ g | unit", old.assign(n=1), better="lower")
    paths = (
        grouped.risk_model().monitor(cells, time="k").paths(),
        single.monitor(new, time="k").paths(),
    )
    close(*(path.drop(columns="limit") for path in paths), 1e-6)


def test_what_a_cusum_cannot_do_is_refused(stays, old, new):
    model, cases = stays
    for options, message in [
        ({"time": "date"}, "time column 'date'"),
        ({"shift": -1}, "direction comes from"),
        ({"alpha": 5}, "alpha"),
    ]:
        with pytest.raises(adj.DataError, match=message):
            model.monitor(cases, **{"time": "day"} | options)
    for options, message in [
        ({}, "say which outcomes are good"),
        ({"better": "lower", "cluster": "pair"}, "independent cases"),
        ({"better": "lower", "weights": "w", "weight_type": "sampling"}, "weighted sample"),
    ]:
        with pytest.raises(adj.DataError, match=message):
            adj.two_way("y ~ x | unit", old, **options).risk_model().monitor(new, time="day")


@pytest.mark.usefixtures("rough_limits")
def test_the_results_pickle_and_keep_labels_as_text(stays, tmp_path):
    model, new = stays
    new = new.assign(
        y=new.y + 9 * (new.unit == 0), unit=new.unit.map({0: "<b>$A$", 1: "B", 2: "C"})
    )
    charts = model.monitor(new, time="day", alpha=0.02)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(charts)).table(), charts.table())
    assert "standard: <b>$A$ at" in " ".join(str(charts.summary()).split())
    page = charts.report(tmp_path / "charts.html").read_text("utf-8")
    assert "&lt;b&gt;" in page
    assert "<b>$" not in page
    assert charts.plot("cusum", units=["B"]).lines[-1].get_ydata()[0] == charts.table().limit["B"]
    with pytest.raises(adj.DataError, match="alpha=0.1 there"):
        charts.summary(0.1)
