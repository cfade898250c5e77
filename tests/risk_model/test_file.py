"""The risk model's file: a stored format, which is read without being trusted."""

import copy
import json
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adjformula as adj
from adjformula.risk_model.format import file
from adjformula.risk_model.format.standard import Standard, formula_of
from tests.pages import ROOT
from tests.reference import close

STORED = Path(__file__).with_name("format_1")
CASES = pd.read_csv(STORED / "cases.csv", parse_dates=["seen"])
NAMES = sorted(path.stem for path in STORED.glob("*.json"))


def document(name):
    """Without its checksum, so that a change reaches the checks behind that."""
    content = json.loads((STORED / f"{name}.json").read_text("utf-8"))
    del content["checksum"]
    return content


DOCUMENTS = {name: document(name) for name in NAMES}


@pytest.mark.parametrize("name", NAMES)
def test_a_file_of_the_first_format_still_predicts_what_it_did(name):
    close(adj.RiskModel.load(STORED / f"{name}.json").predict(CASES), CASES[name], 1e-12)


def test_the_stored_baseline_still_expects_what_it_did():
    table = adj.RiskModel.load(STORED / "survival.json").score(CASES).standardized()
    close(table["expected"], CASES.groupby("unit")["unit's events"].first(), 1e-10)


def test_the_file_can_be_followed_by_hand():
    content = DOCUMENTS["counts"]
    slope, *dummies = content["coefficients"]
    linear = (
        content["intercept"] + slope["estimate"] * (CASES.x - slope["centre"]) + np.log(CASES.z)
    )
    for dummy in dummies:
        is_level = CASES.g + " / " + CASES.k.astype(str) == dummy["product"]["g:k"]
        linear += dummy["estimate"] * (is_level - dummy["centre"])
    close(np.exp(linear), CASES["counts"], 1e-12)


