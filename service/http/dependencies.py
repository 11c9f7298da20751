"""What the routes of one API process share."""

from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, ParamSpec, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Request
from starlette.requests import HTTPConnection

from pathwise.db.database import Database
from pathwise.db.job_watcher import JobWatcher
from pathwise.db.projects import NOTHING, Scope, View
from pathwise.db.queue import JobQueue
from pathwise.settings import Settings

HEAVY_CALLS_AT_ONCE = 4

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Backend:
    settings: Settings
    database: Database
    queue: JobQueue
    watcher: JobWatcher
    _heavy_calls: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(HEAVY_CALLS_AT_ONCE))

    def within(self, scope: Scope) -> "Backend":
        return replace(self, database=View(self.database, scope))

    async def run_heavy(
        self, work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        """Run work on whole tables off the event loop, a few calls at a time.

        That bounds memory, and keeps the ordinary threads free for quick requests.
        """
        return await to_thread.run_sync(partial(work, *args, **kwargs), limiter=self._heavy_calls)


@asynccontextmanager
async def open_backend(settings: Settings) -> AsyncIterator[Backend]:
    async with AsyncExitStack() as stack:
        database = Database(settings)
        stack.callback(database.close)
        queue = JobQueue(settings)
        stack.callback(queue.close)
        watcher = JobWatcher(database)
        stack.push_async_callback(watcher.close)
        yield Backend(settings, database, queue, watcher)


def backend_of(request: HTTPConnection) -> Backend:
    """The backend as this request's caller sees it. With no caller, it shows no dataset, job or model."""
    backend: Backend = request.app.state["backend"]
    caller = request.scope.get("caller")
    return backend.within(caller.scope if caller else NOTHING)


def settings_of(request: HTTPConnection) -> Settings:
    backend: Backend = request.app.state["backend"]
    return backend.settings


async def _backend(request: Request) -> Backend:  # async, or FastAPI would spend a thread on it
    return backend_of(request)


BackendDep = Annotated[Backend, Depends(_backend)]
