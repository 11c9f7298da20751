"""A table as Parquet bytes.

The matrix is one Parquet column, table column after table column, and the rest is JSON in the file's metadata.
One Parquet column for each of 50,000 features would take far longer to write and to load than the numbers do.
"""

import io
from collections.abc import Sequence
from dataclasses import asdict

import orjson
import polars as pl

from pathwise.errors import ConflictError, Notice
from pathwise.tables.lineage import Change
from pathwise.tables.table import Column, ColumnType, FeatureTable, Table

VERSION = 1
_KEY = "pathwise"


def to_parquet(table: Table) -> bytes:
    description = {
        "version": VERSION,
        "rows": table.rows,
        "columns": list(map(tuple, table.columns)),
        "warnings": table.warnings,
        "detected": dict(table.detected),
        "feature_table": table.feature_table and asdict(table.feature_table),
        "lineage": table.lineage,
    }
    buffer = io.BytesIO()
    pl.DataFrame({"value": table.values.ravel(order="F")}).write_parquet(
        buffer, compression="snappy", statistics=False, metadata={_KEY: orjson.dumps(description).decode()}
    )
    return buffer.getvalue()


def from_parquet(stored: bytes) -> Table:
    description = orjson.loads(pl.read_parquet_metadata(io.BytesIO(stored))[_KEY])
    if description["version"] > VERSION:
        raise ConflictError("newer_format", "This dataset was stored by a newer release of Pathwise. Upgrade this one.")
    columns = tuple(_column(*fields) for fields in description["columns"])
    values = pl.read_parquet(stored)["value"].to_numpy().reshape((description["rows"], len(columns)), order="F")
    features = description["feature_table"]
    return Table(
        columns,
        values,
        tuple(map(Notice.from_json, description["warnings"])),
        description["detected"],
        features and FeatureTable(**{part: tuple(items) for part, items in features.items()}),
        lineage=tuple(Change(**each) for each in description.get("lineage", ())),
    )


def _column(
    name: str, kind: ColumnType, levels: list[str] | None, missing_codes: Sequence[str] = (), label: str | None = None
) -> Column:
    """0.1.0 stored the first three fields."""
    return Column(name, kind, None if levels is None else tuple(levels), tuple(missing_codes), label)
