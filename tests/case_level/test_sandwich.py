import numpy as np
import pytest

import adjformula as adj
from adjformula.case_level.covariance import satterthwaite
from tests import simulate
from tests.reference import close, from_r

R = from_r("inference")
FORMULA = "normexam ~ standLRT + sex | school"


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize(("source", "weights"), [("sandwich", None), ("weighted_sandwich", "w")])
def test_equals_rs_sandwich_and_is_no_smaller_for_a_tiny_unit(exam, cov_type, source, weights):
    results, r = adj.two_way(FORMULA, exam, cov_type=cov_type, weights=weights), R[source][cov_type]
    effects, expected = results.effects(), np.array(r["se"])
    large = (effects["cases"] > 4).to_numpy()
    close(results.bse, expected[65:])
    close(effects["se"][large], expected[:65][large])
    close(results.cov_effects().iloc[0], r["first_covariances"])
    assert (effects["se"][~large] >= expected[:65][~large] * (1 - 1e-8)).all()
    assert simulate.finding(results, "small_units").units == (48,)


@pytest.mark.parametrize(("cov_type", "expected"), R["degrees"].items())
def test_degrees_of_freedom_equal_clubsandwichs(exam, cov_type, expected):
    few = exam[(exam.school <= 12) & (exam.index % 4 == 3)]
    results = adj.two_way(FORMULA, few, cov_type=cov_type)
    close(results.df_effects, expected[:12], 1e-6)
    close(results._coefficients.df, expected[12:], 1e-6)


def test_the_approximate_degrees_for_large_data_are_close(exam, monkeypatch):
    exact = adj.two_way(FORMULA, exam, cov_type="HC2", weights="w")
    expected = exact.df_effects, exact.conf_int()
    monkeypatch.setattr(satterthwaite, "_EXACT_VISITS", 0)
    rough = adj.two_way(FORMULA, exam, cov_type="HC2", weights="w")
    close(rough.df_effects, expected[0], 0.005)
    close(rough.conf_int(), expected[1], 1e-4)


@pytest.mark.parametrize("method", ["HC0", "HC2", "wild_bootstrap", "residual_bootstrap"])
def test_tiny_units_get_wide_intervals_without_widening_the_others(method):
    def widths(data):
        if method.startswith("HC"):
            results = adj.two_way("y ~ x | unit", data, cov_type=method)
        else:
            results = getattr(adj.two_way("y ~ x | unit", data), method)()
        table = results.effects(simultaneous=True)
        return results, table["upper"] - table["lower"]

    data = simulate.cases([1, 2, 3, 4, 6] + [50] * 15)
    data.loc[data.unit == 4, "y"] = 1.0
    results, width = widths(data)
    classical = adj.two_way("y ~ x | unit", data).effects(simultaneous=True)
    assert simulate.finding(results, "small_units").units == (0, 1, 2, 3, 4)
    assert (width[:4] > (classical["upper"] - classical["lower"])[:4]).all()
    assert width[4] > 1
    assert (width[5:] < 1.1 * widths(data[data.unit > 4])[1]).all()
