"""Frees the jobs and parts that lost their worker, and wakes idle slots while work waits, so that every job ends."""

import time

from celery.worker import state

from pathwise.db import attempts, parts, turns
from pathwise.db.database import Database
from pathwise.db.parts import Claimant
from pathwise.db.queue import JobQueue
from pathwise.errors import UnavailableError

RECONNECT_SECONDS = 5.0


class Sweeper:
    """Every worker has one. Their updates are conditional, so they need no leader."""

    def __init__(self, database: Database, queue: JobQueue, claimant: Claimant, slots: int) -> None:
        self._database, self._queue, self._claimant, self._slots = database, queue, claimant, slots
        self._grace_until = 0.0

    def sweep(self) -> None:
        try:
            if time.monotonic() >= self._grace_until:
                attempts.release_expired(self._database)
                parts.release_expired(self._database)
                parts.restart_stranded(self._database, claimant=self._claimant)
            self._wake_idle_slots()
        except UnavailableError:
            # No lease can be renewed during an outage, so give their holders time to reconnect after it.
            self._grace_until = time.monotonic() + min(RECONNECT_SECONDS, 2 * self._claimant.lease_seconds)
            raise

    def _wake_idle_slots(self) -> None:
        """A busy slot finds more work by itself, so a long queue needs no more messages than there are idle ones."""
        waiting, idle = turns.demand(self._database, build=self._claimant.build)
        # To the database, a slot whose process was killed is busy until its lease ends.
        wanted = min(waiting, max(idle, self._slots - len(state.reserved_requests)))
        if wanted > 0 and (in_broker := self._queue.length()) is not None:
            for _ in range(wanted - in_broker):
                if not self._queue.publish():
                    break
