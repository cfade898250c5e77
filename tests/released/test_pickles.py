"""Pickles that the released versions wrote; those of 0.1.0 before and after their caches filled."""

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
from tests.released import make, make_0_2_0

pytestmark = pytest.mark.usefixtures("few_draws")

GIVEN = {
    (version, name): figures
    for version in ("0.1.0", "0.2.0")
    for name, figures in json.loads((make.HERE / version / "figures.json").read_bytes()).items()
}
# The intervals of two_way are simulated or have been corrected since, as have these figures.
COMPARED = {"cases", "raw_mean", "estimate", "rank"}
CORRECTED = {"poisson": {"raw_mean"}}


def saved(version, name):
    if name.startswith("own_") and sys.version_info[:2] != (3, 11):
        pytest.skip("a pickled function opens only under the Python that wrote it")
    return gzip.decompress((make.HERE / version / "pickles" / f"{name}.pickle.gz").read_bytes())


def check(version, name, item):
    if "text" in GIVEN[version, name]:
        assert set(GIVEN[version, name]["text"].split()) <= set(str(item).split())
        return
    for member, given in GIVEN[version, name].items():
        value = getattr(item, member)
        if callable(value):
            new = make_0_2_0.new_rows(name)
            value = value(new) if member in ("predict", "transform") else value()
        assert [str(x) if isinstance(x, tuple) else x for x in value.index] == given["index"]
        for column, expected in given["columns"].items():
            is_interval = (
                member == "table"
                and hasattr(item, "pairwise")
                and column not in COMPARED
                and hasattr(item, "effects")
            )
            if not is_interval and column not in CORRECTED.get(name, ()):
                actual = value if value.ndim == 1 else value[column]
                close(actual.astype(float), np.array(expected, float), 1e-6)


@pytest.mark.parametrize(("version", "name"), GIVEN)
def test_it_opens_gives_the_same_figures_and_can_be_pickled_anew(version, name):
    fresh, used = pickle.loads(saved(version, name))
    for item in dict.fromkeys((fresh, used, pickle.loads(pickle.dumps(used)))):
        assert name == "dask" or type(item) in [getattr(adj, public) for public in adj.__all__]
        check(version, name, item)
    if hasattr(used, "summary"):
        assert used.summary().as_text()


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_the_options_and_findings_come_back(version):
    def opened(name):
        return pickle.loads(saved(version, name))[0]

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
    lacks_errors = "errors_not_stored" in {found.code for found in opened("adjust_units").warnings}
    assert lacks_errors == (version == "0.1.0")
    assert opened("finding").headline == "Some rows were left out"


def test_a_pickle_of_0_2_0_keeps_its_later_options_and_remedies():
    def opened(name):
        return pickle.loads(saved("0.2.0", name))[0]

    options = {"cluster": "patient", "better": "lower", "cov_type": "auto"}
    fit = adj.two_way("y ~ x | unit + ward", make_0_2_0.cases(), **options)
    assert opened("clustered").summary().as_text() == fit.summary().as_text()
    assert opened("clustered_wild").table().equals(fit.wild_bootstrap(99).table())
    assert len(opened("periods").changes()) == 4
    assert str(opened("remedies").remedies[0]) in opened("remedies").message
    assert "Comparison of y by unit" in opened("dask").summary().as_text()


FRESH = """
import gzip, os, pickle, sys, traceback
import formulaic, pandas, scipy.special
import adjformula

for path in sys.argv[1:]:
    assert "adjformula.storage.legacy" not in sys.modules
    if not os.fork():  # so that each pickle is the first that the package sees
        try:
            print(type(pickle.load(gzip.open(path))[1]).__name__, flush=True)
        except BaseException:
            traceback.print_exc()
        os._exit(0)
    os.wait()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
def test_each_kind_opens_in_a_process_that_has_opened_no_other():
    kinds = {
        "0.1.0/hidden": "HiddenPerformance",
        "0.1.0/binomial": "TwoWayResults",
        "0.1.0/quantile": "QuantileResults",
        "0.1.0/design": "Design",
        "0.1.0/dea": "DEAResults",
        "0.1.0/summary": "Summary",
        "0.1.0/finding": "Finding",
        "0.2.0/value_labels": "TwoWayResults",
        "0.2.0/dask": "StoredResults",
    }
    paths = [make.HERE / f"{name.replace('/', '/pickles/')}.pickle.gz" for name in kinds]
    command = [sys.executable, "-W", "error::UserWarning", "-c", FRESH, *paths]
    assert subprocess.check_output(command, text=True, cwd=ROOT).split() == list(kinds.values())
