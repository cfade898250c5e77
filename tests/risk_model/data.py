"""Simulated years of a registry, in which the units differ in case mix and in nothing else."""

from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit

import adjformula as adj

# For each outcome: its response, and the options of its fit.
OUTCOMES = {
    "deaths": ("y", {"family": "binomial"}),
    "normal": ("y", {}),
    "skewed stays": ("y", {"cov_type": "auto"}),
    "gamma stays": ("y", {"family": "gamma"}),
    "Poisson": ("y", {"family": "poisson"}),
    "negative binomial": ("y", {"family": "negbin"}),
    "survival": ("Surv(t, y)", {}),
}


def few_excursions():
    """A CUSUM's limits are then quicker and rougher, which on average adds false signals."""
    return mock.patch("adjformula.risk_model.monitoring.limits.effort", lambda units: (8, 60))


def year(random, outcome, units, cases, *, mix=0.5, effect=0.0, frailty=0.0):
    """`effect` moves the linear predictor. `frailty` is the spread of what pairs of cases share."""
    unit = np.repeat(np.arange(units), cases)
    size = len(unit)
    intake = mix * np.sqrt(3) * np.linspace(-1, 1, units)[unit]
    data = pd.DataFrame({"unit": unit, "x": random.normal(intake)})
    data["g"] = np.array(["a", "b", "c"])[random.integers(0, 3, size)]
    data["day"] = random.permuted(np.tile(np.arange(cases), (units, 1)), axis=1).ravel()
    data["pair"] = np.arange(size) // 2
    risk = 0.5 * data.x.to_numpy() + 0.3 * (data.g == "b").to_numpy()
    risk = risk + (effect(data) if callable(effect) else effect)
    risk = risk + frailty * random.standard_normal(size)[data.pair]
    if outcome == "survival":
        ends, censored = (
            50 * random.weibull(0.8, size) * np.exp(-risk / 0.8),
            random.uniform(20, 400, size),
        )
        return data.assign(t=np.minimum(ends, censored), y=1 * (ends < censored))
    draws = {
        "deaths": lambda: random.binomial(1, expit(risk - 2.12)),
        "normal": lambda: risk + random.standard_normal(size),
        "skewed stays": lambda: 3 + risk + random.lognormal(1, 0.8, size),
        "gamma stays": lambda: random.gamma(1.5, 4 * np.exp(risk)),
        "Poisson": lambda: random.poisson(np.exp(risk - 1)),
        "negative binomial": lambda: random.negative_binomial(1, 1 / (1 + np.exp(risk))),
    }
    return data.assign(y=draws[outcome]())


def fitted(data, outcome, **options):
    response, usual = OUTCOMES[outcome]
    return adj.two_way(f"{response} ~ x + g | unit", data, better="lower", **usual | options)
