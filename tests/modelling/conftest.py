import pytest

from tests.modelling.fits import simulated


@pytest.fixture
def cases(few_draws):
    return simulated()
