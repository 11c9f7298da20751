"""Broken files and files past the limits get a cause, never a crash."""

import contextlib
import gzip
import io
import json
import random
import struct
import zipfile

import openpyxl
import polars as pl
import pytest

from pathwise.errors import PathwiseError, TooLargeError
from pathwise.tables.limits import ReadLimits
from tests.tables.test_binary_formats import parquet
from tests.tables.twins import HEADER, RECORDS, ROWS, german, read, refusal, text, xlsx

CSV = text().encode()
XLSX = xlsx(Data=[HEADER, *ROWS])
PARQUET = parquet(pl.DataFrame(RECORDS))


def zipped(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return out.getvalue()


BROKEN = {
    "empty": (b"", "empty_file"),
    "blank": (b"\xef\xbb\xbf \r\n,,\r\n", "empty_file"),
    "empty gzip": (gzip.compress(b""), "empty_file"),
    "empty JSON": (b"[]", "empty_file"),
    "empty workbook": (xlsx(Data=[]), "empty_file"),
    "header alone": (b"age,sex\n", "no_rows"),
    "cut in a row": (CSV[:-25], "truncated_file"),
    "cut in an id": (CSV + b"P0", "truncated_file"),
    "cut in quotes": (CSV + b'P07,M,1,2,3,007,"St Ga', "unbalanced_quotes"),
    "stray quote": (CSV.replace(b"P02,B", b'P02,"B'), "unbalanced_quotes"),
    "cut in a letter": (CSV + b"P07,M,1,2,3,007,Z\xc3", "invalid_encoding"),
    "cut UTF-16": (text().encode("utf-16")[:-1], "invalid_encoding"),
    "cut gzip": (gzip.compress(CSV)[:-10], "damaged_file"),
    "cut xlsx": (XLSX[:-100], "damaged_file"),
    "cut xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "damaged_file"),
    "cut Parquet": (PARQUET[:-100], "damaged_file"),
    "Parquet with a hole": (PARQUET[:50] + PARQUET[-50:], "damaged_file"),
    "cut JSON": (json.dumps(RECORDS).encode()[:-20], "invalid_json"),
    "deep JSON": (b"[" * 100_000, "invalid_json"),
    "nested JSON": (b'[{"age": 70, "labs": {"na": 140}}]', "nested_values"),
    "JSON key twice": (b'{"age": 70, "age": 71}', "invalid_json"),
    "JSON surrogate": (b'{"sex": "\\ud800"}', "invalid_json"),
    "zeroed tail": (CSV * 400 + bytes(100), "damaged_file"),
    "noise": (random.Random(0).randbytes(2000), "unsupported_format"),
    "zeros": (bytes(2000), "unsupported_format"),
    "PDF": (b"%PDF-1.7\n1 0 obj\n", "unsupported_format"),
    "web page": (b"<!DOCTYPE html>\n<p>Sign in</p>\n", "unsupported_format"),
    "zip of two tables": (zipped({"a.csv": CSV, "b.csv": CSV}), "unsupported_format"),
    "cut zip": (zipped({"table.csv": CSV})[:-30], "damaged_file"),
    "gzip twice": (gzip.compress(gzip.compress(CSV)), "unsupported_format"),
}


@pytest.mark.parametrize("kind", BROKEN)
def test_broken_file(kind):
    data, code = BROKEN[kind]
    error = refusal(data)
    assert error.code == code
    assert not any(str(cell) in error.detail for cell in ("P0", "Zürich", 12500))


@pytest.mark.parametrize(
    ("data", "option"),
    [
        (CSV, {"sheet": "1"}),
        (CSV, {"encoding": "rot13"}),
        (CSV, {"encoding": "unicode_escape"}),
        (CSV, {"encoding": "a\0b"}),
        (XLSX, {"separator": ";"}),
        (b'{"age": 70}', {"header": False}),
    ],
    ids=range(6),
)
def test_an_option_that_cannot_apply(data, option):
    assert refusal(data, **option).code == "invalid_option"


def test_mangled_text_is_read_or_refused():
    draw, read_well = random.Random(0), 0
    samples = [
        CSV,
        text(delimiter=";", number=german).encode(),
        text(delimiter=" ").encode(),
        json.dumps(RECORDS).encode(),
    ]
    for _ in range(200):
        data = bytearray(draw.choice(samples)[: draw.choice([12, 60, 120, 2000])])
        for _ in range(draw.randrange(6)):
            place = draw.randrange(len(data))
            data[place : place + draw.randrange(9)] = draw.choice([b'"', b"\n", b",", b";", b" ", b"\xff", b"#", b"0"])
        with contextlib.suppress(PathwiseError):
            read_well += read(bytes(data), transpose=draw.random() < 0.2).rows > 0
    assert read_well > 10


@pytest.mark.parametrize("data", [CSV, json.dumps(RECORDS), XLSX], ids=["CSV", "JSON", "xlsx"])
def test_limits_on_shape(data):
    assert read(data, ReadLimits(cells=42, columns=7)).rows == 6
    assert refusal(data, ReadLimits(cells=41)).code == "too_many_cells"
    assert refusal(data, ReadLimits(columns=6)).code == "too_many_columns"


def test_the_limit_on_columns_applies_after_transposing():
    data = text(list(zip(HEADER[:2], *(row[:2] for row in ROWS), strict=True)))
    assert read(data, ReadLimits(columns=2), transpose=True).rows == 6
    assert refusal(data, ReadLimits(columns=1), transpose=True).code == "too_many_columns"


def false_size(archive):
    entry = archive.rindex(b"PK\x01\x02")
    return archive[: entry + 24] + struct.pack("<I", 10) + archive[entry + 28 :]


def far_cell():
    workbook, out = openpyxl.load_workbook(io.BytesIO(XLSX)), io.BytesIO()
    workbook.active["XFD1048576"] = 1
    workbook.save(out)
    return out.getvalue()


BOMBS = {
    "plain": (lambda: CSV * 5000, "upload_too_large"),
    "gzip": (lambda: gzip.compress(bytes(1 << 22)) * 100, "upload_too_large"),
    "zip": (lambda: zipped({"table.csv": bytes(1 << 22)}), "upload_too_large"),
    "xlsx": (lambda: zipped({"xl/workbook.xml": bytes(1 << 22)}), "upload_too_large"),
    "xlsx with a false size": (lambda: false_size(zipped({"xl/workbook.xml": bytes(1 << 22)})), "upload_too_large"),
    "xlsx with a far cell": (far_cell, "upload_too_large"),
    "Parquet of many rows": (lambda: parquet(pl.select(x=pl.repeat(0, 200_000))), "too_many_cells"),
    "Parquet of one long text": (lambda: parquet(pl.select(x=pl.repeat("a" * 2000, 2000))), "upload_too_large"),
    "one long row over short ones": (lambda: b"a," * 900 + b"\n" + b"1,2\n" * 900, "too_many_cells"),
    "JSON with new keys": (lambda: json.dumps([{f"k{i}": 1} for i in range(900)]), "too_many_cells"),
}


def test_too_many_cells_are_refused_before_any_is_made(monkeypatch):
    monkeypatch.delattr(pl.Series, "explode")
    assert refusal(gzip.compress(b"0,1\n" * 1000), ReadLimits(cells=1997)).code == "too_many_cells"


def test_separators_inside_quotes_count_for_no_cell():
    assert read(b"a,b\n" + b'"x,y,z",1\n' * 10, ReadLimits(cells=20)).rows == 10


@pytest.mark.parametrize("kind", BOMBS)
def test_bomb(kind):
    make, code = BOMBS[kind]
    error = refusal(make(), ReadLimits(bytes=1 << 20, cells=100_000, columns=1000))
    assert (type(error), error.code) == (TooLargeError, code)
