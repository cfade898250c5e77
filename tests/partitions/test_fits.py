"""A fit on Dask gives what a fit in memory does."""

import pickle
import pickletools
import zlib

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from adjformula.case_level.cases import partitioned
from adjformula.partitions.table import DaskTable
from adjformula.storage import snapshots
from tests.partitions.common import CASES, on_dask, same, same_results, simulate

pytestmark = pytest.mark.usefixtures("few_draws")

FITS = {
    "state": ("y ~ ns(x, 3) + poly(z, 2) + g + scale(late) | unit", {"cov_type": "auto"}),
    "factors": ("y ~ offset(x) + C(drg) | unit + g", {"cov_type": "HC3", "weights": "w"}),
    "clusters": ("y ~ x | unit:g", {"cluster": "patient", "cov_type": "HC2", "min_cases": 20}),
    "labels": (
        "fate ~ x | unit",
        {"family": "binomial", "weights": "w", "weight_type": "frequency"},
    ),
    "logical": ("I(z > 0) ~ 1 | unit", {"family": "binomial"}),
    "poisson": ("visits ~ x | unit + drg", {"family": "poisson", "cov_type": "quasi"}),
}


@pytest.fixture(autouse=True)
def several_parts_of_clusters(monkeypatch):
    monkeypatch.setattr(partitioned, "SLICE_CELLS", 4000)


@pytest.mark.parametrize(("formula", "options"), FITS.values(), ids=FITS)
def test_the_results_are_those_in_memory_also_after_a_pickle(formula, options):
    plain, results = (adj.two_way(formula, data, **options) for data in (CASES, on_dask()))
    opened = pickle.loads(pickle.dumps(results))
    same_results(opened, plain)
    same(opened.pairwise(alpha=0.1), plain.pairwise(alpha=0.1))
    same(opened.shrink(), plain.shrink())
    same(opened.predict(CASES[:9]), plain.predict(CASES[:9]))
    for name in ("resid", "leverage"):
        same(getattr(results, name).compute(), getattr(plain, name))


def test_a_plain_gaussian_fit_reads_most_columns_once(monkeypatch):
    passes, summarise = [], DaskTable.summarise

    def counted(self, name, columns, *rest):
        passes.append(list(columns))
        return summarise(self, name, columns, *rest)

    monkeypatch.setattr(DaskTable, "summarise", counted)
    data = CASES.assign(x=CASES.x + 1e6, y=CASES.y - 1e5)
    results = adj.two_way("y ~ x + z | unit", dd.from_pandas(data, npartitions=5))
    same(results.effects(), adj.two_way("y ~ x + z | unit", data).effects())
    assert passes == [["y", "unit"], ["y", "x", "z", "unit"]]


def test_gaps_that_the_first_rows_do_not_show_are_found():
    data = dd.from_pandas(CASES, npartitions=5)
    same(*(adj.two_way("y ~ late | unit", table).effects() for table in (data, CASES)))
    with pytest.raises(adj.DataError, match=r"late are missing in 43 rows \(904, .* partition 3"):
        adj.two_way("y ~ late | unit", data, missing="raise")


def test_values_for_each_case_are_lazy_and_line_up_with_the_frame():
    data = dd.from_pandas(CASES.set_axis(CASES.index * 2), npartitions=3)
    results, plain = (adj.two_way("y ~ late + g | unit", d) for d in (data, data.compute()))
    for fit in (results, plain):
        same(fit.predict(data).compute(), plain.predict(data.compute()))
    both = data.assign(fitted=results.fittedvalues).compute()
    same(both["fitted"].dropna(), plain.fittedvalues)


@pytest.mark.parametrize(
    ("method", "cluster"), [("wild_bootstrap", "patient"), ("residual_bootstrap", None)]
)
def test_bootstraps_agree_within_their_monte_carlo_error(method, cluster):
    fits = (adj.two_way("y ~ x | unit", data, cluster=cluster) for data in (CASES, on_dask()))
    plain, ours = (getattr(fit, method)(1999) for fit in fits)
    tables = plain.compare(), pickle.loads(pickle.dumps(ours)).compare()
    same(tables[1]["difference"], tables[0]["difference"])
    widths = [table["upper"] - table["lower"] for table in tables]
    np.testing.assert_allclose(*widths, rtol=0.08)


