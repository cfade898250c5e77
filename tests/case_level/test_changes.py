"""Units that are combinations, and their changes over time."""

import numpy as np
import pandas as pd
import pytest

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

CELLS = [("a", 9), ("a", 10), ("a", 11), ("b", 9), ("b", 11), ("c", 10), ("d", 10), ("d", 11)]
DATA = with_extras(simulate.cases((30, 12, 40, 20, 35, 28, 45, 22), spread=1))
DATA[["school", "year"]] = pd.DataFrame([CELLS[unit] for unit in DATA.unit])
LATER, EARLIER = [1, 2, 4, 7], [0, 1, 3, 6]


@pytest.mark.parametrize("kind", KINDS)
@few_draws()
def test_combinations_are_units_like_any_other(kind):
    results, plain = KINDS[kind](DATA, "school:year"), KINDS[kind](DATA)
    assert results.table().index.tolist() == CELLS
    assert results.table().reset_index(drop=True).equals(plain.table().reset_index(drop=True))
    close(results.compare(("b", 11)).iloc[:, :5], plain.compare(4).iloc[:, :5])
    pairs = results.pairwise([CELLS[2], CELLS[0], CELLS[5]])
    assert pairs.index.names == ["first", "second"]
    assert pairs.index[0] == (CELLS[2], CELLS[0])
    close(pairs.iloc[:, :5], plain.pairwise([2, 0, 5]).iloc[:, :5])

    single, joint = results.changes(simultaneous=False), results.changes()
    assert joint.index.tolist() == [CELLS[unit] for unit in LATER]
    assert joint.index.names == ["school", "year"]
    assert list(joint) == list(results.compare())
    for row, pair in enumerate(zip(LATER, EARLIER, strict=True)):
        expected = plain.pairwise(pair, simultaneous=False).iloc[0, :5]
        close(single.iloc[row, :5], expected, 1e-5)
    assert (joint["upper"] > single["upper"]).all()
    assert_consistent(joint)


def test_joint_bounds_are_for_the_changes_alone():
    results = KINDS["classical"](DATA, "school:year")
    contrasts = np.eye(8)[LATER] - np.eye(8)[EARLIER]
    expected = dense_critical(contrasts, results.cov_effects().to_numpy(), results.df_resid)
    np.testing.assert_allclose(critical(results.changes()), expected, rtol=0.01)


def test_a_withheld_year_is_skipped():
    results = KINDS["classical"](DATA, "school:year", min_cases=21)
    estimates, changes = results.effects()["estimate"], results.changes(simultaneous=False)
    assert changes.index.tolist() == [("a", 11), ("d", 11)]
    close(changes["difference"].iloc[0], estimates["a", 11] - estimates["a", 9])


def test_years_in_different_sets_are_not_compared():
    data = DATA.assign(ward=DATA.g + (DATA.unit == 4).astype(str))
    changes = KINDS["classical"](data, "school:year + ward").changes(simultaneous=False)
    assert changes["difference"].isna().tolist() == [False, False, True, False]


def test_the_last_of_three_parts_is_the_period():
    data = DATA.assign(town=(DATA.unit == 2).astype(int))
    changes = KINDS["classical"](data, "town:school:year").changes(simultaneous=False)
    assert changes.index.tolist() == [(0, "a", 10), (0, "b", 11), (0, "d", 11)]


def changes_with(periods):
    data = DATA.assign(year=pd.Series(periods).take(DATA.year - 9).array)
    return KINDS["classical"](data, "school:year").changes(simultaneous=False)


@pytest.mark.parametrize(
    "periods",
    [
        pd.Categorical(["pre", "mid", "end"], ["pre", "mid", "end"], ordered=True),
        pd.Categorical(["3", "2", "1"], ["3", "2", "1"], ordered=True),
        pd.Categorical([2019, 2020, 2021], [2021, 2019, 2020]),
        pd.Categorical(["2019", "2020", "2021"], ["2021", "2019", "2020"]),
        pd.Categorical(["t9", "t10", "t11"]),
        pd.to_datetime(["2019-12-01", "2020-02-01", "2020-10-01"]),
        pd.period_range("2019Q4", periods=3, freq="Q"),
        [-1.5, 2.0, 10.0],
        ["9", "10", "11"],
        ["wave 9", "wave 10", "wave 11"],
        ["Q3 2019", "Q4 2019", "Q1 2020"],
        ["1999/00", "2000/01", "2001/02"],
        ["11/2019", "2/2020", "10/2020"],
        ["Dec 2019", "Feb 2020", "Apr 2020"],
        ["January", "February", "March"],
        ["31.12.2019", "15.01.2020", "01.02.2020"],
        ["12/31/2019", "1/15/2020", "2/1/2020"],
    ],
    ids=lambda periods: str(periods[0]),
)
def test_periods_are_taken_in_their_order_in_time(periods):
    changes = changes_with(periods)
    assert changes.index.tolist() == [(CELLS[i][0], periods[CELLS[i][1] - 9]) for i in LATER]
    assert changes.attrs["periods"] == list(periods)
    close(changes["difference"], changes_with([1, 2, 3])["difference"])


def test_an_order_that_is_a_guess_is_not_taken_silently():
    stages = ["before", "during", "after"]
    for periods in (stages, pd.Categorical(stages)):
        with pytest.raises(adj.DataError, match="'after', 'before' and 'during'. is not certain"):
            changes_with(periods)
    with pytest.warns(adj.AdjustmentWarning, match="categories: 'before', 'during' and 'after'"):
        assert changes_with(pd.Categorical(stages, stages)).attrs["periods"] == stages
    with pytest.raises(adj.DataError, match="day first"):
        changes_with(["01/02/2020", "02/01/2020", "03/01/2020"])


def test_a_date_can_be_named_as_text():
    data = DATA.assign(year=pd.to_datetime((DATA.year + 2010).astype(str)))
    table = KINDS["classical"](data, "school:year").compare(("b", "2021"), simultaneous=False)
    assert ("b", pd.Timestamp("2021")) not in table.index
    assert len(table) == 7


@pytest.mark.parametrize(
    ("bar", "ask", "message"),
    [
        ("school", lambda fit: fit.changes(), r"\| school:year"),
        ("unit:year", lambda fit: fit.changes(), "No unit has more than one year"),
        ("school:year", lambda fit: fit.changes(alpha=5), "alpha"),
        ("school:year", lambda fit: fit.compare("c"), r"school and year, such as \('a', 9\)"),
        ("school:year", lambda fit: fit.pairwise(("a", 9)), "combination of school and year"),
        ("school:year", lambda fit: fit.compare(("b", 10)), "has no cases"),
        ("school:year", lambda fit: fit.compare(("b", "11")), "no year is '11'. Did you mean 11"),
    ],
)
def test_bad_requests_are_explained(bar, ask, message):
    with pytest.raises(adj.DataError, match=message):
        ask(KINDS["classical"](DATA, bar))
