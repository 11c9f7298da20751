"""Threads beside a fit that renew its lease, enforce its limits, and stop it when it is no longer wanted."""

import contextlib
import logging
import os
import threading
import time
from typing import Self

from pathwise.db import attempts
from pathwise.db.database import Database
from pathwise.errors import PathwiseError, TooLargeError, UnavailableError
from pathwise.settings import Settings
from workers.capacity import resident_bytes

RENEW_SECONDS = 0.25
MEASURE_SECONDS = 0.05
GRACE_SECONDS = 1.0

log = logging.getLogger(__name__)


class AbandonedError(Exception):
    """The attempt is over: the job was cancelled, failed at a limit, or went to another worker."""


class Watchdog:
    """Kernels release the GIL, so these threads run however long one call of a kernel takes."""

    def __init__(self, settings: Settings, database: Database, attempt: attempts.Attempt, held_bytes: int = 0) -> None:
        """`held_bytes` is what the job's plan has taken in this process already."""
        self._idle_bytes = resident_bytes() - held_bytes
        self._started = time.monotonic()
        self._deadline = self._started + settings.max_job_seconds - attempt.worked_seconds
        self._settings = settings
        self._database = database
        self._attempt = attempt
        self._progress = (0.0, "starting")
        self._abandoned = False
        self._finished = threading.Event()

    def __enter__(self) -> Self:
        # Two threads, so that a slow database cannot delay the memory check.
        threading.Thread(target=self._keep_lease, daemon=True).start()
        threading.Thread(target=self._enforce_limits, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()

    def report(self, fraction: float, stage: str) -> None:
        if self._abandoned:
            raise AbandonedError
        self._progress = (fraction, stage)

    def seconds_within_limit(self) -> float:
        """How long the attempt has taken. A run can end before the threads first look, so this checks the limit too."""
        if (now := time.monotonic()) > self._deadline:
            raise _time_limit(self._settings)
        return now - self._started

    def _keep_lease(self) -> None:
        lease = self._settings.lease_seconds
        while not self._finished.wait(min(RENEW_SECONDS, lease / 4)):
            fraction, stage = self._progress
            # The fit goes on through an outage. If the job has moved meanwhile, the next renewal says so.
            with contextlib.suppress(UnavailableError):
                if not attempts.renew(
                    self._database, attempt=self._attempt, lease_seconds=lease, progress=fraction, stage=stage
                ):
                    self._stop(GRACE_SECONDS)

    def _enforce_limits(self) -> None:
        while not self._finished.wait(MEASURE_SECONDS):
            if resident_bytes() - self._idle_bytes > self._settings.max_job_memory_bytes:
                self._fail(_memory_limit(self._settings), grace_seconds=0)
            elif time.monotonic() > self._deadline:
                self._fail(_time_limit(self._settings), grace_seconds=GRACE_SECONDS)

    def _fail(self, error: PathwiseError, *, grace_seconds: float) -> None:
        log.warning("Job %s failed: %s.", self._attempt.job_id, error.code)
        with contextlib.suppress(UnavailableError):
            attempts.fail(self._database, attempt=self._attempt, error=error)
        self._stop(grace_seconds)

    def _stop(self, grace_seconds: float) -> None:
        """Let the fit stop at its next report, or else end the process, which the pool replaces."""
        self._abandoned = True
        if not self._finished.wait(grace_seconds):
            log.warning("Ending the process that is still busy with job %s.", self._attempt.job_id)
            os._exit(1)


def _time_limit(settings: Settings) -> PathwiseError:
    return TooLargeError(
        "time_limit",
        f"The job ran for more than {settings.max_job_seconds:g} seconds, the limit set by PATHWISE_MAX_JOB_SECONDS. "
        "Use fewer resamples or penalties, or raise the limit.",
    )


def _memory_limit(settings: Settings) -> PathwiseError:
    return TooLargeError(
        "memory_limit",
        f"The job took more than {settings.max_job_memory_bytes.human_readable(separator=' ')} of memory, the limit "
        "set by PATHWISE_MAX_JOB_MEMORY_BYTES. Use fewer rows, features or penalties, or raise the limit.",
    )
