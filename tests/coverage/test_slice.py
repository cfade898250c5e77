"""A small seeded slice of the study, and the stored results against their targets."""

import numpy as np
import pytest

from tests.coverage import study, tables
from tests.coverage.cells import Discrete, Gaussian
from tests.coverage.extras import CaseWarnings, FollowUps, QuantileSlopes, UnitWarnings
from tests.coverage.trials import run

SETS = 200
# Three standard errors below 95%.
LEAST = 0.95 - 3 * np.sqrt(0.95 * 0.05 / SETS)


@pytest.mark.parametrize(
    "cell",
    [
        Gaussian("normal", "equal", 20, "1-60"),
        Gaussian("t5", "unequal", 20, "5-100"),
        Gaussian("exponential", "unequal", 20, "5-100"),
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


def test_the_page_shows_the_stored_results_of_every_cell():
    results, page = study.stored(), tables.PAGE.read_text("utf-8")
    assert set(results) == {repr(cell) for cells in study.CELLS.values() for cell in cells}
    assert min(measures["sets"] for measures in results.values()) >= 2000
    assert tables.filled(page, results) == page
    assert all(table in page for table in tables.tables(results).values())


def test_the_stored_results_meet_their_targets_but_for_the_one_printed_miss():
    results, misses = study.stored(), []
    for cell in study.CELLS["gaussian"]:
        found = results[repr(cell)]
        assert found[f"{cell.recommended} ranks"] >= 0.95
        for method in cell.methods:
            low, high = tables.target(cell, method) or (0, 1)
            if not low <= found[f"{method} joint"] <= high:
                misses.append((cell, method))
            if found[f"{method} joint"] < 0.92:
                assert found[f"{method} misses_warned"] > 0.99, (cell, method)
    assert misses == [(Gaussian("normal", "equal", 20, "20-150"), "classical")]
    assert 0.94 <= results[repr(study.CELLS["long_classical"][0])]["joint"] <= 0.96
    assert min(results[repr(cell)]["single"] for cell in study.CELLS["discrete"]) >= 0.93
