"""SPSS, Stata and SAS files. They are parsed in an isolated process."""

import io
import re
from collections import Counter
from typing import Any, NamedTuple

import polars as pl

from pathwise.errors import InvalidInputError
from pathwise.tables.formats.archives import damaged
from pathwise.tables.formats.frames import from_columns
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.formats.report import Declared, ReadReport
from pathwise.tables.limits import ReadLimits
from pathwise.tables.names import EXACT_INTEGERS, label


class Package(NamedTuple):
    name: str
    format: str
    signature: bytes  # a pattern for the start of the file


_PACKAGES = (
    Package("SPSS", "sav", rb"\$FL[23]@\(#\)"),
    Package("SPSS", "por", rb".{40}ASCII SPSS PORT FILE"),
    Package("Stata", "dta", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    Package("SAS", "sas7bdat", rb"\x00{12}\xc2\xea\x81\x60"),
    Package("SAS", "xport", rb"HEADER RECORD\*{7}LIB"),
)
_TRANSPORT_RECORD = 80
_MOST_CODES = 100


def package_of(data: bytes) -> Package | None:
    return next((package for package in _PACKAGES if re.match(package.signature, data, re.DOTALL)), None)


def load_package(
    data: bytes, package: Package, encoding: str | None, value_labels: bool, limits: ReadLimits
) -> tuple[RawTable, ReadReport]:
    import pyreadstat

    report = ReadReport()
    if package.format == "xport":
        _check_transport(data)
    # Stata before version 14 names no encoding, and the parser would not try UTF-8 unasked.
    first = encoding or ("utf-8" if package.format == "dta" else None)
    try:
        frame, metadata = _parse(data, package, first, limits)
    except (UnicodeError, pyreadstat.ReadstatError):
        if encoding or package.format == "por":
            raise
        # Transport files and older ones do not say how their text is encoded.
        frame, metadata = _parse(data, package, "cp1252", limits)
        message = "The file's text was read as cp1252. If names or levels look wrong, give the option `encoding`."
        report.warn("encoding_guessed", message)
    columns = []
    for column in frame.get_columns():
        ranges = metadata.missing_ranges.get(column.name, [])
        labels = metadata.variable_value_labels.get(column.name, {})
        codes = _missing_codes(column, ranges)
        for each in ranges:
            column = column.set(column.is_between(pl.lit(each["lo"]), pl.lit(each["hi"])).fill_null(False), None)
        column = _as_written(column, metadata.readstat_variable_types[column.name])
        labelled = _labelled(column, labels, report) if value_labels and labels else None
        columns.append(column if labelled is None else labelled)
        title = metadata.column_names_to_labels.get(column.name)
        report.declared[column.name] = Declared(labelled is not None, title or None, codes)
    return from_columns(columns, limits), report


def _parse(data: bytes, package: Package, encoding: str | None, limits: ReadLimits) -> tuple[pl.DataFrame, Any]:
    import pyreadstat

    parse = getattr(pyreadstat, f"read_{package.format}")
    options: dict[str, Any] = {"encoding": encoding} if encoding and package.format != "por" else {}
    # SPSS's own missing codes are taken out here, so that they can be kept with the column. Those of Stata and SAS,
    # such as .a, are not numbers, and arrive as gaps.
    options |= {"user_missing": True} if package.format == "sav" else {}
    _, metadata = parse(io.BytesIO(data), metadataonly=True, output_format="dict", **options)
    width = max(metadata.number_columns, 1)
    limits.check_shape((metadata.number_rows or 0) + 1, width)
    # Not every file declares its rows, so one more than the limit allows is read.
    most = min(limits.cells // width + 1, 2**31 - 1)
    frame, metadata = parse(io.BytesIO(data), output_format="polars", row_limit=most, **options)
    limits.check_shape(frame.height + 1, width)
    return frame, metadata


def _check_transport(data: bytes) -> None:
    """The parser would take a cut file for a shorter one, and a second table for rows of the first."""
    if len(data) % _TRANSPORT_RECORD:
        raise damaged("SAS")
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InvalidInputError("unsupported_format", "The SAS transport file holds several tables. Export one alone.")


def _missing_codes(column: pl.Series, ranges: list[dict[str, Any]]) -> tuple[str, ...]:
    """The single codes, and of a range the values that occur."""
    codes = [each["lo"] for each in ranges if each["lo"] == each["hi"]]
    for each in ranges:
        inside = column.filter(column.is_between(pl.lit(each["lo"]), pl.lit(each["hi"])))
        codes += inside.unique().sort().head(_MOST_CODES).to_list()
    return tuple(dict.fromkeys(map(label, codes)))


def _as_written(column: pl.Series, stored: str) -> pl.Series:
    """Without the digits that storage adds: 7 and not 7.0, and 1.1 and not 1.100000023."""
    if not column.dtype.is_float():
        return column
    column = column.fill_nan(None)
    if ((column == column.floor()) & (column.abs() < EXACT_INTEGERS)).all():
        return column.cast(pl.Int64)
    return column.cast(pl.Float32) if stored == "float" else column


def _labelled(column: pl.Series, labels: dict[Any, str], report: ReadReport) -> pl.Series | None:
    """The column as its value labels. None if it is a measurement, of which only a few values have a label."""
    texts = {label(code): text.strip() for code, text in labels.items() if text.strip()}
    values = column.drop_nulls().unique().to_list()
    bare = sum(label(value) not in texts for value in values)
    if bare == len(values):
        return None
    if bare > 1 or (bare and len(values) < 3):
        message = (
            "Only some values have a label, so these columns keep their codes. If a code means missing, give the "
            "option `missing_in`. If the codes are levels, list the column in `columns.categorical`."
        )
        report.warn("partly_labelled", message, [column.name])
        return None
    uses = Counter(text.casefold() for text in texts.values())
    texts = {code: text if uses[text.casefold()] == 1 else f"{text} ({code})" for code, text in texts.items()}
    spelled = [texts.get(label(value), label(value)) for value in values]
    return column.replace_strict(values, spelled, default=None, return_dtype=pl.String)
