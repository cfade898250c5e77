import json

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

import adjformula as adj
from adjformula.files.atomic import replacing
from adjformula.files.writing import table_writer

LABELS = ["=1+1", "@home", "-2+3", "00123", "Köln"]
TABLE = pd.DataFrame(
    {"value": [-0.1, 1 / 3, None, 2, 3], "rank": pd.array([1, 2, None, 3, 4])},
    pd.Index(LABELS, name="=unit"),
)


def test_csv_labels_cannot_become_formulas(tmp_path):
    table_writer(tmp_path / "t.csv")(TABLE)
    read = pd.read_csv(tmp_path / "t.csv", dtype=str)
    assert read["'=unit"].tolist() == ["'=1+1", "'@home", "'-2+3", "00123", "Köln"]
    assert read["value"][:2].tolist() == ["-0.1", repr(1 / 3)]


def test_xlsx_labels_are_stored_as_text(tmp_path):
    table_writer(tmp_path / "t.xlsx")(TABLE.rename({"Köln": "bell\a\uffff"}))
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [cell.value for cell in sheet["A"]] == ["=unit", *LABELS[:4], r"bell\x07\uffff"]
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert [cell.value for cell in sheet["C"]] == ["rank", 1, 2, None, 3, 4]


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("t.json", lambda path: pd.read_json(path, precise_float=True)),
        ("t.parquet", pd.read_parquet),
    ],
)
def test_other_formats_keep_everything(tmp_path, name, read):
    table_writer(tmp_path / name)(TABLE)
    back = read(tmp_path / name).set_index("=unit")
    pd.testing.assert_frame_equal(back.astype(float), TABLE.astype(float), check_exact=True)


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("old")
    with pytest.raises(adj.DataError, match="disk full"), replacing(path) as scratch:
        scratch.write_text("half")
        raise OSError("disk full")
    assert [item.read_text() for item in tmp_path.iterdir()] == ["old"]


def read_back(path):
    if path.suffix == ".csv":
        return [line.split(",") for line in path.read_text("utf-8-sig").splitlines()]
    if path.suffix == ".xlsx":
        rows = openpyxl.load_workbook(path).active.values
    else:
        is_json = path.suffix == ".json"
        records = json.loads(path.read_bytes()) if is_json else pq.read_table(path).to_pylist()
        rows = [records[0], *(record.values() for record in records)]
    return [["" if cell is None else str(cell) for cell in row] for row in rows]


@pytest.mark.parametrize("ending", [".csv", ".xlsx", ".json", ".parquet"])
def test_units_of_several_levels_with_missing_ranks_and_flags(tmp_path, ending):
    units = pd.MultiIndex.from_tuples([("A", 2023), (7, 2024)], names=["school", "rank"])
    columns = {
        "rank": pd.array([1, None]),
        "flag": pd.Categorical(["better", None]),
        "word": pd.array(["worse", None], "string"),
        "outside": pd.array([True, None]),
        "estimate": [0.5, float("nan")],
    }
    table = pd.DataFrame(columns, units)
    table.attrs["model"] = object()
    table_writer(tmp_path / f"t{ending}")(table)
    assert read_back(tmp_path / f"t{ending}") == [
        ["school", "rank_label", *columns],
        ["A", "2023", "1", "better", "worse", "True", "0.5"],
        ["7", "2024", "", "", "", "", ""],
    ]
