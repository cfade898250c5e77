"""A fit stays what it was, whatever the caller does afterwards."""

import functools
import pickle
import sys
import types

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import adjformula as adj
from adjformula.partitions.routing import Files
from adjformula.storage import copies
from tests.partitions.common import CASES, on_dask, same

CAP, STEPS = 0.5, {"low": -0.5}
SETTINGS = types.ModuleType("settings")


def floored(values):
    return np.maximum(values, STEPS["low"])


def clipped(values):
    return np.minimum(floored(values), CAP)


def configured(values):
    return np.minimum(values, SETTINGS.cap)


@pytest.mark.parametrize("is_on_dask", [False, True])
def test_functions_keep_the_variables_that_they_read(monkeypatch, is_on_dask):
    power = 2
    raised = functools.partial(lambda values, by: values**power + by[0], by=(shift := [1]))  # noqa: F841
    results = adj.two_way("y ~ clipped(x) + raised(z) | unit", on_dask() if is_on_dask else CASES)
    expected = results.predict(CASES)
    monkeypatch.setattr(sys.modules[__name__], "CAP", 9)
    monkeypatch.setitem(STEPS, "low", -9)
    power, shift[0] = 3, 5
    same(results.predict(CASES), expected)
    if not is_on_dask:
        same(pickle.loads(pickle.dumps(results)).predict(CASES), expected)


@pytest.mark.parametrize("is_on_dask", [False, True])
def test_a_change_that_cannot_be_frozen_is_noticed(is_on_dask):
    SETTINGS.cap = 0.5
    results = adj.two_way("y ~ configured(x) | unit", on_dask() if is_on_dask else CASES)
    expected = results.predict(CASES[:3])
    SETTINGS.cap = 1.0
    with pytest.raises(adj.DataError, match=r"configured\(x\) no longer gives the values"):
        results.predict(CASES[:3])
    SETTINGS.cap = 0.5
    same(results.predict(CASES[:3]), expected)


def shared_columns():
    return {name: CASES[name].to_numpy(copy=True) for name in ("y", "x", "region")}


@pytest.mark.parametrize("form", [pl.DataFrame, pa.table, lambda c: pd.DataFrame(c, copy=False)])
def test_an_edit_to_a_shared_array_does_not_reach_a_pickle(form):
    table = form(columns := shared_columns())
    fits = adj.two_way("y ~ x | region", table), adj.adjust("y ~ x", table)
    columns["y"][:500] = 0
    for results in fits:
        same(pickle.loads(pickle.dumps(results)).params, results.params)


def test_such_an_edit_to_a_table_too_large_to_copy_is_noticed(monkeypatch):
    monkeypatch.setattr(copies, "_MOST_CELLS", 10)
    results = adj.two_way("y ~ x | region", pa.table(columns := shared_columns()))
    same(pickle.loads(pickle.dumps(results)).params, results.params)
    columns["y"][7] = 0
    if copies._COPY_ON_WRITE:
        with pytest.raises(pickle.PicklingError, match="edited since the fit"):
            pickle.dumps(results)
    else:
        same(pickle.loads(pickle.dumps(results)).params, results.params)


@pytest.mark.usefixtures("few_draws")
def test_a_pickle_says_what_it_lacks_once_the_files_are_gone(tmp_path):
    CASES.to_parquet(path := tmp_path / "cases.parquet")
    results = adj.two_way("y ~ x | unit", Files(path, on_dask=True))
    path.unlink()
    with pytest.warns(adj.AdjustmentWarning, match=r"lacks .*summary.*cases\.parquet is gone"):
        saved = pickle.dumps(results)
    same(pickle.loads(saved).params, results.params)
