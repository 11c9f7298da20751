"""Finds jobs that lost their worker or their message, and queues them again, so that every job ends."""

import time

from celery.worker import state

from pathwise.db import attempts
from pathwise.db.database import Database
from pathwise.db.queue import JobQueue
from pathwise.errors import UnavailableError
from pathwise.settings import Settings

RECONNECT_SECONDS = 5.0


class Sweeper:
    """Every worker has one. Their updates are conditional, so they need no leader."""

    def __init__(self, settings: Settings, database: Database, queue: JobQueue) -> None:
        self._lease_seconds = settings.lease_seconds
        self._database = database
        self._queue = queue
        self._grace_until = 0.0
        # An earlier worker may have lost messages, so the first sweep republishes jobs of any age.
        self._stale_seconds = 0.0

    def sweep(self) -> None:
        try:
            if time.monotonic() >= self._grace_until:
                attempts.release_expired(self._database)
            self._republish()
        except UnavailableError:
            # No lease can be renewed during an outage, so give their holders time to reconnect after it.
            self._grace_until = time.monotonic() + min(RECONNECT_SECONDS, 2 * self._lease_seconds)
            raise

    def _republish(self) -> None:
        queued = attempts.count_queued(self._database)
        if queued and (in_broker := self._queue.length()) is not None:
            # A job that is old only because the queue is long still has its message, and needs no second one.
            held_here = len(state.reserved_requests) - len(state.active_requests)
            stale_seconds = self._stale_seconds if in_broker + held_here < queued else None
            for job_id in attempts.take_for_publishing(self._database, stale_seconds=stale_seconds):
                if not self._queue.publish(job_id):
                    break
        self._stale_seconds = self._lease_seconds
