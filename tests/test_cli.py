import io
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest
import tqdm

import adjformula as adj
from adjformula.cli import main
from adjformula.cli.wording import as_flags
from adjformula.results import summary_text
from tests import simulate
from tests.pages import ROOT
from tests.reference import close

pytestmark = pytest.mark.usefixtures("few_draws")

CASES, UNITS = simulate.cases(), simulate.units()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CASES.to_csv("cases.csv", index=False)
    UNITS.to_csv("units.csv", index=False)
    return tmp_path


def test_the_demo_runs_as_a_program():
    command = [sys.executable, "-m", "adjformula", "demo"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert (run.returncode, run.stderr) == (0, "")
    assert "simulated postal areas" in run.stdout
    assert "Comparison of los by hospital" in run.stdout


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (
            "adjust units.csv y~x --unit name --better lower --weights w --seed 3",
            lambda: adj.adjust("y~x", UNITS, unit="name", better="lower", weights="w", seed=3),
        ),
        (
            "adjust units.csv y~x --unit name --quantile 0.8",
            lambda: adj.adjust_quantile("y~x", UNITS, unit="name", q=0.8),
        ),
        (
            "adjust units.csv y~x --unit name --weights k --weight-type frequency",
            lambda: adj.adjust("y~x", UNITS, unit="name", weights="k", weight_type="frequency"),
        ),
        (
            "dea units.csv y~x+w --unit name --returns crs --orientation input",
            lambda: adj.dea("y~x+w", UNITS, unit="name", returns="crs", orientation="input"),
        ),
        (
            "two-way cases.csv y~x|unit --cov-type HC3 --seed 5",
            lambda: adj.two_way("y~x|unit", CASES, cov_type="HC3", seed=5),
        ),
        (
            "two-way cases.csv event~x --unit unit --family binomial",
            lambda: adj.two_way("event~x", CASES, unit="unit", family="binomial", cov_type="auto"),
        ),
        (
            "two-way cases.csv y~x|unit --cov-type classical --cluster g",
            lambda: adj.two_way("y~x|unit", CASES, cluster="g"),
        ),
        (
            "two-way cases.csv event~x|unit --family binomial --firth",
            lambda: adj.two_way(
                "event~x|unit", CASES, family="binomial", cov_type="auto", firth=True
            ),
        ),
        (
            "two-way cases.csv y~x|unit --c HC1 --w=w --m raise --f gaussian --d . --t g",
            lambda: adj.two_way("y~x|unit", CASES, cov_type="HC1", weights="w"),
        ),
        (
            "two-way cases.csv y~x|unit --bootstrap 199 --resample webb --seed 5",
            lambda: adj.two_way("y~x|unit", CASES).wild_bootstrap(199, "webb", 5),
        ),
        (
            "two-way cases.csv y~x|unit --bootstrap 199 --resample residual",
            lambda: adj.two_way("y~x|unit", CASES).residual_bootstrap(199),
        ),
    ],
)
def test_each_command_prints_and_writes_the_librarys_result(command, expected, capsys):
    assert main([*command.split(), "--all", "--out", "out.csv"]) == 0
    results = expected()
    assert capsys.readouterr() == (f"{summary_text(results, 0.05, None, as_flags)}\n", "")
    table, written = results.table().select_dtypes("number"), pd.read_csv("out.csv", index_col=0)
    assert written.index.tolist() == table.index.tolist()
    close(written[table.columns], table.astype(float))


@pytest.mark.parametrize("level", ["--level 90", "--level 0.9", "--alpha 0.1"])
def test_the_level_reaches_the_summary_and_the_table(level, capsys):
    assert main(f"two-way cases.csv y~x|unit --out out.json {level}".split()) == 0
    assert "Lower 90%" in capsys.readouterr().out
    expected = adj.two_way("y~x|unit", CASES, cov_type="auto").effects(0.1)
    close(pd.read_json("out.json")["lower"], expected["lower"])


