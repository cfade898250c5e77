"""Every cell of the study, and its stored results."""

import json
from itertools import product
from pathlib import Path

from tests.coverage.cells import Discrete, Gaussian
from tests.coverage.extras import (
    CaseWarnings,
    CountWarnings,
    FollowUps,
    LongClassical,
    QuantileSlopes,
    UnitWarnings,
)
from tests.coverage.trials import ERRORS

SETS = 2000
RESULTS = Path(__file__).with_name("results.json")
SIZES = "20-150", "5-100", "1-60"


def _grid(kind, *axes):
    return [kind(*values) for values in product(*axes)]


CELLS = {
    "gaussian": _grid(Gaussian, ERRORS, ("equal", "unequal"), (20, 200), SIZES),
    "long_classical": [LongClassical(20, "20-150")],
    "discrete": [
        *_grid(Discrete, ("binomial", "poisson"), (0.02, 0.3), [20], SIZES),
        *_grid(Discrete, ["binomial"], (0.02, 0.3), [200], ["5-100"]),
    ],
    "unit_warnings": _grid(
        UnitWarnings, ("none", "curvature", "interaction", "skewness", "spread"), (30, 100)
    ),
    "case_warnings": [
        CaseWarnings(fault, *design)
        for fault in ("none", "spread", "skewness", "heavy tails", "slopes")
        for design in ((20, "5-100"), (200, "1-60"))
    ],
    "count_warnings": _grid(CountWarnings, ("none", "variance doubled"), (0.1, 5)),
    "quantile": _grid(QuantileSlopes, (0.5, 0.9), (30, 100, 500)),
    "follow_ups": [FollowUps(20, "5-100"), FollowUps(50, "1-60")],
}


def stored():
    return json.loads(RESULTS.read_text("utf-8")) if RESULTS.exists() else {}
