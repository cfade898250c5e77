"""Simulated cases with an outcome for each family."""

import numpy as np
import pandas as pd
from scipy import special

import adjformula as adj

# The response, and the options, of a fit in each family.
FAMILIES = {
    "gaussian": ("y", {}),
    "binomial": ("died", {"family": "binomial"}),
    "poisson": ("count", {"family": "poisson"}),
    "negbin": ("visits", {"family": "negbin"}),
    "gamma": ("cost", {"family": "gamma"}),
    "cox": ("Surv(time, status)", {}),
}


def simulated(rows=900, units=8, seed=0):
    """Units that differ in their effects and in their cases."""
    random = np.random.default_rng(seed)
    unit = random.integers(0, units, rows)
    data = pd.DataFrame(
        {
            "unit": unit,
            "a": random.normal(unit / units, 1),
            "b": random.normal(unit % 2 / 2, 1),
            "g": random.choice(list("xyz"), rows),
            "drg": (random.integers(0, 30, rows) + 2 * unit) % 44,
            "pair": np.arange(rows) % 25,
            "w": random.integers(1, 4, rows),
        }
    )
    risk = 0.6 * data.a - 0.4 * data.b + 0.3 * (data.g == "x") + data.drg / 80 + unit % 3 / 4
    return data.assign(
        y=risk + random.normal(size=rows),
        died=random.binomial(1, special.expit(risk - 1)),
        count=random.poisson(np.exp(risk)),
        visits=random.poisson(np.exp(risk) * random.gamma(2, 0.5, rows)),
        cost=np.exp(risk) * random.gamma(2, 0.5, rows),
        time=random.exponential(np.exp(-risk)),
        status=random.random(rows) < 0.7,
    )


def fit(family, terms, data, **options):
    response, own = FAMILIES[family]
    return adj.two_way(f"{response} ~ {terms}", data, better="lower", **own | options)
