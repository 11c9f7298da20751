"""The one table reader, for datasets, feature tables and files to score.

`formats` turns the bytes into a raw table of text, `layout` finds its names and rows, and `columns` types them.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from pathwise.tables.formats.recognition import read_raw
from pathwise.tables.formats.report import ReadReport
from pathwise.tables.limits import ReadLimits
from pathwise.tables.names import match_names
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading.chains import chained, counted
from pathwise.tables.reading.columns import type_columns
from pathwise.tables.reading.layout import Layout, find_layout
from pathwise.tables.table import Table


def read_table(source: bytes | Path, options: ReadOptions | None = None, limits: ReadLimits | None = None) -> Table:
    """Read a table in any supported format and dialect, or refuse it with the cause."""
    options, report = options or ReadOptions(), ReadReport()
    return _typed(read_layout(source, options, limits or ReadLimits(), report), options, report)


def read_numbered(
    source: bytes | Path,
    options: ReadOptions,
    limits: ReadLimits,
    *,
    codes: Iterable[str],
    has_ids: Callable[[Table], bool],
) -> Table:
    """Read a table whose rows are known by their numbers, unless it has ids. An empty row then keeps its place.

    Those of `codes` that the file has are read as they are written.
    """
    report = ReadReport()
    layout = read_layout(source, options, limits, report)
    categorical = [*options.categorical, *match_names(codes, layout.names).values()]
    options = options.model_copy(update={"categorical": categorical})
    table, lines = _typed(layout, options, report), layout.body.lines
    empty = np.array(sorted(set(report.empty_lines)), dtype=np.intp)
    empty = empty[(layout.header_line < empty) & (empty < lines[-1])]
    if options.transpose or not len(empty) or has_ids(table):
        return table
    values = np.insert(table.values, np.searchsorted(lines, empty), np.nan, axis=0)
    return replace(table, values=np.asfortranarray(values))


def _typed(layout: Layout, options: ReadOptions, report: ReadReport) -> Table:
    columns, values = type_columns(layout, options, report)
    chain = None
    if layout.loci:
        numeric = [column.type == "numeric" for column in columns]
        chain = chained(layout.names, layout.loci.chromosomes, np.where(numeric, layout.loci.positions, np.nan))
        chain = chain if chain.features else None
    if chain and layout.loci:
        report.warn(
            "feature_table_made",
            f"The probes were ordered along their chromosomes by {layout.loci.source}. "
            "For another order, send a feature table.",
        )
        report.detected["feature_table"] = counted(chain)
    return Table(columns, values, report.warnings(), report.as_json(), chain)


def read_layout(source: bytes | Path, options: ReadOptions, limits: ReadLimits, report: ReadReport) -> Layout:
    """The table's names and cells, still as text."""
    # A transposed file has a column for each patient, so the limit on columns applies only after it is turned.
    raw_limits = replace(limits, columns=limits.cells) if options.transpose else limits
    raw = read_raw(source, options, raw_limits, report)
    if report.detected["format"] == "geo":  # its samples are in rows already
        options = options.model_copy(update={"transpose": False})
    layout = find_layout(raw, options, report)
    limits.check_shape(layout.body.height + 1, layout.body.width)
    return layout
