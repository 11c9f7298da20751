"""From a grid to column names and rows of data, leaving out what surrounds the table."""

from dataclasses import dataclass, replace

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import InvalidInputError, listed
from pathwise.tables.findings import Findings
from pathwise.tables.footer import footer_rows
from pathwise.tables.grid import Grid
from pathwise.tables.header import Head
from pathwise.tables.names import numbered
from pathwise.tables.options import ReadOptions
from pathwise.tables.roles import annotates_probes, is_unnamed, names_probes

_MOST_HEADERS = 10_000


@dataclass(frozen=True)
class Layout:
    names: list[str]
    body: Grid
    # Whether the header passes over the first column, as it does with row names and row numbers.
    unnamed_first: bool


def find_layout(grid: Grid, options: ReadOptions, findings: Findings) -> Layout:
    if not grid.filled.any():
        raise InvalidInputError("empty_file", "The file is empty. Send a table with at least one row.")
    if grid.named:
        if options.header is False:
            raise InvalidInputError("invalid_option", "This format always names its columns. Omit the option `header`.")
        header = True
    else:
        grid, header = _table_rows(grid, options, findings)
        grid = _aligned(grid, header or options.transpose, findings)
    if options.transpose:
        grid, header = _transposed(grid, findings), options.header is not False
    findings.detected |= {"header": header, "transposed": options.transpose}

    grid = _without_empty_columns(grid, header, findings)
    written = grid.row(0) if header else [""] * grid.width
    body = grid.take_rows(np.arange(header, grid.height))
    if not body.height or not body.width:
        raise InvalidInputError(
            "no_rows", "The file has column names but no rows. If its one line is data, give the option `header=false`."
        )
    probes = names_probes(written[0])
    if probes and not options.transpose and body.height > 10 * body.width > 30:
        findings.warn("probes_in_rows", "The rows look like probes. If so, upload with the option `transpose=true`.")
    if not header:
        findings.warn(
            "no_header",
            "The file has no row of names, so the columns are column_1, column_2 and so on. "
            "If its first row does hold names, give the option `header=true`.",
        )
    unnamed_first = header and (is_unnamed(written[0]) or (probes and options.transpose))
    return Layout(_column_names(written, findings), body, unnamed_first)


def _table_rows(grid: Grid, options: ReadOptions, findings: Findings) -> tuple[Grid, bool]:
    """The header, if there is one, and the rows of data."""
    blank = ~grid.filled.any(axis=1)
    findings.skip("blank_rows", "line", grid.lines[blank])
    grid = grid.take_rows(np.flatnonzero(~blank))
    notes = "notes or totals below the table."
    grid = _without(grid, footer_rows(grid, totals=not options.transpose), "footer_rows", notes, findings)

    head = Head(grid)
    start = head.start() if options.skip_rows is None else 0
    header = not options.transpose and (head.holds_names(start) if options.header is None else options.header)
    units = header and head.holds_units(start + 1)
    titles = "titles above the table. If the table starts elsewhere, give the option `skip_rows`."
    grid = _without(grid, np.arange(start), "title_rows", titles, findings)
    if units:
        grid = _without(grid, np.array([1]), "unit_rows", "the columns' units.", findings)
    if grid.width > 1:
        comments = np.flatnonzero((grid.lengths == 1) & grid.column(0).str.starts_with("#").to_numpy())
        grid = _without(grid, comments[comments > 0], "comment_rows", "comments.", findings)
    if header:
        grid = _without(grid, _repeated_headers(grid), "repeated_headers", "the header again.", findings)
    return grid, header


def _without(grid: Grid, rows: Indices, what: str, warning: str, findings: Findings) -> Grid:
    findings.skip(what, "line", grid.lines[rows], warning)
    return grid.take_rows(np.delete(np.arange(grid.height), rows))


def _repeated_headers(grid: Grid) -> Indices:
    """As when files are pasted one below the other."""
    names = grid.row(0)
    column = int(grid.filled[0].argmax())
    suspects = (grid.column(column) == names[column]).arg_true()[1:_MOST_HEADERS].to_list()
    return np.array([row for row in suspects if grid.row(row) == names and grid.width > 1], dtype=np.intp)


