"""Files gone over in passes give what they give when they are read whole."""

import gzip

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from adjformula.partitions import parquet, pieces, text
from adjformula.partitions.routing import Files
from tests.partitions.common import CASES, same

pytestmark = pytest.mark.usefixtures("few_draws")

FORMULA = "y ~ x + late + g | unit"


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 70_000)
    monkeypatch.setattr(parquet, "_PIECE_CELLS", 3000)
    monkeypatch.setattr(pieces, "SLICE_CELLS", 1)
    monkeypatch.setattr(pieces, "_LEAST_ROWS", 400)


def check(path, formula=FORMULA, settings=None, **options):
    plain, ours = (
        adj.two_way(formula, Files(path, settings or {}, on_dask), **options)
        for on_dask in (False, True)
    )
    same(ours.effects(), plain.effects())
    same(ours.params, plain.params)
    same(ours.resid.compute(), plain.resid)
    return ours, plain


def test_only_files_beyond_the_limit_go_to_dask(tmp_path, monkeypatch):
    CASES.to_parquet(path := tmp_path / "cases.parquet")
    assert isinstance(adj.two_way(FORMULA, path).resid, pd.Series)
    monkeypatch.setenv("ADJFORMULA_IN_MEMORY_MB", "0")
    results = adj.two_way(FORMULA, str(path))
    assert isinstance(results.resid, dd.Series)
    same(results.predict(path).compute(), results.predict(CASES))


def test_a_wide_file_is_read_whole_if_the_needed_columns_fit(tmp_path, monkeypatch):
    wide = pd.concat([CASES, pd.DataFrame(np.ones((len(CASES), 120))).add_prefix("v")], axis=1)
    wide.to_parquet(path := tmp_path / "wide.parquet")
    monkeypatch.setenv("ADJFORMULA_IN_MEMORY_MB", "1")
    same(adj.two_way("y ~ x - z | unit", path).resid, adj.two_way("y ~ x | unit", CASES).resid)


def test_parquet_row_groups_categories_and_folders_that_name_a_column(tmp_path):
    data = CASES.astype({"g": pd.CategoricalDtype(list("zcba"))}).assign(lists=[[1]] * len(CASES))
    data.to_parquet(tmp_path / "one.parquet", row_group_size=170)
    check(tmp_path / "one.parquet", cluster="patient")
    CASES.to_parquet(tmp_path / "folder", partition_cols=["unit"])
    check(tmp_path / "folder")
    assert len(check(tmp_path / "folder" / "unit=[AB]" / "*")[0].effects()) == 2


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_a_glob_with_an_empty_file(tmp_path, ending):
    for number, rows in {2: slice(500), 3: slice(0), 10: slice(500, None)}.items():
        getattr(CASES[rows], f"to_{ending}")(tmp_path / f"part{number}.{ending}", index=False)
    ours, _ = check(tmp_path / f"part*.{ending}")
    same(ours.resid.compute(), adj.two_way(FORMULA, CASES).resid)
    with pytest.raises(adj.DataError, match="No file matches"):
        adj.two_way(FORMULA, tmp_path / "*.tsv")


def test_text_in_another_dialect_with_a_title_and_notes(tmp_path):
    data = CASES.assign(
        g=CASES.g + "\xe9 ",
        day=(pd.Timestamp("2024-01-13") + pd.to_timedelta(CASES.drg, "D")).dt.strftime("%d.%m.%Y"),
        flag=np.where(CASES.z > 0, "TRUE", "FALSE"),
    )
    body = data.to_csv(sep=";", decimal=",", na_rep="n/a", index=False, lineterminator="\r\n")
    (path := tmp_path / "a.csv").write_bytes(
        f"Cases\r\n\r\n{body}\r\nSource: x\r\n".encode("cp1252")
    )
    check(path, "y ~ late + g + day + flag | unit", {"encoding": "cp1252"})


def test_text_that_cannot_be_cut_is_streamed(tmp_path):
    body = CASES.assign(note="first\n" * 40).to_csv(index=False).encode()
    (tmp_path / "lines.csv").write_bytes(body)
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(body))
    for name in ("lines.csv", "packed.csv.gz"):
        check(tmp_path / name)


def test_codes_that_stop_being_numbers_late_in_a_text(tmp_path):
    late = (CASES.index > 1100) & (CASES.z > 0)
    codes = {
        n: CASES[n]
        .astype(str)
        .mask(late if n == "region" else CASES.index > 1100, "0" + CASES[n].astype(str))
        for n in ("region", "died")
    }
    CASES.assign(**codes).to_csv(path := tmp_path / "a.csv", index=False)
    ours, _ = check(path, "y ~ x + C(died, Sum) | region")
    assert ours.effects().index.tolist() == ["0", "00", "01", "02", "1", "2"]
    assert check(path, "y ~ x | drg")[0].effects().index.tolist() == list(range(45))


def test_a_bad_value_is_reported_with_its_file(tmp_path):
    CASES.to_csv(tmp_path / "a1.csv", index=False)
    CASES.assign(x=CASES.x.astype(object).mask(CASES.index == 1150, "SUPP")).to_csv(
        tmp_path / "a2.csv", index=False
    )
    with pytest.raises(adj.DataError, match=r"x looks like numbers.*'SUPP', in .*a2\.csv.*--na"):
        adj.two_way(FORMULA, Files(tmp_path / "a*.csv", on_dask=True))
    check(tmp_path / "a*.csv", settings={"na": "SUPP"})
    CASES.assign(x=CASES.x.mask(CASES.index == 700, np.inf)).to_parquet(
        path := tmp_path / "b.parquet"
    )
    with pytest.raises(adj.DataError, match=r"infinite in 1 row \(701 in .*b\.parquet\)"):
        adj.two_way(FORMULA, Files(path, on_dask=True))


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_a_file_that_changes_or_goes_is_an_error(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    getattr(CASES, f"to_{ending}")(path, index=False)
    results = adj.two_way(FORMULA, Files(path, on_dask=True))
    getattr(CASES[::-1], f"to_{ending}")(path, index=False)
    for ask in (results.summary, results.resid.compute):
        with pytest.raises(adj.DataError, match=rf"a\.{ending} changed between two passes"):
            ask()
    path.unlink()
    with pytest.raises(adj.DataError, match="is gone"):
        results.summary()
