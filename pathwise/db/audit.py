"""The audit trail. A change is recorded in its own transaction; predictions arrive in batches from a journal."""

import json
import re
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, fields
from datetime import datetime
from operator import itemgetter
from typing import Any, Literal

import orjson
from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    Double,
    Index,
    Integer,
    String,
    Table,
    Text,
    insert,
    select,
    true,
)
from sqlalchemy.dialects import postgresql, sqlite

from pathwise import logs
from pathwise.db.bulk import unpacked
from pathwise.db.database import Database
from pathwise.db.pagination import Page, read_page
from pathwise.db.schema import Now, Timestamp, metadata, new_id

Action = Literal[
    "prediction",
    "model.promoted",
    "model.fitted",
    "model.imported",
    "model.defined",
    "model.evaluated",
    "model.described",
    "model.retired",
    "evaluation.deleted",
    "alias.removed",
    "job.deleted",
    "model.bound",
    "model.bound_to_dicom",
    "service.published",
    "service.withdrawn",
    "service.feedback",
    "dataset.deleted",
    "data.read",
    "key.created",
    "key.revoked",
    "issuer.registered",
    "issuer.rotated",
    "issuer.removed",
    "outcomes.reported",
    "monitoring.set",
    "patient.erased",
    "audit.expired",
]
Event = dict[str, Any]

PAGE_BYTES = 16 * 2**20

# The `sub` of the request's signed token. Its key id names only the issuer, which signs for all of a hospital's users.
token_subject: ContextVar[str | None] = ContextVar("token_subject", default=None)

# No foreign keys: the trail must outlive whatever it names.
audit_events = Table(
    "audit_events",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("time", Timestamp, nullable=False),
    Column("action", String(32), nullable=False),
    Column("key_id", Text),
    Column("request_id", Text),
    Column("model_id", String(32)),
    Column("model_name", Text),
    Column("model_version", Integer),
    Column("size", Integer, nullable=False),
    Column("detail", Text, nullable=False),
    Column("stored_at", Double),  # by the database's clock; null in the events of 0.1.0
    Index(None, "request_id"),
    Index(None, "action", "id"),
    Index(None, "key_id", "id"),
    Index(None, "model_id", "id"),
    Index(None, "model_name", "id"),
    Index(None, "model_version", "model_name", "id"),
)


@dataclass(frozen=True)
class ModelLabel:
    id: str
    name: str
    version: int


@dataclass(frozen=True)
class AuditRecord:
    id: str
    time: datetime
    action: Action
    key_id: str | None
    request_id: str | None
    model_id: str | None
    model_name: str | None
    model_version: int | None
    size: int
    detail: str  # JSON


@dataclass(frozen=True)
class AuditFilter:
    action: Action | None = None
    key_id: str | None = None
    request_id: str | None = None
    model_name: str | None = None
    model_version: int | None = None
    model_id: str | None = None


_FIELDS = [field.name for field in fields(AuditRecord)]


def new_event(
    *, action: Action, key_id: str | None, model: ModelLabel | None = None, detail: Mapping[str, Any]
) -> Event:
    """A row of the trail. Its id is fixed here, which is why storing it again cannot double it."""
    if subject := token_subject.get():
        detail = {**detail, "token_subject": subject}
    text = orjson.dumps(detail)
    event_id = new_id()
    return {
        "id": event_id,
        "time": int(event_id[:14], 16) / 1e6,
        "action": action,
        "key_id": key_id,
        "request_id": logs.request_id.get(),
        "model_id": model and model.id,
        "model_name": model and model.name,
        "model_version": model and model.version,
        "size": len(text),
        "detail": text.decode(),
    }


def record(
    connection: Connection,
    *,
    action: Action,
    key_id: str | None,
    model: ModelLabel | None = None,
    detail: Mapping[str, Any],
) -> None:
    """Call this inside the transaction that makes the change, so that both land or neither does."""
    event = new_event(action=action, key_id=key_id, model=model, detail=detail)
    connection.execute(insert(audit_events).values(stored_at=Now()), event | {"detail": as_ascii(event["detail"])})


def add_once(connection: Connection, events: Sequence[Event]) -> set[str]:
    """Store the events that are not there yet, and return their ids."""
    columns = [audit_events.c[name] for name in _FIELDS]
    add = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(audit_events)
    rows = unpacked(connection, columns, list(map(itemgetter(*_FIELDS), events)))
    # Sorting keeps two processes that store the same batch from deadlocking. SQLite needs a WHERE before ON CONFLICT.
    rows = rows.add_columns(Now()).where(true()).order_by(rows.selected_columns.id)
    added = add.from_select([*columns, audit_events.c.stored_at], rows).on_conflict_do_nothing()
    if connection.dialect.name != "sqlite":
        return set(connection.scalars(added.returning(audit_events.c.id)))
    # Fetching a row from SQLite waits for the GIL, so ask for the few that are there. It has one writer at a time.
    ids = {event["id"] for event in events}
    known = unpacked(connection, columns[:1], [[one] for one in ids])
    ids -= set(connection.scalars(select(audit_events.c.id).where(audit_events.c.id.in_(known))))
    connection.execute(added)
    return ids


def as_ascii(text: str) -> str:
    """The same JSON, in a form that a database of any encoding takes."""
    return re.sub(r"[^\0-\x7f]+", lambda found: json.dumps(found[0])[1:-1], text)


def page(
    database: Database,
    *,
    matching: AuditFilter,
    since: datetime | None = None,
    until: datetime | None = None,
    cursor: str | None = None,
    limit: int = 100,
) -> Page[AuditRecord]:
    """Newest first. A page ends early rather than hold many large batches of predictions."""
    event = audit_events.c
    conditions = _conditions(matching)
    if since is not None:
        conditions.append(event.id >= first_id_at(since.timestamp()))
    if until is not None:
        conditions.append(event.id < first_id_at(until.timestamp()))
    with database.read() as connection:
        query = select(event.id, event.size).where(*conditions)
        sizes = read_page(connection, query, dict[str, Any], cursor=cursor, limit=limit)
        ids: list[str] = []
        total = 0
        for item in sizes.items:
            total += item["size"]
            if ids and total > PAGE_BYTES:
                break
            ids.append(item["id"])
        rows = connection.execute(
            select(*event[tuple(_FIELDS)]).where(event.id.in_(ids)).order_by(event.id.desc())
        ).mappings()
        return Page([AuditRecord(**row) for row in rows], ids[-1] if len(ids) < len(sizes.items) else sizes.next)


def _conditions(matching: AuditFilter) -> list[ColumnElement[bool]]:
    given = {name: value for name, value in vars(matching).items() if value is not None}
    columns: dict[str, ColumnElement[Any]] = {name: audit_events.c[name] for name in given}
    if given.get("action") == "prediction" and len(given) > 1:
        # Nearly every event is one, but SQLite does not know that. An expression keeps it from choosing this index.
        columns["action"] += ""
    return [columns[name] == value for name, value in given.items()]


def first_id_at(seconds: float) -> str:
    """Ids start with their time, so the primary key serves as the index on time."""
    return f"{min(max(round(seconds * 1e6), 0), 16**14 - 1):014x}".ljust(32, "0")
