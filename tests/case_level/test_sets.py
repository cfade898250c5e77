"""Units that no level of a further factor links."""

import itertools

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

SETS = np.array([1, 2, 1, 3, 2, 1, 1, 2])
DATA = with_extras(simulate.cases((30, 25, 40, 20, 35, 28, 45, 22), spread=1))
DATA["ward"] = DATA.g + SETS[DATA.unit].astype(str)
CROSSED = [kind for kind in KINDS if kind != "survival"]


@pytest.mark.parametrize("kind", CROSSED)
@few_draws()
def test_nothing_is_compared_across_sets(kind):
    results = KINDS[kind](DATA, "unit + ward")
    table, pairs = results.table(), results.pairwise()
    assert table.columns[-1] == "set"
    assert table["set"].tolist() == SETS.tolist()
    by_set = table.groupby("set")["estimate"]
    assert table["rank"].tolist() == by_set.rank(ascending=False).tolist()
    for ranks in (table["rank_upper"], results.rank_intervals(simultaneous=False)["upper"]):
        assert (ranks <= by_set.transform("size")).all()
    assert table["flag"].isna().tolist() == (SETS == 3).tolist()
    within = [pair for pair in itertools.combinations(range(8), 2) if len({*SETS[[*pair]]}) == 1]
    assert sorted(pairs.index) == within
    assert results.compare(1)["difference"].dropna().index.tolist() == [4, 7]
    assert results.pairwise([0, 1, 2])["flag"].isna().tolist() == [True, False, True]
    for shown in (pairs, results.compare(), results.compare(1), results.compare(fdr=True)):
        assert_consistent(shown)


@pytest.mark.parametrize("kind", ["classical", "HC2", "auto", "wild"])
@few_draws()
def test_shifting_one_set_changes_no_verdict(kind):
    shifted = DATA.assign(y=DATA.y + 50 * (SETS[DATA.unit] == 2))
    before, after = (KINDS[kind](data, "unit + ward") for data in (DATA, shifted))
    verdicts = ["flag", "rank", "rank_lower", "rank_upper", "raw_rank"]
    assert before.table()[verdicts].equals(after.table()[verdicts])
    close(after.compare().iloc[:, :4], before.compare().iloc[:, :4], 1e-5)


def test_equals_least_squares_with_dummies():
    results = KINDS["classical"](DATA, "unit + ward")
    dummies = (pd.get_dummies(DATA[name]).to_numpy(float) for name in ("unit", "ward"))
    design = np.column_stack([*dummies, DATA.x])
    inverse = np.linalg.pinv(design)
    effects, covariance = (inverse @ DATA.y)[:8], (inverse @ inverse.T)[:8, :8] * results.scale
    weights = (SETS[:, None] == SETS) * np.bincount(DATA.unit)
    from_average = (np.eye(8) - weights / weights.sum(axis=1, keepdims=True))[SETS != 3]
    pairs = results.pairwise()
    between = np.array([np.eye(8)[i] - np.eye(8)[j] for i, j in pairs.index])
    for table, contrasts in (results.compare().dropna(), from_average), (pairs, between):
        close(table["difference"], contrasts @ effects)
        close(table["se"], np.sqrt(np.diag(contrasts @ covariance @ contrasts.T)))
        expected = dense_critical(contrasts, covariance, results.df_resid)
        np.testing.assert_allclose(critical(table), expected, rtol=0.01)


@few_draws()
def test_rates_in_a_set_are_compared_as_if_it_were_alone():
    def p_values(data):
        results = adj.two_way("event ~ 1 | unit + ward", data, family="binomial")
        return results.compare(simultaneous=False)["p_value"][[1, 4, 7]]

    # The rates themselves are for all the cases, which bends their scale a little.
    close(p_values(DATA), p_values(DATA[SETS[DATA.unit] == 2]), 0.01)


@few_draws()
def test_hundreds_of_sets_with_withheld_units():
    data = simulate.cases(np.resize([8, 6, 3, 9, 7, 12, 2], 700), spread=2)
    data["ward"] = data.unit // 3 * 2 + data.groupby("unit").cumcount() % 2
    results = adj.two_way("y ~ x | unit + ward", data, min_cases=4)
    table, pairs = results.table().dropna(subset="rank"), results.pairwise()
    rivals = table.groupby("set")["rank"].transform("size") - 1
    assert len(pairs) == rivals.sum() / 2
    assert (table["rank_upper"] <= rivals + 1).all()
    undecided = (table["rank_upper"] - table["rank_lower"]).sum() / 2
    assert (pairs["p_value"] > 0.3).sum() < undecided <= (pairs["flag"] == "unclear").sum()


def test_what_cannot_be_compared_is_explained():
    results = KINDS["classical"](DATA, "unit + ward")
    with pytest.raises(adj.DataError, match="3 cannot be the reference"):
        results.compare(3)
    with pytest.raises(adj.DataError, match="no level of the further factors links"):
        results.pairwise([0, 1])
    apart = KINDS["classical"](DATA.assign(ward=DATA.g + DATA.unit.astype(str)), "unit + ward")
    assert apart.table()["flag"].isna().all()
    with pytest.raises(adj.DataError, match="No two of these units"):
        apart.pairwise()