def _aligned(grid: Grid, header: bool, findings: Findings) -> Grid:
    """Refuse rows whose cells may have shifted. Blank cells at the end of a row shift nothing."""
    extent = grid.width - grid.filled[:, ::-1].argmax(axis=1)
    first, lengths = int(grid.lengths[0]), grid.lengths[1:]
    named = int(extent[0])
    if header and lengths.size and (lengths == first + 1).all() and named == first and (extent[1:] > first).any():
        row_names = grid.column(0).slice(1)
        if row_names.n_unique() == len(row_names) and not row_names.str.contains(r"^-?[0-9]*[.,][0-9]+$").all():
            findings.warn(
                "row_names",
                "The header has one name fewer than the rows have cells, so the first column was read as row names, "
                "as R writes them. If it is the last name that is missing, add it.",
                ["column_1"],
            )
            positions = np.arange(len(grid.cells))
            positions[: grid.width] = np.roll(positions[: grid.width], 1)
            return replace(grid, cells=grid.cells.gather(positions))
    needed = int(extent[extent <= first].max())
    ragged = (grid.lengths < needed) | (extent > first)
    # A comma too many pushes a row's cells along, and the last of them may be blank.
    ragged[1:] |= (
        (lengths > first) & (2 * (lengths > first).sum() < lengths.size) & (not grid.filled[1:, first - 1].all())
    )
    if not ragged.any():
        return grid
    rows = np.flatnonzero(ragged)
    if rows.tolist() == [grid.height - 1] and grid.lengths[-1] < needed:
        raise InvalidInputError(
            "truncated_file",
            f"The last line, {grid.lines[-1]}, has {grid.lengths[-1]} of {needed} cells, so the file looks cut short. "
            "Send it again, or complete or delete that line.",
        )
    raise InvalidInputError(
        "ragged_rows",
        f"Line {grid.lines[0]} has {first} cells, but line {grid.lines[rows[0]]} has {grid.lengths[rows[0]]} "
        f"(lines that differ: {listed(grid.lines[rows].tolist())}). Give each row a cell for every column, and quote "
        "cells that hold the separator. If the table was misread, give the option `separator` or `skip_rows`.",
    )


def _transposed(grid: Grid, findings: Findings) -> Grid:
    labels = grid.row(0)
    annotations = [column for column in range(1, min(grid.width, 10)) if annotates_probes(labels[column])]
    findings.skip(
        "annotations", "column", [column + 1 for column in annotations], "they describe probes, not patients."
    )
    grid = grid.take_columns(np.delete(np.arange(grid.width), annotations)).transposed()
    return grid.take_rows(np.flatnonzero(grid.filled.any(axis=1)))


def _without_empty_columns(grid: Grid, header: bool, findings: Findings) -> Grid:
    """Drop columns with neither a name nor a value. With no header, inner ones stay, since position is the name."""
    used = np.asarray(grid.filled.any(axis=0))
    if header and grid.height > 1:
        # What pandas makes of a trailing separator.
        for column in np.flatnonzero(used & ~grid.filled[1:].any(axis=0)).tolist():
            used[column] = not is_unnamed(grid.cells[column])
    elif not header:
        used = np.logical_or.accumulate(used[::-1])[::-1]
    findings.skip("empty_columns", "column", np.flatnonzero(~used) + 1)
    return grid.take_columns(np.flatnonzero(used))


def _column_names(written: list[str], findings: Findings) -> list[str]:
    names = [
        (name if name.isprintable() else " ".join(name.split())) or f"column_{number}"
        for number, name in enumerate(written, 1)
    ]
    unique = numbered(names)
    if repeated := {old for old, new in zip(names, unique, strict=True) if new != old}:
        message = "Some column names repeat. The first keeps its name, and the others were numbered: _2, _3."
        findings.warn(
            "repeated_names", message, [new for old, new in zip(names, unique, strict=True) if old in repeated]
        )
    return unique
