"""SPSS, Stata, SAS, ARFF, GEO, zip archives and East Asian text, each against its clean twin."""

import gzip
import io
import os
import subprocess
import sys
import zipfile
from datetime import date

import polars as pl
import pyreadstat
import pytest
from pyreadstat._readstat_writer import writer_entry_point

from pathwise.tables.limits import ReadLimits
from pathwise.tables.parquet import from_parquet, to_parquet
from tests.tables.twins import CLEAN, HEADER, ROWS, content, read, refusal, text, warnings, xlsx

FRAME = pl.DataFrame(
    {
        "id": [1.0, 2, 3, 4],
        "sex": [1.0, 2, 2, None],
        "pain": [0.0, 3, 7, 10],
        "crp": [1.1, None, 12.25, 0.5],
        "city": ["Zürich", "Bern", "Bern", ""],
        "seen": [date(2021, 3, 14), date(1959, 1, 2), None, date(2020, 2, 29)],
    }
)
LABELS = {"sex": {1: "male", 2: "female"}, "pain": {0: "none", 10: "worst"}}
TWIN = "id,sex,pain,crp,city,seen\n1,{0},0,1.1,Zürich,2021-03-14\n2,{1},3,,Bern,1959-01-02\n3,{1},7,12.25,Bern,\n"
TWIN += "4,,10,0.5,,2020-02-29\n"


@pytest.fixture
def saved(tmp_path):
    def save(format, frame=FRAME, **options):
        getattr(pyreadstat, f"write_{format}")(frame, str(tmp_path / "file"), **options)
        return (tmp_path / "file").read_bytes()

    return save


@pytest.mark.parametrize(
    ("format", "options"),
    [("sav", {}), ("sav", {"compress": True}), ("dta", {"version": 14}), ("dta", {"version": 12})],
)
def test_labels_and_dates(saved, format, options):
    file = saved(format, variable_value_labels=LABELS, column_labels={"crp": "C-reactive protein"}, **options)
    table = from_parquet(to_parquet(read(file)))
    assert content(table) == content(read(TWIN.format("male", "female")))
    assert [column.get("label") for column in table.describe()["columns"]][2:4] == [None, "C-reactive protein"]
    assert warnings(table)["partly_labelled"].columns == ("pain",)


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport(saved, version):
    assert content(read(saved("xport", file_format_version=version))) == content(read(TWIN.format(1, 2)))


def test_sas7bdat(tmp_path):
    # pyreadstat has no public writer for this format.
    writer_entry_point(FRAME, str(tmp_path / "file"), writer_format="sas7bdat", column_labels={"crp": "CRP, mg/l"})
    table = read((tmp_path / "file").read_bytes())
    assert (content(table), table.column("crp").label) == (content(read(TWIN.format(1, 2))), "CRP, mg/l")


def test_codes_in_place_of_labels(saved):
    table = read(saved("sav", variable_value_labels=LABELS), value_labels=False)
    assert content(table) == content(read(TWIN.format(1, 2)))


def test_spss_missing_codes_are_gaps_and_are_kept(saved):
    table = read(saved("sav", missing_ranges={"pain": [{"lo": 7, "hi": 20}, 99], "city": ["Bern"]}))
    assert (table.cells("pain"), table.cells("city")) == ([0, 3, None, None], ["Zürich", None, None, None])
    assert table.column("pain").missing_codes == ("99", "7", "10")


def test_stata_missing_codes_are_gaps(saved):
    frame = pl.DataFrame({"x": pl.Series([1.5, "a", 2.5], dtype=pl.Object)})
    assert read(saved("dta", frame, missing_user_values={"x": ["a"]})).cells("x") == [1.5, None, 2.5]


@pytest.mark.parametrize("format", ["sav", "dta", "xport"])
def test_cut_and_oversized_files_are_refused(saved, format):
    file = saved(format, pl.concat([FRAME] * 50))
    assert refusal(file[:-500]).code == "damaged_file"
    assert refusal(file, ReadLimits(cells=100)).code == "too_many_cells"


def test_pandas_is_not_needed(saved, tmp_path):
    saved("sav")
    (tmp_path / "pandas.py").write_text("raise ImportError")
    script = "import sys; from pathwise.tables.reading import read_table as r; print(r(sys.stdin.buffer.read()).rows)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], input=saved("sav"), capture_output=True, env=environment)
    assert done.stdout.strip() == b"4"


