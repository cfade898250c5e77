"""Repeat a cell's trial on seeded data sets, and average what it measures."""

import zlib

import numpy as np
import pandas as pd

ERRORS = {
    "normal": lambda random, n: random.standard_normal(n),
    "t5": lambda random, n: random.standard_t(5, n) * np.sqrt(3 / 5),
    "exponential": lambda random, n: random.exponential(size=n) - 1,
    "lognormal": lambda random, n: (random.lognormal(size=n) - np.e**0.5) / (np.e**2 - np.e) ** 0.5,
}


def run(cell, sets):
    random = np.random.default_rng(zlib.crc32(repr(cell).encode()))
    means = pd.DataFrame([cell.trial(random) for _ in range(sets)], dtype=float).mean()
    return {"sets": sets, **means.round(5).to_dict()}


def covers(table, truth):
    return (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())


def run_named(job):
    return repr(job[0]), run(*job)
