"""Messages about a file name the real cause, and the row that a spreadsheet shows."""

import numpy as np
import pandas as pd
import pytest

import adjformula as adj
from adjformula.cli.program import main
from adjformula.files.text import fast, table
from adjformula.partitions import text
from adjformula.partitions.routing import Files
from tests.partitions.common import CASES, on_dask

BODY = "A1,North,5.1,100,5.3,120\nB2,South,6.2,90,6.0,95\nC3,East,4.4,80,4.9,70\n"
JOINED = ["Code", "Trust", "2023 Score", "2023 Base", "2024 Score", "2024 Base"]


@pytest.mark.parametrize("title", ["", "Survey of patients\n\n", "Survey of patients,,,,,\n"])
@pytest.mark.parametrize(
    "header",
    [
        ",,2023,2023,2024,2024\nCode,Trust,Score,Base,Score,Base\n",
        ",,2023,,2024,\nCode,Trust,Score,Base,Score,Base\n",
        "Code,Trust,2023,,2024,\n,,Score,Base,Score,Base\n",
        "Code,Trust,2023,2023,2024,2024\nCode,Trust,Score,Base,Score,Base\n",
    ],
)
def test_a_header_of_two_rows_is_joined(read, title, header):
    frame = read(title + header + BODY)
    assert list(frame) == JOINED
    assert frame["2024 Base"].tolist() == [120, 95, 70]
    for row in (1, 2):
        assert list(read(title + header + BODY, header=row + title.count("\n"))) == JOINED


def test_only_rows_that_need_each_other_are_joined(read):
    assert list(read("school,a,b\nA,few,few\nB,1,2\nC,3,4\n")) == ["school", "a", "b"]
    assert list(read(",Men,Women\nschool,a,b\nB,1,2\nC,3,4\n")) == ["school", "a", "b"]
    with pytest.raises(adj.DataError, match="Two columns are named 'Men'"):
        read(",Men,Men\nschool,a,a\nB,1,2\nC,3,4\n")


@pytest.mark.parametrize("route", ["careful", "fast", "cut", "streamed"])
def test_rows_have_the_numbers_that_a_spreadsheet_shows(tmp_path, monkeypatch, route):
    lines = ["Stays", "", "unit,y,x,note", *(f"u{i % 3},{i % 2},{i + 1}," for i in range(400))]
    lines[10:10] = [",,,", 'u1,1,5,"two\nlines"', "  "]
    lines[29], lines[349] = "u1,2,3,", "u2,1,0,"
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    if route == "streamed":
        path.write_bytes("\n".join(lines).encode("utf-16"))
    monkeypatch.setattr(table, "FAST_BYTES", 0 if route == "fast" else 10**9)
    monkeypatch.setattr(fast, "TAIL_BYTES", 300)
    monkeypatch.setattr(text, "PIECE_BYTES", 1000)
    data = Files(path, on_dask=route in ("cut", "streamed"))
    with pytest.raises(adj.DataError, match=r"1 row \(350\b"):
        adj.two_way("y ~ log(x) | unit", data, subset="x < 7 | x > 9")
    with pytest.raises(adj.DataError, match=r"1 row \(30\)"):
        adj.two_way("y ~ x | unit", data, family="binomial")


def test_rows_of_several_files_of_a_sheet_and_in_the_command(tmp_path, capsys):
    data = pd.DataFrame({"y": [1, 5, 2, 7], "x": [1, 2, 0, 4]})
    data.assign(x=9).to_csv(tmp_path / "a.csv", index=False)
    data.to_csv(tmp_path / "b.csv", index=False)
    data.to_excel(tmp_path / "c.xlsx", index=False, startrow=2)
    for name, row in {"*.csv": r"4 in .*b\.csv", "b.csv": "4", "c.xlsx": "6"}.items():
        with pytest.raises(adj.DataError, match=rf"1 row \({row}\)"):
            adj.adjust("y ~ log(x)", tmp_path / name, weights="y", weight_type="frequency")
    with pytest.raises(adj.DataError, match=r"1 row \(4\)"):
        adj.build_design("~ log(x)", data[:2]).transform(tmp_path / "b.csv")
    assert main(["adjust", str(tmp_path / "b.csv"), "y ~ log(x)"]) == 2
    assert "1 row (4)" in capsys.readouterr().err


def test_only_the_columns_that_are_used_are_warned_about(tmp_path, capsys):
    odd = {"town": ["Ulm", "ulm", "null"] * 20, "day": ["01/02/2024", "03/04/2024"] * 30}
    CASES[:60].assign(**odd).to_csv(path := tmp_path / "a.csv", index=False)
    adj.two_way("y ~ x | unit", Files(path, on_dask=True))
    adj.two_way("y ~ x | unit", path).predict(path)
    adj.adjust("y ~ x", path, weights="w", weight_type="frequency")
    assert main(["adjust", str(path), "y ~ x"]) == 0
    assert capsys.readouterr().err == ""
    with pytest.warns(adj.AdjustmentWarning, match="town") as caught:
        adj.adjust("y ~ town", path)
    assert len(caught) == 2


