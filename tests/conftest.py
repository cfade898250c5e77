from unittest import mock

import matplotlib
import pytest
from hypothesis import settings

from tests.models import MODELS
from tests.reference import real_data

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def exam():
    return real_data("Exam")


@pytest.fixture
def medpar():
    return real_data("medpar")


@pytest.fixture
def schools():
    return real_data("CASchools")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session", params=MODELS)
def any_results(request):
    return MODELS[request.param]()


@pytest.fixture(scope="module")
def few_draws():
    """For tests in which the accuracy of simulated critical values is not at issue."""
    with mock.patch("adjformula.inference.draws._MOST_DRAWS", 1999):
        yield
