import numpy as np
import pandas as pd

import adjformula as adj
from tests.coverage.risk_models import OUTCOMES, formula_for, simulate


def cases(outcome="measurements", bend=0.0, product=0.0, seed=0, units=15, size=200):
    return simulate(np.random.default_rng(seed), outcome, bend, product, units, size)


def fit(outcome, data, terms="x + z", **options):
    options = {"better": "lower", "cov_type": "auto", **OUTCOMES[outcome][1], **options}
    return adj.two_way(formula_for(outcome, terms), data, **options)


def review(results):
    return results._fit.examination.review


def routes(seed=0, rows=6000):
    """Each of 60 distances is a route with a delay of its own, and carriers prefer some routes."""
    random = np.random.default_rng(seed)
    route = random.integers(60, size=rows)
    odds = np.exp(random.normal(size=(60, 10)))[route].cumsum(axis=1)
    carrier = (odds < random.random((rows, 1)) * odds[:, -1:]).sum(axis=1)
    wind = random.normal(size=rows)
    delay = random.normal(0, 0.6, 60)[route] + wind + random.normal(size=rows)
    return pd.DataFrame({"delay": delay, "distance": 50.0 * route + 80, "wind": wind, "u": carrier})
