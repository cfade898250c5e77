"""Stores what version 0.1.0 offered and wrote. Run it with commit 8ff6853 installed:

    python tests/released/make.py

It was run under Python 3.11 with the oldest pandas and numpy that pyproject.toml allows, since
those cannot open the pickles of newer ones. All data here are simulated.
"""

import argparse
import gzip
import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import adjformula as adj

HERE = Path(__file__).parent
UNIT_TERMS = "bs(x, df=4) + scale(z) * g + cut(w, 2) + I(w - mean(w)) + I(2 * z)"


def tables():
    """Units, cases and new rows. No generator is used, so they are the same under any numpy."""

    def rows(count, start):
        i = np.arange(start, start + count)
        x, z, w, e = ((np.sin(k * i * i) * 1000 % 1).round(4) for k in (1, 2, 3, 4))
        frame = pd.DataFrame({"x": 1 + 8 * x, "z": z - 0.5, "w": 0.5 + w, "n": 5 + i % 4})
        frame["g"], frame["unit"] = (
            np.resize(["a", "b", "c"], count),
            np.resize(list("ABCD"), count),
        )
        frame["name"] = [f"u{k}" for k in i]
        frame["y"] = 5 + 2 * x + z + 2 * e + (i % 4) / 3
        return frame.assign(died=(e + x / 3 > 0.7).astype(int), events=(4 * e + x).astype(int))

    units, cases = rows(24, 1), rows(48, 100)
    units.loc[3, "x"] = cases.loc[5, "x"] = np.nan
    return units, cases, units.iloc[[9, 0, 3, 20]]


def fits(units, cases):
    import polars as pl

    def bend(values):
        return np.abs(values - limit)

    limit, own = 4, {"unit": "name", "better": "lower"}
    yield "adjust", adj.adjust(f"log(y) ~ {UNIT_TERMS}", units, **own, seed=3)
    yield "past", adj.adjust("y ~ poly(w, 2) + offset(z)", units[:14], past=units[14:], weights="w")
    yield "own_function", adj.adjust("bend(y) ~ bend(x) + I(w > limit / 4) + C(g, Sum)", units)
    yield "quantile", adj.adjust_quantile("y ~ ns(x, 2) + factor(n)", units, q=0.3, **own)
    yield "dea", adj.dea("y + n ~ x + w", units, unit="name", returns="crs", orientation="input")
    yield "design", adj.build_design(f"y ~ {UNIT_TERMS} + quadratic(z, n) + offset(w)", units)
    yield "bare_design", adj.build_design("~ 0 + g + np.log(w) + center(n)", units)
    fit = adj.two_way("y ~ x + g | unit", cases, better="lower", seed=5)
    yield "two_way", fit
    yield "polars", adj.two_way("y ~ x", pl.DataFrame(cases.to_dict("list")), unit="unit")
    yield "robust", adj.two_way("y ~ poly(z, 2) | unit", cases, weights="w", cov_type="HC3")
    yield "own_functions", adj.two_way("bend(y) ~ I(z * limit) + bend(x) | unit", cases)
    yield "binomial", adj.two_way("died ~ x | unit", cases, family="binomial")
    yield "trials", adj.two_way("events / n ~ x | unit", cases, family="binomial", weights="n")
    formula = "events ~ x + offset(log(w)) | unit"
    yield "poisson", adj.two_way(formula, cases, family="poisson", cov_type="quasi")
    yield "wild", fit.wild_bootstrap(99, "webb", 7)
    yield "residual", fit.residual_bootstrap(99, np.random.default_rng(1))
    yield "adjust_units", fit.adjust_units("~ n")
    yield "hidden", fit.hidden_performance()
    yield "summary", fit.summary(max_units=2)
    yield "finding", fit.warnings[0]


def figures(item, new):
    """Asking also fills the caches, which then go into the pickle."""
    if isinstance(item, adj.Summary | adj.Finding):
        return {"text": str(item)}
    found = {}
    if hasattr(item, "summary"):
        item.summary()
    if hasattr(item, "pairwise"):
        item.pairwise(), item.compare(item.table().index[0]), item.effects(simultaneous=True)
    for name in ("table", "params", "X", "y", "offset", "predict", "transform", "targets"):
        if (value := getattr(item, name, None)) is not None:
            if callable(value):
                value = value(new) if name in ("predict", "transform") else value()
            if isinstance(value.index, pd.MultiIndex):
                value = value.set_axis(list(map(str, value.index)))
            table = pd.DataFrame(value).select_dtypes("number").astype(float)
            found[name] = {
                "index": table.index.tolist(),
                "columns": {str(k): v.replace(np.nan, None).tolist() for k, v in table.items()},
            }
    return found


def signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def python_surface():
    owners = {name: getattr(adj, name) for name in adj.__all__}
    owners |= {f"datasets.{n}": getattr(adj.datasets, n) for n in ("hospitals", "postal_areas")}
    surface = {}
    for name, item in owners.items():
        surface[name] = signature(item) if inspect.isfunction(item) else None
        if inspect.isclass(item) and not issubclass(item, Exception):
            for member in (member for member in dir(item) if not member.startswith("_")):
                value = getattr(item, member)
                surface[f"{name}.{member}"] = (
                    signature(value) if inspect.isfunction(value) else None
                )
    return surface


def command_surface(parser):
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}".strip(): {
            "default": repr(action.default),
            "choices": list(action.choices or ()),
            "values": action.nargs,
        }
        for command, own in {"": parser, **commands.choices}.items()
        for action in own._actions
        for flag in action.option_strings or [action.metavar]
    }


def is_released(name, method):
    if name == "adjust":
        return method not in ("compare", "pairwise", "rank_intervals", "shrink", "effects")
    return method != "standardized" or name == "binomial"


def table_surface(results):
    """The columns of every table that needs no argument, and the plot kinds."""
    surface = {}
    for name in ("adjust", "quantile", "dea", "two_way", "binomial", "wild", "hidden"):
        surface[f"{name}.plot_kinds"] = list(getattr(results[name], "plot_kinds", ()))
        for method in TABLES:
            if hasattr(results[name], method) and is_released(name, method):
                surface[f"{name}.{method}"] = list(getattr(results[name], method)().columns)
    return surface


TABLES = ("table", "sensitivity", "diagnostics", "conf_int", "slacks", "targets", "effects")
TABLES += ("compare", "pairwise", "rank_intervals", "standardized", "shrink")


def store(path, content):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    from adjformula.cli_options import build_parser

    import adjformula.case_level.results

    assert adj.__version__ == "0.1.0"
    adjformula.case_level.results.default_count = lambda units: 99  # or a cache takes megabytes
    warnings.simplefilter("ignore", adj.AdjustmentWarning)
    HERE = Path(sys.argv[1]) if sys.argv[1:] else HERE / "0.1.0"
    units, cases, new = tables()
    results, given = {}, {}
    for name, item in fits(units, cases):
        fresh = pickle.dumps(item)
        results[name], given[name] = item, figures(item, new)
        saved = pickle.dumps([pickle.loads(fresh), item])
        (HERE / "pickles" / f"{name}.pickle.gz").write_bytes(gzip.compress(saved, mtime=0))
    store(HERE / "figures.json", given)
    store(HERE / "python.json", python_surface())
    store(HERE / "commands.json", command_surface(build_parser()))
    store(HERE / "tables.json", table_surface(results))
