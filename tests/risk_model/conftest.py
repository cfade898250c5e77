import numpy as np
import pandas as pd
import pytest

from tests.risk_model.data import few_excursions, year


def with_extras(seed):
    random = np.random.default_rng(seed)
    data = year(random, "normal", 8, 75)
    size, mean = len(data), np.exp(0.4 * data.x)
    return data.assign(
        unit="Hospital " + data.unit.astype(str),
        z=random.gamma(3, 1, size),
        k=random.integers(1, 4, size),
        drg=np.arange(size) % 45,
        grade=pd.Categorical.from_codes(random.integers(3, size=size), ["lo", "mid", "hi"], True),
        flag=random.random(size) < 0.4,
        seen=pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 365, size), "D"),
        w=random.integers(1, 4, size),
        died=random.binomial(1, mean / (3 + mean)),
        n=random.negative_binomial(2, 2 / (2 + mean)),
        amount=random.gamma(2, mean),
        t=random.exponential(100 / mean),
        status=random.binomial(1, 0.7, size),
    )


@pytest.fixture(scope="session")
def old():
    return with_extras(1)


@pytest.fixture(scope="session")
def new():
    return with_extras(2)


@pytest.fixture
def rough_limits():
    """For tests in which the accuracy of a CUSUM's limits is not at issue."""
    with few_excursions():
        yield
