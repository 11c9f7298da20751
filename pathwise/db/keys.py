"""API keys. Only a key's digest is stored, and a revoked key keeps its row so that the audit trail can name it."""

import hashlib
import secrets
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Literal

from sqlalchemy import JSON, Column, String, Table, Text, insert, select, update

from pathwise.db import audit
from pathwise.db.database import Database
from pathwise.db.pagination import Page, read_page
from pathwise.db.schema import DEFAULT_PROJECT, Now, Timestamp, metadata, new_id, project_column
from pathwise.errors import NotFoundError

Role = Literal["predict", "train", "admin", "monitor"]

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("digest", String(64), nullable=False, unique=True),
    Column("name", Text, nullable=False),
    Column("role", String(16), nullable=False),
    Column("models", JSON(none_as_null=True)),
    Column("created_at", Timestamp, nullable=False),
    Column("revoked_at", Timestamp),
    project_column(),
    Column("expires_at", Timestamp),
    Column("last_used_at", Timestamp),
)


@dataclass(frozen=True)
class KeyRecord:
    id: str
    name: str
    role: Role
    models: list[str] | None
    created_at: datetime
    revoked_at: datetime | None
    project: str
    expires_at: datetime | None
    last_used_at: datetime | None


_COLUMNS = [api_keys.c[field.name] for field in fields(KeyRecord)]


def digest(key: str) -> str:
    """A key is 256 random bits, so a slow password hash would add nothing but time to each request."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def create(
    database: Database,
    *,
    name: str,
    role: Role,
    models: list[str] | None,
    by: str,
    project: str = DEFAULT_PROJECT,
    expires_at: datetime | None = None,
) -> tuple[KeyRecord, str]:
    """Returns the record and the key itself, which cannot be had again."""
    key = f"pw_{secrets.token_urlsafe(32)}"
    grant = {"id": new_id(), "name": name, "role": role, "models": models, "project": project, "expires_at": expires_at}
    with database.write() as connection:
        added = insert(api_keys).values(digest=digest(key), created_at=Now(), **grant).returning(*_COLUMNS)
        record = KeyRecord(**connection.execute(added).mappings().one())
        audit.record(connection, action="key.created", key_id=by, detail=grant)
    return record, key


def revoke(database: Database, *, key_id: str, by: str) -> KeyRecord:
    """Revoking a key again changes nothing."""
    with database.write() as connection:
        live = update(api_keys).where(api_keys.c.id == key_id, api_keys.c.revoked_at.is_(None))
        changed = connection.execute(live.values(revoked_at=Now())).rowcount
        row = connection.execute(select(*_COLUMNS).where(api_keys.c.id == key_id)).mappings().first()
        if row is None:
            raise NotFoundError("key_not_found", "No key has that id. GET /keys lists them.")
        if changed:
            audit.record(connection, action="key.revoked", key_id=by, detail={"id": key_id, "name": row["name"]})
    return KeyRecord(**row)


def note_use(database: Database, table: Table, *, holder_id: str, seconds_ago: float) -> None:
    """Move the `last_used_at` of a key or an issuer forward, by the database's clock."""
    then, last = Now() - seconds_ago, table.c.last_used_at
    change = update(table).where(table.c.id == holder_id, last.is_(None) | (last < then)).values(last_used_at=then)
    with database.autocommit() as connection:
        connection.execute(change)


def page(database: Database, *, cursor: str | None = None, limit: int = 100) -> Page[KeyRecord]:
    with database.read() as connection:
        return read_page(connection, select(*_COLUMNS), KeyRecord, cursor=cursor, limit=limit)


def live_by_digest(database: Database) -> dict[str, KeyRecord]:
    query = select(api_keys.c.digest, *_COLUMNS).where(api_keys.c.revoked_at.is_(None))
    with database.read() as connection:
        return {row[0]: KeyRecord(*row[1:]) for row in connection.execute(query)}