@pytest.mark.usefixtures("few_draws")
def test_float32_labels_print_as_they_were_written():
    dose = np.float32([5.2, 0.1, 7])[CASES.region]
    results = adj.two_way("y ~ factor(g) | dose", CASES.assign(dose=dose, g=dose[CASES.died]))
    assert "5.2  " in (summary := str(results.summary()))
    assert "5.19999" not in summary
    design = adj.build_design("~ factor(dose)", {"dose": dose})
    assert list(design.X) == ["Intercept", "factor(dose)[T.5.2]", "factor(dose)[T.7]"]
    assert design.transform({"dose": [5.2]}).iloc[0].tolist() == [1, 1, 0]


def long_table(total):
    random = np.random.default_rng(3)
    cases = random.integers(50, 400, 18)
    data = pd.DataFrame(
        {"hospital": list("ABCDEF") * 3, "year": np.repeat([2022, 2023, 2024], 6), "n": cases}
    ).assign(died=random.binomial(cases, 0.1))
    sums = data.groupby("year", as_index=False)[["n", "died"]].sum().assign(hospital=total)
    return data, pd.concat([data, sums]).sort_values("year", ignore_index=True, kind="stable")


@pytest.mark.parametrize("total", ["Statewide", "All hospitals", "California"])
def test_a_total_for_each_year_is_found_and_its_remedy_works(tmp_path, total):
    (data, with_total), formula = (
        long_table(total),
        "cbind(died, n - died) ~ factor(year) | hospital",
    )
    with_total.to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.warns(adj.AdjustmentWarning, match=rf"'{total}' \(3 rows\) adds up"):
        adj.read_table(path)
    for table_given in (path, with_total):
        with pytest.warns(adj.AdjustmentWarning, match="counts every case twice") as caught:
            results = adj.two_way(formula, table_given)
        assert len(caught) == 1
    (finding,) = (found for found in results.warnings if found.code == "total_as_unit")
    assert finding.voids
    assert finding.units == (total,)
    mended = adj.two_way(formula, path, subset=finding.remedies[0].value)
    pd.testing.assert_frame_equal(mended.table(), adj.two_way(formula, data).table())
    with pytest.warns(adj.AdjustmentWarning, match="total_as_unit"):
        adj.two_way("cbind(died, n - died) ~ 1 | hospital:year", with_total)
    with pytest.warns(adj.AdjustmentWarning, match="total_as_unit"):
        adj.adjust("died ~ n", with_total, unit="hospital", subset="year == 2024")


def test_a_total_above_withheld_figures_is_found_but_a_large_unit_is_none():
    data = long_table("Statewide")[1].astype({"n": float, "died": float})
    data.loc[data.n.idxmin(), ["n", "died"]] = np.nan
    with pytest.warns(adj.AdjustmentWarning, match="total_as_unit"):
        adj.two_way("cbind(died, n - died) ~ 1 | hospital", data)
    data = long_table("General")[1]
    data.loc[data.hospital == "General", ["n", "died"]] += np.array([[5], [-5], [0]])
    adj.two_way("cbind(died, n - died) ~ 1 | hospital", data)


@pytest.mark.parametrize("route", [pd.DataFrame, on_dask])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_mark_is_named_though_its_rows_lack_another_value(route, family):
    is_small = CASES.index % 100 == 7
    marked = CASES.died.astype(str).mask(is_small, "Too Few to Report")
    data = route(CASES.assign(died=marked, x=CASES.x.mask(is_small)))
    with pytest.raises(adj.DataError, match=r"'Too Few to Report', in 12 rows.*na=\['Too Few"):
        adj.two_way("died ~ x | unit", data, family=family)


@pytest.mark.parametrize(
    ("response", "lacking", "words"),
    [
        ("died", "died == 1", f"all the events: {CASES.died.sum()} rows with died = 1"),
        ("died", "died == 0", "all the cases without an event"),
        ("fate", "fate == 'ill'", "one of the two outcomes"),
        ("cbind(visits, w + 1)", "visits > 0", "all the events"),
        ("Surv(w + 1, died + 1)", "died == 1", "all the events"),
    ],
)
def test_dropped_rows_that_take_away_a_whole_outcome(response, lacking, words):
    data, is_survival = CASES.assign(x=CASES.x.mask(CASES.eval(lacking))), "Surv" in response
    for given in [data] if is_survival else [data, on_dask(data)]:
        with pytest.raises(adj.DataError, match=f"missing x. take away {words}"):
            adj.two_way(
                f"{response} ~ x | unit", given, family="cox" if is_survival else "binomial"
            )


def test_dropped_rows_that_take_away_all_censored_cases():
    data = CASES.assign(days=(CASES.drg + 1.0).where(CASES.died == 1))[:400]
    results = adj.two_way("Surv(days, died) ~ z | unit", data, better="lower")
    (finding,) = (found for found in results.warnings if found.code == "rows_dropped")
    assert f"all the censored cases: {data.days.isna().sum()} rows with died = 0" in finding.message
    assert finding.voids
