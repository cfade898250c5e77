import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import linprog

import adjformula as adj
from tests.reference import close, from_r, real_data

FORMULA = (
    "reading + mathematics + selfesteem ~ education + occupation + visit + counseling + teacher"
)
SMALL = pd.DataFrame({"x": [1, 2, 4, 3, 6], "y": [1, 4, 6, 2.5, 6]}, index=list("ABCDE"))


def full_programme(inputs, outputs, i, returns, orientation):
    """The textbook programme for one unit, over all units."""
    by_input, n = orientation == "input", len(inputs)
    own = np.append(inputs[i], -outputs[i])
    radial = (np.arange(len(own)) < inputs.shape[1]) == by_input
    convex = {"A_eq": [[0] + [1] * n], "b_eq": [1]} if returns == "vrs" else {}
    matrix = np.column_stack([-own * radial, np.vstack([inputs.T, -outputs.T])])
    best = linprog([1 if by_input else -1] + [0] * n, matrix, own * ~radial, **convex).x[0]
    return best if by_input else 1 / best


@pytest.mark.parametrize("scale", [1, 1e9])
@pytest.mark.parametrize(("kind", "expected"), from_r("frontiers")["dea"].items())
def test_equals_lpsolve(kind, expected, scale):
    sites, (returns, orientation) = real_data("schooldata"), kind.split()
    sites = sites.assign(education=sites.education * scale, reading=sites.reading / scale)
    results = adj.dea(FORMULA, sites, returns=returns, orientation=orientation)
    close(results.table()["efficiency"], expected, 1e-6)


def test_peers_slacks_and_targets_by_hand():
    results = adj.dea("y ~ x", SMALL)
    table = results.table()
    close(table["efficiency"], [1, 1, 1, 0.5, 1])
    assert table["rank"].tolist() == [1, 1, 1, 5, 1]
    assert table["peers"].tolist() == [("A",), ("B",), ("C",), ("B", "C"), ("C",)]
    assert results.slacks().loc["E"].to_dict() == pytest.approx({"x": 2, "y": 0})
    close(results.targets().loc[["D", "E"]], [[3, 5], [4, 6]])
    close(results.peer_weights().loc["D", ["B", "C"]], [0.5, 0.5])
    close(adj.dea("y ~ x", SMALL, returns="crs").table()["efficiency"], SMALL.y / SMALL.x / 2)


@example(86758, "crs", "input")  # a peer's slack shows only as a price of zero
@given(st.integers(0, 10**6), st.sampled_from(["crs", "vrs"]), st.sampled_from(["input", "output"]))
def test_ties_and_zeros_give_the_full_programme_and_efficient_targets(seed, returns, orientation):
    amounts = np.random.default_rng(seed).integers([1, 0, 1, 0], 5, (22, 4)).astype(float)
    data = pd.DataFrame(amounts, columns=list("abcd"))
    results = adj.dea("c + d ~ a + b", data, returns=returns, orientation=orientation)
    table, targets = results.table(), results.targets().to_numpy()
    expected = [
        full_programme(amounts[:, :2], amounts[:, 2:], i, returns, orientation) for i in range(22)
    ]
    close(table["efficiency"], expected, 1e-7)
    assert (targets[:, :2] <= amounts[:, :2] + 1e-7).all()
    assert (targets[:, 2:] >= amounts[:, 2:] - 1e-7).all()
    peers = sorted(set().union(*table["peers"]))
    assert (table["efficiency"][peers] == 1).all()
    assert not results.slacks().loc[peers].any(axis=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": [1, -2, 4, 3, 6]}, "input x is negative for B"),
        ({"y": [1, 2, -4, 3, 6]}, "output y is negative for C"),
        ({"x": list("uvuvu")}, "x is categorical"),
        ({"x": 0}, "zero for every unit"),
        ({"x": [0, 2, 4, 3, 6]}, "All inputs are zero for A"),
    ],
)
def test_bad_amounts_are_explained(change, message):
    with pytest.raises(adj.DataError, match=message):
        adj.dea("y ~ x", SMALL.assign(**change))


@pytest.mark.parametrize("orientation", ["input", "output"])
@pytest.mark.parametrize("decades", [12, 30])
def test_constant_returns_ignore_the_units_sizes(decades, orientation):
    random = np.random.default_rng(3)
    data = pd.DataFrame(random.uniform(1, 5, (60, 4)), columns=list("abcd"))
    sizes = 10 ** random.uniform(0, decades, (60, 1))
    alike, apart = (
        adj.dea("c + d ~ a + b", amounts, returns="crs", orientation=orientation)
        for amounts in (data, data * sizes)
    )
    close(apart.table()["efficiency"], alike.table()["efficiency"])
    assert apart.table()["peers"].equals(alike.table()["peers"])
    close(apart.targets() / sizes, alike.targets(), 1e-6)


@pytest.mark.parametrize("returns", ["crs", "vrs"])
def test_an_answer_that_the_duals_do_not_prove_is_refused(returns, monkeypatch):
    def slightly_off(*arguments, **options):
        solution = linprog(*arguments, **options)
        solution.x[-1] *= 0.99
        return solution

    monkeypatch.setattr("scipy.optimize.linprog", slightly_off)
    with pytest.raises(adj.DataError, match="could not be shown"):
        adj.dea("y ~ x", SMALL, returns=returns)
