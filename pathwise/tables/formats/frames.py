"""Typed columns, as the binary formats hold them, to a raw table."""

import numpy as np
import polars as pl

from pathwise.tables.formats.raw_table import RawTable, trimmed
from pathwise.tables.limits import ReadLimits


def from_columns(columns: list[pl.Series], limits: ReadLimits) -> RawTable:
    limits.check_bytes(sum(map(_size, columns)))
    height, width = len(columns[0]) + 1 if columns else 0, len(columns)
    by_column = [part for column in columns for part in (pl.Series([column.name]), _text(column).rename(""))]
    cells = pl.concat([pl.Series(dtype=pl.String), *by_column], rechunk=True)
    cells = trimmed(cells.fill_null("")).gather(np.arange(height * width).reshape(width, height).T.ravel())
    stored = np.tile(np.array([column.dtype.is_numeric() for column in columns], dtype=bool), (height, 1))
    return RawTable(cells, np.arange(height), np.full(height, width), width, stored, named=True)


def _size(column: pl.Series) -> int:
    """The column's size in bytes, counting every repeat of a text, though the file and Polars hold it only once."""
    if column.dtype in (pl.String, pl.Categorical, pl.Enum, pl.Binary):
        return int(column.cast(pl.String).str.len_bytes().cast(pl.UInt64).sum())
    return int(column.estimated_size())


def _text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Duration:
        return column.dt.to_string("iso")
    return column.cast(pl.String)
