"""Levels without events or of one case, absorbed terms, disconnected sets and weak links."""

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from tests.factors.designs import EXACT, PROBED, crossed, route
from tests.reference import close

DATA = crossed()
SOME = [*EXACT[:2], PROBED[1]]
APART = pd.concat(
    [DATA, crossed(200, 4, 6, seed=1).eval("u = u + 7").eval("g = g + 12")], ignore_index=True
)


def codes(results):
    return {finding.code for finding in results.warnings}


@pytest.mark.parametrize("name", ["dummies", *SOME])
def test_a_factor_that_is_constant_within_units_is_absorbed(name):
    with route(name):
        results, plain = (adj.two_way(f"gaussian ~ x | u + g{f}", DATA) for f in (" + region", ""))
        close(results.effects(), plain.effects())
        assert "absorbed_term" in codes(results)
        assert "disconnected" not in codes(results)


@pytest.mark.parametrize("name", SOME)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_covariates_that_the_factors_absorb_are_dropped(family, name):
    data = DATA.assign(of_level=np.sqrt(DATA.g), of_unit=np.sqrt(DATA.u))
    with route(name):
        results, plain = (
            adj.two_way(f"{family} ~ {terms} | u + g", data, family=family)
            for terms in ("of_level + x + of_unit", "x")
        )
        assert (results.aliased, results.absorbed) == (("of_level",), ("of_unit",))
        close(results.effects(), plain.effects(), 1e-6 if name in PROBED else 1e-8)
        close(results.predict(data), plain.fittedvalues)


@pytest.mark.parametrize(
    ("family", "options", "name"),
    [
        ("binomial", {}, SOME[1]),
        ("binomial", {"cluster": "patient"}, SOME[0]),
        ("poisson", {}, SOME[0]),
        ("poisson", {"cluster": "patient", "cov_type": "auto"}, SOME[1]),
        ("poisson", {"cluster": "patient"}, SOME[2]),
    ],
)
def test_levels_and_units_at_the_edge_inform_nothing(family, options, name):
    data = DATA.copy()
    data.loc[(data.g == 0) | (data.u == 2), family] = 0
    if family == "binomial":
        data.loc[(data.g == 5) & (data.u != 2), family] = 1
    rest = data[(data.g != 0) & (data.u != 2) & ((data.g != 5) | (family == "poisson"))]
    with route(name):
        results = adj.two_way(f"{family} ~ x | u + g", data, family=family, **options)
        table = results.effects()
        assert {"boundary_levels", "boundary_units"} <= codes(results)
        assert ("approximate" in codes(results)) == (name in PROBED)
        assert np.isfinite(table[["estimate", "lower", "upper"]]).all(axis=None)
        assert table["estimate"].idxmin() == 2
        assert ((table["lower"] <= table["estimate"]) & (table["estimate"] < table["upper"])).all()
    with route("dummies"):
        expected = adj.two_way(f"{family} ~ x | u + g", rest, family=family, **options)
    close(results.params, expected.params)
    close(results.fittedvalues[rest.index], expected.fittedvalues)
    close(results.fittedvalues.drop(rest.index), data[family].drop(rest.index))
    for unit in set(rest.u):  # the rate is the mean prediction for all cases
        close(table["estimate"][unit], results.predict(data.assign(u=unit)).mean())
    if not options:
        close(results.bse, expected.bse)


@pytest.mark.parametrize("name", SOME)
@pytest.mark.parametrize("cov_type", ["classical", "HC2", "auto"])
def test_a_level_of_one_case_is_fitted_exactly(cov_type, name):
    data = DATA.assign(g=np.where(DATA.index < 3, 20 + DATA.index, DATA.g))
    with route("dummies"):
        expected = adj.two_way("gaussian ~ x | u + g", data, cov_type=cov_type)
    with route(name):
        results = adj.two_way("gaussian ~ x | u + g", data, cov_type=cov_type)
        close(results.leverage[:3], np.ones(3))
        tolerance = 0.1 if name in PROBED else 0.03 if cov_type == "auto" else 1e-8
        close(results.effects()["se"], expected.effects()["se"], tolerance)
        assert "single_case_levels" in codes(results)


@pytest.mark.parametrize("name", SOME)
@pytest.mark.parametrize("bar", ["g", "h + g"])
def test_disconnected_sets_are_each_fitted_as_if_alone(bar, name):
    data = APART.assign(h=APART.h + 3 * (APART.u > 6))
    with route(name):
        results = adj.two_way(f"gaussian ~ 1 | u + {bar}", data)
        (finding,) = (found for found in results.warnings if found.code == "disconnected")
        assert finding.units == (7, 8, 9, 10)
        parts = [adj.two_way(f"gaussian ~ 1 | u + {bar}", p) for _, p in data.groupby(data.u > 6)]
        close(results.effects()["estimate"], pd.concat(p.effects()["estimate"] for p in parts))
        errors = pd.concat(p.effects()["se"] / p.scale**0.5 for p in parts) * results.scale**0.5
        close(results.effects()["se"], errors, 0.1 if name in PROBED else 1e-8)
        assert results.predict(data.assign(u=0)).isna().equals(data.u > 6)


@pytest.mark.parametrize("name", SOME)
def test_one_mover_links_two_teachers_with_the_error_of_two_cases(name):
    pupil = np.repeat(np.arange(61), 2)
    teacher = np.append(pupil[:-2] % 2, [0, 1])
    data = pd.DataFrame({"y": np.sin(np.arange(122.0) ** 2), "teacher": teacher, "pupil": pupil})
    with route(name):
        results = adj.two_way("y ~ 1 | teacher + pupil", data)
        (pair,) = results.pairwise(simultaneous=False).itertuples()
    close(pair.difference, data.y[120] - data.y[121])
    close(pair.se, np.sqrt(2 * results.scale), 0.1 if name in PROBED else 1e-8)


@pytest.mark.filterwarnings("ignore::adjformula.AdjustmentWarning")
@pytest.mark.parametrize(
    ("family", "data"),
    [
        ("gaussian", DATA),
        ("gaussian", crossed(levels=60)),
        ("gaussian", APART),
        ("binomial", DATA.assign(binomial=DATA.binomial * (DATA.g != 4))),
        ("poisson", DATA.assign(poisson=DATA.poisson * (DATA.g != 0))),
    ],
)
def test_a_factor_gives_the_same_table_before_and_after_the_bar(family, data):
    before, after = (
        adj.two_way(f"{family} ~ {right}", data, family=family, cov_type="auto")
        for right in ("x + C(g) | u", "x | u + g")
    )
    close(before.effects(), after.effects())
    tables = (results.compare(simultaneous=False) for results in (before, after))
    pd.testing.assert_frame_equal(*tables, rtol=1e-8)
    assert len(before.params) == data.g.nunique()


def test_a_unit_that_alone_informs_its_average_is_not_flagged_against_it():
    data = pd.DataFrame({"u": list("aaaaaabb"), "g": list("xxxxyzzz"), "y": [1, 0, 1] + [0] * 5})
    table = adj.two_way("y ~ 1 | u + g", data, family="binomial").compare()
    assert table.loc["a"].isna().all()
    assert table.loc["b", "flag"] == "unclear"


def test_factors_that_predict_every_outcome_are_refused():
    data = pd.DataFrame({"u": list("aaaabbbb"), "g": list("xxyyxxyy"), "y": [1, 1, 0, 0] * 2})
    with pytest.raises(adj.DataError, match="predict every outcome"):
        adj.two_way("y ~ 1 | u + g", data, family="binomial")
