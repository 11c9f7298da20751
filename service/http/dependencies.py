"""What the routes of one API process share."""

from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Annotated, Any, ParamSpec, TypeVar

from fastapi import Depends, Request
from starlette.requests import HTTPConnection

from pathwise.db.database import Database
from pathwise.db.job_watcher import JobWatcher
from pathwise.db.projects import NOTHING, Scope, View, scope_of
from pathwise.db.queue import JobQueue
from pathwise.settings import Settings
from service.http.heavy import HeavyWork

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Backend:
    settings: Settings
    database: Database
    queue: JobQueue
    watcher: JobWatcher
    _heavy: HeavyWork

    def within(self, scope: Scope) -> "Backend":
        return replace(self, database=View(self.database, scope))

    async def run_heavy(
        self, work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        """Run work on whole tables off the event loop: on a thread, or in a child process once it proves to be big.

        So work that reads or loads a table is a module's own function, and its arguments and result must pickle.
        A backend and a request do, but the child has no `request.app`.
        """
        return await self._heavy.run(partial(work, *args, **kwargs))

    def __reduce__(self) -> tuple[Any, ...]:
        """A child has connections of its own, and sees through them only what this backend sees."""
        return _in_child, (self.settings, scope_of(self.database))


def _in_child(settings: Settings, scope: Scope) -> Backend:
    return _connected(settings).within(scope)


@cache
def _connected(settings: Settings) -> Backend:
    database = Database(settings)
    return Backend(settings, database, JobQueue(settings), JobWatcher(database), HeavyWork(settings))


@asynccontextmanager
async def open_backend(settings: Settings) -> AsyncIterator[Backend]:
    async with AsyncExitStack() as stack:
        database = Database(settings)
        stack.callback(database.close)
        queue = JobQueue(settings)
        stack.callback(queue.close)
        watcher = JobWatcher(database)
        stack.push_async_callback(watcher.close)
        heavy = HeavyWork(settings)
        stack.callback(heavy.close)
        yield Backend(settings, database, queue, watcher, heavy)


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
