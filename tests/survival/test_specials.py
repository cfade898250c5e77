"""strata() and cluster() in a formula, and survival times that are something else."""

import pickle

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from tests.coverage.cells import few_draws
from tests.reference import close, from_r
from tests.survival.data import LUNG, lung

R = from_r("survival")
BY_SEX = "Surv(month, status) ~ age + strata(sex) + ph.ecog | inst"


def test_strata_equal_coxph():
    results, expected = adj.two_way(BY_SEX, lung(), weights="n"), R["strata"]
    close(results.params, expected["params"])
    close(results.bse, expected["bse"])
    close(results.resid[:40], expected["resid"])
    close(results.standardized()["expected"], expected["expected"], 1e-6)
    names = ["proportional age", "proportional ph.ecog"]
    close(results.diagnostics().loc[names, "statistic"], expected["zph"], 1e-7)
    table = results.survival_at(12)
    close(table["estimate"], expected["survival"], 1e-7)
    assert table.dropna().eval("0 <= lower < estimate <= upper <= 1").all()


@pytest.mark.parametrize(
    "terms",
    [
        "age + strata(inst) + strata(sex) + cluster(family) | inst",
        "survival::cluster(family) + strata(sex == 1) + age - 1 | inst",
        "age + strata(inst, sex) + cluster(family) | inst",
    ],
)
def test_both_as_coxph_takes_them(terms):
    results = adj.two_way(f"Surv(month, status) ~ {terms}", lung())
    close(results.params, R["both"]["params"])
    close(results.bse, R["both"]["bse"])


def test_the_only_strata_are_the_units():
    results = adj.two_way(LUNG.replace("| inst", "+ strata(inst)"), lung())
    assert results.effects().equals(adj.two_way(LUNG, lung()).effects())


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_cluster_serves_every_family(family):
    inside = adj.two_way("month ~ cluster(family) + age | inst", lung(), family=family)
    option = adj.two_way("month ~ age | inst", lung(), family=family, cluster="family")
    assert inside.effects().equals(option.effects())


@few_draws()
def test_strata_mend_baselines_that_differ_in_shape():
    """The units are equal, but the first two treat mostly the kind whose deaths come early."""
    random, unit = np.random.default_rng(0), np.arange(6000) % 6
    kind = np.where(random.random(6000) < np.where(unit < 2, 0.9, 0.2), "acute", "slow")
    times = random.weibull(np.where(kind == "acute", 0.5, 3))
    ends = np.where(unit % 2, 0.5, 2)
    data = pd.DataFrame({"u": unit, "kind": kind, "t": times.clip(max=ends), "e": times < ends})
    assert (adj.two_way("Surv(t, e) ~ kind | u", data).compare()["flag"] != "unclear").any()
    results = adj.two_way("Surv(t, e) ~ strata(kind) | u", data)
    assert (results.compare()["flag"] == "unclear").all()
    truth = np.exp(-(0.4 ** np.where(kind == "acute", 0.5, 3))).mean()
    assert results.survival_at(0.4, 0.01).eval(f"lower < {truth} < upper").all()
    assert "strata(kind)" in str(pickle.loads(pickle.dumps(results)).summary())


def test_a_stratum_may_lack_events_units_or_labels():
    data = lung()
    data["g"] = np.where((data.status == 1) & (data.month > 12), "safe", data.sex)
    data["g"] = data.g.mask(data.inst == 33)
    results = adj.two_way("Surv(month, status) ~ age + strata(g) | inst", data)
    assert results.nobs == data.g.count()
    has_all = data.groupby("inst").g.nunique().drop(33) == 3
    assert results.survival_at(0.5)["estimate"].notna().equals(has_all)
    assert results.plot("survival").get_lines()


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("month ~ strata(sex) | inst", {}, "needs a time to an event"),
        ("Surv(month, status) ~ age * strata(sex) | inst", {}, "x:C.g. . strata.g."),
        ("Surv(month, status) ~ strata(sex, na.group=TRUE) | inst", {}, "takes no options"),
        ("Surv(month, status) ~ strata(time, age) | inst", {}, "at most 200"),
        ("Surv(month, status) ~ strata(inst + 1) | inst", {}, "must not separate the units"),
        ("Surv(month, status) ~ I(2 * sex) + strata(sex) | inst", {}, "of the strata alone"),
        ("month ~ cluster(family, sex) | inst", {}, "one column"),
        ("month ~ cluster(family) | inst", {"cluster": "sex"}, "given twice"),
        ("month ~ cluster(famly) | inst", {}, "Did you mean 'family'"),
    ],
)
def test_what_cannot_be_is_explained(formula, options, message):
    with pytest.raises((adj.DataError, adj.FormulaError), match=message):
        adj.two_way(formula, lung(), **options)


def test_one_row_a_unit_has_no_clusters():
    with pytest.raises(adj.FormulaError, match="two_way"):
        adj.adjust("month ~ age + cluster(inst)", lung())


def test_a_date_is_no_survival_time():
    data = lung()
    data["admitted"] = pd.Timestamp("2020") + pd.to_timedelta(data.age * 9, "D")
    data["day"] = data.admitted + pd.to_timedelta(data.time, "D")
    with pytest.raises(adj.DataError, match=r"Surv\(day - admitted, status\)"):
        adj.two_way("Surv(day, status) ~ sex | inst", data)
    with pytest.raises(adj.DataError, match="dates written as numbers"):
        digits = data.day.dt.strftime("%Y%m%d").astype(int)
        adj.two_way("Surv(day, status) ~ sex | inst", data.assign(day=digits))
    mended = adj.two_way("Surv(day - admitted, status) ~ admitted | inst", data)
    close(mended.effects(), adj.two_way("Surv(time, status) ~ age | inst", data).effects(), 1e-6)
    assert "time_in_covariate" not in [finding.code for finding in mended.warnings]


def test_the_time_inside_a_covariate():
    results = adj.two_way("Surv(time, status) ~ sex:sin(time) | inst", lung())
    assert [f.code for f in results.warnings if f.voids] == ["time_in_covariate"]
    with pytest.raises(adj.DataError, match=r"time is the outcome, but .* in I\(time > 300\)"):
        adj.two_way("Surv(time, status) ~ sex + I(time > 300) | inst", lung())


@pytest.mark.parametrize("bar", ["inst", "inst:sex"])
def test_survival_at_several_times(bar):
    results = adj.two_way(f"Surv(month, status) ~ age | {bar}", lung(), min_cases=4)
    table = results.survival_at(np.array([12, 3]))
    assert table.index.names == [*bar.split(":"), "time"]
    assert table.index.get_level_values("time")[:4].tolist() == [12, 3, 12, 3]
    for time in (12, 3):
        pd.testing.assert_frame_equal(table.xs(time, level="time"), results.survival_at(time))


def test_small_levels_void_the_verdict_and_strata_mend_it():
    random, level = np.random.default_rng(0), np.arange(500) // 5
    times = random.exponential(random.lognormal(0, 0.4, 100)[level])
    data = pd.DataFrame({"u": random.integers(20, size=500), "p": level, "t": times, "e": 1})
    results = adj.two_way("Surv(t, e) ~ 1 | u + p", data)
    assert [finding.code for finding in results.warnings if finding.voids] == ["small_levels"]
    for formula in ("strata(p) | u", "C(p %/% 20) | u"):
        mended = adj.two_way(f"Surv(t, e) ~ {formula}", data)
        assert "small_levels" not in [finding.code for finding in mended.warnings]
        assert mended.spread()["p_value"] > 0.05