def test_a_german_excel_file_becomes_a_report(medpar, folder, capsys):
    medpar["provnum"] = medpar.provnum.map("{:06d}".format)
    saved = medpar.rename(columns={"w": "Größe"}).to_csv(sep=";", decimal=",", index=False)
    (folder / "Fälle.csv").write_bytes(saved.encode("cp1252"))
    formula = "log(los) ~ age80 + Größe | provnum"
    assert main(["two-way", "Fälle.csv", formula, "--report", "r.html", "--out", "t.parquet"]) == 0
    assert "warning: The file is not UTF-8" in capsys.readouterr().err
    assert "030001" in (folder / "r.html").read_text("utf-8")
    expected = adj.two_way("log(los) ~ age80 + w | provnum", medpar).effects()["estimate"]
    close(pd.read_parquet("t.parquet")["estimate"], expected)


def test_unit_codes_that_look_like_one_number_stay_two(capsys):
    CASES.assign(unit=CASES.unit.map(dict(enumerate(["1.1", "1.10", "2", "3", "4", "5"])))).to_csv(
        "c.csv"
    )
    assert main(["two-way", "c.csv", "y~x|unit"]) == 0
    assert "in 6 units" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("adjust none.csv y~x", "No such file"),
        ("adjust units.csv y~xx", "Did you mean 'x'"),
        ("adjust units.csv y~x --unit nam", "Did you mean 'name'"),
        ("adjust units.csv y~x --better best", "invalid choice"),
        ("adjust units.csv y~x --level 0.05", "like 0.95"),
        ("adjust units.csv y~x --out ./units.csv", "would overwrite the input"),
        ("adjust units.csv y~x --out link.csv", "would overwrite the input"),
        ("adjust units.csv y~x --report units.csv", "would overwrite the input"),
        ("adjust units.csv y~x --report cases.csv", "should end in .html"),
        ("adjust units.csv y~x --out t.doc", ".xlsx"),
        ("adjust units.csv y~x --out nowhere/t.csv", "folder does not exist"),
        ("adjust units.csv y~x --quantile 0.5 --weights w", "takes no --weights"),
        ("adjust units.csv y~x --weight-type sampling", "their column with --weights COL."),
        ("adjust . y~x --out t.parquet", "into the input folder"),
        ("two-way cases.csv y~x|unit --per 100", "needs --family binomial, "),
        ("two-way cases.csv y~x|unit --outliers shmi", "use --outliers robust"),
        ("two-way cases.csv y~x|unit --changes --out t.csv", "combinations"),
        ("two-way cases.csv y~x|unit --survival-at 3", "needs a response such as Surv"),
        ("two-way cases.csv y~x", "needs to know the units"),
        ("two-way cases.csv y~x|unit --resample residual", "needs --bootstrap"),
        ("two-way cases.csv y~x|unit --bootstrap 5 --out t.csv", "too few"),
        ("two-way cases.csv event~x|unit --family binomial --bootstrap 99", "not valid"),
    ],
)
def test_bad_input_is_one_line_and_status_2_and_changes_no_file(command, message, folder, capsys):
    (folder / "link.csv").hardlink_to(folder / "units.csv")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch):
    def without_delay(bar, *arguments, **options):
        return bar(*arguments, **{**options, "delay": 0})

    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(tqdm, "tqdm", partial(without_delay, tqdm.tqdm))
    assert main(["two-way", "cases.csv", "y~x|unit", "--bootstrap", "999"]) == 0
    assert ("Bootstrap" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("typed", "exact"),
    [
        ("two-way cases.csv Y~log(W)+C(G,sum)|UNIT", "two-way cases.csv y~log(w)+C(g,sum)|unit"),
        (
            "two-way cases.csv y~X --unit Unit --weights W",
            "two-way cases.csv y~x --unit unit --weights w",
        ),
        (
            "adjust units.csv y~`X`+C(K) --text K --unit NAME",
            "adjust units.csv y~`x`+C(k) --text k --unit name",
        ),
        ("dea units.csv Y~Q('X')+W", "dea units.csv y~Q('x')+w"),
    ],
)
def test_a_column_name_may_differ_from_its_header_by_case(typed, exact, capsys):
    assert main(typed.split()) == 0
    printed = capsys.readouterr()
    assert main(exact.split()) == 0
    assert printed == capsys.readouterr()


