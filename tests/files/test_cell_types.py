"""Decimal marks, missing marks, dates and durations in text."""

import datetime as dt

import pandas as pd
import pytest

import adjformula as adj


def column(*cells):
    return "unit;x\n" + "".join(f"u{i};{cell}\n" for i, cell in enumerate(cells))


def test_a_list_of_codes_rescales_no_other_column(read):
    frame = read('area,x,codes\nA,1.234,"1,2"\nB,2.345,3\n')
    assert frame["x"].tolist() == [1.234, 2.345]
    assert frame["codes"].tolist() == ["1,2", "3"]
    with pytest.warns(adj.AdjustmentWarning, match="'1.234' is read with a decimal point"):
        assert set(read("area,x,codes\n" + 'A,1.234,"1,2"\n' * 9)["x"]) == {1.234}


@pytest.mark.parametrize(
    "text",
    [
        "area;x;codes\nA;1.234;1,2\nB;2.345;3\n",
        "area\tx\tcodes\nA\t1.234\t1,2\nB\t2.345\t3,4\n",
        'area,x,codes\nA,"1,234","1,2"\nB,"2,345",3\n',
        "area;x;version\nA;1,234;1.2\nB;2,345;3\n",
    ],
)
def test_slight_evidence_settles_no_decimal_mark(read, text):
    with pytest.raises(adj.DataError, match="'x'.*could be 1.*decimal="):
        read(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a;x;y\nA;1.234;5,6\nB;7;8,25\n", 1234),
        ("a;x;y\nA;1,234;5,6\nB;7;8\n", 1.234),
        ('a,x,y\nA,"1,234",5.6\nB,7,8\n', 1234),
        ('a,x,y\nA,1.234,"1.005,6"\nB,7,8\n', 1234),
        ("a;x\nA;1.234e2\nB;7\n", 123.4),
    ],
)
def test_good_evidence_does(read, text, value):
    assert read(text)["x"][0] == value


@pytest.mark.parametrize("mark", ["#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#WERT!"])
def test_a_sheets_errors_are_missing(read, mark):
    frame = read(f"g,y\n{mark},1.5\nb,{mark}\n")
    assert frame.isna().to_numpy().tolist() == [[True, False], [False, True]]
    assert frame["y"].dtype == float


def test_a_number_named_as_missing_is_so_in_any_spelling(read):
    assert read(column("-99.0", "-99", "2.5"), na=-99)["x"].isna().tolist() == [True, True, False]


@pytest.mark.parametrize(
    "spelling",
    ["%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%m-%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%d%b%Y"],
)
@pytest.mark.parametrize("time", ["", " %H:%M", " %I:%M:%S %p"])
def test_dates_are_read_where_the_column_settles_the_order(read, spelling, time):
    moments = [dt.datetime(2024, 2, 1, 0, 5), dt.datetime(2024, 2, 25, 12, 30)]
    values = read(column(*(moment.strftime(spelling + time) for moment in moments), "NA"))["x"]
    assert values[:2].tolist() == [m if time else m.replace(hour=0, minute=0) for m in moments]
    assert pd.isna(values[2])


def test_an_open_order_names_the_option_that_settles_it(read):
    text = column("01/02/2024", "03/04/2024")
    with pytest.warns(adj.AdjustmentWarning, match="'01/02/2024' could have.*--dates 'dmy'"):
        assert read(text)["x"][0] == "01/02/2024"
    assert read(text, dates="dmy")["x"][0] == dt.datetime(2024, 2, 1)
    assert read(text, dates="mdy")["x"][0] == dt.datetime(2024, 1, 2)


def test_far_dates_zones_and_short_years(read):
    values = read(column("9999-12-31", "31.12.9999", "2024-02-25T10:00:00-03:30"))["x"]
    assert values.tolist() == [dt.datetime(9999, 12, 31)] * 2 + [dt.datetime(2024, 2, 25, 13, 30)]
    with pytest.warns(adj.AdjustmentWarning, match="'25-Feb-45' is read as 1945-02-25"):
        assert read(column("25-Feb-45", "1-Mar-24"))["x"].dt.year.tolist() == [1945, 2024]


@pytest.mark.parametrize(
    "cells",
    [
        ("25/02/2024", "02/25/2024"),
        ("30.02.2024", "1.3.2024"),
        ("1.2.10", "13.2.11"),
        ("13-10-4711", "14-10-4712"),
        ("12 Ward 2024", "13 Ward 2024"),
        ("8:00", "20:00"),
    ],
)
def test_what_only_resembles_a_date_or_a_time_stays_text(read, cells):
    assert read(column(*cells))["x"].tolist() == list(cells)


def test_durations_in_text(read):
    hours = read(column("26:30:00", "0:45", "-1:00:00", "2 days 01:30:00"))["x"]
    assert (hours / dt.timedelta(hours=1)).tolist() == [26.5, 0.75, -1, 49.5]
    with pytest.warns(adj.AdjustmentWarning, match="hours and minutes"):
        assert read(column(*(f"{h}:30" for h in range(30))))["x"].max().total_seconds() == 106200


def test_withheld_figures_are_quoted_with_the_option_that_drops_them(read):
    marks = ["SUPP", ":", "<5"]
    text = "unit,y,x\n" + "".join(f"u{i},{i % 7},{x}\n" for i, x in enumerate([*range(20), *marks]))
    for formula in ("y ~ x", "x ~ y"):
        with pytest.raises(adj.DataError, match="'SUPP'") as error:
            adj.adjust(formula, read(text), unit="unit")
        assert "'<5'" in str(error.value)
        assert "na=" in str(error.value)
    assert read(text, na=marks)["x"].count() == 20