def test_published_files(shared):
    folder = shared / "data" / "as-published"
    trial, survey = read((folder / "indo_rct.dta").read_bytes()), read((folder / "sample_missing.sav").read_bytes())
    assert (trial.rows, trial.cells("group")[:2]) == (602, ["indomethacin", "placebo"])
    assert survey.cells("mylabl") == ["Male", "Female", "Male", "Female", "Male", None, None]


def zipped(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return out.getvalue()


@pytest.mark.parametrize("table", [text(), gzip.compress(text().encode()), xlsx(data=[HEADER, *ROWS])], ids=range(3))
def test_a_zip_of_one_table(table):
    extras = {"study/": "", "__MACOSX/study/._table": "x", "study/.DS_Store": "x", "README.txt": "About"}
    assert content(read(zipped({"study/table": table} | extras))) == CLEAN


ARFF = """% A comment
@RELATION 'a study'
@attribute 'tumour size' REAL
@ATTRIBUTE\tgrade\t{1, 2, 3}
@attribute site {'St Gallen, east', "O'Hare", 'it\\'s 5%'}

@data
"""
ARFF_TWIN = [
    ("tumour size", "numeric", [1.5, None, 0]),
    ("grade", "categorical", ["2", "1", "3"]),
    ("site", "categorical", ["St Gallen, east", "O'Hare", "it's 5%"]),
]


@pytest.mark.parametrize(
    "rows",
    [
        "1.5, 2, 'St Gallen, east'\n% more\n?,1,\"O'Hare\" % a remark\n0,3,'it\\'s 5%'\n",
        "{0 1.5, 1 2}\n{0 ?, 2 \"O'Hare\"}\n{1 3, 2 'it\\'s 5%'}",
    ],
    ids=["dense", "sparse"],
)
def test_arff(rows):
    assert content(read(ARFF + rows)) == ARFF_TWIN
    assert "Line 8 " in refusal(ARFF + "1.5,2\n").detail


SERIES = """!Series_title|"A simulated study"

!Sample_title|"tumour"|"tumour"|"tumour"
!Sample_geo_accession|"GSM1"|"GSM2"|"GSM3"
!Sample_characteristics_ch1|"age: 61"|"status: case"|"Age: 45; stage: II"
!Sample_characteristics_ch1|"status: case"|""|"status: control"
!series_matrix_table_begin
"ID_REF"|"GSM1"|"GSM2"|"GSM3"
"1007_s_at"|1.5|2.5|null
"1053_at"|-1|0|1
!series_matrix_table_end
""".replace("|", "\t")


@pytest.mark.parametrize("transpose", [False, True])
def test_a_series_matrix_matches_characteristics_by_name(transpose):
    twin = (
        "sample_id,age,status,stage,1007_s_at,1053_at\nGSM1,61,case,,1.5,-1\nGSM2,,case,,2.5,0\nGSM3,45,control,II,,1"
    )
    assert content(read(gzip.compress(SERIES.encode()), transpose=transpose)) == content(read(twin))
    assert refusal(SERIES[:-30]).code == "truncated_file"


@pytest.mark.parametrize(
    ("encoding", "names", "levels"),
    [
        ("cp949", "나이,성별", ("남", "여")),
        ("cp949", "age,sex", ("남", "여")),
        ("cp949", "age,처방", ("치료", "처치")),
        ("cp949", "age,blood", ("A형", "정상")),
        ("gbk", "年龄,性别", ("男", "女")),
        ("gbk", "age,sex", ("男", "女")),
        ("cp932", "年齢,性別", ("男性", "女性")),
        ("cp932", "age,smoker", ("あり", "なし")),
        ("cp950", "年齡,性別", ("男", "女")),
        ("euc_jp", "年齢,喫煙", ("あり", "なし")),
        ("cp1251", "возраст,пол", ("мужской", "женский")),
        ("cp1252", "âge,größe", ("élevé", "Zürich")),
    ],
)
def test_legacy_code_pages(encoding, names, levels):
    file = names + "\n" + "".join(f"{40 + row},{levels[row % 2]}\n" for row in range(6))
    table = read(file.encode(encoding))
    assert content(table) == content(read(file))
    assert "encoding_guessed" in warnings(table)


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (bytes(128) + b"DICM", "DICOM"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (gzip.compress(b"RDX3\nX\n"), "R data"),
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
        (b"^SERIES = GSE1\n", "SOFT"),
        (gzip.compress(bytes(257) + b"ustar"), "tar archive"),
        (zipped({"word/document.xml": ""}), "Word"),
        (zipped({"a.csv": "", "b.csv": ""}), "zip archive of 2 files"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refused_file_is_named(data, name):
    error = refusal(data)
    assert (error.code, name in error.detail) == ("unsupported_format", True)
