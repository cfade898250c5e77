"""The ways that are taken only on large data, each forced on small data against the plain one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adjformula as adj
from adjformula.case_level.analyses import calibration
from adjformula.case_level.covariance import residuals
from adjformula.case_level.families.glm import newton
from adjformula.case_level.least_squares import within_sums
from adjformula.inference import many_ranks, ranking
from adjformula.inference.events import rate_curve, rates
from tests import simulate
from tests.reference import close

DATA = simulate.cases([1, 2, *range(20, 140, 4)]).assign(
    n=lambda data: 1 + np.arange(len(data)) % 3, ward=lambda data: np.arange(len(data)) % 50
)
SHORTCUTS = [
    (residuals, "_LEAST_RUN", 100),
    (within_sums, "_MANY_CASES", 0),
    (newton, "_WORTH_A_GUESS", 0),
    (rate_curve, "_MANY_VALUES", 1),
    (rates, "_WORTH_A_THREAD", 0),
    (many_ranks, "_ASKED_AT_ONCE", 7),
]


def figures(formula, options):
    results = adj.two_way(formula, DATA, cov_type="auto", better="lower", **options)
    tables = results.table(), results.compare(), results.diagnostics()
    numbers = [table.select_dtypes("number").to_numpy(float).ravel() for table in tables]
    return np.concatenate([results.params, results.bse, *numbers]), results.summary().as_text()


@pytest.mark.parametrize("factors", ["unit", "unit + ward"])
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {}),
        ("y", {"weights": "n", "weight_type": "sampling"}),
        ("y", {"weights": "n", "weight_type": "frequency"}),
        ("event", {"family": "binomial"}),
        ("count", {"family": "poisson"}),
    ],
)
def test_the_shortcuts_change_no_figure(response, options, factors, monkeypatch):
    monkeypatch.setattr(ranking, "MOST_COMPARED", 10)
    monkeypatch.setattr(ranking, "_MOST_IF_CORRELATED", 10)
    plain, text = figures(formula := f"{response} ~ x + z | {factors}", options)
    for shortcut in SHORTCUTS:
        monkeypatch.setattr(*shortcut)
    quick, quick_text = figures(formula, options)
    np.testing.assert_allclose(quick, plain, rtol=1e-7, atol=1e-9)
    assert quick_text == text


def with_and_without_a_guess(formula, data, family, monkeypatch):
    """The passes that the guess adds. The slopes must not change."""
    evaluate, calls, slopes = newton._evaluate, [], []
    for rows, sign in ((np.inf, -1), (0, 1)):
        monkeypatch.setattr(newton, "_WORTH_A_GUESS", rows)
        monkeypatch.setattr(
            newton, "_evaluate", lambda *given, sign=sign: calls.append(sign) or evaluate(*given)
        )
        slopes.append(adj.two_way(formula, data, family=family).params)
    close(*slopes)
    return sum(calls)


@pytest.mark.parametrize(("family", "response"), [("binomial", "event"), ("poisson", "count")])
def test_the_head_start_saves_a_pass(family, response, monkeypatch):
    assert with_and_without_a_guess(f"{response} ~ x + z | unit", DATA, family, monkeypatch) == -1


def test_a_guess_that_overshoots_is_given_up(monkeypatch):
    is_rare = np.arange(len(DATA)) % 100 == 50
    data = DATA.assign(rare=is_rare, count=np.random.default_rng(0).poisson(1 + 12 * is_rare))
    assert with_and_without_a_guess("count ~ rare | unit", data, "poisson", monkeypatch) == 1


@given(st.lists(st.integers(-(2**20), 2**20), min_size=1, max_size=60), st.integers(2, 20))
def test_bins_are_joined_just_until_they_are_few_enough(keys, most):
    keys = np.array(keys)
    shift = next(s for s in range(64) if len(np.unique(keys >> s)) <= most)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(calibration, "_MOST_BINS", most)
        bins = calibration._Bins.of(keys, np.ones((1, len(keys))))
    distinct, counts = np.unique(keys >> shift, return_counts=True)
    assert (bins.coarseness, *bins.keys, *bins.sums[0]) == (shift, *distinct, *counts)
