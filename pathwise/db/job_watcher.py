"""Waiting for a job to end without holding a thread or a connection for each caller."""

import asyncio
import contextlib
import time
from typing import Any

import psycopg
from sqlalchemy import select

from pathwise.db import jobs, schema, urls
from pathwise.db.database import Database
from pathwise.errors import UnavailableError

# SQLite is polled more often in the first second of a wait, since most jobs end within it.
FAST_POLL_SECONDS, POLL_SECONDS = 0.005, 0.05
# With LISTEN, polling is only a fallback for the time after a restart.
FALLBACK_POLL_SECONDS = 0.5


class JobWatcher:
    """One for each API process. Its tasks start with the first wait, on that event loop."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: dict[asyncio.Event, str] = {}
        self._wanted = asyncio.Event()
        self._fast_until = 0.0
        self._pooled = False
        self._tasks: list[asyncio.Task[None]] = []

    async def wait(self, database: Database, *, job_id: str, seconds: float) -> jobs.JobRecord:
        """The job as soon as it has ended, or as it stands after that many seconds. `database` is the caller's view."""
        self._start()
        deadline = time.monotonic() + seconds
        ended = asyncio.Event()
        self._waiting[ended] = job_id
        try:
            job = await asyncio.to_thread(jobs.get, database, job_id=job_id)
            if job.ended or seconds <= 0:
                return job
            self._fast_until = time.monotonic() + 1
            self._wanted.set()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), deadline - time.monotonic())
            return await asyncio.to_thread(jobs.get, database, job_id=job_id)
        finally:
            del self._waiting[ended]

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self) -> None:
        if not self._tasks:
            self._tasks.append(asyncio.create_task(self._poll()))
            if not self._database.embedded:
                self._tasks.append(asyncio.create_task(self._listen()))

    def _wake(self, job_ids: set[str]) -> None:
        for ended, job_id in self._waiting.items():
            if job_id in job_ids:
                ended.set()

    async def _poll(self) -> None:
        while await self._wanted.wait():
            await asyncio.sleep(self._pause())
            if job_ids := set(filter(schema.ID.fullmatch, self._waiting.values())):
                with contextlib.suppress(UnavailableError):
                    self._wake(await asyncio.to_thread(self._ended_among, job_ids))
            else:
                self._wanted.clear()

    def _pause(self) -> float:
        if not self._database.embedded:
            return POLL_SECONDS if self._pooled else FALLBACK_POLL_SECONDS
        return FAST_POLL_SECONDS if time.monotonic() < self._fast_until else POLL_SECONDS

    def _ended_among(self, job_ids: set[str]) -> set[str]:
        query = select(schema.jobs.c.id).where(schema.jobs.c.id.in_(job_ids), schema.jobs.c.finished_at.is_not(None))
        with self._database.read() as connection:
            return set(connection.scalars(query))

    async def _listen(self) -> None:
        options = urls.connection_options(self._database.url)
        while True:
            with contextlib.suppress(psycopg.Error):
                async with await psycopg.AsyncConnection.connect(**options) as connection:
                    self._pooled = await _is_pooled(connection)
                    if self._pooled:  # LISTEN would stay behind in a session that other clients get
                        return
                    await connection.execute(f"LISTEN {jobs.ENDED_CHANNEL}")
                    async for notice in connection.notifies():
                        self._wake({notice.payload})
            await asyncio.sleep(1)


async def _is_pooled(connection: psycopg.AsyncConnection[Any]) -> bool:
    """A pooler greets a client with a process id of its own making."""
    answer = await connection.execute("SELECT pg_backend_pid()")
    return await answer.fetchone() != (connection.info.backend_pid,)
