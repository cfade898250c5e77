"""Headers, row names, notes and totals."""

import pytest

import adjformula as adj

TABLE = "area,y\nA,10\nB,25\nC,7\n"


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("school,pupils,2024\nA,SUPP,NE\nB,30,5.1\nC,40,6.2\n", ["school", "pupils", "2024"]),
        ("school,pupils,2024\nA,few,unsure\nB,30,5.1\nC,40,6.2\n", ["school", "pupils", "2024"]),
        ("school name,n,2024\nA,<5,[c]\nB,30,5.1\nC,40,6.2\n", ["school name", "n", "2024"]),
        ("Results\n\nschool,n,2024\nA,x,x\nB,30,5.1\nC,40,6.2\n", ["school", "n", "2024"]),
        (",pupils,score\nA,SUPP,HIDDEN\nB,30,5.1\nC,40,6.2\n", ["column1", "pupils", "score"]),
        ("Report,2024\n\nschool,y\nA,SUPP\nB,30\nC,40\n", ["school", "y"]),
        ("Exported by:,us\nschool,y\nA,1\nB,30\nC,40\n", ["school", "y"]),
        ("Sales\nshop,NE,NW\nA,1,2\nB,30,5\nC,40,6\n", ["shop", "NE", "NW"]),
        ("Costs\nschool,y\nA,1\nB,30\nC,40\n", ["school", "y"]),
    ],
)
def test_the_header_is_neither_a_title_nor_a_row_of_withheld_figures(read, text, names):
    frame = read(text)
    assert list(frame) == names
    assert frame.iloc[:, 0].tolist() == ["A", "B", "C"]


def test_a_doubtful_header_is_announced_or_asked_for(read):
    with pytest.warns(adj.AdjustmentWarning, match="Row 1 is taken for a title.*header=1"):
        assert list(read("Costs,2024\n" + TABLE)) == ["area", "y"]
    with pytest.raises(adj.DataError, match="no header.*header=1"):
        read("school,2023,2024\nA,SUPP,NE\nB,30,5.1\nC,40,6.2\n")


@pytest.mark.parametrize(
    "notes",
    [
        "---\nSource: the registry\n",
        "\nSource: the registry, 2024, table 3\n",
        '"---"\n"Dataset: deaths"\n"Query date: 1 May"\n"---"\n"1. Small counts are hidden."\n',
        "Notes,\nCounts are rounded,\n",
        "* Figures are provisional\n",
        "Source:,the registry\n\xa9 the office\n",
    ],
)
def test_notes_are_left_out(read, notes):
    assert read(TABLE + notes).to_dict("list") == {"area": ["A", "B", "C"], "y": [10, 25, 7]}


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("Total,42\n---\nSource: the registry\n", "'Total' above the notes is left out"),
        ("Total,50\nProvisional\n", "'Total' above the notes is left out"),
        ("\nProvisional\n", "from 'Provisional' on are taken for notes"),
        ("All counts are rounded to five.\n", "taken for notes"),
    ],
)
def test_rows_that_could_be_data_are_left_out_with_a_warning(read, ending, message):
    with pytest.warns(adj.AdjustmentWarning, match=message):
        assert read(TABLE + ending)["y"].tolist() == [10, 25, 7]


@pytest.mark.parametrize("row", ["D,", "D,SUPP", "* D,NA", "Source,4", "Key West,5", "-,-", "D,41"])
def test_a_last_unit_is_no_note_and_no_total(read, row):
    assert len(read(TABLE + row)) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "Wessex,42\n", "last row, 'Wessex', holds the sum of the others in 'y'"),
        (TABLE + "Wessex,42\nSource: ours\n", "'Wessex', holds the sum"),
        (TABLE.replace("A,", "Wessex,42\nA,"), "first row, 'Wessex'"),
        (TABLE.replace("C,", "Total,42\nC,"), "The row, 'Total'"),
        ("area,y\nA,10\nB,20\nAll areas,30\n", "'All areas'"),
        ("area,y\nA,10\nB,25\nA,7\n,42\n", "holds the sum"),
        ("area,y\n" + "A,105\n" * 10 + "Wessex,1055\n", "holds the sum"),
        ("area,sex,y\nA,f,1\nA,m,2\nA,Total,3\nB,f,4\nB,m,5\nB,Total,9\n", r"'Total' \(2 rows\)"),
    ],
)
def test_a_total_is_known_by_its_sums(read, text, message):
    with pytest.warns(adj.AdjustmentWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "area,id,y\nA,1,10\nB,2,20\nC,3,30\n",
        "area,y\nA,1e308\nB,inf\nC,-inf\nD,1.5e308\n",
        "area,died\nA,1\nB,0\nC,0\nD,1\n",
        "area,knee,y\nA,Total,3\nB,Partial,7\nC,Total,11\nD,Partial,5\n",
    ],
)
def test_sums_by_chance_are_no_total(read, text):
    assert len(read(text)) == text.count("\n") - 1


@pytest.mark.parametrize(
    "text",
    [
        '"town" "y"\n"1" "Ems, Bad" 1.5\n"2" "\\"B\\"" NA\n',
        '"town","y"\n"1","Ems, Bad",1.5\n"2","""B""",NA\n',
        '"town";"y"\n"1";"Ems, Bad";1,5\n"2";"""B""";NA\n',
        'town\ty\n1\tEms, Bad\t1.5\n2\t"""B"""\tNA\n',
    ],
)
def test_write_table_with_row_names(read, text):
    frame = read(text).fillna({"y": 0})
    assert frame.to_dict("list") == {"column1": [1, 2], "town": ["Ems, Bad", '"B"'], "y": [1.5, 0]}


def test_write_table_without_quotation_marks_or_without_row_names(read):
    assert read("town y\n1 a 5\n2 b 7\n")["y"].tolist() == [5, 7]
    assert read('"town" "y"\n"a b" 5\n"c" 7\n')["town"].tolist() == ["a b", "c"]
    assert read('"y"\n"Ems" 5\n"Ulm" 7\n').to_dict("list")["column1"] == ["Ems", "Ulm"]
    assert read('"a" "b"\n"r" "x" "y"\n"s" "x" "z"\n')["b"].tolist() == ["y", "z"]
    assert read('"x" "y"\n"1" 1.234 5\n"2" 2.345 7\n')["x"].tolist() == [1.234, 2.345]
    with pytest.warns(adj.AdjustmentWarning, match="R's row names"):
        assert read("x y\nEms 1 5\nUlm 4 7\n")["y"].tolist() == [5, 7]


def test_unquoted_commas_are_not_taken_for_row_names(read):
    with pytest.raises(adj.DataError, match="Row 2 has 3 cells"):
        read("town,y\nEms,1,5\nUlm,2,5\n", header=1)
    with pytest.raises(adj.DataError):
        read("town,y\nEms,1,5\nUlm,2,5\n")
