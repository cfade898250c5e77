"""Every cell of the study, by the name of its table, and the stored results."""

import json
from itertools import product
from pathlib import Path

from tests.coverage import analyses, comparisons, factors, survival
from tests.coverage.cells import Discrete, Gaussian
from tests.coverage.dependent import Clustered, Counts, Shaped, SlowUnits, WeakCovariate
from tests.coverage.extras import (
    CaseWarnings,
    CountWarnings,
    FollowUps,
    QuantileSlopes,
    UnitWarnings,
)
from tests.coverage.nulls import NULLS, Null

SETS = 2000
RESULTS = Path(__file__).with_name("results.json")
SIZES = "20-150", "5-100", "1-60"
SPREADS = "equal", "unequal"


def _grid(kind, *axes):
    return [kind(*values) for values in product(*axes)]


def _methods(options):
    if "family" in options:
        return "classical", "quasi", "auto"
    naive = ["naive classical"] * ("cluster" in options)
    return *naive, "classical", "HC2", "wild", "residual", "auto"


CELLS = {
    "nulls": [
        Null(data, method)
        for data, (_, _, options) in NULLS.items()
        for method in _methods(options)
    ],
    "clustered": _grid(
        Clustered, ("5-30", "2-8", "1-4"), SPREADS, ("classical", "HC2", "wild", "auto")
    ),
    "shaped": [
        Shaped(*design, method)
        for design in (
            ("normal", "equal", 40, "5-100"),
            ("normal", "unequal", 40, "5-100"),
            ("normal", "unequal", 40, "1-60"),
            ("normal", "one", 40, "5-100"),
            ("t5", "equal", 40, "5-100"),
            ("exponential", "unequal", 40, "5-100"),
            ("stays", "equal", 40, "5-100"),
            ("lognormal", "equal", 200, "5-100"),
            ("lognormal", "unequal", 40, "5-100"),
        )
        for method in ("classical", "residual", "auto")
    ],
    "slow": [
        *_grid(SlowUnits, ["gaussian"], ("classical", "residual", "auto")),
        SlowUnits("poisson", "auto"),
    ],
    "counts": [
        Counts(*design, "auto")
        for design in (
            ("binomial", 0.3, "1-8"),
            ("binomial", 0.03, "1-8"),
            ("poisson", 0.1, "1-8"),
            ("poisson", 5, "1-8"),
            ("poisson", 5, "single"),
        )
    ],
    "weak": _grid(WeakCovariate, ("binomial", "poisson"), (0.03, 0.3)),
    "gaussian": _grid(Gaussian, ("normal", "t5"), SPREADS, (20, 200), SIZES),
    "discrete": [
        *_grid(Discrete, ("binomial", "poisson"), (0.02, 0.3), [20], ("20-150", "1-60")),
        *_grid(Discrete, ["binomial"], (0.02, 0.3), [200], ["5-100"]),
    ],
    "unit warnings": _grid(
        UnitWarnings, ("none", "curvature", "interaction", "skewness", "spread"), (30, 100)
    ),
    "case warnings": [
        CaseWarnings(fault, *design)
        for fault in ("none", "spread", "skewness", "heavy tails", "slopes")
        for design in ((20, "5-100"), (200, "1-60"))
    ],
    "count warnings": _grid(
        CountWarnings, ("none", "variance doubled", "negative binomial"), (0.1, 5)
    ),
    "quantile": _grid(QuantileSlopes, (0.5, 0.9), (30, 100, 500)),
    "follow ups": [FollowUps(20, "5-100"), FollowUps(50, "1-60")],
    **analyses.CELLS,
    **comparisons.CELLS,
    **factors.CELLS,
    **survival.CELLS,
}


def stored():
    return json.loads(RESULTS.read_text("utf-8")) if RESULTS.exists() else {}
