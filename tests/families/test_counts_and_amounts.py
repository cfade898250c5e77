import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import adjformula as adj
from adjformula.case_level.families.registry import FAMILIES
from adjformula.case_level.results.base import analysis_of
from adjformula.cli.program import main
from adjformula.inference.events.overdispersed import total_limits
from tests import simulate
from tests.coverage.counts import NULLS, outcomes
from tests.partitions import common
from tests.reference import close, from_r, real_data

pytestmark = pytest.mark.usefixtures("few_draws")

LAWS = {"negbin": "negative binomial", "gamma": "gamma"}
STAYS = "los ~ age80 + type2 + type3"
MODELS = {
    "plain": (f"{STAYS} | provnum", {}),
    "offset": (f"{STAYS} + offset(log(w)) | provnum", {}),
    "crossed": (f"{STAYS} | provnum + group", {}),
    "weighted": (f"{STAYS} | provnum", {"weights": "k"}),
}
both = pytest.mark.parametrize("family", LAWS)


def cases(law, units=8, size=30, level=1.0, spread=0.3, seed=0):
    random, unit = np.random.default_rng(seed), np.repeat(np.arange(units), size)
    x, k = random.normal(size=len(unit)), random.integers(1, 4, len(unit))
    means = np.exp(random.normal(level, spread, units)[unit] + 0.5 * x)
    return pd.DataFrame({"unit": unit, "x": x, "k": k, "y": outcomes(random, law, means)})


@cache
def stays(family, model="plain"):
    data, (formula, options) = real_data("medpar"), MODELS[model]
    row = np.arange(1, len(data) + 1)
    return adj.two_way(
        formula, data.assign(k=row % 3 + 1, group=row % 50), family=family, **options
    )


@both
@pytest.mark.parametrize("model", MODELS)
def test_the_fit_equals_rs(family, model):
    results, r = stays(family, model), from_r("counts")[family][model]
    close(results.params, r["params"], 1e-5)
    close(results.effects()["estimate"], r["rates"], 1e-6)
    close(results.fittedvalues[:50], r["fitted"], 1e-6)
    close(results.leverage[:50], r["leverage"], 1e-6)
    close(results.llf, r["llf"])
    close(results.deviance, r["deviance"], 1e-7)


@both
def test_the_errors_exceed_rs_by_the_share_that_the_units_take(family):
    results, r = stays(family), from_r("counts")[family]["plain"]
    assert (results.bse / r["bse"]).between(1, 1 + 54 / 1495).all()
    if family == "negbin":
        assert 0.94 < results.theta / r["theta"] < 1
    else:
        assert not hasattr(results, "theta")


@pytest.mark.parametrize(("size", "level"), [(2, -0.5), (2, 2), (4, 0)])
def test_small_units_do_not_bias_theta(size, level):
    results = adj.two_way("y ~ x | unit", cases(LAWS["negbin"], 3000, size, level), family="negbin")
    assert results.theta == pytest.approx(1, abs=0.15)
    assert analysis_of(results).model.distribution.theta > 1.8


def test_theta_is_the_conditional_estimate_where_a_units_cases_have_one_mean():
    data = cases(LAWS["negbin"], 60, 3)
    counts = data.y.to_numpy().reshape(60, 3)
    counts = counts[counts.any(axis=1)]

    def loss(theta):
        return -stats.dirichlet_multinomial.logpmf(counts, [theta] * 3, counts.sum(axis=1)).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.1, 10)).x
    assert adj.two_way("y ~ 1 | unit", data, family="negbin").theta == pytest.approx(best, 0.005)


def test_small_units_do_not_bias_the_gamma_dispersion():
    results = adj.two_way("y ~ x | unit", cases("gamma", 3000, 2), family="gamma")
    assert results.scale == pytest.approx(1 / 1.5, rel=0.06)


def test_counts_without_extra_variation_get_the_poisson_results():
    data = cases("gamma").assign(y=lambda d: np.random.default_rng(0).binomial(6, 0.4, len(d)))
    ours, poisson = (adj.two_way("y ~ x | unit", data, family=f) for f in ("negbin", "poisson"))
    assert ours.theta == np.inf
    close(ours.effects(), poisson.effects(), 1e-6)
    close(ours.llf, poisson.llf)


def test_gamma_bounds_are_those_of_a_gamma_mean():
    data = cases("gamma", 400, 5)
    results = adj.two_way("y ~ 1 | unit", data, family="gamma")
    shape, means = 5 / results.scale, data.groupby("unit").y.mean()
    for column, chance in (("lower", 0.975), ("upper", 0.025)):
        close(results.effects()[column], means * shape / stats.gamma.ppf(chance, shape), 0.003)


