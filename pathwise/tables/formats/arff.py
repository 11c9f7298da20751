"""ARFF, as Weka and OpenML write it: a declaration for each column, and then the rows."""

import re
from itertools import chain

import numpy as np
import polars as pl

from pathwise.errors import InvalidInputError
from pathwise.tables.formats.raw_table import RawTable, trimmed
from pathwise.tables.formats.report import Declared, ReadReport
from pathwise.tables.limits import ReadLimits

ARFF_START = re.compile(rb"(?:\s++|%[^\n]*+)*+@relation\s", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_CELL = re.compile(rf"[ \t]*+((?:[0-9]++\s++)?(?:{_QUOTED})|[^,\t%]*+) *+([,\t]|%.*|$)")
_NOT_PLAIN = re.compile(r"""['"%\t]""")


def read_arff(text: bytes, limits: ReadLimits, report: ReadReport) -> RawTable:
    report.detected["format"] = "arff"
    limits.check_shape(text.count(b"\n") // 2, 1)
    every = enumerate(map(str.strip, text.decode().split("\n")), 1)
    lines = ((number, line) for number, line in every if line and not line.startswith("%"))
    names, zeros = [], []
    for number, line in lines:
        if line.lower().startswith("@data"):
            break
        if found := _ATTRIBUTE.match(line):
            name, kind = _unquoted(found[1]), found[2]
            if kind.lower().startswith("relational"):
                raise InvalidInputError("nested_values", f"Column {name!r} holds tables. Flatten or remove it.", [name])
            nominal = kind.startswith("{")
            names.append(name)
            # A sparse row leaves out zeros, and a nominal column's zero is its first level.
            zeros.append(_unquoted(_cells(kind[1:].rpartition("}")[0], number)[0]) if nominal else "0")
            report.declared[name] = Declared(categorical=nominal)
    rows, numbers = [names], [0]
    for number, line in lines:
        limits.check_shape(len(rows) + 1, len(names))
        rows.append(_sparse(line, number, zeros) if line.startswith("{") else _dense(line, number, len(names)))
        numbers.append(number)
    cells = trimmed(pl.Series(list(chain.from_iterable(rows)), dtype=pl.String))
    return RawTable(cells, np.array(numbers), np.full(len(rows), len(names)), len(names), named=True)


def _dense(line: str, number: int, width: int) -> list[str]:
    cells = list(map(_unquoted, _cells(line, number))) if _NOT_PLAIN.search(line) else line.split(",")
    if len(cells) == 1 < width:
        cells = line.split()
    if len(cells) > width and not any(cells[width:]):
        del cells[width:]
    if len(cells) != width:
        raise _malformed(number, f"has {len(cells)} cells for {width} attributes")
    return cells


def _sparse(line: str, number: int, zeros: list[str]) -> list[str]:
    row, (inside, brace, _) = zeros.copy(), line[1:].rpartition("}")
    if not brace or re.search(r"\}\s*,\s*\{", inside):
        raise _malformed(number, "is cut short or has a weight")
    for cell in filter(None, _cells(inside, number)):
        index, _, value = cell.partition(" ")
        if not (index.isdecimal() and len(index) < 10 and int(index) < len(row)):
            raise _malformed(number, "names an attribute that is not declared")
        row[int(index)] = _unquoted(value.strip())
    return row


def _cells(line: str, number: int) -> list[str]:
    cells, position = [], 0
    while found := _CELL.match(line, position):
        cells.append(found[1].strip())
        if found[2] not in (",", "\t"):
            return cells
        position = found.end()
    raise _malformed(number, "has text after a closing quote")


def _unquoted(cell: str) -> str:
    quoted = len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\""
    return re.sub(r"\\(.)", lambda escape: " " if escape[1] in "nrt" else escape[1], cell[1:-1]) if quoted else cell


def _malformed(number: int, fault: str) -> InvalidInputError:
    return InvalidInputError("ragged_rows", f"Line {number} of the ARFF file {fault}. Correct it, or export it again.")
