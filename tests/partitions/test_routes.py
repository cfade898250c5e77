"""However a table is cut into files, stored and routed, the fit is the same."""

import gzip
import itertools
import random
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adjformula as adj
from adjformula.files.text import table as text_table
from adjformula.partitions import text
from adjformula.partitions.routing import Files
from tests.coverage.cells import few_draws

ROWS = 48
# For each kind of column: the cells of most rows, and those that only a few rows have.
NUMBERS = [
    (lambda r: f"{r.gauss(0, 1):.4f}", ["NA", "", "n/a"]),
    (lambda r: str(r.randint(0, 40)), ["2.5", "NA", " 7 ", "1e1"]),
    (lambda r: f"{r.randint(1, 12):02}/{r.randint(1, 12):02}/2024", ["25/04/2024"]),
    (lambda r: f"2024-{r.randint(1, 12):02}-{r.randint(1, 28):02}", ["NA", "25 Feb 2024"]),
]
LABELS = [
    (["Europe", "Asia", "Africa"], ["NA", "EU", "n/a", "null"]),
    (["39", "250", "401"], ["039", "V30", "NA", "-"]),
    (["1.1", "1.10", "2"], ["NA", "x"]),
    (["03/04/2024", "04/03/2024", "05/05/2024"], ["25/04/2024", "soon"]),
    (["TRUE", "FALSE"], ["NA", "maybe"]),
]


def messy_table(r):
    def column(usual, rare):
        cells = [usual(r) for _ in range(ROWS)]
        for cell in r.sample(rare, r.randint(0, min(2, len(rare)))):
            start = r.randrange(ROWS - 3)
            cells[start : start + 3] = [cell] * 3
        return cells

    def labels():
        usual, rare = r.choice(LABELS)
        return column(lambda r: r.choice(usual), rare)

    numbers = {"y": NUMBERS[0], "x": r.choice(NUMBERS), "unused": r.choice(NUMBERS[:2])}
    columns = {name: column(*kind) for name, kind in numbers.items()}
    return pd.DataFrame({"unit": labels(), "g": labels(), **columns})


def cut(data, r):
    cuts = [0, *sorted(r.choices(range(len(data) + 1), k=r.randint(1, 3))), len(data)]
    return [data[start:stop] for start, stop in itertools.pairwise(cuts)]


def outcome(formula, data):
    """The fit's figures and names, or None if it is refused."""
    with warnings.catch_warnings(action="ignore", category=adj.AdjustmentWarning):
        try:
            results = adj.two_way(formula, data)
        except adj.DataError:
            return None
    with few_draws():
        figures = pd.concat([results.effects()["estimate"].rename(str), results.params])
    return results.nobs, figures.round(7).to_dict()


@pytest.fixture
def small_pieces(monkeypatch):
    """Only two rows are exemplars at the start, so that later ones have much to overturn."""
    monkeypatch.setattr(text, "PIECE_BYTES", 600)
    monkeypatch.setattr(text, "_START_ROWS", 2)


@pytest.mark.usefixtures("small_pieces")
def test_text_however_it_is_cut_and_routed(tmp_path_factory):
    @given(st.integers(0, 2**32))
    @settings(max_examples=12)
    def check(seed):
        data, folder = messy_table(r := random.Random(seed)), tmp_path_factory.mktemp("text")
        data.to_csv(whole := folder / "whole.txt", index=False)
        for number, part in enumerate(cut(data, r)):
            order = r.sample(list(data), len(data.columns)) if r.random() < 0.3 else list(data)
            part[order].to_csv(folder / f"{number}.csv{r.choice(['', '', '.gz'])}", index=False)
        expected = outcome(formula := "y ~ x + factor(g) | unit", whole)
        assert outcome(formula, folder) == expected
        assert outcome(formula, Files(r.choice([whole, folder]), on_dask=True)) == expected

    check()


