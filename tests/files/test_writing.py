import openpyxl
import pandas as pd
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
    table_writer(tmp_path / "t.xlsx")(TABLE.rename({"Köln": "bell\a"}))
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert [cell.value for cell in sheet["A"]] == ["=unit", *LABELS[:4], r"bell\x07"]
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
