"""One unit's own sheet."""

import pickle
import re
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adjformula as adj
from adjformula.case_level.views import sheet
from adjformula.cli import main
from adjformula.present.sheet_files import file_names
from tests.present.pages import parts, rows, texts, words

pytestmark = pytest.mark.usefixtures("few_draws")

NAMES = [f"{name}ton" for name in ("Ash", "Bick", "Carl", "Dray", "Eas", "Fen", "Gar", "Hil")]
SIZES = [70, 60, 80, 50, 60, 40, 3, 2]


def cases():
    """The first two units stand out, the last two are tiny, and cases come `via` another unit."""
    random, unit = np.random.default_rng(2), np.repeat(np.arange(8), SIZES)
    age = random.normal(60 + 2 * unit, 8)
    y = (age - 65) / 10 + np.array([1.5, -1.5, *[0] * 6])[unit] + random.normal(size=len(unit))
    table = {"place": np.array(NAMES)[unit], "age": age, "y": y, "time": np.exp(-y / 2)}
    for name, values in {"via": [*NAMES[:2], "home"], "w": [1, 2, 3], "year": [2020, 2021]}.items():
        table[name] = random.choice(values, len(unit))
    return pd.DataFrame(table).assign(died=y > 0.5, n=random.poisson(np.exp(y / 2)))


CASES = cases()
UNITS = (
    CASES.groupby("place")[["y", "age", "time", "n"]]
    .mean()
    .assign(
        se=0.2,
        pair=list("aaabbbcc"),  # the last two are forced to tie
    )
    .reset_index()
)
CASE_LEVEL = {
    "gaussian": ("y ~ ns(age, 2) + via | place", {"cov_type": "auto"}, {"outliers": True}),
    "withheld": (
        "y ~ I(via == 'Bickton') | place",
        {"min_cases": 5, "subset": "place != 'Easton'"},
        {},
    ),
    "factor": ("died ~ age | place + via", {"family": "binomial"}, {"shrink": True, "per": 100}),
    "void": ("n ~ age | place", {}, {}),
    "survival": ("Surv(time, died) ~ age | place", {}, {"survival_at": 0.5}),
    "periods": ("y ~ age | place:year", {}, {"fdr": True}),
}


def standard():
    return adj.two_way("y ~ age | place", CASES).risk_model()


OTHERS = {
    "ties": lambda: adj.adjust("y ~ pair", UNITS, unit="place"),
    "errors": lambda: adj.adjust("y ~ age", UNITS, unit="place", se="se"),
    "quantile": lambda: adj.adjust_quantile("y ~ age", UNITS, unit="place"),
    "monitor": lambda: standard().monitor(CASES, time="time", better="higher"),
    "scored": lambda: standard().score(CASES),
    "dea": lambda: adj.dea("time ~ age", UNITS, unit="place"),
}


@pytest.fixture(scope="module")
def results():
    return adj.two_way("y ~ age + I(age^2) + factor(w) | place", CASES, cov_type="auto")


@pytest.mark.parametrize("name", [*CASE_LEVEL, *OTHERS])
def test_a_sheet_names_no_other_unit_anywhere(name, tmp_path, pictures):
    formula, options, asked = CASE_LEVEL.get(name, ("", {}, {}))
    fit = adj.two_way(formula, CASES, **options) if formula else OTHERS[name]()
    assert len(set(re.findall("|".join(NAMES), words(fit.summary(**asked))))) > 2
    labels = fit.table().index
    for label in (labels[0], labels[-1]):
        pictures.clear()
        summary = fit.summary(unit=label, **asked)
        page = fit.report(tmp_path / "sheet.html", unit=label, **asked).read_text("utf-8")
        forms = [page, summary.as_text(), summary.as_html(), summary.as_latex()]
        forms += [str(pickle.dumps(summary)), str(vars(summary))]
        own = label[0] if isinstance(label, tuple) else label
        for text in forms:
            assert set(re.findall("|".join(NAMES), text)) == {own}
        assert len(pictures) == (name != "withheld" or label == labels[0]) + (name == "monitor")
        drawn = " ".join(text for ax in pictures for text in texts(ax))
        assert set(re.findall("|".join(NAMES), drawn)) <= {own}