def typed_table(r):
    numbers = np.random.default_rng(r.randrange(2**32))
    days = pd.to_datetime(["2024-04-25", "2024-03-04", "2023-12-31"])
    data = pd.DataFrame(
        {
            "y": numbers.normal(size=ROWS).round(4),
            "x": np.where(np.arange(ROWS) < r.randrange(ROWS), 0, 0.5) + numbers.poisson(9, ROWS),
            "g": numbers.choice(["north", "east", "west"], ROWS),
            "day": days[numbers.integers(3, size=ROWS)],
            "dose": numbers.choice([0.5, 1, 2.5], ROWS),
            "unit": r.choice([days, pd.Index([10, 9, 100]), pd.Index(list("cab"))])[
                numbers.integers(3, size=ROWS)
            ],
        }
    )
    name, start = r.choice(["x", "g", "day"]), r.randrange(ROWS)
    return data.assign(**{name: data[name].mask(data.index.isin(range(start, start + 5)))})


def as_arrow(part):
    """With dates as dates, and text as a dictionary in the order of its appearance."""
    table = pa.table({name: pa.array(column) for name, column in part.items()})
    table = table.set_column(2, "g", table["g"].cast(pa.string()).dictionary_encode())
    return table.set_column(3, "day", table["day"].cast(pa.date32()))


WRITERS = {
    "csv": lambda part, path: part.to_csv(path.with_suffix(".csv"), index=False),
    "pandas": lambda part, path: part.convert_dtypes().to_parquet(path),
    "categories": lambda part, path: part.astype({"g": "category"}).to_parquet(path),
    "arrow": lambda part, path: pq.write_table(as_arrow(part), path, row_group_size=9),
    "polars": lambda part, path: pl.from_arrow(as_arrow(part)).write_parquet(path),
}


@pytest.mark.parametrize("writer", WRITERS)
@given(seed=st.integers(0, 2**32))
@settings(max_examples=2)
def test_a_table_however_it_is_stored(tmp_path_factory, writer, seed):
    data, folder = typed_table(r := random.Random(seed)), tmp_path_factory.mktemp("stored")
    is_hive = r.random() < 0.5
    for number, part in enumerate(cut(data, r)):
        for dose, rows in part.groupby("dose") if is_hive else [(None, part)]:
            (place := folder / f"dose={dose}" if is_hive else folder).mkdir(exist_ok=True)
            WRITERS[writer](rows.drop(columns=["dose"] * is_hive), place / f"{number}.parquet")
    (folder / "_SUCCESS").touch()
    expected = outcome(formula := "y ~ . - day + factor(day) | unit", data)
    assert expected is not None
    for given_as in (folder, folder / "**", Files(folder, on_dask=True)):
        assert outcome(formula, given_as) == expected


def by_every_route(formula, path, **options):
    return [adj.two_way(formula, Files(path, on_dask=on), **options) for on in (False, True)]


@pytest.mark.parametrize(("gap", "size"), [("NA", (119, 4)), ("", (149, 5))])
def test_na_among_labels_goes_by_the_numbers_of_all_files(tmp_path, gap, size):
    names = ["Europe", "NA", "Asia", "Africa", "South America"]
    data = pd.DataFrame({"unit": np.repeat(names, 30), "y": np.sin(range(150)).astype(str)})
    data = data.assign(other=np.where(data.index == 140, gap, "1"), y=data.y.mask(data.index == 3))
    for number in range(3):
        data[50 * number : 50 * (number + 1)].to_csv(tmp_path / f"{number}.csv", index=False)
    with pytest.warns(adj.AdjustmentWarning, match="as missing" if gap else "as a label") as caught:
        fits = by_every_route("y ~ 1 | unit", tmp_path / "*.csv")
    assert len(caught) == 2
    assert [(fit.nobs, len(fit.effects())) for fit in fits] == [size] * 2


