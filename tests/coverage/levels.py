"""What the study's results must show. Each run of the study ends with this check."""

from tests.coverage.nulls import NULLS, Null
from tests.coverage.study import CELLS


def check_levels(results):
    for data in NULLS:
        assert 0.02 <= results[repr(Null(data, "auto"))]["false flags"] <= 0.07, data
    for cell in CELLS["gaussian"]:
        found = results[repr(cell)]
        assert found[f"{cell.recommended} ranks"] >= 0.95, cell
        assert abs(found[f"{cell.recommended} joint"] - 0.95) <= 0.02, cell
        for method in cell.methods:
            if found[f"{method} joint"] < 0.92:
                assert found[f"{method} misses_warned"] > 0.99, (cell, method)
    assert min(results[repr(cell)]["single"] for cell in CELLS["discrete"]) >= 0.93
