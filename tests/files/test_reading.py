import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adjformula as adj
from adjformula.files import options

CLEAN = pd.DataFrame(
    {
        "code": ["00123", "00456", "70001"],
        "town": ["Zürich", "Bad Ems", "Köln"],
        "cost": [1234.5, np.nan, -0.25],
        "beds": [12000, 7, 350],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
GERMAN = (
    "code;town;cost;beds\r\n00123;Zürich;1.234,5;12.000\r\n"
    "00456;Bad Ems;;7\r\n70001;Köln;-0,25;350\r\n"
)
SAVED = {
    "plain": TEXT,
    "no last line end": TEXT.rstrip(),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "German": GERMAN,
    "French": GERMAN.replace(".", "\u202f"),
    "Swiss": GERMAN.replace(".", "'").replace(",", "."),
    "Excel's hint": "sep=;\r\n" + GERMAN,
    "thousands": TEXT.replace("1234.5", '"1,234.5"').replace("12000", '"12,000"'),
    "currency": TEXT.replace("1234.5", "$1234.5").replace("-0.25", "\u2212$0.25"),
    "full-width digits": TEXT.replace("350", "\uff13\uff15\uff10"),
    "fenced": f"```\n{TEXT}```\n",
    "title": "Costs, 2024\n\n" + TEXT,
    "padded title": "Costs;;;\r\nExported:;2024-01-31;by us;\r\n;;;\r\n" + GERMAN,
    "empty rows": TEXT.replace("\n", "\n\n,,,\n"),
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},\n" for line in TEXT.splitlines()),
    "padded cells": TEXT.replace(",", " , ").replace("Köln", '"Köln\xa0"'),
    "decomposed accents": TEXT.replace("ü", "u\u0308"),
    **{mark: TEXT.replace(",,", f",{mark},") for mark in ("NA", "n/a", ".", "#N/A", "NULL", "-")},
}


def same(frame, expected=CLEAN):
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_gives_the_clean_table(read, text):
    same(read(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_need_no_option(read, encoding):
    same(read(GERMAN.encode(encoding), "export.xls"))


def test_a_code_page_is_announced_or_asked_for(read):
    with pytest.warns(adj.AdjustmentWarning, match="Zürich.*encoding="):
        same(read(GERMAN.encode("cp1252")))
    for town, page in (("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京都", "cp932")):
        raw = f"town,y\n{town},1\n".encode(page)
        with pytest.raises(adj.DataError, match=f"{page}: '{town}'.*encoding="):
            read(raw)
        assert read(raw, encoding=page)["town"][0] == town


def test_an_ambiguous_number_names_the_option_that_settles_it(read):
    text = "unit;y\na;1.234\nb;987\n"
    with pytest.raises(adj.DataError, match="'y', '1.234' could be 1.234 or 1234.*--decimal"):
        read(text)
    assert read(text, decimal=",")["y"].tolist() == [1234, 987]
    assert read(text, decimal=".")["y"].tolist() == [1.234, 987]
    assert read(text.replace(";", ","))["y"].tolist() == [1.234, 987]
    with pytest.raises(adj.DataError, match="decimal"):
        read('unit,y\na,"1,234"\nb,987\n')


def test_a_region_called_na_is_never_lost_silently(read):
    text = "region,y\nNA,1\nEU,NA\n"
    with pytest.warns(adj.AdjustmentWarning, match="'NA' .1 row. is kept as a label"):
        assert read(text)["region"].tolist() == ["NA", "EU"]
    with pytest.warns(adj.AdjustmentWarning, match="is read as missing"):
        assert read(text.replace("EU", "north"))["region"].isna().tolist() == [True, False]
    assert read(text, na="NA")["region"].isna().tolist() == [True, False]
    assert read(text, na="")["region"].tolist() == ["NA", "EU"]


def test_types_follow_the_cells_unless_told_otherwise(read):
    text = "id,ok,day,share,code,y\n9007199254740993,TRUE,2024-01-31,12%,1.10,-99\n"
    text += "2,false,2024-02-01,7.5%,1.1,4\n"
    frame = read(text, text="code", na=[-99])
    assert frame.iloc[0, :5].tolist() == [2**53 + 1, True, pd.Timestamp("2024-01-31"), 0.12, "1.10"]
    assert frame["y"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("town,y\nBad Ems,1\nbad  ems,2\n", "differ only in case or spaces"),
        ("town,x,y\na,1,2\nb,3\n", "Row 3 has fewer cells"),
        ("town,y\na,1\nb,2\nTotal,3\n", "If it is a total"),
    ],
)
def test_what_may_be_wrong_gets_a_warning(read, text, message):
    with pytest.warns(adj.AdjustmentWarning, match=message):
        assert len(read(text)) == text.count("\n") - 1


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows below"),
        ("a,1,2\nb,3,4\n", {}, "no header"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", {}, "Row 3 has 3 cells"),
        ("a,b,a\n1,2,3\n", {}, "Two columns are named 'a'"),
        ('a,b\n"x,1\ny,2\n', {}, "stray quotation mark"),
        ("a,b\nx,1\na,b\ny,2\n", {}, "repeats the header"),
        ("town,cost\nBad Ems\0,1\n", {}, "line 2 holds the control character"),
        ("a b\nx 1\n", {}, "--sep"),
        (TEXT.encode() + b"1,K\xf6ln,2,3\n", {}, "mixes UTF-8"),
        (b"\x1f\x8b\x08\x00\x00\x03", {}, "compressed"),
        (b"PK\x03\x04 cut short", {}, "not a readable Excel file"),
        (b"PAR1 cut short", {}, "not a readable Parquet file"),
        (TEXT, {"name": "table.sav"}, "not a readable SPSS file"),
        (TEXT, {"encoding": "klingon"}, "no encoding"),
        (TEXT, {"text": ["cdoe"]}, "Did you mean 'code'"),
    ],
)
def test_an_unreadable_file_is_explained(read, content, arguments, message):
    with pytest.raises(adj.DataError, match=message):
        read(content, **arguments)


def test_a_workbook_with_a_title_and_several_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me first"])
    for name in ("2023", "2024"):
        sheet = book.create_sheet(name)
        for row in [["Costs"], [], list(CLEAN), *CLEAN.astype(object).fillna("n/a").to_numpy()]:
            sheet.append([None, *row])
    book.save(path)
    with pytest.warns(adj.AdjustmentWarning, match="'2023', was read.*sheet='2024'"):
        same(adj.read_table(path))
    same(adj.read_table(path, sheet=3, header=3))
    with pytest.raises(adj.DataError, match="no sheet '2025'"):
        adj.read_table(path, sheet="2025")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.parquet", lambda frame, path: frame.set_index("code").to_parquet(path)),
        ("t.dta", lambda frame, path: frame.to_stata(path, write_index=False, version=118)),
        ("t.SAV", pyreadstat.write_sav),
        ("t.xpt", pyreadstat.write_xport),
    ],
)
def test_typed_formats(tmp_path, name, write):
    write(CLEAN, str(tmp_path / name))
    pd.testing.assert_frame_equal(adj.read_table(tmp_path / name), CLEAN, check_dtype=False)


