"""The audit trail. A change is recorded in its own transaction; predictions arrive in batches from a journal."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import orjson
from sqlalchemy import (
    JSON,
    Column,
    Connection,
    Index,
    Integer,
    String,
    Table,
    Text,
    cast,
    column,
    delete,
    func,
    insert,
    literal,
    select,
    true,
)
from sqlalchemy.dialects import postgresql, sqlite

from pathwise import logs
from pathwise.db.database import Database
from pathwise.db.pagination import Page, read_page
from pathwise.db.schema import Timestamp, metadata, new_id

Action = Literal[
    "prediction",
    "model.promoted",
    "model.fitted",
    "model.imported",
    "model.defined",
    "model.retired",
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
    "audit.expired",
]

PAGE_BYTES = 16 * 2**20
DELETED_AT_ONCE = 5000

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
    Index(None, "request_id"),
    Index(None, "action", "id"),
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


def new_event(
    *, action: Action, key_id: str | None, model: ModelLabel | None = None, detail: Mapping[str, Any]
) -> dict[str, Any]:
    """A row of the trail. Its id is fixed here, which is why storing it again cannot double it."""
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
    connection.execute(insert(audit_events), new_event(action=action, key_id=key_id, model=model, detail=detail))


def add_once(database: Database, *, events: str) -> None:
    """Store a JSON array of events, skipping those that are there already.

    The database unpacks the array. Inserting row by row would wait for the GIL after every row.
    """
    value = column("value", JSON)
    if database.embedded:
        add: sqlite.Insert | postgresql.Insert = sqlite.insert(audit_events)
        elements = func.json_each(events).table_valued(value)
    else:
        add = postgresql.insert(audit_events)
        elements = func.jsonb_array_elements(cast(literal(events, Text), postgresql.JSONB)).table_valued(value)
    fields = [(elements.c.value[target.name], isinstance(target.type, String)) for target in audit_events.c]
    values = [field.as_string() if is_text else field.as_float() for field, is_text in fields]
    # Sorting keeps two processes that store the same batch from deadlocking. SQLite needs a WHERE before ON CONFLICT.
    rows = select(*values).where(true()).order_by(values[0])
    with database.write() as connection:
        connection.execute(add.from_select(list(audit_events.c), rows).on_conflict_do_nothing())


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
    conditions = [event[name] == value for name, value in vars(matching).items() if value is not None]
    if since is not None:
        conditions.append(event.id >= _first_id_at(since.timestamp()))
    if until is not None:
        conditions.append(event.id < _first_id_at(until.timestamp()))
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
        rows = connection.execute(select(audit_events).where(event.id.in_(ids)).order_by(event.id.desc())).mappings()
        return Page([AuditRecord(**row) for row in rows], ids[-1] if len(ids) < len(sizes.items) else sizes.next)


def expire(database: Database, *, days: float) -> bool:
    """Delete some events that are past their retention, and record that. Returns whether more may be waiting."""
    event = audit_events.c
    old = select(event.id).where(event.id < _first_id_at(time.time() - days * 86400)).limit(DELETED_AT_ONCE)
    with database.write_locked("audit retention") as connection:
        actions = connection.scalars(delete(audit_events).where(event.id.in_(old)).returning(event.action)).all()
        if set(actions) - {"audit.expired"}:
            record(connection, action="audit.expired", key_id=None, detail={"events": len(actions), "days": days})
    return len(actions) == DELETED_AT_ONCE


def _first_id_at(seconds: float) -> str:
    """Ids start with their time, so the primary key serves as the index on time."""
    return f"{min(max(round(seconds * 1e6), 0), 16**14 - 1):014x}".ljust(32, "0")
