"""How each version is monitored, and the figures that a scrape reports of it."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import orjson
from sqlalchemy import JSON, Column, Date, Double, ForeignKey, String, Table, Text, select, update
from sqlalchemy.dialects import postgresql, sqlite

from pathwise.db import audit
from pathwise.db.audit import audit_events
from pathwise.db.database import Database
from pathwise.db.schema import Now, metadata, models

EVENTS_AT_ONCE = 200

monitoring = Table(
    "monitoring",
    metadata,
    Column("model_id", String(32), ForeignKey("models.id"), primary_key=True),
    Column("follow_up_days", Double),
    Column("since", Date),
    Column("gauges", JSON(none_as_null=True)),
    Column("stamp", Text),  # of what the gauges rest on; null if time alone can change them
    Column("checked_at", Double),
    Column("due_at", Double),  # when they are next to be checked
)


@dataclass(frozen=True)
class Plan:
    follow_up_days: float | None = None
    since: date | None = None


@dataclass(frozen=True)
class Gauges:
    name: str
    version: int
    values: dict[str, Any]
    checked_at: float


def plan(database: Database, *, model_id: str) -> Plan:
    query = select(monitoring.c.follow_up_days, monitoring.c.since).where(monitoring.c.model_id == model_id)
    with database.read() as connection:
        return Plan(*connection.execute(query).first() or ())


def set_plan(database: Database, *, model: audit.ModelLabel, new: Plan, by: str) -> None:
    """It is audited, since it can silence an alarm."""
    with database.write() as connection:
        connection.execute(_upsert(database, model.id, **asdict(new), due_at=None))
        audit.record(connection, action="monitoring.set", key_id=by, model=model, detail=asdict(new))


def store_gauges(
    database: Database, *, model_id: str, values: dict[str, Any], stamp: str | None, fresh_seconds: float
) -> None:
    row = {"gauges": values, "stamp": stamp, "checked_at": Now(), "due_at": Now() + fresh_seconds}
    with database.autocommit() as connection:
        connection.execute(_upsert(database, model_id, **row))


def claim(database: Database, *, model_id: str, seconds: float) -> bool:
    """Whether this version's gauges are due. Of all processes, only one is told so in that many seconds."""
    due = monitoring.c.due_at.is_(None) | (monitoring.c.due_at <= Now())
    taken = _upsert(database, model_id, due, due_at=Now() + seconds).returning(monitoring.c.model_id)
    with database.autocommit() as connection:
        return bool(connection.execute(taken).all())


def confirm(database: Database, *, model_id: str, stamp: str, fresh_seconds: float) -> bool:
    """Whether the gauges rest on the scores as they are now, in which case they count as checked."""
    same = update(monitoring).where(monitoring.c.model_id == model_id, monitoring.c.stamp == stamp)
    with database.autocommit() as connection:
        return bool(connection.execute(same.values(checked_at=Now(), due_at=Now() + fresh_seconds)).rowcount)


def gauges(database: Database) -> dict[str, Gauges]:
    """By model id, for the versions in service."""
    query = (
        select(models.c.id, models.c.name, models.c.version, monitoring.c.gauges, monitoring.c.checked_at)
        .join_from(monitoring, models)
        .where(monitoring.c.gauges.is_not(None), models.c.retired_at.is_(None))
    )
    with database.read() as connection:
        return {model_id: Gauges(*rest) for model_id, *rest in connection.execute(query)}


def audited_inputs(database: Database, *, event_ids: Collection[str]) -> Iterator[tuple[str, list[Any]]]:
    """The records of those of these predictions whose inputs were kept."""
    ids = sorted(event_ids)
    for start in range(0, len(ids), EVENTS_AT_ONCE):
        chosen = audit_events.c.id.in_(ids[start : start + EVENTS_AT_ONCE])
        with database.read() as connection:
            for event_id, detail in connection.execute(select(audit_events.c.id, audit_events.c.detail).where(chosen)):
                if records := orjson.loads(detail).get("inputs"):
                    yield event_id, records


def _upsert(database: Database, model_id: str, only_if: Any = None, **values: Any) -> Any:
    add = (sqlite.insert if database.embedded else postgresql.insert)(monitoring).values(model_id=model_id, **values)
    changed = {name: add.excluded[name] for name in values}
    return add.on_conflict_do_update(index_elements=[monitoring.c.model_id], set_=changed, where=only_if)
