"""CSV, TSV and space-separated text."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import polars as pl

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError
from pathwise.tables.formats.raw_table import RawTable, from_ragged, trimmed
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.formats.separator import detect_separator
from pathwise.tables.limits import ReadLimits
from pathwise.tables.options import ReadOptions

_BLOCK_BYTES = 1 << 22
_DECLARATION = re.compile(rb'"?sep=([^\w\n"\x80-\xff])"?[,;\t ]*\n', re.IGNORECASE)
# Stands in as the separator of a file that has one column. The decoder lets no NUL through.
_NO_SEPARATOR = "\0"


class _Rows(NamedTuple):
    cells: pl.Series
    lines: Indices
    lengths: Indices
    next_line: int


def read_delimited(text: bytes, options: ReadOptions, limits: ReadLimits, report: ReadReport) -> RawTable:
    declared = _DECLARATION.match(text)
    skipped = max(options.skip_rows or 0, 1 if declared else 0)
    if skipped:
        report.skip("leading_lines", "line", range(1, min(skipped, text.count(b"\n")) + 1))
        text = b"".join(text.split(b"\n", skipped)[skipped:])
    separator = options.separator or (declared[1].decode() if declared else detect_separator(text))
    report.detected["separator"] = separator

    if separator is None and b'""' in text:  # the way to write an empty row of one column
        report.empty_lines += [line for line, row in enumerate(text.split(b"\n"), skipped + 1) if row == b'""']

    _check_before_splitting(text, separator or _NO_SEPARATOR, skipped + 1, limits)
    parts = [_Rows(pl.Series(dtype=pl.String), np.empty(0, np.intp), np.empty(0, np.intp), 1)]
    parts += _split(text, separator or _NO_SEPARATOR, skipped + 1, limits)
    cells, lines, lengths, _ = zip(*parts, strict=True)
    return from_ragged(pl.concat(cells), np.concatenate(lines), np.concatenate(lengths), limits)


def _check_before_splitting(text: bytes, separator: str, line: int, limits: ReadLimits) -> None:
    """Cells take several times the memory of their text, so a table with too many is refused before any is kept."""
    if len(text) <= limits.cells:
        return
    lines = text.count(b"\n") + (not text.endswith(b"\n"))
    most = lines + text.count(separator.encode()) + (text.count(b"\t") if separator == " " else 0)
    if most <= limits.cells:
        return
    if separator != " " and b'"' not in text:
        limits.check_shape(lines, -(-most // lines))
    else:  # only splitting tells which separators count
        deque(_split(text, separator, line, limits), maxlen=0)


def _split(text: bytes, separator: str, line: int, limits: ReadLimits) -> Iterator[_Rows]:
    """Split block by block, which bounds the memory that is spent before a limit is seen."""
    start = height = width = 0
    while start < len(text):
        end = _block_end(text, start)
        if end - start > 2 * _BLOCK_BYTES:  # it ends in one enormous line
            longest = text[text.rfind(b"\n", 0, end - 1) + 1 : end]
            gaps = islice(
                re.finditer(re.escape(separator.encode()) + b"+" * (separator == " "), longest), limits.columns + 1
            )
            limits.check_shape(1, sum(1 for _ in gaps))
        rows = None if separator == " " else _split_plainly(text[start:end], separator, line)
        while rows is None and (rows := _split_quoted(text[start:end], separator, line, end == len(text))) is None:
            # The block ended inside a quoted line break.
            end = _block_end(text, end)
        height, width = height + len(rows.lines), max(width, int(rows.lengths.max(initial=0)))
        limits.check_shape(height, width)
        yield rows
        start, line = end, rows.next_line


def _block_end(text: bytes, start: int) -> int:
    return text.find(b"\n", start + _BLOCK_BYTES) + 1 or len(text)


def _split_plainly(block: bytes, separator: str, line: int) -> _Rows | None:
    """Split at every separator and line end. Gives None if quotes protect any of them."""
    rows = pl.Series(block.removesuffix(b"\n").decode().split("\n"), dtype=pl.String).str.split(separator)
    lengths = rows.list.len().to_numpy().astype(np.intp)
    cells = rows.explode()
    # The split reserves room for a cell at every byte, which a cap on memory counts. A copy has its true size.
    cells = cells.gather(np.arange(len(cells), dtype=np.uint32))
    spaced = not block.isascii() or b" " in block or (separator != "\t" and b"\t" in block)
    if spaced:
        cells = trimmed(cells)
    if b'"' in block:
        quoted = cells.str.starts_with('"') & cells.str.ends_with('"') & (cells.str.len_bytes() > 1)
        if 2 * quoted.sum() != block.count(b'"'):
            return None
        cells = cells.str.strip_chars('"')
        if spaced:
            cells = trimmed(cells)
    return _Rows(cells, np.arange(len(lengths)) + line, lengths, line + len(lengths))


def _split_quoted(block: bytes, separator: str, line: int, last: bool) -> _Rows | None:
    """Split by the rules of CSV. Gives None if the block ends inside quotes."""
    text = block.removesuffix(b"\n").decode()
    if separator == " ":
        lines = [each.replace("\t", " ").strip() + "\n" for each in text.split("\n")]
    else:
        padding = "[ ]" if separator == "\t" else "[ \t]"
        text = re.sub(f'"{padding}+(?={re.escape(separator)}|\n|$)', '"', text)
        lines = [each + "\n" for each in text.split("\n")]
    # Strict, because otherwise one stray quote would swallow the rows after it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows, starts = [], [line]
    try:
        for row in reader:
            rows.append(row or [""])
            starts.append(line + reader.line_num)
    except csv.Error as error:
        if not last and "end of data" in str(error):
            return None
        raise InvalidInputError(
            "unbalanced_quotes",
            f"A quote that opens on line {starts[-1]} is not closed at the end of its cell, or the cell is enormous. "
            'The file may be cut short. Inside a quoted cell, write a quote as two ("").',
        ) from None
    cells = trimmed(pl.Series(list(chain.from_iterable(rows)), dtype=pl.String))
    if '="' in text:
        # Some exports write ="007", so that Excel keeps the leading zeros.
        cells = cells.str.replace(r'^="([^"]*)"$', "$1")
    return _Rows(cells, np.array(starts[:-1], dtype=np.intp), np.array(list(map(len, rows)), dtype=np.intp), starts[-1])
