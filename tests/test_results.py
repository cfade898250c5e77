"""What every results object promises."""

import pickle
import subprocess
import sys

import pandas as pd
import pytest

import adjformula as adj

pytestmark = pytest.mark.usefixtures("few_draws")


def test_results_survive_pickling(any_results):
    text = any_results.summary().as_text()
    again = pickle.loads(pickle.dumps(any_results))
    pd.testing.assert_frame_equal(again.table(), any_results.table())
    assert again.summary().as_text() == text


def test_results_cannot_be_changed(any_results):
    before, table = any_results.table(), any_results.table()
    table.iloc[:, 0] = 0
    table.index.name = "changed"
    pd.testing.assert_frame_equal(any_results.table(), before)
    with pytest.raises(AttributeError, match="immutable"):
        any_results.warnings = ()


@pytest.mark.parametrize("make", [adj.datasets.postal_areas, adj.datasets.hospitals])
def test_data_sets_are_seeded_and_called_simulated(make):
    assert make().equals(make())
    assert not make().equals(make(seed=1))
    assert make().attrs["source"] == "simulated"


def test_the_case_level_model_recovers_the_simulated_truth():
    patients = adj.datasets.hospitals()
    table = adj.two_way("log(los) ~ age + type | hospital", patients).compare()
    truth = patients.groupby("hospital").true_performance.first()
    assert truth.between(table["lower"], table["upper"]).all()


def test_importing_leaves_the_slow_libraries_for_later():
    code = "from adjformula import *; import sys; print(SLOW & set(sys.modules))"
    code = code.replace("SLOW", repr({"matplotlib", "statsmodels", "adjformula.storage.legacy"}))
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