@pytest.mark.filterwarnings("ignore::adjformula.AdjustmentWarning")
def test_terms_of_whole_units_are_found_by_a_pass():
    plain, ours = (adj.two_way("y ~ x + region | unit", data) for data in (CASES, on_dask()))
    assert ours.absorbed == ("region",)
    same(ours.adjust_units("~ region").table(), plain.adjust_units("~ region").table())
    with pytest.raises(adj.DataError, match="drg varies within"):
        ours.adjust_units("~ drg")


def state_of(results):
    parts = [part for _, part, _ in pickletools.genops(pickle.dumps(results))]
    return zlib.decompress(max((part for part in parts if isinstance(part, bytes)), key=len))


def test_a_pickle_holds_no_cases_and_says_what_needs_them(tmp_path):
    small, large = (adj.two_way("y ~ x | unit", on_dask(simulate(n))) for n in (1200, 12_000))
    assert len(state_of(large)) < len(state_of(small)) + 5000
    opened = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(small))))
    assert "y ~ x | unit" in opened.report(tmp_path / "report.html").read_text()
    same(opened.outliers(), small.outliers())
    for ask in (lambda: opened.resid, opened.wild_bootstrap, lambda: opened.plot("qq")):
        with pytest.raises(adj.DataError, match="needs a pass over the cases"):
            ask()


def test_a_later_version_gives_the_stored_tables_without_the_internal_state(monkeypatch):
    results = adj.two_way("y ~ x | unit", on_dask())
    written = pickle.dumps(results)
    named = {part for _, part, _ in pickletools.genops(written) if isinstance(part, str)}
    modules = {name for name in named if name.startswith("adjformula.")}
    assert modules == {"adjformula.pickles", "adjformula.remedies"}
    monkeypatch.setattr(snapshots, "__version__", "9.0")
    opened = pickle.loads(pickle.dumps(pickle.loads(written)))
    same_results(opened, results)
    for name in ("effects", "compare", "rank_intervals", "shrink", "spread"):
        same(getattr(opened, name)(), getattr(results, name)())
    same(opened.params, results.params)
    with pytest.raises(adj.DataError, match="For effects.. with other arguments, open it with"):
        opened.effects(alpha=0.1)


def test_what_cannot_be_done_by_passes_is_refused_by_name():
    with pytest.raises(adj.DataError, match=r"Surv\(w, died\) cannot be fitted on Dask"):
        adj.two_way("Surv(w, died) ~ x | unit", on_dask())
    with pytest.raises(adj.FormulaError, match=r"z\.rank\(\) depends on the other rows"):
        adj.two_way("y ~ z.rank() | unit", on_dask())
    for function in (adj.adjust, adj.dea, adj.build_design):
        with pytest.raises(adj.DataError, match=r"Dask frame.*\.compute\(\)"):
            function("y ~ x", on_dask())


def test_a_bad_response_is_reported_with_its_partition():
    data = on_dask(CASES.assign(died=CASES.died.mask(CASES.index == 900, 2)))
    with pytest.raises(adj.DataError, match=r"1 row \(900\).*partition 3"):
        adj.two_way("died ~ x | unit", data, family="binomial")


@pytest.mark.parametrize("change", [lambda d: d.assign(y=d.y + 1e-9), lambda d: d[::-1]])
def test_a_frame_that_changes_between_passes_is_an_error(change):
    reads = []

    def read(_):
        reads.append(1)
        return CASES if len(reads) == 1 else change(CASES)

    with pytest.raises(adj.DataError, match="partition 0 changed between two passes"):
        adj.two_way("y ~ x | unit", dd.from_map(read, [0], meta=CASES[:0]))


def test_an_unused_column_that_cannot_be_computed_does_no_harm():
    def broken(part):
        raise RuntimeError

    data = dd.from_pandas(CASES[["y", "x", "z", "unit"]], npartitions=2)
    data = data.assign(junk=data["z"].map_partitions(broken, meta=pd.Series([], dtype=int)))
    assert "unit" in str(adj.two_way("y ~ x | unit", data).summary())
