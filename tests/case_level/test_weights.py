import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adjformula as adj
from tests import simulate
from tests.case_level.test_clusters import KINDS
from tests.reference import close, from_r, real_data

pytestmark = pytest.mark.usefixtures("few_draws")
DATA = simulate.clustered([6, 12, 9, 20, 7, 15]).assign(f=lambda d: np.ceil(d.w * 1.5).astype(int))
REPEATED = DATA.loc[DATA.index.repeat(DATA.f)]


def fit(data, kind, **options):
    response, family, cov_type = kind
    return adj.two_way(
        f"{response} ~ x + z | unit", data, family=family, cov_type=cov_type, **options
    )


def figures(results):
    numbers = results.table().drop(columns="flag"), results.compare().drop(columns="flag")
    return [*numbers, results.conf_int(), results.df_effects.clip(0, 1e9), [results.scale]]


@pytest.mark.parametrize("cluster", [None, "group"])
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_frequency_weights_equal_repeated_rows(kind, cluster):
    weighted = fit(DATA, kind, cluster=cluster, weights="f", weight_type="frequency")
    repeated = fit(REPEATED, kind, cluster=cluster)
    for ours, theirs in zip(figures(weighted), figures(repeated), strict=True):
        close(ours, theirs, 1e-5)
    close(weighted.effects()["se"], repeated.effects()["se"])
    close(weighted.leverage, repeated.leverage.groupby(level=0).first())
    close(weighted.diagnostics().iloc[:, 1:4], repeated.diagnostics().iloc[:, 1:4], 1e-6)
    assert (weighted.nobs, weighted.df_resid) == (repeated.nobs, repeated.df_resid)


@pytest.mark.parametrize("cluster", [None, "group"])
@pytest.mark.parametrize("method", ["wild_bootstrap", "residual_bootstrap"])
def test_bootstraps_resample_the_repeated_rows(method, cluster):
    weighted = fit(DATA, KINDS[0], cluster=cluster, weights="f", weight_type="frequency")
    ours, theirs = (
        getattr(results, method)(199).effects(simultaneous=True)
        for results in (weighted, fit(REPEATED, KINDS[0], cluster=cluster))
    )
    close(ours, theirs, 1e-4)


@pytest.mark.parametrize("name", from_r("clusters")["survey"])
def test_sampling_weights_equal_rs_survey(name):
    data = real_data("egsingle").assign(high=lambda d: d.math > -0.5)
    data = data[data.schoolid.isin(np.sort(data.schoolid.unique())[:14])]
    response, family = ("high", "binomial") if "binomial" in name else ("math", "gaussian")
    cluster, r = "childid" if "clustered" in name else None, from_r("clusters")["survey"][name]
    options = {"family": family, "cluster": cluster, "weights": "w", "weight_type": "sampling"}
    results = adj.two_way(f"{response} ~ year + female | schoolid", data, **options)
    effects = results.effects(scale="link")
    large = (data.groupby("schoolid")[cluster or "math"].nunique() > 4).to_numpy()
    close([*effects["estimate"], *results.params], r["estimate"])
    close(results.bse, r["se"][14:], 1e-7)
    close(effects["se"][large], np.array(r["se"])[:14][large], 1e-7)


@settings(max_examples=12)
@given(st.sampled_from(KINDS), st.sampled_from([None, "group"]), st.floats(-8, 8))
def test_rescaling_sampling_weights_changes_nothing(kind, cluster, power):
    options = {"cluster": cluster, "weights": "w", "weight_type": "sampling"}
    before, after = (fit(DATA.assign(w=DATA.w * c), kind, **options) for c in (1, 10**power))
    close(after.effects(), before.effects(), 1e-6)
    close(after.conf_int(), before.conf_int())


def test_survey_weights_read_as_trials_get_a_finding_whose_remedy_works():
    random = np.random.default_rng(0)
    data = simulate.cases([80] * 30, spread=0).assign(w=random.integers(20, 201, 2400))
    unset = fit(data, KINDS[6], weights="w")
    assert (unset.compare()["flag"] != "unclear").sum() > 15
    assert "weight_type='sampling'" in simulate.finding(unset, "weights_meaning").message
    sampled = fit(data, KINDS[6], weights="w", weight_type="sampling")
    assert (sampled.compare()["flag"] == "unclear").all()
    assert (sampled.effects()["cases"] == 80).all()
    assert "weights_meaning" not in simulate.codes(sampled)


def test_unset_weights_are_precision_weights():
    close(
        fit(DATA, KINDS[0], weights="w").effects(),
        fit(DATA, KINDS[0], weights="w", weight_type="precision").effects(),
    )
    with pytest.raises(adj.DataError, match="whole numbers"):
        fit(DATA, KINDS[0], weights="w", weight_type="frequency")
