"""The client's own words, the opening, and the part of a report that is for a board."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import adjformula as adj
from adjformula.common.findings import _HEADLINES
from adjformula.present.meanings import MEANINGS
from adjformula.present.words import Words
from tests import simulate
from tests.models import MODELS
from tests.present.pages import drawn, parts, rows, texts, words

pytestmark = pytest.mark.usefixtures("few_draws")

CASES = simulate.cases([40] * 11 + [2], spread=1).rename(columns={"y": "time", "unit": "site"})
CODE = r"\w\(|\w=|=='|~|--[a-z]|\b(?:cov_type|max_units|True|None)\b"


@pytest.fixture(scope="module")
def results():
    data = CASES.assign(site=CASES["site"].map("Stroke unit {}".format))
    return adj.two_way("time ~ x + factor(g) | site", data, cov_type="auto")


def test_the_words_reach_every_form_and_leave_the_users_own_text(results, tmp_path, pictures):
    told = {"title": "Audit", "noun": "area", "labels": {"time": "Waiting time", "g": "Grade"}}
    summary, page = results.summary(**told), results.report(tmp_path / "r.html", **told)
    assert words(summary).startswith("Audit ===== This compares Waiting time between 12 areas, on")
    assert "an area in the middle" in words(summary)
    assert "Formula: time ~ x + factor(g) | site" in words(summary)
    assert [row[0][:7] for row in rows(summary, "Coefficients")][:2] == ["x", "Grade ("]
    assert "Adjusted Waiting time" in texts(pictures[0])
    drawings = [text for ax in pictures for text in texts(ax)]
    for text in (words(summary), summary.as_latex(), *parts(page), " ".join(drawings)):
        assert "Stroke unit" in text
        assert "Stroke area" not in text
        assert not re.search(r"(?i)(?<!stroke )(?<![\w\\])units?\b", text)
    assert "12 units (site)" in words(results.summary())


def test_a_column_called_unit_and_a_noun_with_unit_in_it_stay_as_they_are():
    fit = adj.two_way("time ~ unit | site", CASES.rename(columns={"x": "unit"}))
    text = words(fit.summary(noun="care unit"))
    assert 'between 12 care units, on 442 cases, adjusted for "unit".' in text
    assert "first: Care unit Cases" in text


def test_every_kind_of_results_takes_the_words(any_results):
    text = words(any_results.summary(title="Audit", noun="county"))
    assert text.startswith("Audit")
    assert re.search(r"\d counties", text)
    assert not re.search(r"\bunits\b", text)


def test_adjust_takes_labels_for_its_text_and_its_plots():
    results, labels = (
        adj.adjust("y ~ x", simulate.units(12), unit="name"),
        {"y": "Cost", "x": "Size"},
    )
    assert "This compares Cost between 12 units, adjusted for Size." in words(
        results.summary(labels=labels)
    )
    ax = drawn(results, "fit", labels=labels, title="In $ and $")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title("left")) == (
        "Size",
        "Cost",
        r"In \$ and \$",
    )
    assert "Cost" not in words(results.summary())


@pytest.mark.parametrize(
    ("noun", "expected"),
    [
        ("school", "A school's mean, the schools' mean. Schools"),
        ("NHS trust", "An NHS trust's mean, the NHS trusts' mean. NHS trusts"),
        ("university", "A university's mean, the universities' mean. Universities"),
        ("class", "A class's mean, the classes' mean. Classes"),
        (("person", "people"), "A person's mean, the people's mean. People"),
        (r"a\1", r"An a\1's mean, the a\1s' mean. A\1s"),
    ],
)
def test_a_noun_takes_its_article_and_plural(noun, expected):
    assert Words.of(noun=noun).retold("A unit's mean, the units' mean. Units") == expected


def test_bad_words_are_explained(results):
    for told in (
        {"title": 3},
        {"noun": ""},
        {"noun": ("a",)},
        {"labels": ["x"]},
        {"labels": {"x": 1}},
    ):
        with pytest.raises(adj.DataError, match=next(iter(told))):
            results.summary(**told)
    with pytest.raises(adj.DataError, match="Did you mean 'time'"):
        results.summary(labels={"tme": "Wait"})
    with pytest.warns(adj.AdjustmentWarning, match="Did you mean 'time'"):
        results.summary(labels={"Time": "Wait", "x": "Age"})
    assert "for Age and g" in words(
        results.summary(labels={"x": "Age", "of another model": "Other"})
    )


def test_the_opening_names_the_event_and_what_was_really_adjusted_for():
    data = CASES.assign(beds=CASES["site"] * 2, fate=np.where(CASES["event"], "died", "lived"))
    with pytest.warns(adj.AdjustmentWarning, match="absorbed_term"):
        fit = adj.two_way("I(fate == 'died') ~ ns(x, 2) + beds | site + g", data, family="binomial")
    opening = words(fit.summary()).split("Formula:")[0]
    assert (
        "adjusted for x and g. The event is fate = 'died', and more events are better." in opening
    )
    assert "That was only assumed" in opening
    stated = adj.two_way("fate ~ 1 | site", data, family="binomial", better="higher").summary()
    assert "no adjustment for case mix. The event is fate = lived, and more" in words(stated)
    assert "assumed" not in words(stated)


def test_the_boards_part_has_no_code(any_results, tmp_path, pictures):
    board, analyst = parts(any_results.report(tmp_path / "r.html"))
    for label in any_results.table().index:
        board = board.replace(" ".join(label.split()), "")
    assert not re.findall(CODE, re.sub(r"alert\(|log\(y", "", board))
    for finding in any_results.warnings:
        assert MEANINGS[finding.code] in board
        assert finding.code in analyst
        assert finding.message[-30:] in analyst


def test_without_a_verdict_the_board_is_told_why_and_the_analyst_how(tmp_path, pictures):
    data = CASES.assign(time=np.exp(1.5 * CASES["time"]))
    void = adj.two_way("time ~ x | site", data)
    board, analyst = parts(void.report(tmp_path / "r.html"))
    assert "For this reason no verdict is given." in board
    assert not re.findall(CODE, board)
    assert "To mend this, fit again with cov_type='auto'." in analyst
    codes = [finding.code for finding in void.warnings if finding.voids]
    accepted = adj.two_way("time ~ x | site", data, accept=codes)
    assert f"[{codes[0]}, accepted]" in words(accepted.summary())
    board = parts(accepted.report(tmp_path / "r.html"))[0]
    assert "The analyst has accepted" in board
    assert "Of 12 units" in board


def test_every_finding_has_a_meaning_without_code():
    source = "".join(path.read_text("utf-8") for path in Path(adj.__file__).parent.rglob("*.py"))
    assert set(MEANINGS) == {*_HEADLINES, *re.findall(r'Finding(?:\.of)?\(\s*"(\w+)"', source)}
    assert not re.findall(CODE, " ".join(MEANINGS.values()))


def test_the_note_says_how_many_flagged_units_are_shown(results):
    flagged = int((results.compare()["flag"] != "unclear").sum())
    assert f"Shown are only 2 of the {flagged} flagged units" in words(results.summary(max_units=2))
    assert f"Shown are all {flagged} flagged units and those" in words(
        results.summary(max_units=11)
    )
    assert "Shown are" not in words(results.summary())


def test_periods_of_follow_up_are_not_called_cases():
    data = CASES.assign(start=0.5, stop=1 + np.exp(CASES["time"]), id=CASES.index // 2)
    text = (
        adj.two_way(
            "Surv(start, stop, event, type='counting') ~ x + strata(g) + cluster(id) | site",
            data,
            better="lower",
        )
        .summary()
        .as_text()
    )
    assert re.search(r"^site +Rows +Observed", text, re.MULTILINE)
    assert "on 442 periods of follow-up, adjusted for x and g." in " ".join(text.split())


def test_a_notebook_shows_results_as_a_table(any_results):
    assert any_results._repr_html_().count("<tr") > min(len(any_results.table()), 20)


def test_latex_has_booktabs_and_longtable_and_compiles(tmp_path):
    many = adj.adjust("y ~ x", simulate.units(70), unit="name")
    short, long = many.summary().as_latex(), many.summary(max_units=None).as_latex()
    assert r"\toprule" in short
    assert "and 50 more}" in short
    assert not re.search(r"max\\?_units|\\hline|begin\{longtable", short)
    assert long.count(r"\begin{longtable}") == 1
    if not shutil.which("pdflatex"):
        pytest.skip("no pdflatex on PATH")
    wide = CASES.assign(
        site=CASES["site"].map("The Royal Infirmary and Children's Hospital {}".format)
    )
    body = short + long + MODELS["binomial"]().summary().as_latex()
    body += adj.two_way("time ~ x | site", wide).summary().as_latex()
    head = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{head}\n{body}\\end{{document}}", "utf-8")
    run = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0
    assert max(map(float, re.findall(rb"Overfull \\hbox \(([\d.]+)pt", run.stdout)), default=0) < 10
