import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adjformula as adj
from tests import simulate
from tests.reference import close


def equispaced(formula="y ~ x", n=70):
    return adj.adjust(formula, pd.DataFrame({"x": np.arange(n), "y": np.sin(np.arange(n))}))


def uneven():
    data = simulate.units(14, seed=3)
    return data.assign(x=data.x.mask(data.index == 0, 30))


def simulated_gaps(design, ranked=slice(None), root=1.0, law=stats.norm, reps=200_000):
    """Rank of the residual less rank of the truth, through the dense hat matrix."""
    design = np.asarray(design) * np.reshape(root, (-1, 1))
    errors = law.rvs(size=(reps, len(design)), random_state=5)
    residuals = errors - errors @ design @ np.linalg.pinv(design)
    found, true = (stats.rankdata((e / root)[:, ranked], axis=1) for e in (residuals, errors))
    return found - true


def test_the_papers_figures():
    line, parabola = equispaced(), equispaced("y ~ x + I(x^2)")
    assert [round(fit.leverage.max(), 4) for fit in (line, parabola)] == [0.0559, 0.1215]
    assert round(line.ranking_errors("exact")[0], 5) == 4.63913
    assert round(parabola.ranking_errors("exact")[0], 5) == 7.25042
    middle = [line.ranking_errors(method)[34] for method in ("exact", "asymptotic", "heuristic")]
    assert np.round(middle, 3).tolist() == [1.240, 0.063, 2.537]


@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ 0 + x + z"])
@pytest.mark.parametrize("current", [14, 9])
def test_theorem_1_agrees_with_simulation_in_every_cross_moment(formula, current):
    data = uneven()
    results = adj.adjust(formula, data[:current], past=data[current:])
    gaps = simulated_gaps(adj.build_design(formula, data).X, slice(current))
    mean = gaps.T @ gaps / len(gaps)
    se = np.sqrt(((gaps**2).T @ gaps**2 / len(gaps) - mean**2) / len(gaps))
    matrix = results.ranking_error_matrix()
    assert (np.abs(matrix - mean) < 4 * se).all(axis=None)
    close(results.ranking_errors("exact") ** 2, np.diag(matrix))
    np.testing.assert_allclose(matrix.sum(), 0, atol=1e-6)  # both sets of ranks have one sum
    close(results.ranking_error_matrix([5, 2]), matrix.loc[[5, 2], [5, 2]])


def test_theorem_2_approaches_theorem_1_as_leverages_fall():
    fits = [equispaced(n=n) for n in (25, 250, 2500)]
    ends = [
        [fit.ranking_error_matrix([0], m).iloc[0, 0] for fit in fits]
        for m in ("exact", "asymptotic")
    ]
    misses = np.abs(np.divide(*ends) - 1)
    assert misses[0] > misses[1] > misses[2]
    assert misses[2] < 0.05


def test_simulation_serves_weights_and_other_errors():
    data = uneven()
    design, law = adj.build_design("~ x + g", data).X, stats.t(4)
    errors = adj.adjust("y ~ x + g", data, weights="w").ranking_errors(errors=law, reps=100_000)
    gaps = simulated_gaps(design, root=np.sqrt(data.w.to_numpy()), law=law)
    assert errors.attrs["method"] == "simulate"
    close(errors, np.sqrt(np.mean(gaps**2, axis=0)), 0.015)


def test_the_non_gaussian_heuristic_follows_its_formula():
    results = equispaced()
    close(
        results.ranking_errors("heuristic", errors=stats.norm(3, 2)),
        results.ranking_errors("heuristic"),
    )
    # For a uniform distribution, variance times squared density is 1/12.
    close(
        results.ranking_errors("heuristic", errors=stats.uniform()),
        70 * np.sqrt(results.leverage / 12),
    )
    normal = adj.adjust("y ~ x + z", simulate.units(4000))
    close(
        normal.ranking_errors("heuristic", errors="empirical"),
        normal.ranking_errors("heuristic"),
        0.03,
    )


def test_lemma_1_ties_are_found_and_simulated():
    data = pd.DataFrame({"x": [1, -1, 0, 0, 0, 0], "y": [3, 1, 4, 1.5, 5, 9]})
    results = adj.adjust("y ~ x", data)
    assert results.table()["rank"][0] == results.table()["rank"][1]
    assert results.ranking_errors().attrs["method"] == "simulate"
    assert "tie: 0 = 1" in " ".join(results.summary().as_text().split())
    with pytest.raises(adj.DataError, match="without ties"):
        results.ranking_errors("exact")


def test_an_unrankable_unit_is_left_out():
    data = uneven().assign(g=["alone"] + ["rest"] * 13)
    errors = adj.adjust("y ~ z + g", data).ranking_errors()
    assert np.isnan(errors[0])
    close(errors[1:], adj.adjust("y ~ z", data[1:]).ranking_errors())


@pytest.mark.parametrize(
    ("formula", "weights", "arguments", "message"),
    [
        ("y ~ x", "w", {"method": "exact"}, "weights"),
        ("y ~ 0 + x", None, {"method": "asymptotic"}, "intercept"),
        ("y ~ x", None, {"method": "exact", "errors": stats.t(5)}, "Gaussian"),
        ("y ~ x", None, {"method": "heuristic", "errors": stats.cauchy()}, "finite variance"),
        ("y ~ x", None, {"errors": stats.poisson(3)}, "continuous"),
        ("y ~ x", None, {"method": "guess"}, "method must be one of"),
    ],
)
def test_a_method_that_does_not_apply_is_refused(formula, weights, arguments, message):
    with pytest.raises(adj.DataError, match=message):
        adj.adjust(formula, uneven(), weights=weights).ranking_errors(**arguments)
