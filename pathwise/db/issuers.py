"""The issuers whose signed tokens are accepted, and the tokens that may not come a second time."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Column, Index, String, Table, Text, delete, insert, select, update
from sqlalchemy.dialects import postgresql, sqlite

from pathwise.db import audit
from pathwise.db.database import Database
from pathwise.db.keys import Role, digest
from pathwise.db.pagination import Page, read_page
from pathwise.db.schema import Now, Timestamp, metadata, new_id, project_column
from pathwise.errors import ConflictError, NotFoundError

# A removed issuer keeps its row, so that the audit trail can name it.
token_issuers = Table(
    "token_issuers",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("issuer", Text, nullable=False),
    Column("tenant", Text),
    Column("audience", Text, nullable=False),
    Column("keys", JSON, nullable=False),
    Column("role", String(16), nullable=False),
    Column("models", JSON(none_as_null=True)),
    project_column(),
    Column("created_at", Timestamp, nullable=False),
    Column("last_used_at", Timestamp),
    Column("revoked_at", Timestamp),
)

spent_tokens = Table(
    "spent_tokens",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("expires_at", Timestamp, nullable=False),
    Index(None, "expires_at"),
)


@dataclass(frozen=True)
class IssuerRecord:
    """`keys` are public JSON Web Keys."""

    id: str
    issuer: str
    tenant: str | None
    audience: str
    keys: list[dict[str, str]]
    role: Role
    models: list[str] | None
    project: str
    created_at: datetime
    last_used_at: datetime | None
    revoked_at: datetime | None


_COLUMNS = [token_issuers.c[field.name] for field in fields(IssuerRecord)]
_LIVE = token_issuers.c.revoked_at.is_(None)


def register(database: Database, *, issuer: str, tenant: str | None, by: str, **grant: Any) -> IssuerRecord:
    row = {"id": new_id(), "issuer": issuer, "tenant": tenant, **grant}
    with database.write_locked("issuers") as connection:
        same = (token_issuers.c.issuer == issuer) & (token_issuers.c.tenant == tenant)
        if existing := connection.scalar(select(token_issuers.c.id).where(same, _LIVE)):
            raise ConflictError(
                "issuer_exists",
                f"That issuer is registered as {existing}. Give it new keys with PUT /issuers/{existing}/keys, "
                "or remove it first.",
            )
        added = connection.execute(insert(token_issuers).values(created_at=Now(), **row).returning(*_COLUMNS))
        record = IssuerRecord(*added.one())
        audit.record(connection, action="issuer.registered", key_id=by, detail=row)
    return record


def rotate(database: Database, *, issuer_id: str, keys: list[dict[str, str]], by: str) -> IssuerRecord:
    with database.write_locked("issuers") as connection:
        if _get(database, issuer_id).revoked_at:
            raise ConflictError("issuer_removed", "That issuer has been removed. Register it again.")
        connection.execute(update(token_issuers).where(token_issuers.c.id == issuer_id).values({"keys": keys}))
        audit.record(connection, action="issuer.rotated", key_id=by, detail={"id": issuer_id, "keys": keys})
        return _get(database, issuer_id)


def remove(database: Database, *, issuer_id: str, by: str) -> IssuerRecord:
    """Removing an issuer again changes nothing."""
    with database.write_locked("issuers") as connection:
        record = _get(database, issuer_id)
        if record.revoked_at is None:
            connection.execute(update(token_issuers).where(token_issuers.c.id == issuer_id).values(revoked_at=Now()))
            detail = {"id": issuer_id, "issuer": record.issuer}
            audit.record(connection, action="issuer.removed", key_id=by, detail=detail)
        return _get(database, issuer_id)


def page(database: Database, *, cursor: str | None = None, limit: int = 100) -> Page[IssuerRecord]:
    with database.read() as connection:
        return read_page(connection, select(*_COLUMNS), IssuerRecord, cursor=cursor, limit=limit)


def live(database: Database) -> list[IssuerRecord]:
    with database.read() as connection:
        return [IssuerRecord(*row) for row in connection.execute(select(*_COLUMNS).where(_LIVE))]


def spend(database: Database, *, issuer: str, token_id: str, expires_at: float) -> bool:
    """True the first time that any process sees this token.

    The database's clock decides both when a token is forgotten and whether it is still live, so an API host whose
    clock is slow cannot accept a forgotten one again.
    """
    add = (sqlite.insert if database.embedded else postgresql.insert)(spent_tokens)
    new = add.values(digest=digest(repr((issuer, token_id))), expires_at=expires_at).on_conflict_do_nothing()
    with database.autocommit() as connection:
        return any(connection.scalars(new.returning(spent_tokens.c.expires_at > Now())).all())


def forget_expired_tokens(database: Database) -> None:
    expired = spent_tokens.c.expires_at < Now()
    with database.autocommit() as connection:
        if connection.scalar(select(spent_tokens.c.digest).where(expired).limit(1)):  # spares SQLite's write lock
            connection.execute(delete(spent_tokens).where(expired))


def _get(database: Database, issuer_id: str) -> IssuerRecord:
    with database.read() as connection:
        row = connection.execute(select(*_COLUMNS).where(token_issuers.c.id == issuer_id)).first()
    if row is None:
        raise NotFoundError("issuer_not_found", "No issuer has that id. GET /issuers lists them.")
    return IssuerRecord(*row)
