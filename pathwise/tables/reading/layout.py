"""From a raw table to column names and rows of data, leaving out what surrounds the table."""

from dataclasses import dataclass, replace

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError, listed
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.names import numbered
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading.annotations import Loci, without_annotations
from pathwise.tables.reading.roles import is_unnamed, names_probes
from pathwise.tables.reading.rows import table_rows, without_dropped


@dataclass(frozen=True)
class Layout:
    names: list[str]
    body: RawTable
    # Whether the first column has no name, as is usual for row names and row numbers.
    unnamed_first: bool
    header_line: int  # or, with no header, the last line of whatever stands above the table
    loci: Loci | None  # for each column, if a file of probes gave them


def find_layout(raw: RawTable, options: ReadOptions, report: ReadReport) -> Layout:
    raw, loci = without_dropped(raw, options, report), None
    if not raw.filled.any():
        raise InvalidInputError("empty_file", "The file is empty. Send a table with at least one row.")
    if raw.named:
        if options.header is False:
            raise InvalidInputError("invalid_option", "This format always names its columns. Omit the option `header`.")
        header = True
    else:
        raw, header = table_rows(raw, options, report)
        raw = _aligned(raw, header or options.transpose, report)
    if options.transpose:
        raw, loci = without_annotations(raw, options, report)
        raw, header = raw.transposed(), options.header is not False
        raw = raw.take_rows(np.flatnonzero(raw.filled.any(axis=1)))
    elif options.annotations is not None:
        raise InvalidInputError("invalid_option", "The option `annotations` needs `transpose=true`.")
    report.detected |= {"header": header, "transposed": options.transpose}

    used = _used_columns(raw, header, report)
    raw = raw.take_columns(used)
    loci = loci and Loci([loci.chromosomes[column] for column in used], loci.positions[used], loci.source)
    written = raw.row(0) if header else [""] * raw.width
    body = raw.take_rows(np.arange(header, raw.height))
    if not body.height or not body.width:
        raise InvalidInputError(
            "no_rows", "The file has column names but no rows. If its one line is data, give the option `header=false`."
        )
    probes = names_probes(written[0])
    if probes and not options.transpose and body.height > 10 * body.width > 30:
        report.warn("probes_in_rows", "The rows look like probes. If so, upload with the option `transpose=true`.")
    if options.column_names:
        written = _given_names(options.column_names, len(written))
    elif not header:
        report.warn(
            "no_header",
            "The file has no row of names, so the columns are column_1, column_2 and so on. "
            "If its first row does hold names, give the option `header=true`. If not, `column_names` names them.",
        )
    unnamed_first = header and (is_unnamed(written[0]) or (probes and options.transpose))
    above = [line for each in report.as_json()["skipped"] if each["what"] == "title_rows" for line in each["lines"]]
    header_line = int(raw.lines[0]) if header else max(above, default=0)
    return Layout(_column_names(written, report), body, unnamed_first, header_line, loci)


def _aligned(raw: RawTable, header: bool, report: ReadReport) -> RawTable:
    """Refuse rows whose cells may have shifted. Blank cells at the end of a row shift nothing."""
    extent = raw.width - raw.filled[:, ::-1].argmax(axis=1)
    first, lengths = int(raw.lengths[0]), raw.lengths[1:]
    named = int(extent[0])
    if header and lengths.size and (lengths == first + 1).all() and named == first and (extent[1:] > first).any():
        row_names = raw.column(0).slice(1)
        if row_names.n_unique() == len(row_names) and not row_names.str.contains(r"^-?[0-9]*[.,][0-9]+$").all():
            report.warn(
                "row_names",
                "The header has one name fewer than the rows have cells, so the first column was read as row names, "
                "as R writes them. If it is the last name that is missing, add it.",
                ["column_1"],
            )
            positions = np.arange(len(raw.cells))
            positions[: raw.width] = np.roll(positions[: raw.width], 1)
            return replace(raw, cells=raw.cells.gather(positions))
    needed = int(extent[extent <= first].max())
    ragged = (raw.lengths < needed) | (extent > first)
    # A comma too many pushes a row's cells along, and the last of them may be blank.
    ragged[1:] |= (
        (lengths > first) & (2 * (lengths > first).sum() < lengths.size) & (not raw.filled[1:, first - 1].all())
    )
    if not ragged.any():
        return raw
    rows = np.flatnonzero(ragged)
    if rows.tolist() == [raw.height - 1] and raw.lengths[-1] < needed:
        raise InvalidInputError(
            "truncated_file",
            f"The last line, {raw.lines[-1]}, has {raw.lengths[-1]} of {needed} cells, so the file looks cut short. "
            "Send it again, or complete or delete that line.",
        )
    raise InvalidInputError(
        "ragged_rows",
        f"Line {raw.lines[0]} has {first} cells, but line {raw.lines[rows[0]]} has {raw.lengths[rows[0]]} "
        f"(lines that differ: {listed(raw.lines[rows].tolist())}). Give each row a cell for every column, and quote "
        "cells that hold the separator. If the table was misread, give the option `separator`, `skip_rows` or "
        "`drop_rows`.",
    )


def _used_columns(raw: RawTable, header: bool, report: ReadReport) -> Indices:
    """The columns with a name or a value. With no header, inner ones stay, since position is the name."""
    used = np.asarray(raw.filled.any(axis=0))
    if header and raw.height > 1:
        # pandas turns a trailing separator into an empty column named like "Unnamed: 5".
        for column in np.flatnonzero(used & ~raw.filled[1:].any(axis=0)).tolist():
            used[column] = not is_unnamed(raw.cells[column])
    elif not header:
        used = np.logical_or.accumulate(used[::-1])[::-1]
    report.skip("empty_columns", "column", np.flatnonzero(~used) + 1)
    return np.flatnonzero(used)


def _given_names(given: list[str], width: int) -> list[str]:
    names = [name.strip() for name in (given[0].split(",") if len(given) == 1 < width else given)]
    if len(names) != width:
        raise InvalidInputError(
            "invalid_option",
            f"The option `column_names` has {len(names)} names for {width} columns. Give one for each.",
        )
    return names


def _column_names(written: list[str], report: ReadReport) -> list[str]:
    names = [
        (name if name.isprintable() else " ".join(name.split())) or f"column_{number}"
        for number, name in enumerate(written, 1)
    ]
    unique = numbered(names)
    if repeated := {old for old, new in zip(names, unique, strict=True) if new != old}:
        message = "Some column names repeat. The first keeps its name, and the others were numbered: _2, _3."
        report.warn("repeated_names", message, [new for old, new in zip(names, unique, strict=True) if old in repeated])
    return unique
