"""Accepted findings, and the direction that nobody stated."""

import pickle

import pytest

import adjformula as adj
from adjformula.cli import main
from tests import simulate
from tests.simulate import codes, finding

pytestmark = pytest.mark.usefixtures("few_draws")

DEPENDENT, CASES = simulate.clustered([12] * 15, largest=12), simulate.cases()


def test_an_accepted_finding_stays_in_print_and_lets_the_verdict_stand():
    plain = adj.two_way("y ~ x | unit", DEPENDENT, cov_type="auto")
    assert finding(plain, "dependent_cases").voids
    assert "no verdict" in plain.summary().as_text()
    results = adj.two_way("y ~ x | unit", DEPENDENT, cov_type="auto", accept="dependent_cases")
    for warnings in (results.warnings, pickle.loads(pickle.dumps(results.warnings))):
        (found,) = (found for found in warnings if found.accepted)
        assert (found.code, found.voids) == ("dependent_cases", False)
        assert found.message == finding(plain, "dependent_cases").message
        assert str(found).startswith("[dependent_cases, accepted]")
    assert "no verdict" not in results.summary().as_text()
    assert results.table().equals(plain.table())


def test_accepting_one_finding_leaves_the_others():
    results = adj.two_way("y ~ x | unit", DEPENDENT, accept=["skewed"])
    assert finding(results, "dependent_cases").voids


@pytest.mark.parametrize(
    ("accept", "message"),
    [(["mispecified"], "Did you mean 'misspecified'"), (True, "a list"), ([3], "no finding has")],
)
def test_an_unknown_code_is_an_error(accept, message):
    with pytest.raises(adj.DataError, match=message):
        adj.two_way("y ~ x | unit", CASES, accept=accept)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("event ~ x", "gaussian"),
        ("event ~ x", "binomial"),
        ("count ~ x", "poisson"),
        ("Surv(w, event) ~ x", "cox"),
    ],
)
def test_events_without_a_direction_get_a_finding(formula, family):
    results = adj.two_way(formula, CASES, unit="unit", family=family)
    assert not finding(results, "direction_assumed").voids
    assert "direction_assumed" in codes(pickle.loads(pickle.dumps(results)))
    for better in ("higher", "lower"):
        stated = adj.two_way(formula, CASES, unit="unit", family=family, better=better)
        assert "direction_assumed" not in codes(stated)


def test_measurements_need_no_direction():
    assert "direction_assumed" not in codes(adj.two_way("y ~ x | unit", CASES))


def test_the_command_accepts_and_asks_for_a_direction(tmp_path, capsys):
    DEPENDENT.to_csv(file := tmp_path / "cases.csv", index=False)
    words = ["two-way", str(file), "event ~ x | unit", "--family", "binomial"]
    assert main([*words, "--accept", "dependent_cases"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "Use --better lower" in printed
    assert "no verdict" not in printed