def test_a_new_process_predicts_the_same():
    code = (
        "import sys, adjformula as adj; "
        "print(adj.RiskModel.load(sys.argv[1]).predict(sys.argv[2]).tolist())"
    )
    command = [sys.executable, "-c", code, STORED / "deaths.json", STORED / "cases.csv"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    close(json.loads(run.stdout), CASES["deaths"], 1e-12)


def with_term(source, folder, place="offsets"):
    content = copy.deepcopy(DOCUMENTS["counts"])
    if place == "offsets":
        content["variables"][source] = {}
        content["offsets"].append(source)
    else:
        content["response"]["expression"] = source
    content["formula"] = formula_of(content)
    (folder / "sent.json").write_text(json.dumps(content), "utf-8")
    return folder / "sent.json"


CALLS = []


def canary(x):
    CALLS.append(x)
    return x


exp = canary  # a caller's own function would take the dialect's place in a formula


@pytest.mark.parametrize("place", ["offsets", "response"])
@pytest.mark.parametrize(
    "source",
    [
        "canary(z)",
        "I(z + CALLS)",
        "np.save('canary', z)",
        "z.to_csv('canary')",
        "I(z).to_csv('canary')",
        "(np).save('canary', z)",
        "np.log.__self__",
        "contr.__class__(z)",
        "C(z, np.save)",
        "open('canary', 'w')",
        "__import__('pathlib').Path('canary').touch()",
        "I([z for z in c(1)])",
        "I((lambda: z)())",
        "I(z * len('a'))",
        "I(z * c(1)[0])",
        "scale(z, _state = 1)",
        "log(z, **{'base': 2})",
        "grepl('(a+)+$', z)",
        "round(z, 1e9)",
        "I(z %in% 1:900000)",
        "I(z %in% 1:(9^9))",
        "I(z %in% seq(1, 900000))",
        "poly(poly(z, 99, raw = TRUE), 2, raw = TRUE)",
        "nchar(paste(z, z, sep = paste(z, z)))",
        "I(" + " + ".join(["z"] * 1200) + ")",
    ],
    ids=lambda source: source[:40],
)
def test_a_file_runs_no_code_and_lists_nothing_vast(source, place, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(adj.DataError, match="Cannot load the risk model"):
        adj.RiskModel.load(with_term(source, tmp_path, place))
    assert not CALLS
    assert [path.name for path in tmp_path.iterdir()] == ["sent.json"]


def test_a_listed_function_is_the_dialects_whatever_the_caller_has(tmp_path):
    model = adj.RiskModel.load(with_term("exp(0 * z)", tmp_path))
    offset = canary  # noqa: F841  (the fit of the units has a formula with an offset)
    close(model.predict(CASES), np.e * CASES["counts"], 1e-12)
    model.score(CASES)
    assert not CALLS


TEXT = (STORED / "deaths.json").read_text("utf-8")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not JSON"),
        (TEXT[:900].encode(), "cut short"),
        (b"\x80\x04K\x01.", "pickle"),
        (b'{"format": 1}', "no risk model"),
        (TEXT.replace('"format": 1', '"format": 2').encode(), "newer adjformula"),
        (TEXT.replace('"cases": 600', '"cases": 601').encode(), "checksum"),
        (TEXT.replace('"cases": 600', '"cases": NaN').encode(), "/cases must be a finite number"),
        (TEXT.replace('"cases": 600', '"cases": 1, "cases": 600').encode(), "twice"),
        (TEXT.replace('"cases": 600', '"cases": ' + "9" * 5000).encode(), "vast number"),
        (TEXT.replace('"died ~', '"lived ~').encode(), "/formula is not the one"),
        (b"[" * 50_000, "nested too deeply"),
        (b"[" + b"[]," * 200_000, "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gets_a_clear_error(content, message, tmp_path):
    (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(adj.DataError, match=f"model.json.*{message}"):
        adj.RiskModel.load(tmp_path / "model.json")


def test_a_missing_or_oversize_file_or_a_folder_is_refused(tmp_path):
    with (tmp_path / "vast.json").open("wb") as vast:
        vast.truncate(file.MOST_BYTES + 1)
    for name, message in (("vast.json", "too large"), ("none", "No such"), ("", "not a regular")):
        with pytest.raises(adj.DataError, match=message):
            adj.RiskModel.load(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_or_another_writer_of_json_does_no_harm(encoding, tmp_path):
    text = json.dumps(json.loads(TEXT), indent=8, sort_keys=True).replace(".0,", ",")
    (tmp_path / "model.json").write_text(text, encoding, newline="\r\n")
    close(adj.RiskModel.load(tmp_path / "model.json").predict(CASES), CASES["deaths"], 1e-12)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path):
    def write_half(path, content):
        path.write_text("{")
        raise OSError(28, "No space left on device")

    model, target = adj.RiskModel.load(STORED / "deaths.json"), tmp_path / "model.json"
    target.write_text("last year's")
    with (
        mock.patch.object(Path, "write_bytes", write_half),
        pytest.raises(adj.DataError, match="No space"),
    ):
        model.save(target)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("model.json", "last year's")
    ]


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 3)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


PLACES = [(name, path) for name in NAMES for path in places(DOCUMENTS[name])]
ODD = [
    None,
    True,
    0,
    -1,
    2,
    0.5,
    1e129,
    1e-300,
    10**400,
    "",
    "x",
    "Inf",
    "\ud800",
    "log(",
    [],
    {},
    [[]],
    [0.0],
    ["a"],
    {"x": 1},
]
DELETE = object()


def check_damage(name, path, value):
    """It is refused, or it can be used; any other exception fails."""
    content = owner = copy.deepcopy(DOCUMENTS[name])
    for key in path[:-1]:
        owner = owner[key]
    if value is DELETE:
        del owner[path[-1]]
    else:
        owner[path[-1]] = value
    try:
        predicted = adj.RiskModel(Standard.read(json.dumps(content))).predict(CASES)
    except (adj.AdjformulaError, adj.AdjustmentWarning):
        return None
    assert len(predicted) == len(CASES)
    return content


@settings(max_examples=100)
@given(st.sampled_from(PLACES), st.sampled_from([DELETE, *ODD]))
def test_any_entry_can_be_damaged(place, value):
    check_damage(*place, value)


@settings(max_examples=40)
@given(st.integers(0, len(TEXT) - 1), st.characters(codec="ascii"))
def test_a_changed_character_is_noticed_or_changes_nothing(at, character):
    try:
        model = adj.RiskModel(Standard.read(TEXT[:at] + character + TEXT[at + 1 :]))
    except adj.AdjformulaError:
        return
    close(model.predict(CASES), CASES["deaths"], 1e-12)
