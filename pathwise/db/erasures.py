"""Erasing one patient from the audit trail, the scores and the outcomes.

An event is never deleted for this. It keeps its id, so that a journal which delivers it again adds nothing.
"""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from typing import Any

import orjson
from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    Double,
    String,
    Table,
    Text,
    delete,
    insert,
    or_,
    select,
    tuple_,
    update,
)

from pathwise.db import audit, outcomes
from pathwise.db.audit import audit_events
from pathwise.db.database import Database
from pathwise.db.schema import Now, metadata, models, new_id
from pathwise.db.scores import scores
from pathwise.db.subjects import fhir_id, id_text, on_other_servers, scored_subject, server_of, subject_of

REMEMBERED_DAYS = 30
SEARCHED_AT_ONCE = 10_000
LOCK = "erasures"
ERASED = {"erased": True}

# For events that still wait in the journal of another host, or of one that is down.
pending_erasures = Table(
    "pending_erasures",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("subject", BigInteger, nullable=False),
    Column("model_name", Text),
    Column("time", Double, nullable=False),
)


@dataclass(frozen=True)
class Erased:
    events: int
    scores: int
    outcomes: int


def erase(database: Database, *, record_id: object, model_name: str | None, by: str) -> Erased:
    """It takes many short transactions. If it is interrupted, calling it again finishes it."""
    subject, server = subject_of(record_id), server_of(record_id)
    own = [scores.c.subject == subject]
    if model_name is not None:
        own.append((scores.c.model_id + "").in_(select(models.c.id).where(models.c.name == model_name)))
    with database.write_locked(LOCK) as connection:
        pending = {"id": new_id(), "subject": subject, "model_name": model_name}
        connection.execute(insert(pending_erasures).values(time=Now()), pending)
        if server:
            own.append(tuple_(scores.c.event_id, scores.c.position).not_in(_elsewhere(connection, subject, server)))
        deleted = connection.scalars(delete(scores).where(*own).returning(scores.c.outcome)).all()
    events = sum(_erase_from(database, event, record_id) for event in _candidates(database, record_id, model_name))
    erased = Erased(events, len(deleted), sum(outcome is not None for outcome in deleted))
    with database.write() as connection:
        audit.record(connection, action="patient.erased", key_id=by, detail={**asdict(erased), "model": model_name})
    if database.embedded:  # the write-ahead log still has the pages as they were
        with database.autocommit() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").close()
    return erased


def held_off(database: Database) -> AbstractContextManager[Connection]:
    """A transaction during which no erasure starts, so that one which follows sees what it has stored."""
    return database.write_locked(LOCK, shared=True)


def apply_pending(connection: Connection, events: list[audit.Event]) -> dict[str, list[int]]:
    """Erase from events that were made before an erasure and arrive after it. Returns the places, by event id."""
    since = pending_erasures.c.time >= min(event["time"] for event in events)
    pending = connection.execute(select(pending_erasures).where(since)).all()
    erased = {}
    for event in events if pending else ():
        later = (one for one in pending if one.time >= event["time"] and one.model_name in (None, event["model_name"]))
        if (subjects := {one.subject for one in later}) and (places := _blank(event, subjects)):
            erased[event["id"]] = places
    return erased


def forget_old(database: Database) -> None:
    old = pending_erasures.c.time < Now() - REMEMBERED_DAYS * 86400
    with database.read() as connection:
        ids = connection.scalars(select(pending_erasures.c.id).where(old)).all()
    if ids:
        with database.autocommit() as connection:
            connection.execute(delete(pending_erasures).where(pending_erasures.c.id.in_(ids)))


def _elsewhere(connection: Connection, subject: int, server: str) -> list[tuple[str, int]]:
    """The scores of those who have this id on other FHIR servers."""
    found = outcomes.by_subject(connection, [subject], set(connection.scalars(select(models.c.id)))).get(subject, [])
    return [(one.event_id, one.position) for one, its in outcomes.servers(connection, found).items() if its != server]


def _candidates(database: Database, record_id: object, model_name: str | None) -> Iterator[str]:
    """The events whose text may hold the id. The scores would not lead to a bad row, nor to an event of 0.1.0."""
    event, patient = audit_events.c, fhir_id(record_id)
    # JSON has more than one way to write what is not plain ASCII, so a wildcard stands for it.
    text = re.sub(r'[^ -~]|["\\]', "%", re.sub(r"[%_/]", r"/\g<0>", (patient or id_text(record_id))[:100]))
    starts = ['"id":"'] if patient else [f'"id":{text}', f'"id":"{text}', '"id":" ', '"id":"\\']
    named = event.detail.like(f"%{text}%", "/") & or_(*(event.detail.like(f"%{start}%", "/") for start in starts))
    by_request = (event.action == "outcomes.reported") & event.detail.like(f'%"subject":"{subject_of(record_id)}"%')
    matching = select(event.id).where(named | by_request)
    if model_name is not None:
        matching = matching.where(event.model_name == model_name)
    first: str | None = ""
    while first is not None:
        with database.read() as connection:
            following = select(event.id).where(event.id >= first).order_by(event.id).offset(SEARCHED_AT_ONCE).limit(1)
            end = connection.scalar(following)
            found = connection.scalars(matching.where(event.id >= first, event.id < (end or "g"))).all()
        yield from found
        first = end


def _erase_from(database: Database, event_id: str, record_id: object) -> bool:
    row = audit_events.c.id == event_id
    stored = select(audit_events.c.action, audit_events.c.request_id, audit_events.c.detail).where(row)

    def blanked(connection: Connection) -> audit.Event | None:
        event = dict(connection.execute(stored).mappings().first() or {})
        return event if event and _blank(event, {subject_of(record_id)}, server_of(record_id)) else None

    with database.read() as connection:  # most candidates of a short id only start like it, and need no lock
        if blanked(connection) is None:
            return False
    with database.write_locked(f"event {event_id}") as connection:
        if event := blanked(connection):
            connection.execute(update(audit_events).where(row).values(event))
        return event is not None


def _blank(event: audit.Event, subjects: set[int], server: str | None = None) -> list[int]:
    """Take these patients out of an event. Returns the places of their records, which the others keep."""
    detail = orjson.loads(event["detail"])
    if event["action"] == "prediction":
        records = detail.get("outputs", [])
        places = [at for at, record in enumerate(records) if scored_subject(detail, record) in subjects]
    else:
        records = detail["outcomes"] if event["action"] == "outcomes.reported" else []
        places = [at for at, record in enumerate(records) if _reported_subject(record) in subjects]
    places = [at for at in places if not on_other_servers(server, server_of(records[at].get("id")))]
    if not places:
        return places
    shadow_records = event.get("scoring", {}).get("records")
    for place in places:
        records[place] = ERASED
        for inputs in filter(None, (detail.get("inputs"), shadow_records)):
            inputs[place] = {}
    # The hash would confirm a guess of the inputs, and the basis names the patient's resources. The token of
    # a patient's own app names the patient too.
    kept = {key: value for key, value in detail.items() if key not in ("inputs_sha256", "basis", "token_subject")}
    text = audit.as_ascii(orjson.dumps(kept).decode())
    event.update(detail=text, size=len(text))
    if subject_of(event["request_id"]) in subjects:
        event["request_id"] = None
    return places


def _reported_subject(record: dict[str, Any]) -> int:
    return int(record["subject"]) if "subject" in record else subject_of(record.get("id"))
