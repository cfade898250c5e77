"""two-way --save-model, score and monitor."""

from pathlib import Path

import pandas as pd
import pytest

import adjformula as adj
from adjformula.cli import main
from tests.reference import close

pytestmark = pytest.mark.usefixtures("few_draws", "rough_limits")

FIT = ["two-way", "old.csv", "died ~ x + code | unit", "--family", "binomial", "--better", "lower"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, old, new):
    """The old codes have a letter among them, and the new ones would pass for numbers."""
    monkeypatch.chdir(tmp_path)
    old.assign(code=old.k.map({1: "01", 2: "02", 3: "E"})).to_csv("old.csv", index=False)
    coded = new.assign(code=new.k.map({1: "01", 2: "02", 3: "02"}))
    coded.rename(columns={"x": "X"}).to_csv("new.csv", sep=";", decimal=",", index=False)
    return coded


def test_the_commands_give_the_librarys_figures(folder, capsys):
    assert main([*FIT, "--save-model", "model.json"]) == 0
    model = adj.RiskModel.load("model.json")
    assert main(["score", "model.json", "new.csv", "--standardized", "--out", "scores.csv"]) == 0
    close(pd.read_csv("scores.csv")["expected"], model.score(folder).standardized()["expected"])
    outputs = ["--out", "charts.csv", "--paths", "paths.csv", "--report", "charts.html"]
    assert (
        main(["monitor", "model.json", "new.csv", "--time", "seen", "--shift", "3", *outputs]) == 0
    )
    charts = model.monitor(folder, time="seen", shift=3)
    close(pd.read_csv("charts.csv")[["peak", "limit"]], charts.table()[["peak", "limit"]], 1e-6)
    close(pd.read_csv("paths.csv")["vlad"], charts.paths()["vlad"])
    assert "Monitoring of died" in Path("charts.html").read_text("utf-8")
    assert "by a factor of 3" in capsys.readouterr().out


def test_a_fault_is_named_by_its_row_in_the_file(folder, capsys):
    assert main([*FIT, "--save-model", "model.json"]) == 0
    folder.assign(died=folder.died.mask(folder.index == 10, 7)).to_csv("new.csv", index=False)
    assert main(["score", "model.json", "new.csv"]) == 2
    assert "1 row (12)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*FIT, "--save-model", "old.csv"], "would overwrite the input"),
        ([*FIT, "--save-model", "a.json", "--out", "a.json"], "would overwrite --out"),
        (["two-way", "old.csv", "y ~ x | unit + drg", "--save-model", "a.json"], "--keep drg"),
        (["score", "old.csv", "new.csv"], "not JSON"),
        (["score", "new.csv", "old.csv", "--out", "new.csv"], "would overwrite the input"),
        (["monitor", "model.json", "new.csv"], "--time"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(arguments, message, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
