"""A GEO series matrix. Each sample becomes a row: its accession, its characteristics, and then its probes."""

import csv
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import polars as pl

from pathwise.errors import InvalidInputError, listed
from pathwise.tables.formats.delimited import read_delimited
from pathwise.tables.formats.raw_table import RawTable, trimmed
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.limits import ReadLimits
from pathwise.tables.names import name_key
from pathwise.tables.options import ReadOptions

SERIES_START = re.compile(rb'\s*+"?!(?:Series|Sample)_')
_BEGIN, _END = b"!series_matrix_table_begin", b"!series_matrix_table_end"
_CHARACTERISTIC = re.compile(r"([^:]{1,100}):(?:\s+|$)(.*)|([^:0-9][^:=]{0,60})[:=](.*)", re.DOTALL)
_NEXT_CHARACTERISTIC = re.compile(r";\s*(?=[^;:]{1,100}: )")


def read_series_matrix(text: bytes, limits: ReadLimits, report: ReadReport) -> RawTable:
    report.detected["format"] = "geo"
    head, begun, rest = text.partition(_BEGIN)
    values, ended, _ = rest.rpartition(_END)
    if not begun or not ended:
        raise InvalidInputError(
            "truncated_file", f"The GEO series matrix has no line {_END.decode()}, so it is cut short. Send it again."
        )
    # A spreadsheet may have saved the file again, with another separator.
    separator = found[1].decode() if (found := re.match(rb'\s*"?!\w+"?([,;])', text)) else "\t"
    options = ReadOptions(separator=separator, skip_rows=head.count(b"\n") + 1)
    probes = read_delimited(text[: len(head + begun + values.rstrip(b'"'))], options, _turned(limits), ReadReport())
    probes = probes.take_rows(np.flatnonzero(probes.filled.any(axis=1)))
    if not probes.height:
        raise InvalidInputError("no_rows", "The GEO series matrix names no sample. Download it again.")
    if (ragged := probes.lengths != probes.lengths[0]).any():
        lines = listed(probes.lines[ragged].tolist())
        raise InvalidInputError(
            "ragged_rows", f"These lines lack a cell for each sample: {lines}. Send the file again."
        )
    accessions = probes.row(0)[1:]
    described = _descriptions(head.decode(), separator, len(accessions))
    limits.check_shape(probes.width, probes.height + len(described))
    top = ["sample_id", *accessions, *(cell for name, cells in described.items() for cell in (name, *cells))]
    cells = pl.concat([trimmed(pl.Series(top)), probes.cells.slice(probes.width)])
    height = probes.height + len(described)
    turned = RawTable(cells, np.arange(height), np.full(height, probes.width), probes.width, named=True).transposed()
    return replace(turned, lines=np.arange(turned.height))


def _turned(limits: ReadLimits) -> ReadLimits:
    return replace(limits, columns=limits.cells)


def _descriptions(head: str, separator: str, samples: int) -> dict[str, list[str]]:
    """Characteristics go by their own names, since one line may hold different ones for different samples."""
    columns: dict[str, list[str]] = defaultdict(lambda: [""] * samples)
    spelling: dict[str, str] = {}
    lines = (line for line in head.split("\n") if line.lstrip('"').startswith("!Sample_"))
    for line in lines:
        field, *cells = next(csv.reader([line], delimiter=separator))
        field, cells = field.removeprefix("!Sample_"), cells[:samples]
        if field.startswith(("title", "source_name")) and len(set(cells)) > 1:
            columns[field.removesuffix("_ch1")][: len(cells)] = cells
        elif field.startswith("characteristics"):
            channel = field.removeprefix("characteristics").replace("_ch1", "")
            for sample, cell in enumerate(cells):
                for part in filter(None, _NEXT_CHARACTERISTIC.split(cell)):
                    found = _CHARACTERISTIC.fullmatch(part)
                    name, value = filter(lambda text: text is not None, found.groups()) if found else (field, part)
                    name = spelling.setdefault(name_key(name), name.strip()) + channel * bool(found)
                    # A sample may give one name twice.
                    names = (name if repeat == 1 else f"{name}_{repeat}" for repeat in range(1, len(columns) + 2))
                    columns[next(each for each in names if not columns[each][sample])][sample] = value
    return columns
