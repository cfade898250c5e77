"""Pickles that version 0.1.0 wrote, each before and after its caches were filled."""

import gzip
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

import adjformula as adj
from tests.pages import ROOT
from tests.reference import close
from tests.released import make

GIVEN = json.loads((make.HERE / "figures.json").read_text("utf-8"))
NEW_ROWS = make.tables()[2]
# The intervals of two_way are simulated or have been corrected since, as have these figures.
COMPARED = {"cases", "raw_mean", "estimate", "rank"}
CORRECTED = {"poisson": {"raw_mean"}}


def saved(name):
    if name.startswith("own_") and sys.version_info[:2] != (3, 11):
        pytest.skip("a pickled function opens only under the Python that wrote it")
    return gzip.decompress((make.HERE / "pickles" / f"{name}.pickle.gz").read_bytes())


def check(name, item):
    if "text" in GIVEN[name]:
        assert set(GIVEN[name]["text"].split()) <= set(str(item).split())
        return
    for member, given in GIVEN[name].items():
        value = getattr(item, member)
        if callable(value):
            value = value(NEW_ROWS) if member in ("predict", "transform") else value()
        assert value.index.tolist() == given["index"]
        for column, expected in given["columns"].items():
            is_interval = member == "table" and hasattr(item, "effects") and column not in COMPARED
            if not is_interval and column not in CORRECTED.get(name, ()):
                actual = value if value.ndim == 1 else value[column]
                close(actual.astype(float), np.array(expected, float), 1e-6)


@pytest.mark.parametrize("name", GIVEN)
def test_it_opens_gives_the_same_figures_and_can_be_pickled_anew(name):
    fresh, used = pickle.loads(saved(name))
    for item in (fresh, used, pickle.loads(pickle.dumps(used))):
        assert type(item) in [getattr(adj, public) for public in adj.__all__]
        check(name, item)
    if hasattr(used, "summary"):
        assert used.summary().as_text()


def test_the_options_and_findings_come_back():
    def opened(name):
        return pickle.loads(saved(name))[0]

    cases = make.tables()[1]
    fit = adj.two_way("y ~ x + g | unit", cases, better="lower", seed=5)
    robust = adj.two_way("y ~ poly(z, 2) | unit", cases, weights="w", cov_type="HC3")
    for name, expected in {
        "two_way": fit,
        "wild": fit.wild_bootstrap(99, "webb", 7),
        "robust": robust,
    }.items():
        assert opened(name).summary().as_text() == expected.summary().as_text()
    assert {"rows_dropped", "aliased_term"} <= {found.code for found in opened("adjust").warnings}
    assert "errors_not_stored" in {found.code for found in opened("adjust_units").warnings}
    assert opened("finding").headline == "Some rows were left out"


def test_they_open_in_a_fresh_process():
    code = (
        "import gzip, pickle, sys\n"
        "for path in sys.argv[1:]: print(type(pickle.load(gzip.open(path))[1]).__name__)"
    )
    paths = [
        make.HERE / "pickles" / f"{name}.pickle.gz" for name in ("hidden", "binomial", "design")
    ]
    command = [sys.executable, "-W", "error::UserWarning", "-c", code, *paths]
    printed = subprocess.check_output(command, text=True, cwd=ROOT)
    assert printed.split() == ["HiddenPerformance", "TwoWayResults", "Design"]
