"""No report takes the place of data."""

import pytest

import adjformula as adj
from tests.partitions.common import CASES

DATA = CASES[["y", "x", "unit"]][:40]


@pytest.mark.parametrize("name", ["in.csv", "in.dat", "in.html"])
def test_a_report_spares_the_file_that_was_fitted(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv(path := tmp_path / name, index=False)
    (link := tmp_path / "link.html").symlink_to(path)
    before = path.read_bytes()
    fits = [
        adj.two_way("y ~ x | unit", name).wild_bootstrap(99),
        adj.adjust("y ~ x", "in.*"),
        adj.adjust("y ~ x", DATA, past=name),
    ]
    monkeypatch.chdir(tmp_path.parent)
    for results in fits:
        for target in (path, link):
            with pytest.raises(adj.DataError, match=f"would overwrite the input, {name}"):
                results.report(target)
    assert path.read_bytes() == before


def test_a_report_spares_an_input_folder_and_any_table(tmp_path):
    DATA.to_parquet(path := tmp_path / "part.parquet")
    with pytest.raises(adj.DataError, match="into the input folder"):
        adj.adjust("y ~ x", tmp_path).report(tmp_path / "report.html")
    with pytest.raises(
        adj.DataError, match=r"overwrite part\.parquet, which by its name is a table"
    ):
        adj.adjust("y ~ x", adj.read_table(path)).report(path)


def test_reps_has_a_limit():
    cases, units = adj.two_way("y ~ x | unit", DATA), adj.adjust("y ~ x", DATA)
    for ask in (cases.wild_bootstrap, cases.residual_bootstrap, units.ranking_errors):
        with pytest.raises(adj.DataError, match="reps must be at most 1,000,000, not 1,000,001"):
            ask(reps=1_000_001)
