"""Reading a large CSV file, beside pyarrow."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import adjformula as adj
from tests.benchmarks.harness import Row, agree, slower, timed, workload

# Linux only. In a process of its own, as pyarrow's memory is hidden from tracemalloc.
_PEAK = """
import re, sys, adjformula, pyarrow.compute, pyarrow.csv
def kilobytes(key): return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
before = kilobytes("VmRSS")
adjformula.read_table(sys.argv[1])
print(1024 * (kilobytes("VmHWM") - before))
"""


def admissions(cases):
    """Simulated, with what an extract has: codes, names, dates, short numbers and gaps."""
    random = np.random.default_rng(0)
    seconds = random.integers(1_600_000_000, 1_700_000_000, cases)
    return pd.DataFrame(
        {
            "patient": "P" + pd.Series(random.permutation(cases)).astype(str),
            "hospital": "St Mary, site " + pd.Series(random.integers(500, size=cases)).astype(str),
            "admitted": seconds.astype("datetime64[s]"),
            "sex": random.choice(["F", "M"], cases),
            "age": random.integers(100, size=cases),
            "died": random.integers(2, size=cases),
            "bmi": np.where(
                random.random(cases) < 0.1, np.nan, random.normal(26, 4, cases).round(1)
            ),
            "y": random.lognormal(7, 1, cases).round(2),
        }
    )


def reading():
    tables = {"numbers": workload(1_000_000, 5000), "labels and dates": admissions(2_500_000)}
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            path = Path(folder, "cases.csv")
            pyarrow.csv.write_csv(pa.Table.from_pandas(table), path)
            size = path.stat().st_size
            work = f"`read_table`, {size / 1e6:.0f} MB of {name}"
            ours, frame = timed(lambda path=path: adj.read_table(path))
            theirs, _ = timed(lambda path=path: pyarrow.csv.read_csv(path).to_pandas())
            agree(frame["y"], table["y"], 0)
            yield slower(work, ours, "pyarrow, to pandas", theirs)
            peak = int(subprocess.check_output([sys.executable, "-c", _PEAK, path]))
            result = f"{peak / size:.1f} times the file"
            yield Row(f"{work}: memory", f"{peak / 1e6:.0f} MB", "", result)
