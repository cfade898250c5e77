"""Benchmarks of the unit-level models, and of the import."""

from functools import partial

import numpy as np
import pandas as pd

import adjformula as adj
from tests import simulate
from tests.benchmarks.harness import Row, agree, faster, peak_bytes, timed
from tests.unit_level.test_dea import full_programme


def ranking():
    results = adj.adjust("y ~ x + z + g", simulate.units(500))
    seconds, errors = timed(lambda: results.ranking_errors("exact"))
    agree(errors / results.ranking_errors("simulate"), 1, 0.05)
    yield Row("500 units: exact ranking errors", f"{seconds:.3g} s", "", "")

    data = simulate.units(100_000)

    def summary():
        return adj.adjust("y ~ x + z + g", data, unit="name").summary().as_text()

    seconds, peak = timed(summary, 2)[0], f"peak {peak_bytes(summary) / 1e6:,.0f} MB"
    work = "100,000 units: `adjust` and `summary()`"
    yield Row(work, f"{seconds:.3g} s", "", peak)


def dea():
    random = np.random.default_rng(0)
    inputs = random.uniform(1, 10, (2000, 3))
    best = inputs.prod(axis=1, keepdims=True) ** 0.25 * random.dirichlet([4, 4], 2000) ** 0.5
    outputs = best * np.exp(-np.abs(random.normal(0, 0.3, (2000, 1))))
    data = pd.DataFrame(np.hstack([inputs, outputs]), columns=list("abcde"))
    seconds, table = timed(lambda: adj.dea("d + e ~ a + b + c", data).table(), 2)
    plain = partial(full_programme, inputs, outputs, returns="vrs", orientation="output")
    theirs, expected = timed(lambda: [plain(i) for i in range(2000)], 1)
    agree(table["efficiency"], expected, 1e-6)
    yield faster("2,000 units: DEA, with slacks", seconds, "one full programme a unit", theirs)
