"""The fast path against the careful one, with blocks of a few rows."""

import random
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adjformula as adj
from adjformula.files.reading import read_columns
from adjformula.files.text import fast, table
from adjformula.files.text.dialect import text_dialect

USUAL = {
    "whole": lambda r: str(r.randint(-50, 5000)),
    "real": lambda r: repr(r.gauss(0, 10.0 ** r.randint(-6, 6))),
    "three places": lambda r: f"{r.uniform(1, 99):.3f}",
    "comma": lambda r: f"{r.uniform(-9, 99):.2f}".replace(".", ","),
    "three after a comma": lambda r: f"{r.uniform(1, 99):.3f}".replace(".", ","),
    "long": lambda r: str(2**53 + r.randint(-2, 2)),
    "code": lambda r: f"{r.randint(0, 300):04}",
    "word": lambda r: r.choice(["north", "south", "Bad Ems", "Köln", "a,b", "a;b"]),
    "region": lambda r: r.choice(["EU", "ASIA"]),
    "truth": lambda r: r.choice(["TRUE", "false"]),
    "date": lambda r: f"2024-{r.randint(1, 12):02}-{r.randint(1, 28):02}",
    "moment": lambda r: f"2024-01-{r.randint(1, 28):02} 10:{r.randint(0, 59):02}:07.5",
    "universal": lambda r: f"2024-01-31T10:{r.randint(0, 59):02}:07.123456789Z",
    "dotted date": lambda r: f"{r.randint(1, 28):02}.02.2024",
    "duration": lambda r: f"{r.randint(0, 40)}:30:00",
    "percent": lambda r: f"{r.randint(0, 99)}%",
    "empty": lambda r: "",
}
ODD = [
    *["", " ", "NA", "na", "n/a", ".", "-", "NULL", "nan", "#DIV/0!", "-99", "-99.0", "SUPP", "EU"],
    *[
        "007",
        "-007",
        "0",
        "-0",
        "00.5",
        ".5",
        "-.5",
        "5.",
        "+5",
        "1e3",
        "1E-3",
        "1.2e1",
        "1e",
        "e5",
    ],
    *["inf", "-Inf", "1e999", "0x10", "1_000", "1-2", "1.2.3", "1/2", "--5", "1,2", "1.5", "1"],
    *[
        "1.234",
        "1,234",
        "1,234.5",
        "1.234,5",
        "1 234",
        "$5",
        "5%",
        "\u22125",
        "\u0665",
        " 7 ",
        "\t7",
    ],
    *["9007199254740993", "1234567890123456789", "-12345678901234567890", "7\xa0", "\ufeffx"],
    *["Ko\u0308ln", "two\nlines", "cr\r\nlf", 'say "hi"', "TRUE", "25.02.2024", "01/02/2024"],
    *["2024-02-30", "9999-12-31", "2024-01-01T24:00", "2024-01-31T10:00:00Z", "2000-01-01"],
    *["2024-01-31T10+01", "2024-01-31T10:00-01", "2024-01-31 10", "0000-01-01", "2024-01-31 10:00"],
]
ENDINGS = ["", "", "", "\n\n", "---\nSource: ours, 2024\n", "Total\n\nNotes\n* so it goes\n"]


def messy_text(r):
    sep, end = r.choice(",,;\t|"), r.choice(["\n", "\n", "\r\n", "\r"])
    kinds = r.choices(list(USUAL), k=r.randint(1, 4))
    rows = [[USUAL[kind](r) for kind in kinds] for _ in range(r.randint(215, 260))]
    for _ in range(r.choice([0, 1, 2, 3, 8])):
        r.choice(rows[r.choice([0, 205]) :])[r.randrange(len(kinds))] = r.choice(ODD)
    always = r.random() < 0.2

    def line(cells):
        return sep.join(
            '"' + cell.replace('"', '""') + '"' if always or {*cell} & {sep, *'"\r\n'} else cell
            for cell in cells
        )

    lines = [line(["unit", *(f"v{j}" for j in range(len(kinds)))])]
    closing = r.choice(["", "", "", sep])
    lines += [line([f"u{i % 9}", *row]) + closing for i, row in enumerate(rows)]
    for _ in range(r.choice([0, 0, 0, 1, 2])):
        at = r.randrange(1, len(lines))
        old = lines[at]
        blank, inches = sep * len(kinds), old.replace("u", "5'11\"", 1)
        faults = ["", blank, f" {blank}", old + sep, f"{old}{sep}9", "short", lines[0], inches]
        lines[at] = r.choice([*faults, f'"{old}', old.replace(sep, f" {sep} "), f'"a"b{blank}'])
    title = r.choice(["", "", f"Costs{end}{end}", "\ufeff", f"sep={sep}{end}"])
    return title + end.join(lines) + end + r.choice(ENDINGS)


