"""Small simulated tables, and lookups that many tests share."""

import numpy as np
import pandas as pd


def units(n=40, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "name": [f"u{i:04d}" for i in range(n)],
            "x": random.uniform(1, 9, n),
            "z": random.normal(size=n),
            "k": random.integers(1, 6, n),
            "g": np.resize(["a", "b", "c"], n),
            "w": random.uniform(0.5, 3, n),
        }
    )
    return frame.assign(y=10 + 0.5 * frame.x - frame.z + random.normal(size=n))


def cases(sizes=(8, 15, 30, 12, 20, 9), seed=0, spread=0.7):
    """`y` is Gaussian, `event` binary and `count` Poisson."""
    random = np.random.default_rng(seed)
    unit = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    effect = random.normal(0, spread, len(sizes))[unit]
    x = random.normal(random.normal(0, 0.5, len(sizes))[unit])
    return pd.DataFrame(
        {
            "unit": unit,
            "x": x,
            "z": random.normal(size=len(x)),
            "g": np.resize(["a", "b", "c"], len(x)),
            "w": random.uniform(0.5, 3, len(x)),
            "y": effect + x + random.normal(size=len(x)),
            "event": (random.logistic(size=len(x)) < effect + x / 2).astype(int),
            "count": random.poisson(np.exp(0.5 + effect + x / 4)),
        }
    )


def clustered(clusters, seed=0, smallest=1, largest=6):
    """Like `cases`, with this many clusters in each unit. Their cases share some of their luck."""
    random = np.random.default_rng(seed)
    owner = np.repeat(np.arange(len(clusters)), clusters)
    group = np.repeat(np.arange(len(owner)), random.integers(smallest, largest + 1, len(owner)))
    group = random.permutation(group)
    luck, x = random.normal(0, 0.8, len(owner))[group], random.normal(size=len(group))
    return pd.DataFrame(
        {
            "unit": owner[group],
            "group": group,
            "x": x,
            "z": random.normal(size=len(x)),
            "w": random.uniform(0.5, 3, len(x)),
            "y": luck + x + random.normal(size=len(x)),
            "event": (random.logistic(size=len(x)) < 1.5 * luck + x / 2).astype(int),
            "count": random.poisson(np.exp(0.5 + luck + x / 4)),
        }
    )


def dummy_design(data, columns=("x", "z"), weights=None):
    """Unit dummies, then centred covariates: the first coefficients are the effects."""
    covariates = data[list(columns)].to_numpy()
    centred = covariates - np.average(covariates, axis=0, weights=weights)
    return np.column_stack([pd.get_dummies(data["unit"]).to_numpy(float), centred])


def codes(results):
    return {finding.code for finding in results.warnings}


def finding(results, code):
    (found,) = (item for item in results.warnings if item.code == code)
    return found