@given(st.integers(0, 3000), st.floats(0.2, 1e4), st.floats(1e-9, 0.45), st.booleans())
def test_limits_have_their_negative_binomial_tails(count, size, tail, mid_p):
    lower, upper = total_limits(np.array([count]), 1.0, 1 / size, tail, mid_p)[:, 0]
    part = 0.5 if mid_p else 1
    if count:
        law = stats.nbinom(size, size / (size + lower))
        assert law.sf(count) + part * law.pmf(count) == pytest.approx(tail, rel=1e-4)
    else:
        assert lower == 0
    if upper < 1e20:
        law = stats.nbinom(size, size / (size + upper))
        assert law.cdf(count - 1) + part * law.pmf(count) == pytest.approx(tail, rel=1e-4)


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson", "negbin", "gamma"])
def test_draws_have_the_distributions_mean_and_variance(name):
    law = FAMILIES[name].distribution
    law = law.with_shape(**dict.fromkeys(law.shape, 0.8))
    dispersion, means = 0.5 if law.has_dispersion else 1, np.full(100_000, 0.6)
    draws = law.draw(np.random.default_rng(0), means, np.full(len(means), 3), dispersion)
    assert draws.mean() == pytest.approx(0.6, rel=0.01)
    assert draws.var() == pytest.approx(dispersion * law.variance(means)[0] / 3, rel=0.03)


@pytest.mark.parametrize("cov_type", ["classical", "auto"])
def test_amounts_give_the_same_results_in_any_currency(cov_type):
    data = cases("gamma").assign(y=lambda d: np.ceil(100 * d.y))
    options = {"family": "gamma", "cov_type": cov_type}
    first = adj.two_way("y ~ x | unit", data, **options).compare()
    for factor in (1e-9, 1e12 / 7):
        other = adj.two_way("y ~ x | unit", data.assign(y=data.y * factor), **options).compare()
        close(other[["lower", "upper"]] / factor, first[["lower", "upper"]], 1e-5)


@both
@pytest.mark.parametrize("cov_type", ["classical", "quasi"])
def test_frequency_weights_equal_repeated_rows(family, cov_type):
    data, options = cases(LAWS[family]), {"family": family, "cov_type": cov_type}
    weighted = adj.two_way("y ~ x | unit", data, weights="k", weight_type="frequency", **options)
    repeated = adj.two_way("y ~ x | unit", data.loc[data.index.repeat(data.k)], **options)
    close(weighted.effects(), repeated.effects(), 1e-6)
    close(weighted.bse, repeated.bse, 1e-6)


@both
def test_precision_weights_make_a_row_the_mean_of_so_many_cases(family):
    data, law = cases(LAWS[family], 20, 300), FAMILIES[family].distribution
    law = law.with_shape(**dict.fromkeys(law.shape, 2.0))
    data["y"] = law.draw(np.random.default_rng(1), np.exp(1 + data.x / 2), data.k, 0.5)
    results = adj.two_way("y ~ x | unit", data, family=family, weights="k")
    assert (1 / results.theta if family == "negbin" else results.scale) == pytest.approx(0.5, 0.07)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("visits ~ x | unit + drg", {"family": "negbin"}),
        ("exp(y) ~ x | unit", {"family": "gamma", "cov_type": "auto", "cluster": "patient"}),
    ],
)
def test_dask_gives_the_same(formula, options):
    ours, theirs = (
        adj.two_way(formula, d, **options) for d in (common.on_dask(cuts=(0, 700)), common.CASES)
    )
    close(ours.effects(), theirs.effects(), 1e-6)
    close(ours.bse, theirs.bse, 1e-6)


@both
def test_standardised_ratios_are_of_the_plain_totals(family):
    table = stays(family).standardized()
    close(table["observed"], real_data("medpar").groupby("provnum").los.sum())
    close(table["expected"].sum(), table["observed"].sum())
    assert ((table["lower"] < table["ratio"]) & (table["ratio"] < table["upper"])).all()


@both
def test_the_spread_and_the_shrunk_effects_find_the_true_ones(family):
    results = adj.two_way("y ~ x | unit", cases(LAWS[family], 200, 20, spread=0.6), family=family)
    spread, shrunk = results.spread(), results.shrink()
    assert spread["sd_lower"] < 0.6 < spread["sd_upper"]
    if family == "gamma":  # equal sizes are equally reliable, whatever their means
        assert np.ptp(shrunk["reliability"]) < 0.01


