"""Large values, kept in the database in pieces so that workers need no shared disk."""

from collections.abc import Mapping
from io import BytesIO

from sqlalchemy import Connection, bindparam, delete, func, insert, select

from pathwise.db.database import Database
from pathwise.db.schema import chunks

CHUNK_BYTES = 4 * 2**20

_PIECE = select(chunks.c.content).where(*(column == bindparam(column.name) for column in chunks.primary_key))


def write(connection: Connection, *, owner_id: str, contents: Mapping[str, bytes]) -> None:
    for kind, content in contents.items():
        # The last piece is always short, even if that makes it empty: it tells a reader that the value is whole.
        for position, start in enumerate(range(0, len(content) + 1, CHUNK_BYTES)):
            piece = content[start : start + CHUNK_BYTES]
            connection.execute(
                insert(chunks), {"owner_id": owner_id, "kind": kind, "position": position, "content": piece}
            )


def read(connection: Connection, *, owner_id: str, kind: str) -> bytes | None:
    """The whole value, or None when it is not there or is deleted while it is being read."""
    whole = BytesIO()
    # One piece a query, since a driver holds a whole result in memory, and PostgreSQL's doubles it as hex.
    while True:
        piece = connection.scalar(_PIECE, {"owner_id": owner_id, "kind": kind, "position": whole.tell() // CHUNK_BYTES})
        if piece is None:
            return None
        whole.write(piece)
        if len(piece) < CHUNK_BYTES:
            return whole.getvalue()


def size(database: Database, *, owner_id: str, kind: str) -> int:
    query = select(func.sum(func.length(chunks.c.content))).where(chunks.c.owner_id == owner_id, chunks.c.kind == kind)
    with database.read() as connection:
        return int(connection.scalar(query) or 0)


def remove(connection: Connection, *, owner_id: str, kind: str) -> None:
    connection.execute(delete(chunks).where(chunks.c.owner_id == owner_id, chunks.c.kind == kind))
