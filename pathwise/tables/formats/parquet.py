"""Parquet. This runs in an isolated process."""

import polars as pl

from pathwise.errors import InvalidInputError, listed
from pathwise.tables.formats.frames import from_columns
from pathwise.tables.formats.raw_table import RawTable
from pathwise.tables.limits import ReadLimits


def load_parquet(data: bytes, limits: ReadLimits) -> RawTable:
    scan = pl.scan_parquet(data)
    schema = scan.collect_schema()
    limits.check_shape(scan.select(pl.len()).collect().item() + 1, len(schema))
    if nested := [name for name, kind in schema.items() if kind.is_nested()]:
        raise InvalidInputError(
            "nested_values", f"These columns hold lists or records: {listed(nested)}. Flatten or remove them.", nested
        )
    return from_columns(scan.collect().get_columns(), limits)
