import csv

import pytest

from tests.tables.twins import CLEAN, HEADER, ROWS, content, read, refusal, text, warnings

NUMBERED = [[str(number), *row] for number, row in enumerate(ROWS, 1)]
ROW_NAMES = ("column_1", "identifier", ["1", "2", "3", "4", "5", "6"])


@pytest.mark.parametrize("title", ["", "Breast study\n\n"])
def test_no_header(title):
    table = read(title + text(ROWS))
    assert content(table) == [(f"column_{number}", *column[1:]) for number, column in enumerate(CLEAN, 1)]
    assert "header=true" in warnings(table)["no_header"].message


@pytest.mark.parametrize(
    "data",
    [
        "1,2,3\n4,5,6\n",
        "0,1,2\n2,0,1\n1,1,0\n",
        "1.5,2.5\n",
        "M,low\nB,low\nM,high\n",
        "P1,M,<0.01\nP2,B,0.5\nP3,M,0.7\n",
        "P1,M,?,?\nP2,B,0.5,3\nP3,B,0.7,4\n",
        ",,1\n2,3,4\n5,6,7\n",
        "P1,1,2,3,4\nP2,5,3,1,2\nP3,7,7,1,2\n",
        "2021-03-14,1.5\n2021-03-15,2.5\n",
        "patient 1,1.5,2\npatient 2,2.5,3\n",
        "case,1.5,2\ncontrol,2.5,3\ncontrol,2.7,4\n",
    ],
)
def test_the_first_patient_is_not_taken_for_a_header(data):
    assert read(data).rows == data.count("\n")


@pytest.mark.parametrize(
    "data",
    [
        "id,2019,2020\nP1,1.5,2.5\nP2,1.1,2.2\n",
        "class,400,402,404\n1,0.5,0.2,0.7\n0,0.1,0.9,0.3\n",
        "class,400,402,404\nM,0.5,0.2,0.7\nB,0.1,0.9,0.3\nM,0.3,0.2,0.4\nB,0.5,0.1,0.3\n",
        "0,1,2\n0.5,0.2,0.7\n0.1,0.9,0.3\n",
        "0,1,2,y\n0.5,0.2,0.7,1\n0.1,0.9,0.3,0\n",
        "#,age\n1,60\n2,70\n",
        "24h,48h\n1,2\n",
        "sex,smoker\nF,no\n",
        "age,weight\nNA,NA\n",
        "[Na+],[K+]\n140,4.1\n",
        "PAR1,y\n1.5,0\n",
        "Dose: mg,Weight: kg\n5,70\n6,80\n",
        "id,age,weight\nP1,unknown,unknown\nP2,60,70\nP3,61,71\nP4,62,72\n",
        "id,age,weight\nP1,,\nP2,60,70\nP3,61,71\nP4,,\n",
        "name,age,weight\nAnn Lee,50,60\nBo Li,60,70\nMary Ann Smith,,\n",
        "id,kind,age\n1,,\n2,,\n3,M,60\n4,B,70\n",
        "response,age\nPR,60\nCR,70\nPR,50\nSD,40\n",
        "surgery,sex,age\npartial,F,60\npartial,M,70\ntotal,F,50\n",
        "statistic,value\nmean,1\nsum,2\nmean,3\nsum,4\n",
    ],
)
def test_a_header_and_every_row_below_it(data):
    table = read(data)
    assert (table.names, table.rows) == (data.split("\n")[0].split(","), data.count("\n") - 1)


def test_a_doubtful_first_row_is_put_to_the_user():
    data = "63,unknown,1.2\n45,70,2.5\n71,80,0.4\n"
    assert refusal(data).code == "ambiguous_header"
    assert (read(data, header=False).rows, read(data, header=True).rows) == (3, 2)


@pytest.mark.parametrize(
    "data", ["Study A, cohort 2\nx,y\n1,0\n2,1\n3,0\n", "My study title\nid x y\n1 1 0\n2 2 1\n3 3 0\n"]
)
def test_a_title_that_splits_into_as_many_cells_as_the_header(data):
    assert read(data).cells("y") == [0, 1, 0]