@both
def test_a_tiny_units_vast_limit_does_not_widen_the_others_bounds(family):
    data = cases(LAWS[family], 20, 40)
    tiny = pd.DataFrame({"unit": [20, 21], "x": 0.0, "y": [3, 0 if family == "negbin" else 0.1]})
    tables = [
        adj.two_way("y ~ x | unit", d, family=family).compare()
        for d in (data, pd.concat([data, tiny]))
    ]
    without, beside = (table["upper"] - table["lower"] for table in tables)
    assert beside[20] > 50 * beside[0]
    assert (beside[:20] / without).max() < 1.08


@pytest.mark.parametrize(
    ("family", "fault", "code"),
    [
        ("gamma", "tails", "skewed"),
        ("gamma", "units", "heteroscedastic"),
        ("negbin", "zeros", None),
    ],
)
def test_classical_intervals_are_voided_where_the_family_does_not_fit(family, fault, code):
    data = cases("lognormal" if fault == "tails" else "gamma", 40, 60)
    if fault == "units":
        data["y"] = np.random.default_rng(0).gamma(shapes := 2.0 ** (data.unit % 3), 1 / shapes)
    formula = "y ~ x | unit"
    if fault == "zeros":
        formula, data = NULLS["VietNamI"](np.random.default_rng(0))
    (found,) = (item for item in adj.two_way(formula, data, family=family).warnings if item.voids)
    assert found.code == (code or "overdispersed")
    assert str(found.remedies[0]) == "cov_type='auto'"
    mended = adj.two_way(formula, data, family=family, cov_type="auto")
    assert not any(item.voids for item in mended.warnings)


def test_a_few_very_long_stays_void_classical_negative_binomial_intervals():
    random = np.random.default_rng(0)
    for _ in range(4):
        results = adj.two_way(*NULLS["medpar stays"](random), family="negbin")
        found = simulate.finding(results, "skewed")
        assert found.voids
        assert str(found.remedies[0]) == "cov_type='auto'"


@both
def test_a_unit_that_truly_stands_out_is_no_long_tail(family):
    data = cases(LAWS[family], 40, 6, spread=0)
    data["y"] *= np.where(data.unit == 0, 10, 1)
    results = adj.two_way("y ~ x | unit", data, family=family)
    assert not any(item.voids for item in results.warnings)
    assert results.compare()["flag"][0] != "unclear"


def test_automatic_poisson_intervals_hold_under_a_strong_risk_model():
    random, make = np.random.default_rng(0), NULLS["negative binomial, b = 1.2"]
    fits = (adj.two_way(*make(random), family="poisson", cov_type="auto") for _ in range(12))
    assert sum((fit.compare()["flag"] != "unclear").any() for fit in fits) <= 2


def test_overdispersed_poisson_counts_are_told_of_the_negative_binomial():
    results = adj.two_way("y ~ x | unit", cases(LAWS["negbin"]), family="poisson")
    assert "family='negbin'" in simulate.finding(results, "overdispersed").message


@pytest.mark.parametrize(
    ("family", "change", "message"),
    [
        ("gamma", lambda y: y.where(y.index != 3, 0), "family='poisson', cov_type='auto'.*row"),
        ("gamma", lambda y: y - 1, "either sign"),
        ("gamma", lambda y: 0 * y + 2.5, "is constant"),
        ("negbin", lambda y: y, "whole number.*family='gamma'"),
        ("negbin", lambda y: y.round() - 1, "0 or more"),
        ("negbin", lambda y: 0 * y, "is constant"),
    ],
)
def test_an_unsuitable_response_is_refused_with_the_way_out(family, change, message):
    data = cases("gamma")
    with pytest.raises(adj.DataError, match=message):
        adj.two_way("y ~ x | unit", data.assign(y=change(data.y)), family=family)


@both
def test_one_row_a_unit_cannot_tell_the_dispersion(family):
    with pytest.raises(adj.DataError, match="No residual degrees of freedom"):
        adj.two_way("y ~ 1 | unit", cases(LAWS[family], 20, 1), family=family)


@both
def test_the_command_fits_it_and_a_pickle_keeps_it(family, tmp_path, capsys):
    data = cases(LAWS[family]).round(4)
    data.to_csv(path := tmp_path / "cases.csv", index=False)
    assert (
        main(["two-way", str(path), "y ~ x | unit", "--family", family, "--better", "lower"]) == 0
    )
    results = adj.two_way("y ~ x | unit", data, family=family, cov_type="auto", better="lower")
    assert f"two-way {FAMILIES[family].title}" in capsys.readouterr().out
    assert str(pickle.loads(pickle.dumps(results)).summary()) == str(results.summary())
