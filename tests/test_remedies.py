import dataclasses
import pickle

import pytest

import adjformula as adj
from adjformula.cli.wording import as_flags
from adjformula.common.findings import similar_labels
from adjformula.remedies import Call, Option, Options, Phrase, Text, worded


@pytest.mark.parametrize(
    ("remedy", "python", "command"),
    [
        (Option("cov_type", "auto"), "cov_type='auto'", "--cov-type auto"),
        (Option("weights"), "weights=", "--weights COL"),
        (Option("cluster", "case no"), "cluster='case no'", '--cluster "case no"'),
        (Option("na", ["-99", "<5"]), "na=['-99', '<5']", '--na=-99 --na "<5"'),
        (Option("past"), "past=", "past= in Python"),
        (Options(q=0.1, firth=True), "q=0.1, firth=True", "--quantile 0.1 --firth"),
        (Call("wild_bootstrap"), "wild_bootstrap()", "--bootstrap 1999"),
        (Call("compare", Option("fdr", True)), "compare(fdr=True)", "--fdr"),
        (Call("adjust_units", "'~ a'"), "adjust_units('~ a')", "adjust_units('~ a') in Python"),
        (Phrase("this", "that"), "this", "that"),
    ],
)
def test_each_front_end_words_a_remedy(remedy, python, command):
    finding = adj.Finding.of("own_code", "Use " + Text(remedy) + ".", voids=True)
    for found in (finding, pickle.loads(pickle.dumps(finding))):
        assert (found.message, type(found.message)) == (f"Use {python}.", str)
        assert (found.remedies, found.voids, found.headline) == ((remedy,), True, "Own code")
        assert worded(found.text, as_flags) == f"Use {command}."
    error = pickle.loads(pickle.dumps(adj.DataError("Use ", remedy)))
    assert (str(error), worded(error.text, as_flags)) == (f"Use {python}", f"Use {command}")


def test_text_that_only_looks_like_a_remedy_is_left_alone():
    finding = adj.Finding.of("skewed", "Unit cov_type='HC2' needs ", Option("cov_type", "HC2"))
    assert worded(finding.text, as_flags) == "Unit cov_type='HC2' needs --cov-type HC2"
    assert dataclasses.replace(finding, message="Other.").text == "Other."


@pytest.mark.parametrize(
    "twin",
    [
        "St Ann's.",
        "St\xa0Ann's",
        "\uff33\uff54 Ann's",
        "St. Ann\u2019s",
        "st-anns",
        "St Ann's\u200b",
    ],
)
def test_labels_that_differ_as_typing_makes_them_are_reported(twin):
    for labels in (["St Ann's", "Other", twin], [("St Ann's", 1), ("St Ann's", 2), (twin, 3)]):
        (found,) = similar_labels("unit", labels)
        assert f""""St Ann's" / {twin!r}""" in found.message


def test_labels_that_really_differ_are_not_reported():
    assert not similar_labels("unit", ["1.1", "11", "1-1", ".11", "-11", "A", "A-", "A+", "A*"])
    assert not similar_labels("unit", [("a", "A"), ("a", "B"), ("b", "A")])
    assert r"'e\u0301'" in similar_labels("unit", ["\xe9", "e\u0301"])[0].message