def test_value_labels_become_categories_in_the_order_of_their_codes(tmp_path):
    labels = {"died": {0: "survived", 1: "died"}, "age": {99: "refused"}}
    frame = pd.DataFrame({"died": [1.0, 0.0], "age": [40.0, 99.0]})
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), variable_value_labels=labels)
    read = adj.read_table(tmp_path / "t.sav", na=99)
    assert read["died"].cat.categories.tolist() == ["survived", "died"]
    assert read["died"].tolist() == ["died", "survived"]
    assert read["age"].isna().tolist() == [False, True]


def test_a_missing_library_is_named_with_its_install_command(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(adj.AdjformulaError, match="pip install python-calamine"):
        read(b"PK\x03\x04")


def test_text_that_would_fill_the_memory_is_refused(read, monkeypatch):
    monkeypatch.setattr("adjformula.files.options.memory_limit", lambda: 100)
    with pytest.raises(adj.DataError, match="Its text takes.*pandas or polars"):
        read(TEXT)


def test_a_file_past_the_limit_or_not_there_is_refused(tmp_path, monkeypatch):
    with (tmp_path / "big.xlsx").open("wb") as sparse:
        sparse.write(b"PK\x03\x04")
        sparse.truncate(options.MOST_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(10**6))
    for name, message in (("big.xlsx", "limit is 1 GB"), ("none.csv", "No such"), ("", "regular")):
        with pytest.raises(adj.DataError, match=message):
            adj.read_table(tmp_path / name)
    monkeypatch.setattr(options, "memory_limit", lambda: 10**5)
    with pytest.raises(adj.DataError, match="Unpacked"):
        adj.read_table(tmp_path / "packed.xlsx")


@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=9),
    st.sampled_from([",.", ";,", "\t."]),
)
def test_numbers_come_back_to_the_last_bit(tmp_path_factory, values, marks):
    path, frame = (
        tmp_path_factory.mktemp("bits") / "t.csv",
        pd.DataFrame({"y": values, "half": 0.5}),
    )
    frame.to_csv(path, sep=marks[0], decimal=marks[1], index=False)
    assert adj.read_table(path)["y"].tolist() == values
