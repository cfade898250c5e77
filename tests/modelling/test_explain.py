import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import adjformula as adj
from tests.modelling.fits import FAMILIES, fit, simulated
from tests.reference import close


def adds_up(table):
    np.testing.assert_allclose(table.iloc[:, :-1].sum(axis=1), table.iloc[:, -1], 1e-12, 1e-14)


@pytest.mark.parametrize("family", FAMILIES)
def test_rows_add_up_whatever_the_order(cases, family):
    results = fit(family, "a + b + offset(log(w)) | unit + g + drg", cases, subset="drg < 42")
    table = results.explain()
    assert list(table) == ["raw_mean", "a", "b", "g", "drg", "offset(log(w))", "estimate"]
    adds_up(table)
    close(table[["raw_mean", "estimate"]], results.effects()[["raw_mean", "estimate"]])
    other = results.update(". ~ offset(log(w)) + b + a | unit + drg + g").explain()
    np.testing.assert_allclose(other[table.columns], table, atol=2e-5)


@settings(max_examples=8)
@given(
    st.sampled_from(["gaussian", "binomial", "poisson", "gamma"]),
    st.sampled_from([None, "frequency", "sampling"]),
    st.integers(0, 99),
)
def test_no_remainder_is_needed(family, weight_type, seed):
    options = {"weights": "w", "weight_type": weight_type} if weight_type else {}
    table = fit(family, "a * b | unit", simulated(120, 12, seed), **options).explain()
    assert list(table) == ["raw_mean", "a", "b", "a:b", "estimate"]
    adds_up(table)


def test_a_linear_term_adds_its_slope_times_the_gap_in_means(cases):
    results = fit("gaussian", "a + b | unit", cases)
    gaps = cases[["a", "b"]].mean() - cases.groupby("unit")[["a", "b"]].mean()
    close(results.explain()[["a", "b"]], gaps * results.params)


@pytest.mark.parametrize("family", ["binomial", "negbin"])
def test_parts_are_the_integrals_along_the_straight_path(cases, family):
    results = fit(family, "a + b | unit", cases)
    parts, own = (cases[["a", "b"]] * results.params).to_numpy(), (cases.unit == 0).to_numpy()
    outcome = cases[FAMILIES[family][0]].to_numpy()[own]
    mean = special.expit if family == "binomial" else np.exp

    def estimate(multiples):
        def score(effect):
            fitted = mean(effect + parts[own] @ multiples)
            weights = 1 if family == "binomial" else 1 / (1 + fitted / results.theta)
            return np.sum((outcome - fitted) * weights)

        return mean(optimize.brentq(score, -9, 9, xtol=1e-14) + parts @ multiples).mean()

    midpoints = (np.arange(40) + 0.5) / 40
    expected = [
        np.mean([estimate(s + nudge) - estimate(s - nudge) for s in midpoints]) / 2e-4
        for nudge in 1e-4 * np.eye(2)
    ]
    close(results.explain().loc[0, ["a", "b"]], expected, 1e-3)


def test_a_term_that_is_alike_in_all_units_adds_nothing(cases):
    both = pd.concat(
        [cases.assign(side=side, count=cases["count"] * (1 + side)) for side in (0, 1)]
    )
    table = fit("poisson", "a + side | unit", both).explain()
    assert table["side"].abs().max() < 1e-5 * table["a"].abs().max()


def test_levels_and_units_without_events(cases):
    cases["died"] *= (cases.drg > 3) & (cases.unit > 0)
    table = fit("binomial", "a | unit + drg", cases).explain()
    assert list(table) == ["raw_mean", "a", "drg", "estimate"]
    assert not table.loc[0].any()
    adds_up(table)


def test_firths_shift_has_a_column_and_withheld_units_no_figures(cases):
    results = fit("binomial", "a | unit", cases, firth=True, min_cases=110)
    table = results.explain()
    assert list(table) == ["raw_mean", "a", "firth", "estimate"]
    withheld = results.effects().estimate.isna()
    assert withheld.any()
    assert table[withheld].isna().all(axis=None)
    adds_up(table[~withheld])


def test_adjusted_is_the_residual_about_the_mean(schools):
    results = adj.adjust("read ~ log(income) + grades + offset(-english)", schools, weights="w")
    table = results.explain()
    assert list(table) == ["observed", "log(income)", "grades", "offset(-english)", "adjusted"]
    adds_up(table)
    close(table.adjusted, results.resid + np.average(schools.read, weights=schools.w))


def test_the_plots_show_the_tables_figures(cases):
    results = fit("poisson", "a + b | unit", cases)
    table, ranks = results.explain(), results.table().loc[3]
    ax = results.plot("explain", unit=3)
    close([bar.get_width() for bar in ax.patches], table.loc[3, ["a", "b"]])
    assert f"from rank {ranks['raw_rank']} to rank {ranks['rank']}" in ax.get_title("left")
    widths = [bar.get_width() for bar in results.plot("explain").patches]
    close(sorted(widths), np.sort(table[["a", "b"]], axis=None))
    assert len(adj.adjust("y ~ a", cases.head(30)).plot("explain").patches) == 20
    with pytest.raises(adj.DataError, match="There is no unit 99"):
        results.plot("explain", unit=99)
