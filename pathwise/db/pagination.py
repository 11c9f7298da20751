"""Lists, newest first, one page at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sqlalchemy import Connection, Select

from pathwise.db.schema import ID
from pathwise.errors import InvalidInputError

Record = TypeVar("Record")


@dataclass(frozen=True)
class Page(Generic[Record]):
    items: list[Record]
    next: str | None


def read_page(
    connection: Connection, query: Select[Any], record: Callable[..., Record], *, cursor: str | None, limit: int
) -> Page[Record]:
    """Page by the query's `id` column, so that rows added meanwhile shift nothing."""
    id_column = query.selected_columns["id"]
    if cursor is not None:
        if not ID.fullmatch(cursor):
            raise InvalidInputError("invalid_cursor", "The cursor is not valid. Send the `next` of the page before.")
        query = query.where(id_column < cursor)
    rows = connection.execute(query.order_by(id_column.desc()).limit(limit + 1)).mappings().all()
    return Page([record(**row) for row in rows[:limit]], rows[limit - 1]["id"] if len(rows) > limit else None)
