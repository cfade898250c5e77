"""On a cluster of two worker processes."""

import os
import signal

import dask.dataframe as dd
import pytest
from distributed import Client, LocalCluster

import adjformula as adj
from adjformula.cli.program import main
from tests.partitions.common import CASES, same


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


def test_the_command_takes_a_scheduler(cluster, tmp_path, capsys):
    CASES.to_csv(path := tmp_path / "cases.csv", index=False)
    arguments = ["two-way", str(path), "y ~ X | unit", "--cov-type", "classical"]
    assert main(arguments) == 0
    plain, before = capsys.readouterr().out, cluster.scheduler.n_tasks
    assert main([*arguments, "--scheduler", cluster.scheduler_address]) == 0
    assert capsys.readouterr().out == plain
    assert cluster.scheduler.n_tasks > before


def test_a_worker_that_is_killed_in_mid_fit_changes_nothing(cluster, tmp_path):
    driver, reads = os.getpid(), tmp_path / "reads"

    def read(start):
        """The process that makes the sixth read, which is in the second pass, ends there."""
        assert os.getpid() != driver
        with reads.open("ab", buffering=0) as log:
            log.write(b".")
            if log.tell() == 6:
                os.kill(os.getpid(), signal.SIGKILL)
        return CASES[start : start + 400]

    def doubled(values):
        return 2 * values

    formula, options = "y ~ doubled(x) + g | unit", {"cluster": "patient", "cov_type": "HC2"}
    plain = adj.two_way(formula, CASES, **options)
    with Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        results = adj.two_way(formula, dd.from_map(read, [0, 400, 800], meta=CASES[:0]), **options)
        same(results.table(), plain.table())
        same(results.resid.compute(), plain.resid)
        assert len(workers - set(client.run(os.getpid).values())) == 1