def test_large_and_small_files_together_take_the_fast_path(tmp_path, monkeypatch):
    monkeypatch.setattr(text_table, "FAST_BYTES", 0)
    monkeypatch.setattr(text_table, "careful_table", None)
    (tmp_path / "1.csv").write_text("code,day,y\n" + "39,03/04/2024,1.5\n" * 300)
    (tmp_path / "2.csv").write_text("y,day,code\n2,25/04/2024,V30\n")
    (tmp_path / "3.csv.gz").write_bytes(gzip.compress(b"code,day,y\n" + b"039,,NA\n" * 300))
    table = adj.read_table(tmp_path).iloc[[0, 300, 301]]
    assert table.code.tolist() == ["39", "V30", "039"]
    assert table.day[:2].tolist() == [pd.Timestamp("2024-04-03"), pd.Timestamp("2024-04-25")]
    np.testing.assert_array_equal(table.y, [1.5, 2, np.nan])


DATA = typed_table(random.Random(1)).dropna().reset_index(drop=True).astype({"unit": str})


def test_every_file_counts_once_and_no_stored_index_is_a_covariate(tmp_path):
    frame = dd.from_pandas(DATA[["y", "x", "dose", "g", "unit"]], npartitions=2)
    frame.to_parquet(tmp_path, partition_on=["g", "dose"], write_metadata_file=True)
    expected = outcome("y ~ x + dose + g | unit", DATA)
    for pattern in ("**", "*/*/*.parquet", "g=*"):
        assert outcome("y ~ . | unit", tmp_path / pattern) == expected
    assert outcome("y ~ . | unit", Files(tmp_path / "**", on_dask=True)) == expected
    assert (
        outcome("y ~ . | unit", pl.read_parquet(tmp_path / "**/*.parquet", hive_partitioning=True))
        == expected
    )


def test_a_chosen_order_of_levels_survives_every_route(tmp_path):
    order = ["west", "north", "east"]
    data = DATA.astype({"g": pd.CategoricalDtype(order)})
    enum = pl.from_pandas(DATA).cast({"g": pl.Enum(order)})
    for number, rows in enumerate([slice(5), slice(5, None)]):
        data[rows].to_parquet(tmp_path / f"pandas{number}.parquet")
        enum[rows].write_parquet(tmp_path / f"polars{number}.parquet")
    for name, table in {"pandas": data, "polars": enum}.items():
        expected = adj.two_way("y ~ C(g) | unit", table).params.index.tolist()
        assert expected == ["C(g)[T.north]", "C(g)[T.east]"]
        for fit in by_every_route("y ~ C(g) | unit", tmp_path / f"{name}*"):
            assert fit.params.index.tolist() == expected


def test_folders_that_name_a_column(tmp_path):
    for folder in ("a=1.1/b=2024-01-31/c=0.50", "a=1.10/b=__HIVE_DEFAULT_PARTITION__/c=-2"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "part-0.csv").write_text("y\n1\n")
        (tmp_path / folder / "part-1.csv").touch()
        (tmp_path / folder / ".part-0.csv.crc").write_bytes(b"\0")
    table = adj.read_table(tmp_path)
    assert table[["a", "c"]].to_dict("list") == {"a": ["1.1", "1.10"], "c": [0.5, -2]}
    assert table.b.tolist() == [pd.Timestamp("2024-01-31"), pd.NaT]


def test_files_that_disagree_are_named(tmp_path):
    pd.DataFrame({"x": [1]}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"x": [np.nan]}).to_parquet(tmp_path / "b.parquet")
    pd.DataFrame({"x": ["one"]}).to_parquet(tmp_path / "c.parquet")
    assert adj.read_table(tmp_path / "[bc].parquet").x.fillna("").tolist() == ["", "one"]
    with pytest.raises(adj.DataError, match=r"'x' is int64 in .*a\.parquet, but .*string in .*c\."):
        adj.read_table(tmp_path)
    (tmp_path / "a.csv").write_text("x\none\n")
    with pytest.raises(adj.DataError, match=r"'x' holds text in .*a\.csv, but numbers in"):
        adj.read_table(tmp_path / "a.*")
