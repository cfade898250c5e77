import numpy as np
import pytest
from scipy import stats

import adjformula as adj
from tests import simulate
from tests.reference import close, from_r, real_data

R = from_r("inference")["multcomp"]
DATA = simulate.cases((1, 3, 8, 15, 30, 12, 20, 40), spread=1)
METHODS = {
    "classical": lambda d, **kw: adj.two_way("y ~ x + z | unit", d, **kw),
    "HC3": lambda d, **kw: adj.two_way("y ~ x + z | unit", d, cov_type="HC3", **kw),
    "wild": lambda d, **kw: METHODS["classical"](d, **kw).wild_bootstrap(999),
    "residual": lambda d, **kw: METHODS["classical"](d, **kw).residual_bootstrap(999),
    "binomial": lambda d, **kw: adj.two_way("event ~ x | unit", d, family="binomial", **kw),
    "poisson": lambda d, **kw: adj.two_way("count ~ x | unit", d, family="poisson", **kw),
}


@pytest.fixture(scope="module")
def exam_fit():
    return adj.two_way("normexam ~ standLRT + sex | school", real_data("Exam"))


@pytest.fixture(scope="module", params=METHODS)
def results(request):
    return METHODS[request.param](DATA)


def critical(table):
    return ((table["upper"] - table["lower"]) / (2 * table["se"])).to_numpy()


@pytest.mark.parametrize(
    ("name", "ask"),
    [
        ("effects", lambda fit: fit.effects(simultaneous=True)),
        ("average", lambda fit: fit.compare()),
        ("dunnett", lambda fit: fit.compare(1)),
        ("tukey_first_ten", lambda fit: fit.pairwise(range(1, 11))),
    ],
)
def test_equals_multcomp(exam_fit, name, ask):
    table = ask(exam_fit)
    close(table["estimate" if name == "effects" else "difference"], R[name]["difference"])
    close(table["se"], R[name]["se"])
    np.testing.assert_allclose(critical(table), R[name]["critical"], rtol=0.005)
    if R[name]["p_values"]:
        np.testing.assert_allclose(table["p_value"], R[name]["p_values"], atol=0.006)


@pytest.mark.parametrize(("units", "size"), [(2, 5), (3, 2), (6, 10), (60, 4), (400, 5)])
def test_a_balanced_design_gives_the_studentized_range(units, size):
    table = adj.two_way("y ~ 1 | unit", simulate.cases([size] * units)).pairwise()
    expected = stats.studentized_range.ppf(0.95, units, units * (size - 1)) / np.sqrt(2)
    np.testing.assert_allclose(critical(table), expected, rtol=0.005)


def test_two_units_with_robust_errors_give_welchs_test():
    data = simulate.cases([25, 25])
    row = adj.two_way("y ~ 1 | unit", data, cov_type="HC2").pairwise(simultaneous=False).iloc[0]
    welch = stats.ttest_ind(data.y[data.unit == 0], data.y[data.unit == 1], equal_var=False)
    close(row["difference"] / row["se"], welch.statistic)
    close(row["p_value"], 2 * stats.t.sf(abs(welch.statistic), 48))


@pytest.mark.parametrize("simultaneous", [False, True])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
def test_p_values_flags_and_intervals_agree(results, alpha, simultaneous):
    for table in (
        results.compare(None, alpha, simultaneous),
        results.compare(4, alpha, simultaneous),
        results.pairwise(None, alpha, simultaneous),
    ):
        assert list(table) == ["difference", "se", "lower", "upper", "p_value", "flag"]
        assert np.isfinite(table.iloc[:, :5]).all(axis=None)
        assert ((table["p_value"] <= alpha) == (table["flag"] != "unclear")).all()
        assert ((table["lower"] > 0) == (table["flag"] == "better")).all()
        assert ((table["upper"] < 0) == (table["flag"] == "worse")).all()


def test_joint_intervals_contain_single_ones(results):
    for ask in (results.effects, results.compare, results.pairwise, results.rank_intervals):
        single, joint = ask(simultaneous=False), ask(simultaneous=True)
        assert (joint["lower"] <= single["lower"]).all()
        assert (joint["upper"] >= single["upper"]).all()


def test_rank_intervals_are_at_least_as_tight_as_the_pairs_imply(results):
    pairs, ranks = results.pairwise(), results.rank_intervals()
    beats = [
        pair if flag == "better" else pair[::-1]
        for pair, flag in pairs["flag"].items()
        if flag != "unclear"
    ]
    assert beats
    for unit, row in ranks.iterrows():
        assert 1 + sum(loser == unit for _, loser in beats) <= row["lower"] <= row["rank"]
        assert 8 - sum(winner == unit for winner, _ in beats) >= row["upper"] >= row["rank"]


def test_step_down_tightens_the_ranks():
    results = adj.two_way("y ~ x | unit", simulate.cases([60] * 30, spread=2))
    undecided = (results.pairwise()["flag"] == "unclear").sum()
    ranks = results.rank_intervals()
    assert (ranks["upper"] - ranks["lower"]).sum() < 2 * undecided


@pytest.mark.parametrize("method", METHODS)
def test_lower_is_better_mirrors_ranks_and_flags(method):
    up, down = (METHODS[method](DATA, better=better).table() for better in ("higher", "lower"))
    assert (up["rank_lower"] == 9 - down["rank_upper"]).all()
    assert ((up["flag"] == "better") == (down["flag"] == "worse")).all()
    assert down["rank"].tolist() == down["estimate"].rank(method="min").tolist()


def test_the_seed_decides_and_global_state_is_untouched():
    def bounds(seed):
        return METHODS["classical"](DATA, seed=seed).effects(simultaneous=True)

    state = np.random.get_state()[1].copy()  # noqa: NPY002
    assert bounds(1).equals(bounds(1))
    assert not bounds(1).equals(bounds(2))
    assert bounds(np.random.default_rng(3)).equals(bounds(np.random.default_rng(3)))
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.effects(alpha=0), "alpha"),
        (lambda fit: fit.compare(alpha=95), "alpha"),
        (lambda fit: fit.rank_intervals(alpha=float("nan")), "alpha"),
        (lambda fit: fit.compare(99), "no unit 99"),
        (lambda fit: fit.pairwise([1]), "at least two"),
        (lambda fit: fit.pairwise([1, 1]), "more than once"),
        (lambda fit: fit.wild_bootstrap(10).effects(), "too few for alpha=0.05"),
        (lambda fit: fit.wild_bootstrap(99).compare(alpha=0.001), "at least 999"),
        (lambda fit: fit.wild_bootstrap(0), "reps"),
        (lambda fit: fit.wild_bootstrap(10**12), "at most 1,000,000"),
        (lambda fit: fit.wild_bootstrap(multipliers="coin"), "multipliers"),
        (lambda fit: fit.wild_bootstrap(seed="x"), "seed"),
    ],
)
def test_bad_arguments_are_explained(ask, message):
    with pytest.raises(adj.DataError, match=message):
        ask(METHODS["classical"](DATA))


def test_tables_too_large_for_memory_are_refused():
    results = adj.two_way("y ~ x | unit", simulate.cases([2] * 200_000))
    with pytest.raises(adj.DataError, match="19,999,900,000 pairs"):
        results.pairwise()
    with pytest.raises(adj.DataError, match="too large for memory"):
        results.cov_effects()
