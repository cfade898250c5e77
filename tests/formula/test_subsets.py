import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import adjformula as adj
from adjformula import DataError, FormulaError
from adjformula.partitions.routing import Files
from tests.partitions.common import CASES, on_dask, same

FORMULA = "y ~ ns(z, 3) + g | unit"
CHOSEN = (CASES.x > -0.5) & (CASES.unit != "C")
CONDITION = "x > -0.5 & unit != 'C'"
UNITS = pd.DataFrame(
    {
        "area": list("abcdefgh") * 2,
        "year": np.repeat([2023, 2024], 8),
        "y": CASES.visits[:16] + 1.0,
        "x": np.exp(CASES.z[:16]),
        "n": [1, 2] * 8,
    }
)


@pytest.fixture(scope="module")
def filtered():
    return adj.two_way(FORMULA, CASES[CHOSEN])


def check(results, filtered):
    same(results.effects(), filtered.effects())
    same(results.params, filtered.params)
    residuals = results.resid
    same(residuals.compute() if hasattr(residuals, "compute") else residuals, filtered.resid)


@pytest.mark.parametrize(
    "subset",
    [CONDITION, CHOSEN, CHOSEN[::-1], CHOSEN.to_numpy(), CHOSEN.tolist(), pl.Series(CHOSEN)],
    ids=["condition", "series", "reversed series", "array", "list", "polars"],
)
def test_the_fit_is_that_of_the_chosen_rows_alone(subset, filtered):
    results = adj.two_way(FORMULA, CASES, subset=subset)
    check(results, filtered)
    check(pickle.loads(pickle.dumps(results)), filtered)


@pytest.mark.parametrize("kind", ["condition", "dask", "series", "array"])
def test_on_dask(kind, filtered):
    frame = on_dask()
    masks = {"dask": (frame.x > -0.5) & (frame.unit != "C"), "array": CHOSEN.to_numpy()}
    results = adj.two_way(
        FORMULA, frame, subset={**masks, "condition": CONDITION, "series": CHOSEN}[kind]
    )
    check(results, filtered)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("subset", [CONDITION, CHOSEN], ids=["condition", "mask"])
def test_from_files(subset, is_large, filtered, tmp_path):
    CASES[:500].to_parquet(tmp_path / "a.parquet", index=False)
    CASES[500:].to_parquet(tmp_path / "b.parquet", index=False)
    check(adj.two_way(FORMULA, Files(tmp_path, on_dask=is_large), subset=subset), filtered)


@pytest.mark.usefixtures("few_draws")
def test_a_condition_may_be_missing_and_may_depend_on_all_rows():
    condition, kept = "late < median(late)", CASES.late < CASES.late.median()
    memory, dask = (adj.two_way("y ~ z | unit", d, subset=condition) for d in (CASES, on_dask()))
    same(memory.effects(), adj.two_way("y ~ z | unit", CASES[kept]).effects())
    text = " ".join(str(memory.summary()).split())
    assert f"{condition} ({kept.sum()} of 1,200 rows)" in text
    assert f"{CASES.late.isna().sum()} missing the subset's condition" in text
    assert str(pickle.loads(pickle.dumps(dask)).summary()) == str(memory.summary())
    with pytest.raises(DataError, match="subset's condition are missing in"):
        adj.two_way("y ~ z | unit", CASES, subset=condition, missing="raise")


@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (adj.adjust, {}),
        (adj.adjust, {"weights": "n", "weight_type": "frequency"}),
        (adj.adjust_quantile, {}),
        (adj.dea, {}),
    ],
)
def test_one_year_of_a_long_table(fit, options):
    latest = 2024  # noqa: F841
    results = fit("y ~ x", UNITS, unit="area", subset="year == latest", **options)
    expected = fit("y ~ x", UNITS[8:], unit="area", **options).table()
    same(results.table(), expected)
    same(pickle.loads(pickle.dumps(results)).table(), expected)
    assert "year == latest (8 of 16 rows)" in str(results.summary())


def test_rows_outside_the_subset_may_hold_anything():
    data = pl.DataFrame({"x": ["1", "SUPP", "4", "2"], "z": [1, 0, 2, 3], "use": list("ynyy")})
    design = adj.build_design("~ as.numeric(x) + log(z)", data, subset="use == 'y'")
    assert design.X["as.numeric(x)"].to_dict() == {0: 1, 2: 4, 3: 2}
    assert not design.warnings


def test_a_mask_that_is_edited_later_leaves_the_fit_alone():
    mask = (UNITS.year == 2024).to_numpy().copy()
    design = adj.build_design("y ~ x", UNITS, subset=mask)
    mask[:] = True
    assert len(pickle.loads(pickle.dumps(design)).X) == 8


@pytest.mark.parametrize(
    ("subset", "error", "words"),
    [
        ("x > 99", DataError, "x > 99 holds in none of 1,200 rows"),
        ("died", FormulaError, "as in died == 1"),
        ("died = 1", FormulaError, "two signs"),
        ("(died == 1", FormulaError, "closing"),
        ("dyed == 1", FormulaError, "subset names 'dyed'.*Did you mean 'died'"),
        ("1 > 0", FormulaError, "one value for each row"),
        (CASES.died, DataError, "True or False"),
        ([True, False], DataError, "2 values, but the data have 1,200 rows"),
        (CHOSEN.rename(lambda label: label + 1), DataError, "does not match"),
        (lambda data: data.x > 0, DataError, "not a function"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(subset, error, words):
    for data in (CASES, on_dask()):
        with pytest.raises(error, match=words):
            adj.two_way("y ~ z | unit", data, subset=subset)


def test_a_dask_mask_must_come_from_the_frame():
    for cuts in [(0, 5), (0, 1, 2, 3)]:
        with pytest.raises(DataError, match="Compute it from that frame"):
            adj.two_way("y ~ z | unit", on_dask(), subset=on_dask(cuts=cuts).x > 0)
