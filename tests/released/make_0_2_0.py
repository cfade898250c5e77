"""Stores what version 0.2.0 offered and wrote. Run it with commit ec4d175 installed:

    python -m tests.released.make_0_2_0

As for 0.1.0, it was run under Python 3.11 with the oldest libraries that pyproject.toml allows.
All data here are simulated.
"""

import gzip
import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd

import adjformula as adj
from tests.released import make

HERE = make.HERE / "0.2.0"


def cases():
    table = make.tables()[1]
    table = pd.concat([table, table.assign(y=table.y[::-1].to_numpy() / 3 + table.y)])
    table, i = table.reset_index(drop=True), np.arange(len(table))
    return table.assign(
        patient=i // 8, ward=i // 4 % 3, year=2020 + i // 48, time=table.y / table.x
    )


def fits():
    import dask.dataframe as dd

    from adjformula.value_labels import labelled

    units, old_cases, _ = make.tables()
    yield from make.fits(units, old_cases)
    data, own = cases(), {"better": "lower", "cov_type": "auto"}
    fit = adj.two_way("y ~ x | unit + ward", data, cluster="patient", **own)
    yield "clustered", fit
    yield "clustered_wild", fit.wild_bootstrap(99)
    yield "cox", adj.two_way("Surv(time, died) ~ z + g | unit", data, better="lower")
    yield "firth", adj.two_way("cbind(events, n) ~ x | unit", data, firth=True, min_cases=2)
    yield "periods", adj.two_way("y ~ x | unit:year", data, weights="w", weight_type="sampling")
    coded = data.assign(g=labelled(data.ward, {0: "low", 1: "middle", 2: "high"}))
    yield "value_labels", adj.two_way("y ~ x + g | unit", coded)
    yield "dask", adj.two_way("y ~ x + g | unit", dd.from_pandas(data, npartitions=2), **own)
    yield "remedies", adj.two_way("died ~ x | unit", data).warnings[-1]


def new_rows(name):
    new = make.tables()[2].assign(ward=0, year=2020)
    return new.assign(g="middle") if name == "value_labels" else new


def figures(name, item):
    if name == "dask":  # later versions have only its stored answers
        item = SimpleNamespace(table=item.table, params=item.params)
    return make.figures(item, new_rows(name))


if __name__ == "__main__":
    import adjformula.case_level.tables

    from adjformula.cli.options import build_parser

    assert adj.__version__ == "0.2.0"
    adjformula.case_level.tables.default_count = lambda units: 99  # or a snapshot takes megabytes
    warnings.simplefilter("ignore", adj.AdjustmentWarning)
    (HERE / "pickles").mkdir(parents=True, exist_ok=True)
    results, given = dict(fits()), {}
    for name, item in results.items():
        given[name] = figures(name, item)
        saved = gzip.compress(pickle.dumps([item, item]), mtime=0)
        (HERE / "pickles" / f"{name}.pickle.gz").write_bytes(saved)
    make.store(HERE / "figures.json", given)
    make.store(HERE / "python.json", make.python_surface())
    make.store(HERE / "commands.json", make.command_surface(build_parser()))
    make.store(HERE / "tables.json", make.table_surface(results))