def test_a_sheets_image_is_the_same_whatever_the_others_are_called(tmp_path):
    renamed = CASES.replace({"place": {name: f"{name}-on-Sea" for name in NAMES[1:]}})
    fits = (adj.two_way("y ~ age | place", data) for data in (CASES, renamed))
    first, second = (fit.report(tmp_path / "s.html", unit="Ashton").read_bytes() for fit in fits)
    assert b"data:image/png" in first
    assert first == second


def test_a_sheet_gives_the_tables_figures(results):
    summary, own = results.summary(unit="Bickton"), results.table().loc["Bickton"]
    standing = dict(rows(summary, "Standing"))
    assert float(standing["Estimate"]) == pytest.approx(own["estimate"], abs=0.005)
    assert standing["Could rank"] == f"{own['rank_lower']}-{own['rank_upper']}"
    assert "It is clearly worse than the average" in words(summary)
    way, steps = rows(summary, "Why the figure moved"), results.explain().loc["Bickton"]
    assert [row[0] for row in way] == [
        "Raw figure",
        "Allowing for age",
        "Allowing for w",
        "Adjusted figure",
    ]
    assert float(way[1][1]) == pytest.approx(steps["age"] + steps["I(age^2)"], abs=0.005)
    assert [way[0][-1], way[-1][-1]] == [standing["Raw mean"], standing["Estimate"]]
    assert "less favourable than the average unit's, above all in age" in words(summary)


@pytest.mark.parametrize(
    ("formula", "options", "asked"),
    [
        ("log(time) ~ age | place", {}, {}),
        ("n ~ age + offset(log(w)) | place", {"family": "poisson"}, {"per": 100}),
        ("Surv(time, died) ~ age | place", {}, {}),
    ],
)
def test_the_way_ends_at_the_adjusted_figure_on_any_scale(formula, options, asked):
    summary = adj.two_way(formula, CASES, **options).summary(unit="Ashton", **asked)
    way, standing = rows(summary, "Why the figure moved"), dict(rows(summary, "Standing"))
    assert float(way[-1][-1]) == pytest.approx(float(standing["Estimate"]), rel=0.02)
    assert way[0][-1] == standing.get("Raw mean", way[0][-1]) != way[-1][-1]


def test_the_case_mix_is_weighted_and_the_same_on_dask(monkeypatch):
    def mix(data):
        options = {"weights": "w", "weight_type": "frequency"}
        summary = adj.two_way("y ~ ns(age, 2) + via | place", data, **options).summary(
            unit="Fenton"
        )
        return {
            name: [float(c.strip("%")) for c in cells] for name, *cells in rows(summary, "Case mix")
        }

    repeated = CASES.loc[CASES.index.repeat(CASES["w"])].assign(
        home=lambda d: 100 * (d.via == "home")
    )
    found, both = mix(CASES), (repeated[repeated["place"] == "Fenton"], repeated)
    assert found["age"] == pytest.approx([part["age"].mean() for part in both], abs=0.05)
    assert found["via: home"] == pytest.approx([part["home"].mean() for part in both], abs=0.05)
    assert mix(dd.from_pandas(CASES, npartitions=2)) == found
    monkeypatch.setattr(sheet, "_MOST_ROWS", 240)
    sampled = mix(dd.from_pandas(CASES, npartitions=2))
    assert sampled != found
    assert sampled["age"] == pytest.approx(found["age"], abs=2)


def test_a_pickled_fit_on_dask_has_a_report_but_no_sheet(tmp_path, pictures):
    fit = adj.two_way("y ~ age | place", dd.from_pandas(CASES, npartitions=2))
    fit = pickle.loads(pickle.dumps(fit))
    assert "Ashton" in parts(fit.report(tmp_path / "report.html", noun="clinic"))[0]
    with pytest.raises(adj.DataError, match="Fit the data again"):
        fit.summary(unit="Ashton")


