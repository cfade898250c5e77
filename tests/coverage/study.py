"""Every cell of the study, by the name of its table, and the stored results."""

import json
from importlib import import_module
from itertools import product
from pathlib import Path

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
RESULTS = Path(__file__).with_name("results")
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
}
# Any other module here adds tables of its own by defining CELLS.
for _path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
    if _path.stem != "study" and "\nCELLS = " in _path.read_text("utf-8"):
        CELLS |= import_module(f"tests.coverage.{_path.stem}").CELLS

BY_NAME = {repr(cell): cell for group in CELLS.values() for cell in group}


def stored():
    files = (json.loads(path.read_text("utf-8")) for path in sorted(RESULTS.glob("*.json")))
    return {name: found for file in files for name, found in file.items()}


def store(results, cell):
    """Rewrites the file of the module that defines this cell."""
    module = type(cell).__module__
    names = [n for n in sorted(results) if n in BY_NAME and type(BY_NAME[n]).__module__ == module]
    lines = (f"{json.dumps(name)}: {json.dumps(results[name])}" for name in names)
    path = RESULTS / f"{module.rpartition('.')[2]}.json"
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
