"""Units below `min_cases`."""

import pickle

import numpy as np
import pytest
from scipy import stats

import adjformula as adj
from tests import simulate
from tests.case_level.kinds import (
    KINDS,
    assert_consistent,
    critical,
    dense_critical,
    few_draws,
    with_extras,
)
from tests.reference import close

DATA = with_extras(simulate.cases((1, 40, 3, 10, 30, 9, 20, 60), spread=1))
SMALL, SHOWN = [0, 2, 5], [1, 3, 4, 6, 7]


@pytest.mark.parametrize("kind", KINDS)
@few_draws()
def test_small_units_help_to_fit_but_have_no_figures(kind):
    everyone, results = KINDS[kind](DATA), KINDS[kind](DATA, min_cases=10)
    table = results.table()
    assert table["cases"].equals(everyone.table()["cases"])
    for shown in (
        table,
        results.effects(simultaneous=True),
        results.compare(),
        results.compare(4, simultaneous=False),
        results.compare(target=0.5),
        results.compare(fdr=True),
        results.rank_intervals(simultaneous=False),
    ):
        figures = shown.drop(columns="cases", errors="ignore")
        assert figures.loc[SMALL].isna().all(axis=None)
        assert figures.drop(SMALL).notna().all(axis=None)
    close(table["estimate"][SHOWN], everyone.effects()["estimate"][SHOWN])
    single = (fit.compare(simultaneous=False).loc[SHOWN].iloc[:, :5] for fit in (results, everyone))
    close(*single, 1e-5)
    assert table["rank"][SHOWN].tolist() == table["estimate"][SHOWN].rank(ascending=False).tolist()
    assert sorted(table["raw_rank"].dropna())[0] == 1
    assert table[["rank_upper", "raw_rank"]].max(axis=None) <= 5
    assert results.pairwise().equals(results.pairwise(SHOWN))
    assert results.pairwise([1, 2, 3])["flag"].isna().tolist() == [True, False, True]
    assert_consistent(results.compare())
    assert simulate.finding(results, "withheld_units").units == tuple(SMALL)
    assert "withheld_units" not in simulate.codes(everyone)


def test_joint_bounds_are_those_of_the_shown_units_alone():
    data = simulate.cases([12] * 4 + [2] * 60)
    results = adj.two_way("y ~ x | unit", data, min_cases=3)
    covariance = adj.two_way("y ~ x | unit", data).cov_effects().to_numpy()
    own, shares = np.eye(64)[:4], np.bincount(data.unit) / len(data)
    for table, contrasts in (
        (results.effects(simultaneous=True), own),
        (results.compare(), own - shares),
        (results.compare(0), own[1:] - own[0]),
    ):
        expected = dense_critical(contrasts, covariance, results.df_resid)
        np.testing.assert_allclose(critical(table), expected, rtol=0.01)
    balanced = adj.two_way("y ~ 1 | unit", data, min_cases=3)
    tukey = stats.studentized_range.ppf(0.95, 4, balanced.df_resid) / np.sqrt(2)
    np.testing.assert_allclose(critical(balanced.pairwise()), tukey, rtol=0.01)


@few_draws()
def test_the_tables_keep_their_types_while_nothing_is_withheld():
    data = DATA[DATA.unit.isin(SHOWN)]
    plain, limited = (KINDS["classical"](data, min_cases=k).table() for k in (1, 10))
    assert plain.equals(limited)
    assert plain["rank"].dtype == plain["rank_upper"].dtype == np.int64


def test_cases_are_counted_as_the_table_counts_them():
    counts = DATA.groupby("unit", as_index=False).agg(n=("y", "size"), died=("event", "sum"))
    trials = adj.two_way(
        "cbind(died, n - died) ~ 1 | unit", counts, family="binomial", min_cases=10
    )
    doubled = KINDS["classical"](
        DATA.assign(n=2), weights="n", weight_type="frequency", min_cases=20
    )
    for results in (trials, doubled, pickle.loads(pickle.dumps(doubled))):
        assert results.effects()["estimate"].dropna().index.tolist() == SHOWN


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: KINDS["binomial"](DATA, min_cases=41), "only one unit.*min_cases=40"),
        (lambda: KINDS["classical"](DATA, min_cases=61), "leaves no unit"),
        (lambda: KINDS["classical"](DATA, min_cases=10).compare(5), "withheld, as it has 9 cases"),
        (lambda: KINDS["classical"](DATA, min_cases=10).pairwise([0, 1]), "min_cases=10"),
    ],
)
def test_what_cannot_be_shown_is_explained(ask, message):
    with pytest.raises(adj.DataError, match=message):
        ask()


@few_draws()
def test_a_unit_with_nobody_at_risk_has_no_figures():
    early = DATA.unit == 3
    results = KINDS["survival"](
        DATA.assign(time=DATA.time.mask(early, DATA.time.min() / 2), status=DATA.status * ~early)
    )
    assert results.table()["rank"].isna().tolist() == [unit == 3 for unit in range(8)]
    assert "withheld_units" not in simulate.codes(results)
    with pytest.raises(adj.DataError, match="it has no estimate"):
        results.compare(3)


@pytest.mark.parametrize("kind", ["binomial", "survival"])
def test_no_warning_gives_away_the_outcomes_of_a_withheld_unit(kind):
    spared = DATA.unit.isin([5, SHOWN[0]])
    data = DATA.assign(event=DATA.event * ~spared, status=DATA.status * ~spared)
    findings = {item.code: item for item in KINDS[kind](data, min_cases=10).warnings}
    assert findings["boundary_units"].units == (SHOWN[0],)
    assert "small_units" not in findings
