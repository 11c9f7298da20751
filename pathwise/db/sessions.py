"""Browser sessions, and the links that open one. A row holds digests only: neither the token nor the key."""

import secrets
from typing import Literal

from sqlalchemy import Column, ColumnElement, String, Table, delete, insert, select

from pathwise.db.database import Database
from pathwise.db.keys import digest
from pathwise.db.schema import Now, Timestamp, metadata

Kind = Literal["link", "session"]

LINK_SECONDS = 15 * 60
SESSION_SECONDS = 12 * 60 * 60

web_sessions = Table(
    "web_sessions",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("kind", String(16), nullable=False),
    Column("key_digest", String(64), nullable=False),
    Column("expires_at", Timestamp, nullable=False),
)


def create_link(database: Database, *, key: str) -> str:
    """A token that signs a browser in once, so that a printed link need not hold the key."""
    return _add(database, "link", digest(key), LINK_SECONDS)


def use_link(database: Database, *, token: str) -> str | None:
    """Spend a link. Returns its key's digest, or None if it was spent already or has expired."""
    with database.write() as connection:
        spend = delete(web_sessions).where(_live("link", token)).returning(web_sessions.c.key_digest)
        key_digest: str | None = connection.scalar(spend)
    return key_digest


def begin(database: Database, *, key_digest: str) -> str:
    return _add(database, "session", key_digest, SESSION_SECONDS)


def key_digest_of(database: Database, *, token: str) -> str | None:
    with database.read() as connection:
        key_digest: str | None = connection.scalar(select(web_sessions.c.key_digest).where(_live("session", token)))
    return key_digest


def end(database: Database, *, token: str) -> None:
    with database.write() as connection:
        connection.execute(delete(web_sessions).where(_live("session", token)))


def _add(database: Database, kind: Kind, key_digest: str, seconds: int) -> str:
    token = secrets.token_urlsafe(24)
    with database.write() as connection:
        connection.execute(delete(web_sessions).where(web_sessions.c.expires_at < Now()))
        connection.execute(
            insert(web_sessions).values(expires_at=Now() + seconds),
            {"digest": digest(token), "kind": kind, "key_digest": key_digest},
        )
    return token


def _live(kind: Kind, token: str) -> ColumnElement[bool]:
    row = web_sessions.c
    return (row.digest == digest(token)) & (row.kind == kind) & (row.expires_at > Now())