def messy_options(r):
    choices = [{"na": "-99"}, {"na": ["1", "SUPP"]}, {"na": ""}, {"text": "v0"}, {"dates": "dmy"}]
    return r.choice([{}] * 6 + choices + [{"decimal": ","}, {"decimal": "."}])


def outcome(path, options, is_fast):
    """The table or the error, the warnings, and whether the careful path was used."""
    careful, calls = table.careful_table, []
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(table, "FAST_BYTES", 0 if is_fast else 10**9)
        patch.setattr(table, "careful_table", lambda *a: calls.append(1) or careful(*a))
        patch.setattr(fast, "BLOCK_BYTES", 1500)
        patch.setattr(fast, "TAIL_BYTES", 300)
        patch.setattr("adjformula.files.text.head.SAMPLED_ROWS", 100)
        try:
            result = adj.read_table(path, **options)
        except adj.DataError as error:
            return str(error), None, bool(calls)
    return result, [str(warning.message) for warning in caught], bool(calls)


def check_paths_agree(path, text, options):
    path.write_bytes(text.encode())
    quick, said, fell_back = outcome(path, options, is_fast=True)
    slow, expected, _ = outcome(path, options, is_fast=False)
    if isinstance(slow, str):
        # Each names a cell that could be two numbers, though not always the same one.
        assert quick == slow or ("could be" in quick and "could be" in slow)
    else:
        pd.testing.assert_frame_equal(quick, slow, check_exact=True)
        assert len(said) == len(expected)
    return fell_back


@settings(max_examples=60)
@given(st.integers(0, 10**9))
def test_the_fast_path_gives_what_the_careful_one_does(tmp_path_factory, seed):
    r = random.Random(seed)
    check_paths_agree(tmp_path_factory.mktemp("fast") / "t.csv", messy_text(r), messy_options(r))


@pytest.mark.parametrize("cell", ["007", "SUPP", "1.234,5", "9007199254740993", "1e3", "NA"])
def test_a_late_cell_can_change_a_columns_type_without_leaving_the_fast_path(tmp_path, cell):
    cells = [*map(str, range(400)), cell, *map(str, range(100))]
    text = "unit;y\n" + "".join(f"u;{cell}\n" for cell in cells) + "Source: ours\n"
    assert not check_paths_agree(tmp_path / "t.csv", text, {})


def test_row_names_and_spaces_stay_on_the_fast_path(tmp_path):
    text = '"name" "y"\n' + "".join(f'"{i}" "St {i % 3}, east" {i / 8}\n' for i in range(1, 400))
    assert not check_paths_agree(tmp_path / "t.txt", text, {})


def test_a_long_read_has_a_progress_bar(tmp_path, monkeypatch):
    labels = []
    monkeypatch.setattr("tqdm.tqdm", lambda steps, label, *_, **__: labels.append(label) or steps)
    (tmp_path / "t.csv").write_text("unit,y\n" + "u,1\n" * 1000)
    assert len(outcome(tmp_path / "t.csv", {}, is_fast=True)[0]) == 1000
    assert labels == ["Reading"]


GERMAN = "Kosten\n\nOrt;Kosten;Betten\n{}Quelle: Zählung\n"


@pytest.mark.parametrize("rows", [3, 3000])
def test_the_dialect_lets_pandas_read_the_same_table(tmp_path, rows):
    path, body = tmp_path / "t.csv", "".join(f"Köln;1.234,{i};{i}\n" for i in range(rows))
    path.write_text(GERMAN.format(body), "utf-8-sig")
    dialect = text_dialect(path)
    assert dialect.kinds == {"Ort": "text", "Kosten": "number", "Betten": "integer"}
    assert (dialect.header, dialect.skip_lines, dialect.encoding) == (3, 3, "utf-8")
    assert path.read_bytes()[dialect.start : dialect.end].decode() == body
    theirs = pd.read_csv(
        path,
        sep=dialect.sep,
        decimal=dialect.decimal,
        thousands=dialect.thousands,
        names=list(dialect.kinds),
        skiprows=dialect.skip_lines,
        na_values=dialect.missing,
        nrows=rows,
    )
    pd.testing.assert_frame_equal(adj.read_table(path), theirs)


@pytest.mark.parametrize("least", [0, 10**9])
def test_chosen_columns_are_typed_as_in_the_whole_file(tmp_path, monkeypatch, least):
    monkeypatch.setattr(table, "FAST_BYTES", least)
    (path := tmp_path / "t.csv").write_text("a;b;c\n" + "x;1.234;1.234,5\n" * 300)
    assert read_columns(path, ["b", "a"]).to_dict("list") == {"a": ["x"] * 300, "b": [1234] * 300}
    with pytest.raises(adj.DataError, match="no column 'd'"):
        read_columns(path, ["d"])
