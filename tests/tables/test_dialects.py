"""Each way of saving the table gives its clean twin."""

import codecs
import csv
import gzip
import json
import unicodedata

import pytest

from pathwise.tables.formats import delimited
from tests.tables.twins import CLEAN, HEADER, RECORDS, ROWS, content, german, read, refusal, text, warnings

CSV = text()
HEAD, *LINES = CSV.splitlines(keepends=True)
BODY = "".join(LINES)
JSONL = "".join(json.dumps(record) + "\n" for record in RECORDS)

TWINS = {
    "clean": CSV,
    "tabs": text(delimiter="\t"),
    "pipes": text(delimiter="|"),
    "semicolons": text(delimiter=";"),
    "spaces": text(delimiter=" ", gap="NA"),
    "aligned in columns": "  " + text(delimiter="|", gap="NA").replace("St Gallen", '"St Gallen"').replace("|", "    "),
    "decimal commas": text(delimiter=";", number=lambda number: str(number).replace(".", ",")),
    "decimal commas in quotes": text(number=lambda number: str(number).replace(".", ",")),
    "thousands with points": text(delimiter=";", number=german),
    "thousands with commas": text(number="{:,}".format),
    "thousands with apostrophes": text(number=lambda number: f"{number:,}".replace(",", "'")),
    "thousands with thin spaces": text(delimiter=";", number=lambda number: german(number).replace(".", "\u202f")),
    "exponents": text(number="{:.16E}".format),
    "plus signs": text(number="{:+}".format),
    "Unicode minus": CSV.replace("-", "\u2212"),
    "everything quoted": text(quoting=csv.QUOTE_ALL),
    "spaces around cells": CSV.replace(",", " , "),
    "spaces around quotes": text(quoting=csv.QUOTE_ALL, number="{:,}".format).replace('","', '" , "'),
    "no-break spaces": CSV.replace(",", "\xa0,"),
    "codes as formulas": CSV.replace("007", '="007"'),
    "sep line": "sep=;\n" + text(delimiter=";"),
    "sep line after a BOM": "\ufeffsep=~\r\n" + text(delimiter="~"),
    "CRLF": text(lineterminator="\r\n"),
    "CR": text(lineterminator="\r"),
    "CR CR LF": text(lineterminator="\r\r\n"),
    "no last line end": CSV.rstrip(),
    "Ctrl-Z": CSV + "\x1a",
    "BOM": CSV.encode("utf-8-sig"),
    "UTF-16": text(delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CSV.encode("utf-16-be"),
    "UTF-16 with no BOM": CSV.encode("utf-16-le"),
    "cp1252": CSV.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    "gzip": gzip.compress(CSV.encode()),
    "gzip of UTF-16": gzip.compress(CSV.encode("utf-16")),
    "Markdown fence": f"```csv\n{CSV}```\n",
    "titles": "Breast study\nExported 2024-01-05, by ward 3\n\n" + CSV,
    "padded titles": "Breast study,,,,,,\nRows:,6,,,,,\n,,,,,,\n" + CSV,
    "comments": "# a, b, c, d, e, f, g, h, i\n" + HEAD + "# first batch\n" + BODY,
    "group labels": ",,Baseline,,Billing,,\n" + CSV,
    "units": HEAD + ",,years,mg/dL,$,,\n" + BODY,
    "blank rows": "\n\n" + HEAD + "\n".join(LINES) + ",,,,,,\n , ,\n",
    "notes below": CSV + "\nSource: ward 3, 2024\n* provisional values,,,,,,\n",
    "a closing line": CSV + "End of report\n",
    "row count below": CSV + "(6 rows)\n",
    "totals below": CSV + "Total,,342,-1.4,1083896.6,,\nSD,,12,2,4,,\n",
    "header repeated": HEAD + "".join(LINES[:3]) + HEAD + "".join(LINES[3:]),
    "empty columns": "".join(f",{line},,\n" for line in CSV.splitlines()),
    "trailing separator in the header": HEAD.replace("\n", ",\n") + BODY,
    "trailing separator in the rows": HEAD + BODY.replace("\n", ",\n"),
    "pandas' name for it": HEAD.replace("\n", ",Unnamed: 7\n") + BODY.replace("\n", ",\n"),
    "JSON": json.dumps(RECORDS, indent=2),
    "JSON in an object": json.dumps({"count": 6, "records": RECORDS}),
    "JSON columns": json.dumps({name: cells for name, _, cells in CLEAN}),
    "JSON with NaN": json.dumps(RECORDS).replace("null", "NaN"),
    "JSON with an absent key": json.dumps(RECORDS).replace('"change": null, ', ""),
    "JSON Lines": JSONL,
    "gzip of JSON Lines": gzip.compress(JSONL.encode()),
    **{
        f"{gap} for missing": text(gap=gap)
        for gap in ("NA", "N/A", "n/a", "NaN", "NULL", "?", ".", "#N/A", "None", "-")
    },
}


@pytest.mark.parametrize("form", TWINS)
def test_twin(form):
    assert content(read(TWINS[form])) == CLEAN


def test_a_clean_file_has_nothing_to_report_but_its_codes():
    table = read(CSV)
    assert list(warnings(table)) == ["codes_as_levels"]
    assert table.detected["skipped"] == []


def test_the_answer_says_what_was_detected_and_skipped():
    table = read(gzip.compress(("Study;;\n\n" + text(delimiter=";", number=german, gap="?")).encode("cp1252")))
    assert table.describe()["detected"] == {
        "format": "text",
        "compression": "gzip",
        "encoding": "cp1252",
        "separator": ";",
        "decimal": ",",
        "header": True,
        "transposed": False,
        "missing": ["?"],
        "skipped": [{"what": "blank_rows", "count": 1, "lines": [2]}, {"what": "title_rows", "count": 1, "lines": [1]}],
    }
    assert {"encoding_guessed", "skipped_title_rows"} <= warnings(table).keys()


@pytest.mark.parametrize("form", ["clean", "decimal commas", "spaces", "titles", "UTF-16", "tabs", "JSON Lines"])
def test_one_patient(form):
    data = TWINS[form]
    lines = (data.decode("utf-16") if isinstance(data, bytes) else data).splitlines(keepends=True)
    table = read("".join(lines[:-5]))
    assert [(name, table.cells(name)) for name in table.names] == [(name, cells[:1]) for name, _, cells in CLEAN]


@pytest.mark.parametrize(
    ("page", "level"),
    [("cp1250", "Łódź Śródmieście Wrocław"), ("cp1251", "Злокачественная опухоль"), ("cp1252", "bénin à côté 5 µg €")],
)
def test_code_pages(page, level):
    table = read(f"kind,age\n{level},60\n{level},70\n".encode(page))
    assert table.cells("kind") == [level, level]
    assert "encoding" in warnings(table)["encoding_guessed"].message


def test_options_override_detection():
    table = read("x;y,a\nčž,b\n".encode("cp1250"), separator="comma", encoding="cp1250", header=False)
    assert content(table) == [("column_1", "categorical", ["x;y", "čž"]), ("column_2", "categorical", ["a", "b"])]


@pytest.mark.parametrize("block_bytes", [7, 1 << 22])
def test_quoted_line_breaks_and_separators(monkeypatch, block_bytes):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", block_bytes)
    notes = ["plain", 'two\nlines, and a "quote"', "plain", "a;b\n\n\nc", '5" tall', "plain"]
    data = text([[*HEADER, "note\n(free)"], *([*row, note] for row, note in zip(ROWS, notes, strict=True))])
    assert content(read(data.replace('"5"" tall"', '5" tall'))) == [*CLEAN, ("note (free)", "categorical", notes)]
    assert "line 13" in refusal(data + "P07,M,1,2,3,4,5,6,7\n").detail


@pytest.mark.parametrize(
    ("data", "cells"),
    [
        ("dose\n1,5\n2\n3,25\n", [1.5, 2, 3.25]),
        ("dose\n1.5\n", [1.5]),
        ("dose\nlow dose\nhigh dose\nlow dose\n", ["low dose", "high dose", "low dose"]),
        ("dose\nlow\nhigh, daily\nlow\nlow\n", ["low", "high, daily", "low", "low"]),
    ],
)
def test_a_single_column(data, cells):
    table = read(data)
    assert (table.names, table.cells("dose")) == (["dose"], cells)
