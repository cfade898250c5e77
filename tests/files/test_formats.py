"""Sheets, Parquet, the files of R and of other statistics programs, and archives."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import adjformula as adj
from adjformula.files.reading import read_columns
from adjformula.value_labels import value_codes

R = Path(__file__).parent / "r"
HOUR = dt.timedelta(hours=1)
TEXT = b"town,y\nEms,1\nUlm,5\n"


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(path, rows, merged=(), shown_as=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell in book.active["B"] if shown_as else ():
        cell.number_format = shown_as
    book.save(path / "t.xlsx")
    return adj.read_table(path / "t.xlsx")


@pytest.mark.parametrize("shown_as", ["[h]:mm:ss", "h:mm", "mm:ss"])
@pytest.mark.parametrize("hours", [[0, 6, 24, 26.5, 1500], [6, 7.5], [30, 48]])
def test_durations_in_a_sheet(tmp_path, shown_as, hours):
    rows = [["unit", "stay"], *(["u", h / 24] for h in hours)]
    assert (workbook(tmp_path, rows, shown_as=shown_as)["stay"] / HOUR).tolist() == hours


def test_dates_that_a_spreadsheet_half_converted_stay_text(tmp_path):
    rows = [["unit", "day"], ["a", dt.date(2024, 1, 2)], ["b", "25/02/2024"]]
    with pytest.warns(adj.AdjustmentWarning, match="swapped day and month"):
        assert workbook(tmp_path, rows)["day"][1] == "25/02/2024"


def test_merged_cells_hold_for_each_of_their_rows(tmp_path):
    rows = [["Costs"], [], ["region", "year", "y"], [], ["N", 2023, 1], [None, None, 5]]
    rows += [[None, 2024, None], [None, 2024, 3]]
    frame = workbook(tmp_path, rows, ["A1:C2", "A3:A4", "B3:B4", "C3:C4", "A5:A7", "B5:B6"])
    assert frame["region"].fillna("").tolist() == ["N", "N", "N", ""]
    assert frame["year"].tolist() == [2023, 2023, 2024, 2024]
    assert frame["y"].count() == 3


def test_merged_cells_in_an_open_document(read):
    def cell(text, more=""):
        content = f'office:value-type="string"><text:p>{text}</text:p>'
        return f"<table:table-cell {more} {content}</table:table-cell>"

    spanning, covered = cell("N", 'table:number-rows-spanned="2"'), "<table:covered-table-cell/>"
    rows = [cell("y") + cell("region"), cell(1) + spanning, cell(5) + covered]
    spaces = "".join(
        f' xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = (
        f"<office:document-content{spaces}><office:body><office:spreadsheet>"
        '<table:table table:name="S">'
        + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content}
    assert read(zipped(parts | {"META-INF/manifest.xml": "<m/>"}))["region"].tolist() == ["N", "N"]


@pytest.mark.parametrize(
    ("name", "write", "shown_as", "unit"),
    [
        ("t.sav", pyreadstat.write_sav, "TIME8", 3600),
        ("t.sav", pyreadstat.write_sav, "DTIME11", 3600),
        ("t.xpt", pyreadstat.write_xport, "TIME8.", 3600),
        ("t.xpt", pyreadstat.write_xport, "HHMM5.", 3600),
        ("t.dta", pyreadstat.write_dta, "%tcHH:MM:SS", 3_600_000),
    ],
)
def test_durations_do_not_wrap_at_24_hours(tmp_path, name, write, shown_as, unit):
    hours = pd.DataFrame({"stay": [1, 26.5, -2, np.nan], "y": 1.0})
    write(hours * unit, str(tmp_path / name), variable_format={"stay": shown_as})
    np.testing.assert_array_equal(adj.read_table(tmp_path / name)["stay"] / HOUR, hours["stay"])


def test_spss_portable(tmp_path):
    frame = pd.DataFrame({"TOWN": ["Ems", "Ulm"], "Y": [1.5, 2]})
    pyreadstat.write_por(frame, str(tmp_path / "t.por"))
    pd.testing.assert_frame_equal(adj.read_table(tmp_path / "t.por"), frame)
    assert list(read_columns(tmp_path / "t.por", ["Y"])) == ["Y"]


@pytest.mark.parametrize("na", ["99", 99, "refused"])
def test_value_labels_keep_their_codes(tmp_path, na):
    labels = {"pain": {10: "none", 30: "mild", 50: "bad", 99: "refused"}, "age": {99: "refused"}}
    frame = pd.DataFrame({"pain": [50.0, 10, 99], "age": [99.0, 40, 50]})
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), variable_value_labels=labels)
    read = adj.read_table(tmp_path / "t.sav", na=na)
    assert read["pain"].cat.categories.tolist() == ["none", "bad"]
    np.testing.assert_array_equal(value_codes(read["pain"]), [50, 10, np.nan])
    np.testing.assert_array_equal(read["age"], [np.nan, 40, 50])


def test_a_parquet_index_that_is_also_a_column(tmp_path):
    frame, path = pd.DataFrame({"id": ["a", "b"], "y": [1, 5]}), tmp_path / "t.parquet"
    frame.set_index("id", drop=False).to_parquet(path)
    pd.testing.assert_frame_equal(adj.read_table(path), frame)
    frame.set_index(pd.Index([7, 9], name="id")).to_parquet(path)
    assert adj.read_table(path).to_dict("list") == {"id_index": [7, 9], **frame.to_dict("list")}


def test_parquet_with_lists_long_identifiers_and_times(tmp_path):
    columns = {
        "tags": [["a"], [], None],
        "record": [{"a": 1}] * 3,
        "id": [2**53, 2**53 + 1, None],
        "at": [dt.time(6), None, dt.time(7, 30)],
        "y": pa.array([-9.9, 1, 2], pa.float32()),
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    frame = adj.read_table(tmp_path / "t.parquet", na=-9.9)
    assert frame["id"][:2].tolist() == [2**53, 2**53 + 1]
    assert frame["y"].isna().tolist() == [True, False, False]
    assert frame["at"][2] == 7.5 * HOUR
    assert frame["tags"][0].tolist() == ["a"]


def test_a_folder_of_parquet_files(tmp_path):
    for part in range(11):
        (folder := tmp_path / "site=007" / f"year={2023 + part // 10}").mkdir(
            exist_ok=True, parents=True
        )
        pd.DataFrame({"y": [part or 0.5]}).to_parquet(folder / f"part.{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "README.md").write_text("Parts")
    frame = adj.read_table(tmp_path)
    assert frame.to_dict("list") == {
        "y": [0.5, *range(1, 11)],
        "site": ["007"] * 11,
        "year": [2023] * 10 + [2024],
    }
    assert list(read_columns(tmp_path, ["year"])) == ["year"]
    pd.DataFrame({"y": [1], "x": [2]}).to_parquet(tmp_path / "z.parquet")
    with pytest.raises(adj.DataError, match="only one of them has 'x'"):
        adj.read_table(tmp_path)


def test_a_data_frame_from_r():
    expected = {
        "town": ["Ems", "Köln", None],
        "beds": [7, None, 3],
        "cost": [1.5, None, None],
        "open": [True, None, False],
        "result": ["died", None, "survived"],
        "day": [dt.datetime(2024, 2, 25), None, dt.datetime(9999, 12, 31)],
        "at": [dt.datetime(2024, 2, 25, 10), None, dt.datetime(2024, 7, 1, 0, 30)],
        "stay": [26 * HOUR, None, HOUR],
        "count": [1, 2, 3],
        "scaled": [-1, 0, 1],
        "answer": ["no", "yes", "refused"],
    }
    frame = adj.read_table(R / "stays.rds")
    assert {n: [None if pd.isna(v) else v for v in c] for n, c in frame.items()} == expected
    assert frame["result"].dtype == pd.CategoricalDtype(["survived", "died"], ordered=True)
    assert value_codes(frame["answer"]).tolist() == [10, 20, 99]
    pd.testing.assert_frame_equal(adj.read_table(R / "two.RData", sheet="stays"), frame)


def test_a_workspace_from_r():
    with pytest.warns(adj.AdjustmentWarning, match="'pair' is left out"):
        frame = adj.read_table(R / "one.RData")
    assert frame.to_dict("list") == {"column1": ["Ems", "Köln"], "y": [1.5, 2]}
    with pytest.raises(adj.DataError, match="'towns' and 'stays'.*sheet='towns'"):
        adj.read_table(R / "two.RData")
    with pytest.raises(adj.DataError, match="no data frame"):
        adj.read_table(R / "vector.rds")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv.gz", gzip.compress(TEXT)),
        ("t.csv", gzip.compress(TEXT)),
        ("t.bz2", bz2.compress(TEXT)),
        ("t.csv.xz", lzma.compress(TEXT)),
        ("t.zip", zipped({"a/t.txt": TEXT, "__MACOSX/a/._t.txt": "x", "README.txt": "Costs"})),
        ("t.zip", zipped({"t.parquet": pd.read_csv(io.BytesIO(TEXT)).to_parquet()})),
    ],
    ids=range(6),
)
def test_a_compressed_table(read, name, content):
    assert read(content, name).to_dict("list") == {"town": ["Ems", "Ulm"], "y": [1, 5]}


def test_an_archive_that_holds_more_or_less_than_one_table(read, monkeypatch):
    two = zipped({"a.csv": "x\n1\n", "b.csv": TEXT})
    assert list(read(two, sheet="b.csv")) == ["town", "y"]
    for content, message in (
        (two, "several files: 'a.csv' and 'b.csv'.*sheet="),
        (zipped({}), "empty archive"),
        (gzip.compress(TEXT)[:-9], "not a readable compressed file"),
        (gzip.compress(gzip.compress(gzip.compress(TEXT))), "archives within archives"),
    ):
        with pytest.raises(adj.DataError, match=message):
            read(content)
    monkeypatch.setattr("adjformula.files.options.memory_limit", lambda: 10**4)
    for content in (gzip.compress(TEXT * 1000), zipped({"t.csv": TEXT * 1000})):
        with pytest.raises(adj.DataError, match="Unpacked.*limit"):
            read(content)


def test_formulas_on_value_labels_mean_what_the_codebook_says(tmp_path):
    random = np.random.default_rng(0)
    coded = pd.DataFrame({"pain": random.choice([10.0, 30, 99], 30), "y": random.normal(size=30)})
    labels = {"pain": {10: "none", 30: "mild", 50: "bad", 99: "refused"}}
    pyreadstat.write_sav(coded, str(tmp_path / "t.sav"), variable_value_labels=labels)
    read = adj.read_table(tmp_path / "t.sav").rename(columns={"pain": "x"})
    for ours, plain in (
        ("as.numeric(x)", "pain"),
        ("I(x >= 30)", "I(pain >= 30)"),
        ("I(x %in% c(10, 99))", "I(pain != 30)"),
        ("I(x == 'refused')", "I(pain == 99)"),
        ("x", "factor(pain)"),
    ):
        fits = adj.adjust(f"y ~ {ours}", read), adj.adjust(f"y ~ {plain}", coded)
        np.testing.assert_allclose(fits[0].params, fits[1].params)
