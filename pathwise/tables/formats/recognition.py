"""Tells a file's format from its content, and reads it as a raw table."""

from functools import partial
from pathlib import Path

import numpy as np

from pathwise.errors import InvalidInputError, listed
from pathwise.tables.formats.archives import damaged, gunzip, has_member, members, unzip, workbook_size
from pathwise.tables.formats.arff import ARFF_START, read_arff
from pathwise.tables.formats.decoding import charset, decode
from pathwise.tables.formats.delimited import read_delimited
from pathwise.tables.formats.dicom import is_dicom
from pathwise.tables.formats.dicom.table import read_reports
from pathwise.tables.formats.native import parse_in_child
from pathwise.tables.formats.packages import Package, load_package, package_of
from pathwise.tables.formats.parquet import load_parquet
from pathwise.tables.formats.raw_table import RawTable, from_values
from pathwise.tables.formats.records import JSON_START, read_records
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.formats.series_matrix import SERIES_START, read_series_matrix
from pathwise.tables.formats.unsupported import refuse_markup, refuse_other_bytes
from pathwise.tables.formats.workbook import load_sheet
from pathwise.tables.limits import ReadLimits
from pathwise.tables.options import ReadOptions

_ZIP, _XLS, _GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"
# What a parser may spend on a byte of the workbook: every cell becomes a Python object, blank ones too.
_WORKBOOK_EXPANSION = 40
_BYTES_PER_CELL = 100
_NOT_FOR_DICOM = ("separator", "encoding", "sheet", "skip_rows", "value_labels")


def read_raw(source: bytes | Path, options: ReadOptions, limits: ReadLimits, report: ReadReport) -> RawTable:
    limits.check_bytes(source.stat().st_size if isinstance(source, Path) else len(source))
    data = source.read_bytes() if isinstance(source, Path) else source
    report.detected["format"] = "text"
    if data.startswith(_ZIP) and has_member(data, is_dicom):
        _refuse_options(options, "DICOM", *_NOT_FOR_DICOM)
        report.detected["compression"] = "zip"
        return read_reports(members(data, limits), limits, report)
    if data.startswith(_ZIP) and (member := unzip(data, limits, report)) is not None:
        data, report.detected["compression"] = member, "zip"
    if data.startswith(_GZIP):
        data, report.detected["compression"] = gunzip(data, limits), "gzip"
    if is_dicom(data):
        _refuse_options(options, "DICOM", *_NOT_FOR_DICOM)
        return read_reports([data], limits, report)
    refuse_other_bytes(data)
    if package := package_of(data):
        return _read_package(data, package, options, limits, report)
    if data.startswith((_ZIP, _XLS)):
        return _read_workbook(data, options, limits, report)
    # PAR1 is also a gene, and so can start a header.
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        if not data.endswith(b"PAR1"):
            raise damaged("Parquet")
        report.detected["format"] = "parquet"
        _refuse_options(options, "Parquet", "separator", "encoding", "sheet", "skip_rows", "value_labels")
        return parse_in_child("Parquet", _memory(data, limits), limits, partial(load_parquet, data, limits))
    return _read_text(decode(data, options.encoding, report), options, limits, report)


def _read_text(text: bytes, options: ReadOptions, limits: ReadLimits, report: ReadReport) -> RawTable:
    refuse_markup(text)
    _refuse_options(options, "text", "sheet", "value_labels")
    if text.startswith(b"```") and text.rstrip().endswith(b"\n```"):  # copied with its Markdown fence
        text = text[text.index(b"\n") : text.rindex(b"```")]
    if JSON_START.match(text):
        _refuse_options(options, "JSON", "separator", "skip_rows")
        return read_records(text, limits, report)
    # With `skip_rows`, the caller has chosen to read what lies below as plain text.
    if options.skip_rows is None and ARFF_START.match(text):
        return read_arff(text, limits, report)
    if options.skip_rows is None and SERIES_START.match(text):
        return read_series_matrix(text, limits, report)
    return read_delimited(text, options, limits, report)


def _read_package(
    data: bytes, package: Package, options: ReadOptions, limits: ReadLimits, report: ReadReport
) -> RawTable:
    report.detected["format"] = package.format
    _refuse_options(options, package.name, "separator", "sheet", "skip_rows")
    encoding, labels = options.encoding and charset(options.encoding), options.value_labels is not False
    raw, found = parse_in_child(
        package.name, _memory(data, limits), limits, partial(load_package, data, package, encoding, labels, limits)
    )
    report.declared = found.declared
    for notice in found.warnings():
        report.warn(notice.code, notice.message, notice.columns)
    return raw


def _read_workbook(data: bytes, options: ReadOptions, limits: ReadLimits, report: ReadReport) -> RawTable:
    kind = report.detected["format"] = "xlsx" if data.startswith(_ZIP) else "xls"
    _refuse_options(options, kind, "separator", "encoding", "value_labels")
    size = workbook_size(data, limits) if kind == "xlsx" else len(data)
    memory = min(_WORKBOOK_EXPANSION * size, 2 * limits.bytes + _BYTES_PER_CELL * limits.cells)
    sheet = parse_in_child(kind, memory, limits, partial(load_sheet, data, options.sheet, limits))
    report.detected["sheet"] = sheet.name
    report.skip("sheets", "sheet", sheet.others, f"{sheet.name!r} was read. Choose another with the option `sheet`.")
    if sheet.merged_lines:
        lines = listed(sheet.merged_lines)
        report.warn("merged_cells", f"A cell that is merged over several rows was given to each. Lines: {lines}.")
    raw = from_values(sheet.rows, len(sheet.rows[0]) if sheet.rows else 0, first_line=sheet.first_line)
    skipped = raw.lines <= (options.skip_rows or 0)
    report.skip("leading_lines", "line", raw.lines[skipped])
    return raw.take_rows(np.flatnonzero(~skipped))


def _memory(data: bytes, limits: ReadLimits) -> int:
    return 2 * limits.bytes + _BYTES_PER_CELL * min(limits.cells, 1000 * len(data))


def _refuse_options(options: ReadOptions, kind: str, *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise InvalidInputError("invalid_option", f"The option `{name}` does not apply to {kind} files. Omit it.")
