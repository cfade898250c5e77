import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import adjformula as adj
from adjformula.case_level.cases import memory
from adjformula.case_level.covariance import replicates, resampling, satterthwaite
from tests import simulate
from tests.reference import close, from_r, real_data

pytestmark = pytest.mark.usefixtures("few_draws")
R = from_r("clusters")["club"]
FORMULA = "math ~ year + female | schoolid"
DATA = simulate.clustered([6, 12, 9, 20, 7, 15])
KINDS = [
    *(("y", "gaussian", kind) for kind in ("classical", "auto", "HC0", "HC1", "HC2", "HC3")),
    *(("event", "binomial", kind) for kind in ("classical", "auto", "quasi")),
    *(("count", "poisson", kind) for kind in ("classical", "auto", "quasi")),
]


@pytest.fixture(scope="module")
def tests():
    data = real_data("egsingle")
    return data[data.schoolid.isin(np.sort(data.schoolid.unique())[:14])]


def fit(data=DATA, kind=KINDS[0], **options):
    response, family, cov_type = kind
    options = {"cluster": "group", "family": family, "cov_type": cov_type, **options}
    return adj.two_way(f"{response} ~ x + z | unit", data, **options)


@pytest.mark.parametrize("cov_type", R)
def test_equals_clubsandwich(tests, cov_type):
    results, r = adj.two_way(FORMULA, tests, cluster="childid", cov_type=cov_type), R[cov_type]
    large = (tests.groupby("schoolid").childid.nunique() > 4).to_numpy()
    close(results.bse, r["se"][14:])
    close(results.effects()["se"][large], np.array(r["se"])[:14][large])
    close(results.cov_effects().iloc[0], r["first_covariances"])
    close(results.df_effects[large], np.array(r["df"])[:14][large], 1e-6)
    close(results.pvalues, 2 * stats.t.sf(np.abs(results.tvalues), r["df"][14:]), 1e-5)


def test_the_degrees_of_freedom_for_large_data_are_a_close_lower_bound(tests, monkeypatch):
    exact = adj.two_way(FORMULA, tests, cluster="childid", cov_type="HC2").df_effects
    monkeypatch.setattr(satterthwaite, "_EXACT_VISITS", 0)
    rough = adj.two_way(FORMULA, tests, cluster="childid", cov_type="HC2").df_effects
    assert (rough / exact).between(0.85, 1.02).all()


def test_large_clusters_equal_the_dense_formula():
    data = simulate.clustered([5, 6, 7], largest=60)
    design = simulate.dummy_design(data)
    bread = np.linalg.inv(design.T @ design)
    residuals, scores = data.y.to_numpy() - design @ bread @ design.T @ data.y.to_numpy(), []
    for rows in data.groupby("group").indices.values():
        values, axes = np.linalg.eigh(np.eye(len(rows)) - design[rows] @ bread @ design[rows].T)
        scores.append(design[rows].T @ axes @ (axes.T @ residuals[rows] / np.sqrt(values)))
    expected = bread @ np.transpose(scores) @ scores @ bread
    close(fit(data, KINDS[4]).cov_effects(), expected[:3, :3])


def test_balanced_classical_errors_are_the_analysis_of_cluster_means():
    data = simulate.clustered([5] * 8, smallest=4, largest=4)
    means = data.groupby(["unit", "group"]).y.mean().reset_index()
    clustered = adj.two_way("y ~ 1 | unit", data, cluster="group")
    collapsed = adj.two_way("y ~ 1 | unit", means)
    close(clustered.effects().iloc[:, 1:], collapsed.effects().iloc[:, 1:])


@pytest.mark.parametrize("cov_type", ["classical", "HC0", "HC1", "HC2", "HC3"])
def test_clusters_of_one_case_change_no_error(cov_type):
    data = DATA.assign(group=np.arange(len(DATA)))
    clustered, plain = (fit(data, cluster=c, cov_type=cov_type) for c in ("group", None))
    close(clustered.effects(), plain.effects())
    close(clustered.conf_int(), plain.conf_int())


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_copying_every_case_within_its_cluster_adds_no_information(kind):
    once, thrice = fit(kind=kind), fit(pd.concat([DATA] * 3), kind)
    widths = [np.median(np.ptp(r.effects()[["lower", "upper"]], axis=1)) for r in (once, thrice)]
    assert widths[1] / widths[0] == pytest.approx(1, abs=0.08)
    if kind != KINDS[0]:  # classical slopes take all pairs in a cluster to be equally alike
        close(thrice.bse, once.bse, 0.15)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_blocks_and_the_rows_order_change_nothing(kind, monkeypatch):
    whole = fit(kind=kind)
    expected = whole.effects(simultaneous=True), whole.conf_int(), whole.resid
    monkeypatch.setattr(memory, "_LEAST_BLOCK", 20)
    monkeypatch.setattr(memory, "_CASES_PER_LEVEL", 1)
    parts = fit(DATA.sample(frac=1, random_state=0), kind)
    close(parts.effects(simultaneous=True), expected[0], 1e-6)
    close(parts.conf_int(), expected[1])
    close(parts.resid.sort_index(), expected[2])


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(KINDS))
def test_units_of_few_clusters_get_finite_intervals_around_their_estimates(seed, kind):
    results = fit(simulate.clustered([1, 2, 3, 4, 1, 12, 15], seed), kind)
    table = results.effects(simultaneous=True)
    assert np.isfinite(table).all(axis=None)
    assert table["estimate"].between(table["lower"], table["upper"]).all()
    assert (table["upper"] - table["lower"] > 0.1).all()
    assert {0, 1, 2, 3, 4} <= set(simulate.finding(results, "few_clusters").units)


def test_the_wild_bootstrap_flips_whole_clusters_and_equals_refitting():
    data = simulate.clustered([14, 20, 16])
    results = fit(data).wild_bootstrap(19, seed=3)
    sandwich = results._fit.model.covariance
    ordered = replicates.in_order(sandwich.residuals.cases.parts)
    wild = resampling.Wild(sandwich.correction, sandwich.unit_variance, "rademacher")
    replicator = replicates.Replicator(wild, None, ordered)
    errors = np.empty((len(data), 19))
    errors[ordered.block.positions] = np.vstack(list(replicator.new_errors(3, slice(0, 19))))
    signs = pd.DataFrame(np.sign(errors * errors[:, :1])).groupby(data.group)
    assert (signs.nunique() == 1).all(axis=None)

    draws, model = results._fit.model.replicates, results._fit.model.error_model
    envelope = model.own + (model.shared**2).sum(axis=0)
    refits = [fit(data.assign(y=column), KINDS[4]).effects() for column in errors.T]
    close(draws.errors * model.scale, [r["estimate"] for r in refits], 1e-4)
    close(np.sqrt(draws.ratios * envelope), [r["se"] for r in refits], 0.15)


@pytest.mark.parametrize("cluster", ["unit", "region"])
def test_a_cluster_that_holds_whole_units_is_refused(cluster):
    with pytest.raises(adj.DataError, match=f"wholly in one {cluster}.*sum to zero"):
        fit(DATA.assign(region=DATA.unit // 2), cluster=cluster)


def test_a_label_in_two_units_is_two_clusters():
    local = DATA.assign(group=DATA.group - DATA.groupby("unit").group.transform("min"))
    close(fit(local).effects(), fit().effects())
    assert (
        "20 labels of group make 69 clusters"
        in simulate.finding(fit(local), "shared_clusters").message
    )
    assert "shared_clusters" not in simulate.codes(fit())