def test_numbered_units_are_not_named_as_levels_but_a_few_codes_are_shown():
    data = CASES.assign(place=CASES["place"].map(NAMES.index), via=np.arange(len(CASES)) % 8)
    summary = adj.two_way("y ~ factor(w) + factor(via) | place", data).summary(unit=0)
    shown = [row[0] for row in rows(summary, "Case mix")]
    assert shown == ["w: 1", "w: 2", "w: 3", "via: (name withheld)"]


def test_a_sheet_has_only_the_findings_that_bear_on_its_unit(results):
    assert "This unit is one of them" in words(results.summary(unit="Hilton"))
    assert "small_units" not in words(results.summary(unit="Ashton"))
    withheld = adj.two_way("y ~ age | place", CASES, min_cases=5).summary(unit="Hilton")
    assert rows(withheld, "Standing") == [["Cases", "2"]]
    assert "Case mix" not in words(withheld)


def test_a_sheet_explains_an_interval_that_misses_the_average_without_a_verdict():
    noise = np.tile([-1.0, 1.0], 500)
    data = pd.DataFrame({"unit": np.arange(1000) // 50, "y": noise + 0.35 * (np.arange(1000) < 50)})
    text = words(adj.two_way("y ~ 1 | unit", data).summary(unit=0))
    assert text.startswith("Unit 0: ")
    assert "cannot be told from the average" in text
    assert "That interval misses the average, but it holds for one unit at a time" in text


def test_all_sheets_come_from_one_fit_and_from_one_command(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.chdir(tmp_path)
    data = CASES.replace({"place": {"Ashton": "../St Mary's", "Bickton": "st marys"}})
    data.to_csv("cases.csv", index=False)
    fit = adj.two_way("y ~ age | place", data, cov_type="auto")
    paths = fit.unit_reports(
        "python", noun="clinic", labels={"y": "Score"}, title="Audit", shrink=True
    )
    assert sorted(paths) == sorted(paths.iloc[0].parent.iterdir())
    assert len(set(paths)) == 8
    for label, path in paths.items():
        assert parts(path)[0].startswith(f"{label}: Audit")
    command = ["two-way", "cases.csv", "y ~ age | place", "--noun", "clinic", "--label", "y=Score"]
    command += ["--title", "Audit", "--shrink"]
    assert (
        main([*command, "--unit-reports", "command", "--for", "Fenton", "--report", "f.html"]) == 0
    )
    assert capsys.readouterr().out.startswith("Fenton: Audit")
    assert parts(tmp_path / "f.html") == parts(paths["Fenton"])
    for path in paths:
        assert parts(tmp_path / "command" / path.name) == parts(path)
    for more in (["--for", "Fentn"], ["--for", "Fenton", "--out", "t.csv"], ["--label", "y"]):
        assert main([*command, *more]) == 2
    assert "Did you mean 'Fenton'?" in capsys.readouterr().err


def test_bad_requests_for_sheets_are_explained(results, tmp_path):
    (tmp_path / "file").touch()
    for action, cause in [
        (lambda: results.summary(unit="Ashtn"), "Did you mean 'Ashton'"),
        (lambda: results.summary(unit=NAMES[:2]), "one unit"),
        (lambda: results.unit_reports(tmp_path / "file"), "not a folder"),
        (lambda: results.unit_reports(tmp_path / "a" / "b"), "does not exist"),
        (lambda: results.unit_reports(tmp_path / "a", shrnk=True), "Did you mean 'shrink'"),
        (lambda: results.unit_reports(tmp_path / "a", per=100), "per="),
    ]:
        with pytest.raises(adj.DataError, match=cause):
            action()
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


AWKWARD = ["CON", "nul", "", ".", "..", "a/b", "a\\b", "A B", "a b", "é", "e", "x" * 300, "東" * 99]


@given(st.lists(st.sampled_from(AWKWARD) | st.text(max_size=4), unique=True))
def test_file_names_are_safe_distinct_and_independent_of_the_order(labels):
    names = file_names(labels)
    assert len({name.casefold() for name in names}) == len(labels)
    assert file_names(labels[::-1]) == names[::-1]
    for name in names:
        assert not re.search(r"""[\x00-\x20<>:"/\\|?*'$%]|^[.-]|^(con|nul)\.""", name)
        assert name.count(".") == 1
        assert len(name.encode()) < 100
