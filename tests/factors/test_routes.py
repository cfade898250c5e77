"""Each route through the solver gives the figures of the same model with dummies."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import adjformula as adj
from adjformula.case_level.cases import memory
from adjformula.case_level.covariance import crossed_degrees, satterthwaite
from tests.factors.designs import EXACT, PROBED, crossed, route
from tests.reference import close

DATA = crossed()
FREQUENCY, SAMPLING = ({"weights": "w", "weight_type": kind} for kind in ("frequency", "sampling"))
CLUSTER = {"cluster": "patient"}


def figures(name, formula, **options):
    with route(name):
        results = adj.two_way(formula, DATA, family=formula.split()[0], **options)
        return {
            "estimates": results.effects()["estimate"],
            "params": results.params,
            "predictions": results.predict(DATA.assign(u=DATA.u.to_numpy()[::-1])),
            "df_resid": results.df_resid,
            "bse": results.bse,
            "leverage": results.leverage,
            "se": results.effects()["se"],
            "covariance": results.cov_effects(),
            "df": results.df_effects,
            "pairs": results.pairwise(simultaneous=False).drop(columns="flag"),
        }


@pytest.mark.parametrize(
    ("bar", "options"),
    [
        ("g", {"weights": "w", "weight_type": "precision"}),
        ("h + g + band", {"cov_type": "HC0"}),
        ("g + h", {"cov_type": "HC1", **CLUSTER}),
        ("band + g", {"cov_type": "HC2", **FREQUENCY}),
        ("g + h", {"cov_type": "HC2", **CLUSTER, **SAMPLING}),
        ("g", {"cov_type": "HC3", **CLUSTER}),
        ("g + region + h", SAMPLING),
        ("g", CLUSTER),
    ],
)
def test_gaussian(bar, options):
    formula = f"gaussian ~ x + z | u + {bar}"
    expected = figures("dummies", formula, **options)
    for name in EXACT if "cluster" in options else EXACT[:2]:
        for key, value in figures(name, formula, **options).items():
            close(value, expected[key])


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("poisson", {"cov_type": "quasi", **FREQUENCY}),
        ("binomial", SAMPLING),
        ("binomial", {"firth": True}),
    ],
)
def test_counts(family, options):
    formula = f"{family} ~ x + z | u + g + h"
    expected = figures("dummies", formula, **options)
    for name in EXACT[:2]:
        for key, value in figures(name, formula, **options).items():
            close(value, expected[key]) if key != "pairs" else close(value.se, expected[key].se)


@pytest.mark.parametrize(
    ("family", "options"),
    [("gaussian", {}), ("gaussian", CLUSTER), ("binomial", CLUSTER)],
)
def test_moderated_errors_are_close(family, options):
    """Dummies are slopes, and get a sandwich's errors. Solved levels get the pooled model's."""
    formula, options = f"{family} ~ x + z | u + g", {"cov_type": "auto", **options}
    expected = figures("dummies", formula, **options)
    for name in EXACT[:2]:
        actual = figures(name, formula, **options)
        close(actual["bse"], expected["bse"])
        close(actual["se"], expected["se"], 0.03)


@pytest.mark.parametrize(
    ("method", "options"),
    [("wild_bootstrap", {}), ("wild_bootstrap", CLUSTER), ("residual_bootstrap", CLUSTER)],
)
def test_bootstraps(method, options):
    tables = []
    for name in ["dummies", *EXACT[:2]]:
        with route(name):
            results = adj.two_way("gaussian ~ x | u + g", DATA, **options)
            tables.append(getattr(results, method)(1999).compare())
    for table in tables[1:]:
        close(table[["difference", "se"]], tables[0][["difference", "se"]])
        close(table["upper"] - table["lower"], tables[0]["upper"] - tables[0]["lower"], 0.05)


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC2"}, {"cov_type": "HC2", **CLUSTER}])
def test_probed_errors_are_within_their_stated_accuracy_however_the_cases_are_cut(
    options, monkeypatch
):
    formula = "gaussian ~ x + z | u + g + h"
    expected, whole = (figures(name, formula, **options) for name in ("dummies", "iterated"))
    close(whole["estimates"], expected["estimates"])
    close(whole["se"], expected["se"], 4 * 0.025)
    close(whole["pairs"]["se"], expected["pairs"]["se"], 4 * 0.025)
    monkeypatch.setattr(memory, "_LEAST_BLOCK", 50)
    monkeypatch.setattr(memory, "_CASES_PER_LEVEL", 1)
    close(figures("iterated", formula, **options)["se"], whole["se"], 1e-5)


@pytest.mark.parametrize("options", [FREQUENCY, {**CLUSTER, **FREQUENCY}])
def test_degrees_of_freedom_from_tables_are_those_from_cases(options, monkeypatch):
    formula, options = "gaussian ~ x + z | u + g + h", {"cov_type": "HC2", **options}
    expected = figures("dummies", formula, **options)["df"]
    monkeypatch.setattr(satterthwaite, "_EXACT_FLOPS", 0)
    close(figures("units eliminated", formula, **options)["df"], expected)
    monkeypatch.setattr(crossed_degrees, "_MOST_FLOPS", 0)
    with route("units eliminated"):
        results = adj.two_way(formula, DATA, **options)
        assert "approximate" in {finding.code for finding in results.warnings}
        assert (results.df_effects < expected).all()


@given(
    st.integers(0, 10**6),
    st.lists(st.integers(2, 14), min_size=2, max_size=4),
    st.integers(8, 40),
    st.sampled_from(EXACT + PROBED),
)
def test_any_sparse_design_has_the_rank_the_fit_and_the_sets_of_its_dummies(seed, sizes, n, name):
    random = np.random.default_rng(seed)
    shift = random.integers(2, size=n) * random.integers(14)
    data = pd.DataFrame({f"f{j}": shift + random.integers(k, size=n) for j, k in enumerate(sizes)})
    data = pd.concat([data, data[::2]], ignore_index=True)
    dummies = pd.get_dummies(data.astype(str).apply(lambda column: column.str.zfill(2)))
    formula, units = f"y ~ 1 | {' + '.join(data)}", data.f0.nunique()
    # A factor that is constant within units is left out.
    lost = tuple(f for f in data.columns[1:] if data.groupby("f0")[f].nunique().max() == 1)
    matrix = dummies.loc[:, ~dummies.columns.str.startswith(lost)].to_numpy(float)
    assume(units > 1)
    data["y"], inverse = random.normal(size=len(data)), np.linalg.pinv(matrix, 1e-10)
    with route(name):
        results = adj.two_way(formula, data)
        assert results.df_resid == len(data) - np.linalg.matrix_rank(matrix)
        close(1 + results.fittedvalues, 1 + matrix @ inverse @ data.y)
        error = np.abs(results.leverage - np.diag(matrix @ inverse)).max()
        assert error < (1e-9 if name in EXACT else 4 * 0.018)
    null = (np.eye(matrix.shape[1]) - inverse @ matrix)[:units]
    linked, sets = (
        np.abs(null[:, None] - null).max(axis=2) < 1e-8,
        results._fit.model.problem.levels.sets,
    )
    assert (linked == (sets[:, None] == sets)).all()


def test_the_wild_bootstrap_of_clusters_has_the_critical_value_of_dense_refits():
    units, levels = pd.get_dummies(DATA.u), pd.get_dummies(DATA.g, drop_first=True)
    matrix = np.column_stack([units, levels, DATA.x]).astype(float)
    inverse, cluster = np.linalg.pinv(matrix), DATA.groupby(["u", "patient"]).ngroup().to_numpy()
    to_residuals = np.eye(len(DATA)) - matrix @ inverse
    values, axes = np.linalg.eigh(to_residuals * (cluster == cluster[:, None]))
    corrected = axes / np.sqrt(values) @ axes.T @ to_residuals
    signs = np.random.default_rng(0).choice([-1, 1], (cluster.max() + 1, 5000))
    errors = (corrected @ DATA.gaussian.to_numpy())[:, None] * signs[cluster]
    add, residuals = np.eye(cluster.max() + 1)[:, cluster], corrected @ errors
    contrasts = (np.eye(7) - units.mean().to_numpy()) @ inverse[:7]
    t = [row @ errors / np.linalg.norm(add * row @ residuals, axis=0) for row in contrasts]
    table = adj.two_way("gaussian ~ x | u + g", DATA, **CLUSTER).wild_bootstrap(4999).compare()
    critical = ((table["upper"] - table["lower"]) / 2 / table["se"]).mean()
    assert critical == pytest.approx(np.quantile(np.abs(t).max(axis=0), 0.95), rel=0.03)
