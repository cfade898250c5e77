"""Simulated data with the truth in a column, for learning what the methods can recover."""

import numpy as np
import pandas as pd

from adjformula.common.arguments import Seed, check_count, seed_number
from adjformula.common.choices import DEFAULT_SEED

_REGIONS = np.array(["north", "east", "south", "west"])


def _names(prefix: str, count: int) -> np.ndarray:
    return np.array([f"{prefix}{i + 1:0{len(str(count))}d}" for i in range(count)])


def _simulated(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    frame.attrs["source"] = "simulated"
    return frame


def postal_areas(n: int = 60, seed: Seed = DEFAULT_SEED) -> pd.DataFrame:
    """Simulated postal areas, one row each, for `y ~ density + C(region)`.

    `y` is the mean delivery time in hours, so lower is better. `true_performance` is the area's
    own part of it. Sparse areas try harder, which the regression mistakes for density's effect.
    """
    n, random = check_count("n", n, 8), np.random.default_rng(seed_number(seed))
    region = np.arange(n) % len(_REGIONS)
    density = random.uniform(0.2, 5, n).round(2)  # thousands of people per square kilometre
    performance = 0.35 * density + random.normal(0, 1, n)
    performance = (performance - performance.mean()).round(2)
    hours = 30 - 2 * density + np.array([2.0, 0.0, -1.0, 1.0])[region] + performance
    return _simulated(
        {
            "area": _names("A", n),
            "region": _REGIONS[region],
            "density": density,
            "y": hours.round(2),
            "true_performance": performance,
        }
    )


def hospitals(n: int = 30, seed: Seed = DEFAULT_SEED) -> pd.DataFrame:
    """Simulated patients in `n` hospitals, for `log(los) ~ age + factor(type) | hospital`.

    `los` is the length of stay in days. `true_performance` is the hospital's own part of
    log(los), averaging zero over patients; it shifts the log odds of `died` by twice as much.
    Better hospitals get older patients, so their raw means undersell them.
    """
    n, random = check_count("n", n, 2), np.random.default_rng(seed_number(seed))
    quality = random.normal(0, 0.15, n)
    hospital = np.repeat(np.arange(n), random.integers(20, 200, n))
    cases, performance = len(hospital), quality[hospital] - quality[hospital].mean()
    mean_age = 66 - 25 * quality + random.normal(0, 3, n)
    age = np.clip(random.normal(mean_age[hospital], 11), 18, 100).round().astype(int)
    kind = random.choice(3, cases, p=[0.6, 0.3, 0.1])
    risk = 0.02 * (age - 66) + np.array([0, 0.25, 0.5])[kind] + performance
    return _simulated(
        {
            "hospital": _names("H", n)[hospital],
            "region": _REGIONS[hospital % len(_REGIONS)],
            "age": age,
            "type": np.array(["elective", "urgent", "emergency"])[kind],
            "los": np.exp(1.6 + risk + random.normal(0, 0.45, cases)).round(2),
            "died": (random.logistic(size=cases) < 2 * risk - 2.5).astype(int),
            "true_performance": performance,
        }
    )
