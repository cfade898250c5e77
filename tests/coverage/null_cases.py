"""Simulated cases for any design of the covering array. No unit differs from any other."""

import numpy as np
import pandas as pd
from scipy import special, stats

UNITS = 20
_SIZES = {"small": (6, 19), "large": (25, 56)}
_CLUSTER, _CORRELATION = 3, 0.4
_NOISE = 0.5
# Of sampling by the outcome: one in so many of the low outcomes is kept.
_THINNING = 3


def null_cases(random, design):
    """Returns the cases, the options that they call for, and the true value of every estimate."""
    has, thinned = design.switches.split(), design.weights == "by outcome"
    sizes = random.integers(*_SIZES[design.size], UNITS) * (1 + thinned)
    unit = np.repeat(np.arange(UNITS), sizes)
    count = len(unit)
    data = pd.DataFrame({"unit": unit, "z": random.integers(2, size=count)})
    data["h"], data["year"] = np.divmod(unit, 2)
    data["id"] = data.groupby("unit").cumcount() // _CLUSTER + 1000 * unit

    x = random.normal(random.normal(0, 0.5 * ("mix" in has), UNITS)[unit])
    seen = x + _NOISE * random.normal(size=count) * ("reliability" in has)
    # Frequency weights count identical cases, so everything must have few values.
    is_coarse = design.weights == "frequency" or (design.family, design.weights) == (
        "cox",
        "precision",
    )
    data["x"] = np.round(seen) if is_coarse else seen
    risk = 0.5 * (x if "reliability" in has else data.x.to_numpy())
    if design.factor != "none":
        levels = 24 if design.factor == "large" else count // 4 // (1 + thinned)
        data["p"] = random.permutation(count) % levels
        risk = risk + random.normal(0, 0.3, levels)[data.p]
    if "exposure" in has:
        data["n"] = random.choice([0.5, 1, 2], count) * random.choice([0.5, 1], UNITS)[unit]
        risk = risk + np.log(data.n.to_numpy())

    scores = random.normal(size=count)
    if "cluster" in has:  # a Gaussian copula leaves each case's own distribution as it is
        shared = random.normal(size=count)[pd.factorize(data.id)[0]]
        scores = np.sqrt(_CORRELATION) * shared + np.sqrt(1 - _CORRELATION) * scores
    is_precise = design.weights == "precision" and not is_coarse
    data["w"] = random.choice([1, 2, 5], count) if is_precise else 1
    mean, data["y"] = _outcomes(design.family, risk, scores, data.w.to_numpy())
    if design.family == "cox":
        ends = np.where(data.year, 0.7, 2) * random.choice([0.7, 1, 1.5], UNITS)[unit]
        data["event"], data["y"] = data.y < ends, np.minimum(data.y, ends)
    if is_coarse:
        data["y"] = _coarsened(random, design.family, data.y)

    if design.weights == "sampling":
        data["w"] = random.lognormal(0, 0.8, count)
    elif thinned:
        is_high = data.event if design.family == "cox" else data.y > np.quantile(data.y, 0.7) * 0.99
        data["w"] = np.where(is_high, 1, _THINNING)
    kept = random.random(count) < 1 / data.w if thinned else np.ones(count, bool)
    truth, data = np.average(mean[kept], weights=data.w[kept]), data[kept]

    options = {"family": design.family, "cov_type": design.cov_type}
    options |= {name: True for name in ("firth", "flexible") if name in has}
    if "reliability" in has:
        options["error_sd"] = {"x": np.sqrt(_NOISE**2 + is_coarse / 12)}
    if "cluster" in has:
        options["cluster"] = "id"
    if design.weights != "none":
        options |= {"weights": "w", "weight_type": "sampling" if thinned else design.weights}
    data = data.drop(columns="id") if "cluster" not in has else data
    if is_coarse:
        data = data.drop(columns="w").value_counts(sort=False).rename("w").reset_index()
    if "subset" in has:  # rows that would make the first unit stand out
        stray = data.head(15).assign(unit=0, h=0, year=0, y=data.y.max(), wanted=False)
        data = pd.concat([stray, data.assign(wanted=True)], ignore_index=True)
        options["subset"] = "wanted"
    return data, options, truth


def _outcomes(family, risk, scores, precision):
    """Each case's mean, and its outcome: the mean of as many draws as its precision."""
    chance, rate = special.ndtr(scores), np.exp(risk)
    if family == "gaussian":
        return risk, risk + scores / np.sqrt(precision)
    if family == "cox":
        return np.ones(len(risk)), -np.log(chance) / rate
    if family == "binomial":
        mean = special.expit(risk - 0.7)
        return mean, stats.binom.ppf(chance, precision, mean) / precision
    if family == "gamma":
        return rate, special.gammaincinv(2 * precision, chance) * rate / 2 / precision
    if family == "poisson":
        return rate, stats.poisson.ppf(chance, rate * precision) / precision
    return 2 * rate, stats.nbinom.ppf(chance, 1.5 * precision, 1.5 / (1.5 + 2 * rate)) / precision


def _coarsened(random, family, values):
    if family == "gaussian":
        return np.round(values)
    if family == "cox":
        return np.ceil(values * 10) / 10
    if family == "gamma":  # to a power of 2 above or below, so that the mean stays
        below = 2 ** np.floor(np.log2(values))
        return below * (1 + (random.random(len(values)) < values / below - 1))
    return values
