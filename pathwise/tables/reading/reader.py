"""The one table reader, for datasets, feature tables and files to score.

`formats` turns the bytes into a raw table of text, `layout` finds its names and rows, and `columns` types them.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pathwise.errors import InvalidInputError
from pathwise.tables.formats.archives import damaged, gunzip, workbook_size
from pathwise.tables.formats.decoding import decode
from pathwise.tables.formats.delimited import read_delimited
from pathwise.tables.formats.isolation import run_isolated
from pathwise.tables.formats.parquet import load_parquet
from pathwise.tables.formats.raw_table import RawTable, from_values
from pathwise.tables.formats.records import JSON_START, read_records
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.formats.workbook import load_sheet
from pathwise.tables.limits import ReadLimits
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading.chains import chained, counted
from pathwise.tables.reading.columns import type_columns
from pathwise.tables.reading.layout import Layout, find_layout
from pathwise.tables.table import Table

_XLSX, _XLS, _GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"
_UNSUPPORTED = {
    "a PDF document": (b"%PDF-",),
    "an image": (b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a", b"II*\0"),
    "an SPSS file": (b"$FL2", b"$FL3"),
    "a Stata file": (b"<stata_dta>",),
    "a SAS file": (b"HEADER RECORD*******", bytes(12) + b"\xc2\xea\x81\x60"),
    "an R data file": (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"),
    "an Arrow file": (b"ARROW1\0",),
    "an SQLite database": (b"SQLite format 3\0",),
    "compressed, but not once with gzip": (
        b"BZh91",
        b"\xfd7zXZ",
        b"\x28\xb5\x2f\xfd",
        b"7z\xbc\xaf",
        b"Rar!\x1a",
        _GZIP,
    ),
}
_MARKUP = (b"<!doctype", b"<html", b"<?xml", b"<table")
# What a parser may spend on a byte of the workbook: every cell becomes a Python object, blank ones too.
_WORKBOOK_EXPANSION = 40
_BYTES_PER_CELL = 100


def read_table(source: bytes | Path, options: ReadOptions | None = None, limits: ReadLimits | None = None) -> Table:
    """Read a table in any supported format and dialect, or refuse it with the cause."""
    options, report = options or ReadOptions(), ReadReport()
    return typed_table(read_layout(source, options, limits or ReadLimits(), report), options, report)


def typed_table(layout: Layout, options: ReadOptions, report: ReadReport) -> Table:
    columns, values = type_columns(layout, options, report)
    chain = None
    if layout.loci:
        numeric = [column.type == "numeric" for column in columns]
        chain = chained(layout.names, layout.loci.chromosomes, np.where(numeric, layout.loci.positions, np.nan))
        chain = chain if chain.features else None
    if chain:
        report.detected["feature_table"] = counted(chain)
    return Table(columns, values, report.warnings(), report.as_json(), chain)


def read_layout(source: bytes | Path, options: ReadOptions, limits: ReadLimits, report: ReadReport) -> Layout:
    """The table's names and cells, still as text."""
    # A transposed file has a column for each patient, so the limit on columns applies only after it is turned.
    raw_limits = replace(limits, columns=limits.cells) if options.transpose else limits
    layout = find_layout(_read_raw(source, options, raw_limits, report), options, report)
    limits.check_shape(layout.body.height + 1, layout.body.width)
    return layout


def _read_raw(source: bytes | Path, options: ReadOptions, limits: ReadLimits, report: ReadReport) -> RawTable:
    limits.check_bytes(source.stat().st_size if isinstance(source, Path) else len(source))
    data = source.read_bytes() if isinstance(source, Path) else source
    report.detected["format"] = "text"
    if data.startswith(_GZIP):
        data, report.detected["compression"] = gunzip(data, limits), "gzip"
    if data.startswith((_XLSX, _XLS)):
        return _read_workbook(data, options, limits, report)
    # PAR1 is also a gene, and so can start a header.
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        if not data.endswith(b"PAR1"):
            raise damaged("Parquet")
        report.detected["format"] = "parquet"
        _refuse_options(options, "Parquet", "separator", "encoding", "sheet", "skip_rows")
        memory = 2 * limits.bytes + _BYTES_PER_CELL * min(limits.cells, 1000 * len(data))
        return run_isolated("Parquet", memory, load_parquet, data, limits)

    for kind, signatures in _UNSUPPORTED.items():
        if data.startswith(signatures):
            raise _unsupported(kind)
    text = decode(data, options.encoding, report)
    if text[:200].lstrip().lower().startswith(_MARKUP):
        raise _unsupported("a web page or XML")
    if text.startswith(b"```") and text.rstrip().endswith(b"\n```"):  # copied with its Markdown fence
        text = text[text.index(b"\n") : text.rindex(b"```")]
    if JSON_START.match(text):
        _refuse_options(options, "JSON", "separator", "sheet", "skip_rows")
        return read_records(text, limits, report)
    _refuse_options(options, "text", "sheet")
    return read_delimited(text, options, limits, report)


def _read_workbook(data: bytes, options: ReadOptions, limits: ReadLimits, report: ReadReport) -> RawTable:
    kind = report.detected["format"] = "xlsx" if data.startswith(_XLSX) else "xls"
    _refuse_options(options, kind, "separator", "encoding")
    size = workbook_size(data, limits) if kind == "xlsx" else len(data)
    memory = min(_WORKBOOK_EXPANSION * size, 2 * limits.bytes + _BYTES_PER_CELL * limits.cells)
    sheet = run_isolated(kind, memory, load_sheet, data, options.sheet, limits)
    report.detected["sheet"] = sheet.name
    report.skip("sheets", "sheet", sheet.others, f"{sheet.name!r} was read. Choose another with the option `sheet`.")
    raw = from_values(sheet.rows, len(sheet.rows[0]) if sheet.rows else 0, first_line=sheet.first_line)
    skipped = raw.lines <= (options.skip_rows or 0)
    report.skip("leading_lines", "line", raw.lines[skipped])
    return raw.take_rows(np.flatnonzero(~skipped))


def _refuse_options(options: ReadOptions, kind: str, *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise InvalidInputError("invalid_option", f"The option `{name}` does not apply to {kind} files. Omit it.")


def _unsupported(kind: str) -> InvalidInputError:
    return InvalidInputError("unsupported_format", f"The file is {kind}. Save the table as CSV, xlsx or Parquet.")
