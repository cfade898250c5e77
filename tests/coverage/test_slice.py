"""A small seeded slice of the study, and the pages against its stored results."""

import numpy as np
import pytest
from scipy import stats

from tests.coverage import study, tables
from tests.coverage.cells import Discrete, Gaussian
from tests.coverage.dependent import Clustered, Shaped, SlowUnits
from tests.coverage.extras import CaseWarnings, FollowUps, QuantileSlopes, UnitWarnings
from tests.coverage.nulls import Null
from tests.coverage.trials import run

SETS = 100
# Three standard errors below 95%.
LEAST = 0.95 - 3 * np.sqrt(0.95 * 0.05 / SETS)


@pytest.mark.parametrize(
    "cell",
    [
        Gaussian("normal", "equal", 20, "1-60"),
        Gaussian("t5", "unequal", 20, "5-100"),
    ],
    ids=repr,
)
def test_the_recommended_method_covers_at_the_width_in_the_study(cell):
    found = run(cell, SETS)
    for measure in ("joint", "single", "average", "pairs", "ranks"):
        assert found[f"{cell.recommended} {measure}"] > LEAST, measure
    width = f"{cell.recommended} width"
    assert found[width] == pytest.approx(study.stored()[repr(cell)][width], rel=0.02)
    if cell.recommended != "classical":
        assert found["classical joint"] < LEAST
        assert found["classical misses_warned"] > 0.95


@pytest.mark.parametrize(
    "cell",
    [Discrete("binomial", 0.02, 20, "20-150"), Discrete("poisson", 0.3, 20, "1-60")],
    ids=repr,
)
def test_bounds_for_rates_cover(cell):
    found = run(cell, SETS)
    assert 0.93 < found["single"] < 0.99
    assert (
        min(found[measure] for measure in ("joint", "average", "pairs", "ranks", "ratio")) > LEAST
    )


@pytest.mark.parametrize("cell", [QuantileSlopes(0.5, 100), FollowUps(20, "5-100")], ids=repr)
def test_the_other_intervals_cover(cell):
    assert min(run(cell, SETS).values()) > LEAST


@pytest.mark.parametrize(
    "cell", [UnitWarnings("none", 60), CaseWarnings("none", 20, "5-100")], ids=repr
)
def test_false_alarms_are_rare(cell):
    found = run(cell, SETS)
    assert max(rate for code, rate in found.items() if code != "sets") <= 0.03


@pytest.mark.parametrize(
    "data",
    [
        "egsingle, children shuffled",
        "simulated classes",
        "medpar stays",
        "medpar stays, Poisson",
        "medpar deaths",
        "Exam scores",
        "simulated lognormal",
    ],
)
def test_automatic_intervals_seldom_flag_a_unit_where_none_differs(data):
    cell = Null(data, "auto")
    found = run(cell, 60)
    assert found["false flags"] <= stats.binom.ppf(0.999, 60, 0.05) / 60
    assert found["width"] == pytest.approx(study.stored()[repr(cell)]["width"], rel=0.05)


@pytest.mark.parametrize(
    ("cell", "widest"),
    [
        (Clustered("5-30", "equal", "auto"), 1.15),
        (Shaped("normal", "equal", 40, "5-100", "auto"), 1.05),
        (Shaped("exponential", "unequal", 40, "5-100", "residual"), 1.2),
        (SlowUnits("gaussian", "auto"), 1.15),
    ],
    ids=repr,
)
def test_bounds_cover_without_being_useless(cell, widest):
    found = run(cell, 50)
    assert found["single"] == pytest.approx(0.95, abs=0.015)
    assert found["width"] < widest
    assert found.get("found", 1) > 0.3


def test_the_page_shows_the_stored_results_of_every_cell():
    results, page = study.stored(), "".join(page.read_text("utf-8") for page in tables.PAGES)
    cells = [cell for group in study.CELLS.values() for cell in group]
    sets = {repr(cell): getattr(cell, "sets", study.SETS) for cell in cells}
    assert {name: found["sets"] for name, found in results.items()} == sets
    assert tables.filled(page, results) == page
    assert all(table in page for table in tables.tables(results).values())


def test_the_code_still_gives_a_stored_result_of_the_study():
    cell = Null("medpar stays", "classical")
    assert run(cell, cell.sets) == pytest.approx(study.stored()[repr(cell)], abs=0.003)