def test_case_is_not_guessed_between_two_headers_or_for_built_in_names(capsys):
    data = UNITS.assign(Age=UNITS.x, AGE=UNITS.z, PI=UNITS.w, t=UNITS.k)
    data.to_csv("units.csv", index=False)
    assert main(["adjust", "units.csv", "y ~ age"]) == 2
    assert main(["adjust", "units.csv", "y ~ AGE + T + I(pi * x) + scale(w, center=T)"]) == 0
    assert "y ~ AGE + t + I(pi * x) + scale(w, center=T)" in capsys.readouterr().out


def test_a_files_warning_shows_once_though_a_header_is_respelt(folder, capsys):
    saved = UNITS.rename(columns={"name": "Größe"}).to_csv(index=False)
    (folder / "units.csv").write_bytes(saved.encode("cp1252"))
    assert main(["adjust", "units.csv", "y~x", "--unit", "größe"]) == 0
    assert capsys.readouterr().err.count("not UTF-8") == 1


def test_remedies_are_flags_in_the_summary_and_the_report(folder, capsys):
    command = "adjust units.csv y~x --better lower --quantile 0.9 --report r.html"
    assert main(command.split()) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "--all shows all" in printed
    for text in (printed, (folder / "r.html").read_text("utf-8")):
        assert "use --quantile 0.1." in text


def test_further_questions_add_their_columns(capsys):
    asked = "--target 30 --per 100 --fdr --outliers --shrink --standardized --min-cases 6"
    command = f"two-way cases.csv event~x|unit --family binomial {asked} --out t.parquet"
    assert main(command.split()) == 0
    printed, written = capsys.readouterr().out, pd.read_parquet("t.parquet").set_index("unit")
    for title in ("Vs target", "Unusual units", "Shrunk estimates", "Standardised ratios"):
        assert title in printed
    results = adj.two_way("event~x|unit", CASES, family="binomial", cov_type="auto", min_cases=6)
    assert written.columns[: results.table().shape[1]].equals(results.table().columns)
    expected = {
        "rate_upper": results.effects(per=100)["upper"],
        "target_difference": results.compare(target=0.3)["difference"] * 100,
        "fdr_p_value": results.compare(target=0.3, fdr=True)["p_value"],
        "outlier_z": results.outliers()["z"],
        "shrunk_lower": results.shrink()["lower"],
        "standardized_ratio": results.standardized()["ratio"],
    }
    for name, values in expected.items():
        close(written[name], values)


def test_a_repeated_unit_makes_combinations_with_changes():
    data = CASES.assign(year=CASES.g.map({"a": 2019, "b": 2020, "c": 2021}))
    data.to_csv("cases.csv", index=False)
    command = "two-way cases.csv y~x --unit unit --unit year --changes --out t.csv"
    assert main(command.split()) == 0
    written = pd.read_csv("t.csv", index_col=["unit", "year"])
    changes = adj.two_way("y~x|unit:year", data, cov_type="auto").changes()
    close(written["change"].dropna(), changes["difference"])


@pytest.mark.parametrize("command", ["two-way {} y~x|UNIT", "adjust {} y~x"])
def test_a_pattern_reads_its_files_as_one_and_overwrites_none(command, capsys):
    CASES[:40].to_csv("part1.csv", index=False)
    CASES[40:].to_csv("part2.csv", index=False)
    assert main(command.format("cases.csv").split()) == 0
    whole = capsys.readouterr()
    assert main(command.format("part*.csv").split()) == 0
    assert capsys.readouterr() == whole
    assert main([*command.format("part*.csv").split(), "--out", "part2.csv"]) == 2
    assert "would overwrite the input" in capsys.readouterr().err
