"""Times to an event, beside statsmodels' PHReg and R's coxph, both with a stratum for each unit."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from statsmodels.duration.hazard_regression import PHReg

import adjformula as adj
from tests.benchmarks.harness import agree, faster, slower, timed, workload

COVARIATES = [f"x{j}" for j in range(8)]
FORMULA = f"Surv(time, status) ~ {' + '.join(COVARIATES)} | unit"


def _follow_up(cases, units):
    """Simulated, in whole days, with about half the cases censored."""
    data, random = workload(cases, units), np.random.default_rng(1)
    event = random.exponential(1000 * np.exp(0.2 * (data["x1"] - data["x0"])))
    end = random.uniform(0, 1800, cases)
    data = data.assign(time=np.ceil(np.minimum(event, end)), status=1.0 * (event <= end))
    return data[["time", "status", "unit", *COVARIATES]]


def _fit(data):
    """The slopes, and the second stage too."""
    results = adj.two_way(FORMULA, data)
    results.effects()
    return results.params


def survival(cases=1_000_000, units=5000):
    data, work = _follow_up(cases, units), f"{cases:,} cases, {units:,} units: Cox fit and effects"
    seconds, slopes = timed(lambda: _fit(data), 2)

    def peer():
        arrays = (data[name].to_numpy() for name in ("time", COVARIATES, "status"))
        return PHReg(*arrays, strata=data["unit"].to_numpy(), ties="efron").fit().params

    theirs, params = timed(peer, 1)
    agree(slopes, params, 1e-6)
    yield faster(work, seconds, "statsmodels PHReg", theirs)

    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            data.to_numpy(float).tofile(path := Path(folder) / "cases")
            command = ["Rscript", Path(__file__).with_name("coxph.R"), path, ",".join(data)]
            theirs, *params = map(float, subprocess.check_output(command).split())
        agree(slopes, params, 1e-6)
        yield faster(work, seconds, "R's coxph", theirs)

    # With few units and no ties, a method that is quadratic in the risk sets would show.
    small, large = (_follow_up(n, 5) for n in (cases // 4, cases))
    for part in (small, large):
        part["time"] += np.random.default_rng(2).random(len(part))
    before, after = (timed(lambda part=part: _fit(part), 2)[0] for part in (small, large))
    work = f"{cases:,} cases, 5 units, no ties: Cox fit and effects"
    yield slower(work, after, "a quarter of the cases", before)
