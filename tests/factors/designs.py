"""Small simulated designs with further factors, and a switch for each route through the solver."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from adjformula.case_level.least_squares import (
    arrangement,
    connectivity,
    elimination,
    leverages,
    normal_equations,
)

_SOLVED = {(arrangement, "MOST_DUMMIES"): 0}
_LARGEST = {**_SOLVED, (connectivity, "_CHEAP_LEVELS"): 0}
_LARGE = {**_LARGEST, (elimination, "MOST_DENSE"): 0}
ROUTES = {
    "dummies": {(arrangement, "MOST_DUMMIES"): 10**6},
    "units eliminated": _SOLVED,
    "largest eliminated": _LARGEST,
    "streamed": {
        **_LARGEST,
        (normal_equations, "DENSE_SIZE"): 0,
        (leverages, "LOOKUP_COST"): 10**6,
    },
    "looked up": {**_LARGEST, (normal_equations, "DENSE_SIZE"): 0, (leverages, "LOOKUP_COST"): 0},
    "rounds": {**_LARGE, (elimination, "SMALL_CORE"): 0},
    "rounds, then iterated": {
        **_LARGE,
        (elimination, "SMALL_CORE"): 0,
        (elimination, "_MOST_ROUNDS"): 1,
    },
    "iterated": {**_LARGE, (elimination, "SMALL_CORE"): 0, (elimination, "MOST_ENTRIES"): 0},
}
EXACT = ["units eliminated", "largest eliminated", "streamed", "looked up"]
PROBED = ["rounds", "rounds, then iterated", "iterated"]


@contextmanager
def route(name):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", adj.AdjustmentWarning)
        for (module, constant), value in ROUTES[name].items():
            patch.setattr(module, constant, value)
        yield


def crossed(cases=400, units=7, levels=12, seed=0):
    """`g` and `h` cross the units, `band` groups the levels of `g`, and `region` the units."""
    random = np.random.default_rng(seed)
    u, h = random.integers(units, size=cases), random.integers(3, size=cases)
    g = (u + random.integers(max(2, 2 * levels // 3), size=cases)) % levels
    x, z = random.normal(size=(2, cases))
    x += 0.1 * u + 0.3 * (g % 3)
    signal = 0.4 * x - 0.2 * z + np.sin(u) / 3 + np.cos(g) / 3 + 0.1 * h
    return pd.DataFrame(
        {
            **{"u": u, "g": g, "h": h, "band": g // 3, "region": u // 3, "x": x, "z": z},
            "patient": random.integers(max(2, cases // units // 3), size=cases),
            "w": random.integers(1, 4, cases) * 1.0,
            "gaussian": signal + random.normal(size=cases) * (1 + u % 2),
            "binomial": (random.logistic(size=cases) < signal - 0.5) * 1,
            "poisson": random.poisson(np.exp(signal) * random.gamma(3, 1 / 3, cases)),
        }
    )
