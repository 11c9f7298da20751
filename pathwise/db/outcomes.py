"""Outcomes are kept in the rows of the scores that they judge."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select, update

from pathwise.db.audit import audit_events
from pathwise.db.bulk import in_parts, unpacked
from pathwise.db.schema import Now
from pathwise.db.scores import scores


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


def store(connection: Connection, changed: Sequence[Found]) -> None:
    for part in in_parts(changed):
        new = unpacked(connection, _COLUMNS, list(map(tuple, part))).subquery()
        same = [key == new.c[key.name] for key in scores.primary_key]
        values = {"outcome": new.c.outcome, "follow_up": new.c.follow_up, "reported_at": Now()}
        connection.execute(update(scores).where(*same).values(values))
