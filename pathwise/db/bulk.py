"""Many rows in one statement. The database unpacks them from JSON: row by row, each would wait for the GIL."""

from collections.abc import Sequence
from typing import Any

import orjson
from sqlalchemy import (
    JSON,
    Column,
    ColumnElement,
    Connection,
    Double,
    Integer,
    Select,
    String,
    Text,
    cast,
    column,
    func,
    literal,
    select,
)
from sqlalchemy.dialects import postgresql

ROWS_AT_ONCE = 2000


def unpacked(connection: Connection, columns: Sequence[Column[Any]], rows: Sequence[Sequence[Any]]) -> Select[Any]:
    """A query that gives these rows, under the names and types of these columns."""
    text, value = literal(orjson.dumps(rows).decode(), Text), column("value", JSON)
    if connection.dialect.name == "sqlite":
        elements = func.json_each(text).table_valued(value)
    else:
        elements = func.jsonb_array_elements(cast(text, postgresql.JSONB)).table_valued(value)

    def field(place: int, target: Column[Any]) -> ColumnElement[Any]:
        cell = elements.c.value[place]
        if not isinstance(target.type, String | Integer):  # as text, SQLite would cut it to 15 digits
            return cast(cell.as_float(), Double)
        return cast(cell.as_string(), target.type if isinstance(target.type, Integer) else Text)

    return select(*(field(place, target).label(target.name) for place, target in enumerate(columns)))


def in_parts(items: Sequence[Any]) -> list[Sequence[Any]]:
    return [items[start : start + ROWS_AT_ONCE] for start in range(0, len(items), ROWS_AT_ONCE)]
