"""What the case level gets from a formula: units, further factors, clusters and responses."""

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from adjformula.formula.frames.model_frame import model_frame

RANDOM = np.random.default_rng(0)
ROWS = 2000
CASES = pd.DataFrame(
    {
        "y": RANDOM.normal(size=ROWS),
        "x": RANDOM.normal(size=ROWS),
        "school": RANDOM.choice(list("dcba"), ROWS),
        "term": pd.Categorical(
            RANDOM.choice(["spring", "autumn"], ROWS), ["spring", "never", "autumn"], ordered=True
        ),
        "drg": 3 * RANDOM.integers(50, size=ROWS),
        "pupil": RANDOM.integers(300, size=ROWS).astype(str),
    }
)


def cases(formula, data=CASES, **options):
    return model_frame(formula, data, case_level=True, **options)


@pytest.mark.parametrize(
    ("formula", "unit"),
    [("y ~ x | school:term", None), ("y ~ x | school^term", None), ("y ~ x", ["school", "term"])],
)
def test_each_combination_is_a_unit(formula, unit):
    units = cases(formula, unit=unit).units
    assert units.labels.tolist() == [(s, t) for s in "abcd" for t in ("spring", "autumn")]
    assert (units.name, units.labels.names) == ("school:term", ["school", "term"])
    assert units.labels[units.codes].tolist() == list(zip(CASES.school, CASES.term, strict=True))
    new = CASES[:3].assign(school=["b", None, "a"], term=["autumn", "autumn", "spring"])
    assert units.codes_for(new).tolist() == [3, -1, 0]


def test_an_unknown_label_or_combination_is_named():
    frame = cases("y ~ x | school:term + drg", CASES.query("school != 'a' or term != 'spring'"))
    with pytest.raises(adj.DataError, match=r"combination \('a', 'spring'\)"):
        frame.units.codes_for(CASES)
    with pytest.raises(adj.DataError, match="drg has the level 1,"):
        frame.factors[0].codes_for(CASES.assign(drg=1))


def test_rows_without_a_factor_or_cluster_are_dropped_and_the_dot_skips_those_columns():
    data = CASES.assign(drg=CASES.drg.mask(CASES.school == "a"), pupil=CASES.pupil.shift())
    frame = cases("y ~ . | school:term + drg", data, cluster="pupil")
    kept = data.dropna()
    assert frame.spec.names == ["x"]
    assert frame.index.equals(kept.index)
    assert frame.findings[0].units == (("a", "spring"), ("a", "autumn"))
    assert frame.units.labels.levels[0].tolist() == list("bcd")
    assert frame.factors[0].labels[frame.factors[0].codes].tolist() == kept.drg.tolist()
    assert (pd.factorize(frame.clusters)[0] == pd.factorize(kept.pupil)[0]).all()
    assert frame.used_columns == tuple(CASES)


@pytest.mark.parametrize("term", ["C(drg)", "C(drg, Treatment(9))", "relevel(factor(drg), '6')"])
def test_a_held_out_category_stands_for_its_dummies(term):
    formula = f"y ~ x + {term} + term | school + pupil"
    dense, frame = cases(formula), cases(formula, hold_out=True)
    held, after_bar = frame.factors
    names, at = frame.spec.names, held.position
    assert [*names[:at], *held.column_names, *names[at:]] == dense.spec.names
    assert (np.eye(50)[held.codes, 1:] == dense.matrix[:, at : at + 49]).all()
    assert (held.codes_for(CASES[::-1]) == held.codes[::-1]).all()
    assert (held.term, held.columns, after_bar.term) == (term, ("drg",), None)


def test_only_a_large_main_effect_is_held_out():
    for terms in ("C(drg) * x", "C(drg, Sum)", "C(drg %% 40)"):
        assert cases(f"y ~ {terms} | school", hold_out=True).factors == ()


@pytest.mark.parametrize(
    ("response", "call", "parts"),
    [
        ("cbind(drg, 200 - drg)", "cbind", ["drg", "200 - drg"]),
        ("survival::Surv(y, drg == 3)", "Surv", ["y", "drg == 3"]),
        ("Surv(event = drg, y)", "Surv", ["y", "drg"]),
        ("Surv(time2 = y + 1, y, drg, type = 'counting')", "Surv", ["y", "y + 1", "drg"]),
    ],
)
def test_a_response_of_several_parts(response, call, parts):
    frame = cases(f"{response} ~ x | school", CASES.assign(drg=CASES.drg.shift()))
    assert (frame.response_name, frame.response_call) == (response, call)
    assert [(part.name, len(part)) for part in frame.response_parts] == [(p, 1999) for p in parts]
    with pytest.raises(adj.FormulaError, match="two_way"):
        adj.adjust(f"{response} ~ x", CASES)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(y) ~ x | school",
        "Surv(y, x, drg, type = 'interval') ~ 1 | school",
        "Surv(y, status = drg) ~ 1 | school",
        "cbind(y, x, drg) ~ 1 | school",
        "y ~ x | school * drg",
        "y ~ x | school | drg",
        "y ~ x | school +",
    ],
)
def test_what_is_not_offered_is_refused(formula):
    with pytest.raises(adj.FormulaError):
        cases(formula)


def test_a_row_without_trials_is_dropped_and_counted():
    frame = cases("cbind(drg, 2 * drg) ~ x | school", missing="raise")
    assert frame.index.equals(CASES.index[CASES.drg > 0])
    assert f"{(CASES.drg == 0).sum()} with no trials" in frame.findings[0].message


def test_precision_is_that_of_the_data():
    data = CASES.astype({"x": "float32", "y": "float32", "drg": "float32"})
    single, double = np.finfo("float32").eps, np.finfo(float).eps
    for table in (data, data.astype({"x": float, "y": float})):
        frame = cases("y ~ x + drg + I(x > 0) + x:drg | school", table)
        assert frame.precision.tolist() == [single, double, double, single]
        assert frame.response_precision == single
    assert cases("y ~ x | school").precision.tolist() == [double]
