"""Outcomes are kept in the rows of the scores that they judge."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, select, update

from pathwise.db.audit import audit_events
from pathwise.db.bulk import in_parts, unpacked
from pathwise.db.schema import Now
from pathwise.db.scores import scores
from pathwise.db.subjects import server_of


class Found(NamedTuple):
    """A score, with the outcome that it has."""

    model_id: str
    event_id: str
    position: int
    subject: int
    outcome: float | None
    follow_up: float | None


_COLUMNS = [scores.c[name] for name in Found._fields]


def by_subject(connection: Connection, subjects: Collection[int], model_ids: Collection[str]) -> dict[int, list[Found]]:
    found = defaultdict(list)
    for part in in_parts(list(subjects)):
        # The versions are chosen here, or SQLite would read all their scores in place of using the index.
        for score in map(Found._make, connection.execute(select(*_COLUMNS).where(scores.c.subject.in_(part)))):
            if score.model_id in model_ids:
                found[score.subject].append(score)
    return dict(found)


def by_request(connection: Connection, requests: Collection[str], model_ids: Collection[str]) -> dict[str, list[Found]]:
    event, found = audit_events.c, defaultdict(list)
    for part in in_parts(list(requests)):
        events = dict(connection.execute(select(event.id, event.request_id).where(event.request_id.in_(part))).all())
        for ids in in_parts(list(events)):
            query = select(*_COLUMNS).where(scores.c.model_id.in_(model_ids), scores.c.event_id.in_(ids))
            for score in map(Found._make, connection.execute(query)):
                found[events[score.event_id]].append(score)
    return dict(found)


def servers(connection: Connection, found: Collection[Found]) -> dict[Found, str]:
    """The FHIR server of each score whose id named one. A score has only a digest, so this reads its event."""
    event, by_event, named = audit_events.c, defaultdict(list), dict[Found, str]()
    for score in found:
        by_event[score.event_id].append(score)
    for ids in in_parts(list(by_event)):
        query = select(event.id, event.detail).where(event.id.in_(ids), event.detail.like("%http%"))
        for event_id, detail in connection.execute(query):
            outputs = orjson.loads(detail)["outputs"]
            named |= {
                one: server for one in by_event[event_id] if (server := server_of(outputs[one.position].get("id")))
            }
    return named


def store(connection: Connection, changed: Sequence[Found]) -> None:
    for part in in_parts(changed):
        new = unpacked(connection, _COLUMNS, list(map(tuple, part))).subquery()
        same = [key == new.c[key.name] for key in scores.primary_key]
        values = {"outcome": new.c.outcome, "follow_up": new.c.follow_up, "reported_at": Now()}
        connection.execute(update(scores).where(*same).values(values))
