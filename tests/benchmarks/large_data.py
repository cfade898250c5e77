"""Fits on Dask, beside what Dask needs to read and sum the same columns."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.harness import Row, slower, timed

CASES = int(os.environ.get("BENCHMARK_CASES", 100_000_000))
UNITS, COVARIATES, FILE_CASES = 5000, 18, 1_000_000
FORMULA = f"y ~ {' + '.join(f'x{j}' for j in range(COVARIATES))} | unit"
_ALONE = """
import json, sys, time
import adjformula as adj
start = time.perf_counter()
adj.two_way(sys.argv[1], sys.argv[2]).effects()
print(json.dumps([time.perf_counter() - start, open("/proc/self/status").read()]))
"""


def write_cases(folder, files):
    """Simulated: 20 columns, in files of a million cases that each hold all the units."""
    effects = np.random.default_rng(0).normal(0, 0.3, UNITS)
    for number in range(files):
        random = np.random.default_rng([1, number])
        unit = random.integers(UNITS, size=FILE_CASES)
        data = {f"x{j}": random.standard_normal(FILE_CASES) for j in range(COVARIATES)}
        y = effects[unit] + 0.2 * (data["x0"] - data["x1"]) + random.standard_normal(FILE_CASES)
        pd.DataFrame({**data, "unit": unit, "y": y}).to_parquet(folder / f"{number}.parquet")
    return [folder / f"{number}.parquet" for number in range(files)]


def _subset(paths, folder):
    folder.mkdir()
    for path in paths:
        (folder / path.name).hardlink_to(path)
    return folder


def _peak(status):
    """In bytes. getrusage would report the parent's peak, which a new process inherits."""
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def _on_cluster(folder):
    """Seconds for the files, for a Dask frame and for Dask's sum; the workers' peak in between."""
    import dask.dataframe as dd
    from distributed import Client

    import adjformula as adj

    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1.5GB"}
    with Client(**settings, host="127.0.0.1", dashboard_address=None) as client:
        client.run(lambda: __import__("adjformula").__version__)
        files, results = timed(lambda: adj.two_way(FORMULA, folder).effects(), 1)
        assert results["cases"].sum() == FILE_CASES * len(list(folder.iterdir()))
        peak = max(map(_peak, client.run(Path("/proc/self/status").read_text).values()))
        frame = timed(lambda: adj.two_way(FORMULA, dd.read_parquet(folder)).effects(), 1)[0]
        read = timed(lambda: dd.read_parquet(folder).sum().compute(), 1)[0]
    return files, frame, read, peak


def large_data():
    """It writes 15 GB to the temporary folder; BENCHMARK_CASES makes it smaller."""
    count = CASES // FILE_CASES
    with tempfile.TemporaryDirectory() as name:
        (whole := Path(name, "all")).mkdir()
        paths = write_cases(whole, count)
        tenth = _subset(paths[: count // 10], Path(name, "tenth"))
        quarter = _subset(paths[: count // 4], Path(name, "quarter"))
        files, frame, read, peak = _on_cluster(whole)
        small, _, _, small_peak = _on_cluster(tenth)
        output = subprocess.check_output([sys.executable, "-c", _ALONE, FORMULA, str(quarter)])
    for kind, seconds in (("a folder", files), ("a Dask frame", frame)):
        work = f"Gaussian fit of {count} million cases from {kind}, two workers"
        yield slower(work, seconds, "Dask's read and sum", read)
    yield Row(
        "The same, against a tenth of the cases",
        f"{files:.3g} s, {peak / 1e9:.2f} GB a worker",
        f"{small:.3g} s, {small_peak / 1e9:.2f} GB a worker",
        f"{files / small:.1f} times as long",
    )
    seconds, status = json.loads(output)
    yield Row(
        f"A folder of {count // 4} million cases, without a cluster",
        f"{seconds:.3g} s",
        "",
        f"{_peak(status) / 1e9:.2f} GB for the whole process",
    )
