"""Moves a batch from the journal to the database: its events and their scores, in one transaction."""

from collections.abc import Callable

import orjson
import structlog

from pathwise.db import audit, erasures, scores
from pathwise.db.database import Database
from pathwise.errors import UnavailableError
from service.audit.journal import Journal

log = structlog.get_logger()

Feed = Callable[[list[audit.Event]], list[scores.NewScore]]


class EventStore:
    def __init__(self, database: Database, feed: Feed, refused: Journal) -> None:
        self._database, self._feed, self._refused = database, feed, refused

    def receive(self, batch: bytes) -> None:
        self._store_or_halve(orjson.loads(batch))

    def retry_refused(self) -> None:
        self._refused.deliver(self.receive)

    def _store_or_halve(self, events: list[audit.Event], *, last_try: bool = False) -> None:
        """An event that the database refuses is singled out and set aside, so that it holds up no other."""
        try:
            self._store(events)
        except UnavailableError:
            raise
        except Exception as error:
            if len(events) > 1:
                self._store_or_halve(events[: len(events) // 2])
                self._store_or_halve(events[len(events) // 2 :])
            elif not last_try and isinstance(events[0], dict) and isinstance(text := events[0].get("detail"), str):
                self._store_or_halve([events[0] | {"detail": audit.as_ascii(text)}], last_try=True)
            else:
                self._set_aside(events[0], error)

    def _store(self, events: list[audit.Event]) -> None:
        made = self._feed(events)  # before the transaction, which then holds its locks only briefly
        with erasures.held_off(self._database) as connection:
            erased = erasures.apply_pending(connection, events)
            new = audit.add_once(connection, events)
            kept = [one for one in made if one.event_id in new and one.position not in erased.get(one.event_id, ())]
            scores.add(connection, kept)

    def _set_aside(self, event: audit.Event, error: Exception) -> None:
        self._refused.append(orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE))
        self._refused.seal()
        self._refused.sync()
        log.error("the database refused an audit event; it waits in the folder audit/refused", exc_info=error)
