"""The workload, and how time and memory are measured."""

import gc
import time
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    against: str
    result: str

    def __str__(self):
        return f"| {' | '.join(vars(self).values())} |"


def faster(work, ours, peer, theirs):
    ratio = f"{theirs / ours:,.1f} times as fast"
    return Row(work, f"{ours:.3g} s", f"{peer}: {theirs:.3g} s", ratio)


def slower(work, ours, peer, theirs):
    ratio = f"{ours / theirs:,.1f} times as long"
    return Row(work, f"{ours:.3g} s", f"{peer}: {theirs:.3g} s", ratio)


def terms(covariates=8):
    return " + ".join([*(f"x{j}" for j in range(covariates)), "g"])


def workload(cases, units, covariates=8, giant=False):
    """Simulated: numeric covariates and a 12-level category, with the rows in random order."""
    random = np.random.default_rng(0)
    unit = random.integers(units, size=cases)
    if giant:
        unit[random.random(cases) < 0.9] = 0
    data = {f"x{j}": random.standard_normal(cases) for j in range(covariates)}
    level = random.integers(12, size=cases)
    signal = random.normal(0, 0.3, units)[unit] + 0.2 * (data["x0"] - data["x1"]) + 0.03 * level
    return pd.DataFrame(
        {
            **data,
            "g": pd.Categorical.from_codes(level, list("abcdefghijkl")),
            "unit": unit,
            "y": signal + random.standard_normal(cases),
            "event": (random.logistic(size=cases) < signal - 1).astype(int),
            "count": random.poisson(np.exp(signal)),
        }
    )


def timed(work, repeats=3):
    """The best time of several, so that no side pays for compiling or imports; and the answer."""
    times = []
    for _ in range(repeats):
        answer = None
        gc.collect()
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def timed_in_turns(works, turns):
    """The best time of each. A shared machine has slow spells, which then fall on all alike."""
    return np.min([[timed(work, 1)[0] for work in works] for _ in range(turns)], axis=0)


def peak_bytes(work):
    """Beyond what was allocated before. numpy reports its arrays to tracemalloc."""
    gc.collect()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def agree(ours, theirs, tolerance=1e-7):
    np.testing.assert_allclose(np.asarray(ours), np.asarray(theirs), rtol=0, atol=tolerance)
