import copy
import io
import pickle
import threading

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import adjformula as adj
from adjformula import pickles
from tests import simulate
from tests.reference import close

pytestmark = pytest.mark.usefixtures("few_draws")

UNITS, CASES = simulate.units(), simulate.cases()


def again(item):
    return pickle.loads(pickle.dumps(item))


def our_names_in(item):
    names = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Reader(io.BytesIO(pickle.dumps(item))).load()
    return {name for name in names if name.startswith("adjformula") and ".remedies." not in name}


def test_a_pickle_names_no_internal_class_and_does_not_grow_with_use(any_results):
    size = len(pickle.dumps(any_results))
    for item in (any_results, any_results.summary(), any_results.warnings):
        assert our_names_in(item) <= {"adjformula.pickles.restore"}
    assert len(pickle.dumps(any_results)) == size
    assert again(any_results.summary()).as_html() == any_results.summary().as_html()
    assert again(any_results.warnings) == any_results.warnings
    assert copy.copy(any_results) is copy.deepcopy(any_results) is any_results


def test_what_follows_from_a_fit_is_pickled_too():
    fit = adj.two_way(
        "y ~ x | unit", CASES.assign(size=CASES.unit % 3), seed=np.random.default_rng()
    )
    bootstrap = fit.residual_bootstrap(199, np.random.default_rng())
    for item in (bootstrap, fit.hidden_performance(), fit.adjust_units("~ size")):
        assert our_names_in(item) == {"adjformula.pickles.restore"}
        assert again(item).summary().as_text() == item.summary().as_text()


def test_later_changes_to_the_data_or_the_callers_names_do_not_reach_a_pickle():
    def bend(values):
        return np.abs(values - knots[0])

    data, knots = UNITS.copy(), [4.0]
    results = adj.adjust("bend(y) ~ bend(x) + I(z > knots[0] - 4)", data)
    design = adj.build_design("~ bend(x)", data)
    expected = results.predict(UNITS)
    knots[0], data.loc[:9, "x"] = 7.0, 0
    del bend
    close(again(results).predict(UNITS), expected)
    pd.testing.assert_frame_equal(again(again(design)).X, design.X)


@pytest.mark.parametrize("form", [pd.DataFrame, dict, pl.DataFrame, pl.LazyFrame, pa.table])
def test_unused_columns_stay_out(form):
    data = form(UNITS.assign(private="a secret").to_dict("list"))
    results = adj.adjust("y ~ log(x)", data, unit="name", weights="w", past=data)
    assert b"a secret" not in pickle.dumps(results)
    assert again(results).table().equals(results.table())


def test_a_pickle_keeps_an_arrow_tables_index_and_outlives_a_file(tmp_path):
    UNITS.to_csv(path := tmp_path / "units.csv", index=False)
    for data in (pa.table(UNITS.set_index("name")), path):
        results = adj.adjust("y ~ log(x) + z - g", data, weights="k", weight_type="frequency")
        saved = pickle.dumps(results)
        if data is path:
            path.unlink()
        assert pickle.loads(saved).table().equals(results.table())


def test_loading_does_not_repeat_a_warning():
    with pytest.warns(adj.AdjustmentWarning):
        results = adj.adjust("y ~ . + I(2 * x)", UNITS[["y", "x", "z"]])
    assert again(results).warnings == results.warnings


def test_a_term_that_changes_from_fit_to_fit_is_pointed_out():
    def jitter(values):
        return values + np.random.default_rng().normal(size=len(values))

    with pytest.warns(adj.AdjustmentWarning, match=r"\(jitter\) is random"):
        again(adj.adjust("y ~ jitter(x)", UNITS))


def test_what_cannot_be_pickled_still_fits_and_is_named():
    def locked(values, lock=threading.Lock()):  # noqa: B008
        return values

    results = adj.adjust("y ~ locked(x)", UNITS)
    with pytest.raises(pickle.PicklingError, match="uses locked"):
        pickle.dumps(results)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pickles, "FORMAT", pickles.FORMAT + 1)
        newer = pickle.dumps(adj.adjust("y ~ x", UNITS))
    with pytest.raises(adj.DataError, match="newer adjformula"):
        pickle.loads(newer)
