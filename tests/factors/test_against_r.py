"""Further factors against R's fits with dummies, with 42 levels so that none is made here."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adjformula as adj
from adjformula.case_level.covariance import satterthwaite
from tests.factors.designs import EXACT, PROBED, route
from tests.reference import close, from_r

R = from_r("factors")
DATA = pd.DataFrame(R["data"])
FAMILIES = ["gaussian", "binomial", "poisson"]


def fit(family, right):
    kind = "precision" if family == "gaussian" else "frequency"
    return adj.two_way(f"{family} ~ {right}", DATA, family=family, weights="w", weight_type=kind)


@pytest.mark.parametrize(
    ("family", "name"),
    [*zip(["gaussian"] * 4, EXACT, strict=True), *zip(FAMILIES[1:], EXACT[:2], strict=True)],
)
def test_factors_after_the_bar(family, name):
    with route(name):
        results, expected = fit(family, "x | u + g + h"), R[family]
        effects = results.effects(scale="link")
        close(effects["estimate"], expected["coefficients"][:6])
        close(effects["se"], expected["se"][:6])
        close(results.params, expected["coefficients"][47:48])
        close(results.bse, expected["se"][47:48])
        close(results.leverage * (1 if family == "gaussian" else DATA.w), expected["leverage"])
        close(results.predict(DATA), expected["fitted"])
        assert results.df_resid == expected["df"] + (family != "gaussian") * (DATA.w - 1).sum()
        if family == "gaussian":
            close(results.cov_effects(), expected["cov_effects"])


@pytest.mark.parametrize(
    ("family", "name"), [("gaussian", EXACT[0]), *((f, EXACT[1]) for f in FAMILIES)]
)
def test_a_large_category_keeps_its_coefficients_in_the_formulas_order(family, name):
    with route(name):
        results = fit(family, "C(g) + x + C(h) | u")
        names = [*(f"C(g)[T.{level}]" for level in range(2, 43)), "x", "C(h)[T.2]", "C(h)[T.3]"]
        assert list(results.params.index) == list(results.cov_params().index) == names
        close(results.params, R[family]["coefficients"][6:])
        close(results.bse, R[family]["se"][6:])
        close(np.diag(results.cov_params()) ** 0.5, R[family]["se"][6:])


@pytest.mark.parametrize("name", EXACT[:3])
@pytest.mark.parametrize(("kind", "cluster"), [("HC2", None), ("CR2", "patient")])
def test_sandwich_errors_and_their_degrees_of_freedom(kind, cluster, name, monkeypatch):
    if name != EXACT[0]:
        monkeypatch.setattr(satterthwaite, "_EXACT_FLOPS", 0)
    with route(name):
        formula = "gaussian ~ C(g) + x + C(h) | u"
        results = adj.two_way(formula, DATA, cov_type="HC2", cluster=cluster)
        close(np.append(results.effects()["se"], results.bse), R[kind]["se"])
        close(results.df_effects, R[kind]["df"][:6])
        margins = stats.t.isf(0.025, R[kind]["df"][6:]) * R[kind]["se"][6:]
        close(results.conf_int()["upper"] - results.params, margins)


@pytest.mark.parametrize(("family", "name"), [*zip(FAMILIES[::-1], PROBED, strict=True)])
def test_large_factors_get_exact_estimates_and_close_errors(family, name):
    with route(name):
        results, expected = fit(family, "C(g) + x | u + h"), R[family]
        effects = results.effects(scale="link")
        close(np.append(effects["estimate"], results.params), expected["coefficients"][:48])
        close(results.bse["x"], expected["se"][47])
        close(np.append(effects["se"], results.bse), expected["se"][:48], 4 * 0.025)
        leverage = results.leverage * (1 if family == "gaussian" else DATA.w)
        assert np.abs(leverage - expected["leverage"]).max() < 4 * 0.018
