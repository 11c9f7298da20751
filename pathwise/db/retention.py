"""Deleting audit events that are past their retention, and with them their scores and outcomes."""

from itertools import accumulate

from sqlalchemy import delete, or_, select

from pathwise.db import audit
from pathwise.db.audit import audit_events, first_id_at
from pathwise.db.database import Database
from pathwise.db.schema import Now, models
from pathwise.db.scores import scores

DELETED_AT_ONCE = 5000
BYTES_AT_ONCE = 16 * 2**20


def expire(database: Database, *, days: float) -> bool:
    """Delete some old events, and record that. Returns whether more may be waiting.

    Only the database's clock can make an event old. An id has the time of an API host, so it serves just to find
    candidates: those from the past, and those that a fast clock has put in the future.
    """
    event = audit_events.c
    with database.write_locked("audit retention") as connection:
        now = connection.execute(select(Now())).scalar_one()
        limit = now - days * 86400
        stored_before = event.stored_at < limit
        listing = select(event.id, event.size, event.action, event.model_name).order_by(event.id).limit(DELETED_AT_ONCE)
        past = listing.where(event.id < first_id_at(limit), or_(stored_before, event.stored_at.is_(None)))
        future = listing.where(event.id > first_id_at(now), stored_before)
        found = [*connection.execute(past), *connection.execute(future)]
        before = accumulate((row.size for row in found), initial=0)
        old = [row for row, size in zip(found, before, strict=False) if size < BYTES_AT_ONCE]
        if not old:
            return False
        ids = [row.id for row in old]
        # Every version of the name, since any may have been the shadow.
        versions = select(models.c.id).where(models.c.name.in_({row.model_name for row in old}))
        connection.execute(delete(scores).where(scores.c.model_id.in_(versions), scores.c.event_id.in_(ids)))
        connection.execute(delete(audit_events).where(event.id.in_(ids)))
        if any(row.action != "audit.expired" for row in old):
            audit.record(connection, action="audit.expired", key_id=None, detail={"events": len(old), "days": days})
    return len(old) < len(found) or len(found) >= DELETED_AT_ONCE
