import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import adjformula as adj
from tests import simulate
from tests.partitions.common import on_dask
from tests.reference import close

PUBLISHED = pd.DataFrame({"h": list("abcd"), "e": [10, 31, 0, 12], "n": [613, 907, 55, 600]})
SHARES = PUBLISHED.e / PUBLISHED.n


def observed(values, response="r", family="binomial", data=PUBLISHED):
    results = adj.two_way(f"{response} ~ 1 | h", data.assign(r=values), family=family, weights="n")
    return results.standardized()["observed"].round(9).tolist()


@pytest.mark.parametrize(
    ("values", "response", "family"),
    [
        (SHARES.round(4), "r", "binomial"),
        (SHARES.round(3).astype("float32"), "r", "binomial"),
        ((100 * SHARES).round(2), "r", "binomial"),
        ((100 * SHARES).round(1), "I(r / 100)", "binomial"),
        (SHARES.round(4), "r", "poisson"),
    ],
)
def test_a_rounded_rate_gives_the_one_count_that_fits(values, response, family):
    assert observed(values, response, family) == PUBLISHED.e.tolist()


@given(st.lists(st.tuples(st.integers(1, 999), st.floats(0, 1)), min_size=2, max_size=4))
def test_three_decimals_tell_any_count_among_under_a_thousand_trials(rows):
    trials, shares = np.transpose([*rows, (7, 0.3)])
    data = pd.DataFrame({"h": range(len(trials)), "n": trials, "e": np.round(trials * shares)})
    assert observed((data.e / data.n).round(3), data=data) == data.e.tolist()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (SHARES.round(2), r"rounded too far.*0\.02 of 613 can be 10 to 15"),
        ([1.6, 3.4, 0, 2] * np.ones(4) + [0.1, 0, 0, 0], r"No count is 1\.7% of 613"),
        ([0.0171, 0.0342, 0, 0.02], r"No count is 0\.0171 of 613, even after rounding"),
        (PUBLISHED.e, r'"I\(r / 100\)".*"cbind\(r, n - r\)"'),
    ],
)
def test_otherwise_the_rounding_is_named(values, message):
    with pytest.raises(adj.DataError, match=message):
        observed(values)


def test_the_response_that_accepts_the_rounding_works():
    assert observed(SHARES.round(2), "I(round(r * n) / n)") == [12, 27, 0, 12]


def test_partitions_do_not_guess_at_percentages():
    data = on_dask(PUBLISHED.assign(r=(100 * SHARES).round(2)), (0, 2))
    with pytest.raises(adj.DataError, match=r"I\(r / 100\)"):
        adj.two_way("r ~ 1 | h", data, family="binomial", weights="n")


@pytest.mark.parametrize("values", [(1, 2), ("Died", "Moved", "Survived")])
def test_every_value_is_offered_as_the_event(values):
    data = simulate.cases().assign(s=lambda d: np.resize(values, len(d)))
    with pytest.raises(adj.DataError) as error:
        adj.two_way("s ~ x | unit", data, family="binomial")
    for value in values:
        assert f'"I(s == {value!r}) ~ ..."' in str(error.value)


@pytest.mark.parametrize(
    ("family", "meant"),
    [
        ("quasipoisson", "family='poisson', cov_type='quasi'"),
        ("quasibinomial()", "family='binomial', cov_type='quasi'"),
        ("logit", "family='binomial'"),
        ("Gamma(link='log')", "family='gamma', whose link is the log"),
        ("negative.binomial", "family='negbin'"),
        ("probit", "The nearest is family='binomial'"),
        (sm.families.Poisson(), "family='poisson'"),
        ("nonsense", "'negbin', 'gamma', 'cox', not 'nonsense'"),
    ],
)
def test_a_family_by_another_name_is_told_its_call(family, meant):
    with pytest.raises(adj.DataError) as error:
        adj.two_way("count ~ x | unit", simulate.cases(), family=family)
    assert meant in str(error.value)


def test_a_rounded_share_gives_the_fit_of_its_counts():
    exact = adj.two_way("cbind(e, n - e) ~ 1 | h", PUBLISHED)
    data = PUBLISHED.assign(r=SHARES.round(4))
    close(adj.two_way("r ~ 1 | h", data, family="binomial", weights="n").effects(), exact.effects())