def test_skip_rows():
    assert content(read("1,2,3,4,5,6,7\n\n" + text(), skip_rows=2)) == CLEAN


@pytest.mark.parametrize(
    "data",
    [
        text([["", *HEADER], *NUMBERED], quoting=csv.QUOTE_ALL),
        text([HEADER, *NUMBERED]),
        text([HEADER, *NUMBERED], delimiter=" ", gap="NA"),
        text([HEADER, *NUMBERED], delimiter="\t"),
        "Study\n" + text([HEADER, *NUMBERED], delimiter=";"),
    ],
)
def test_row_names_from_r(data):
    assert content(read(data)) == [ROW_NAMES, *CLEAN]


@pytest.mark.parametrize("name", ["Unnamed: 0", "X", "...1"])
def test_row_numbers_saved_a_second_time(name):
    assert content(read(text([[name, *HEADER], *NUMBERED])))[0] == (name, *ROW_NAMES[1:])


def test_repeated_names_are_numbered():
    table = read("a,b,a,a_2,a\n1,2,3,4,5\n")
    assert table.names == ["a", "b", "a_3", "a_2", "a_4"]
    assert warnings(table)["repeated_names"].columns == ("a", "a_3", "a_4")


def test_pyradiomics_diagnostics_are_not_features():
    table = read(
        "Image,Mask,diagnostics_Versions_PyRadiomics,diagnostics_Image-original_Mean,"
        "diagnostics_Mask-original_Size,original_glcm_Id,original_shape_Sphericity\n"
        'a.nrrd,m.nrrd,v3.0.1,385.6,"(256, 256, 25)",0.31,0.48\n'
        'a.nrrd,n.nrrd,v3.0.1,412.9,"(256, 256, 25)",0.42,0.74\n'
    )
    assert [column.type for column in table.columns] == ["identifier"] * 5 + ["numeric"] * 2


def test_transpose():
    assert content(read("Array 7\n" + text(list(zip(HEADER, *ROWS, strict=True))), transpose=True)) == CLEAN


@pytest.mark.parametrize("corner", ["probe,", "ID_REF,", ",", ""])
def test_probes_in_rows(corner):
    table = read(corner + "31,17,40\nclass,M,B,M\nRP11,0.1,0.2,\nmean,0.4,0.5,0.6\n", transpose=True)
    assert [column[1:] for column in content(table)] == [
        ("identifier", ["31", "17", "40"]),
        ("categorical", ["M", "B", "M"]),
        ("numeric", [0.1, 0.2, None]),
        ("numeric", [0.4, 0.5, 0.6]),
    ]
    assert table.names[1:] == ["class", "RP11", "mean"]


def test_a_probe_s_position_is_not_a_patient():
    table = read("probe,Chromosome,Position,S1,S2\na,1,100,0.1,0.2\nb,1,200,0.3,0.4\n", transpose=True)
    assert table.cells("probe") == ["S1", "S2"]


def test_an_array_that_was_not_transposed_is_noticed():
    assert "probes_in_rows" in warnings(read("probe,a,b,c,d\n" + "".join(f"p{i},1,2,3,4\n" for i in range(60))))


@pytest.mark.parametrize(
    "data",
    [
        "a,b,c\n1,2,3\n4,5\n6,7,8\n",
        "a,b,c\n1,2,3\n4,5,5,6\n6,7,8\n",
        "a,b,c\n1,2,\n4,5,5,\n6,7,8\n9,1,\n",
        "a,b\n1,5,2,5\n1,5,3,5\n",
        "a,b\n1,2,3\n1,4,5\n",
        "a b c d\n1 2 3\n4 5 6\n",
    ],
)
def test_cells_that_may_have_shifted_are_refused(data):
    assert refusal(data).code == "ragged_rows"
