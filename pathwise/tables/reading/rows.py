"""Which rows are the header and the patients. Every other row is skipped with a warning that gives its line."""

import numpy as np

from pathwise.arrays import Indices, Mask
from pathwise.errors import InvalidInputError
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.options import ReadOptions, line_ranges
from pathwise.tables.reading.appendix import doubts_last_row, legend_rows, statistic_rows
from pathwise.tables.reading.footer import footer_rows
from pathwise.tables.reading.header import TopRows
from pathwise.tables.reading.likeness import Patients
from pathwise.tables.reading.preamble import counts_along, description_rows, marked_header

_MOST_HEADERS = 10_000


def without_dropped(raw: RawTable, options: ReadOptions, report: ReadReport) -> RawTable:
    if not options.drop_rows:
        return raw
    last = int(raw.lines.max(initial=0))
    if any(lines.start > last for lines in line_ranges(options.drop_rows)):
        raise InvalidInputError("invalid_option", f"The option `drop_rows` goes past the last line, which is {last}.")
    dropped = _among(raw.lines, options.drop_rows)
    dropped[:1] &= not raw.named
    report.skip("dropped_rows", "line", raw.lines[dropped])
    return raw.take_rows(np.flatnonzero(~dropped))


def table_rows(raw: RawTable, options: ReadOptions, report: ReadReport) -> tuple[RawTable, bool]:
    """The header, if there is one, and the rows of data."""

    def without(raw: RawTable, rows: Indices, what: str, reason: str) -> RawTable:
        rows = rows[~_among(raw.lines[rows], options.keep_rows)]
        report.skip(what, "line", raw.lines[rows], f"{reason}. To keep a line, give the option `keep_rows`.")
        return raw.take_rows(np.delete(np.arange(raw.height), rows)) if len(rows) else raw

    blank = ~raw.filled.any(axis=1)
    report.skip("blank_rows", "line", raw.lines[blank])
    report.empty_lines += raw.lines[blank & (raw.lengths > 1)].tolist()
    raw = raw.take_rows(np.flatnonzero(~blank))
    raw = without(raw, footer_rows(raw, totals=not options.transpose), "footer_rows", "notes or totals below the table")

    top = TopRows(raw)
    marked = None if options.transpose or options.header is False else marked_header(raw)
    start = 0 if options.skip_rows is not None else top.start() if marked is None else marked
    header = not options.transpose and (
        (start == marked or top.holds_names(start)) if options.header is None else options.header
    )
    titles = "titles above the table. If the table starts elsewhere, give the option `skip_rows`."
    report.skip("title_rows", "line", raw.lines[:start], titles)
    raw = raw.take_rows(np.arange(start, raw.height))
    if header and top.holds_units(start + 1):
        raw = without(raw, np.array([1]), "unit_rows", "the columns' units")
    if raw.width > 1:
        single = np.flatnonzero(raw.lengths == 1)
        comments = single[raw.cells.gather(single * raw.width).str.starts_with("#").to_numpy()]
        raw = without(raw, comments[comments > 0], "comment_rows", "comments")
    if header:
        raw = without(raw, _repeated_headers(raw), "repeated_headers", "the header again")
    if header and raw.width > 1 and raw.height > 2:
        patients = Patients(raw)
        for find, what, reason in (
            (description_rows, "description_rows", "a description of the columns, not a patient"),
            (legend_rows, "legend_rows", "a legend below the table"),
            (statistic_rows, "statistic_rows", "statistics, such as maxima, of the rows above"),
        ):
            if (raw := without(raw, find(patients), what, reason)) is not patients.raw:
                patients = Patients(raw)
        doubts = [raw.height > 2 and raw.width > 4 and counts_along(patients.cells(1)), doubts_last_row(patients)]
        lines = raw.lines[[min(1, raw.height - 1), -1]][doubts]
        for line in lines[~_among(lines, options.keep_rows)]:
            report.warn(
                "doubtful_rows",
                f"Line {line} was read as a patient, but may be a summary, a note or the columns' numbers. "
                "Say which with the option `drop_rows` or `keep_rows`.",
            )
    return raw, header


def _among(lines: Indices, option: list[str]) -> Mask:
    named = np.zeros(len(lines), dtype=bool)
    for each in line_ranges(option):
        named[np.searchsorted(lines, each.start) : np.searchsorted(lines, each.stop)] = True
    return named


def _repeated_headers(raw: RawTable) -> Indices:
    """The rows that repeat the header, as happens when files are pasted one below the other."""
    names = raw.row(0)
    column = int(raw.filled[0].argmax())
    suspects = (raw.column(column) == names[column]).arg_true()[1:_MOST_HEADERS].to_list()
    return np.array([row for row in suspects if raw.row(row) == names and raw.width > 1], dtype=np.intp)
