"""Where work on whole tables runs: on a thread while it is small, and else in a child process.

Each kind has its own queue, so a small request never waits behind a big one.
"""

import asyncio
import io
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, partial
from http import HTTPStatus
from typing import Any, TypeVar, cast

import psutil
import structlog
from anyio import CapacityLimiter, to_thread
from starlette.requests import Request

from pathwise import logs
from pathwise.errors import PathwiseError, TooLargeError, UnavailableError
from pathwise.isolation import Cause, Child, ChildLostError, Outgrown, within
from pathwise.settings import Settings
from service.http.problems import refusal_of

T = TypeVar("T")

SMALL_CALLS_AT_ONCE = 4
# Starting a child takes seconds, and one big request tends to follow another. So it stays a while, unless it has grown.
KEPT_SECONDS, KEPT_BYTES = 60, 2**29
# All that a page needs of its request.
CARRIED = ("type", "method", "scheme", "server", "root_path", "path", "query_string", "headers", "caller")

_IN_CHILD = ContextVar("in_child", default=False)

log = structlog.get_logger()


class HeavyWork:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # The other half of the cores is left to predictions.
        cores = max((os.cpu_count() or 1) // 2, 1)
        processes = settings.request_processes or min(cores, 4)
        self._threads = min(max(cores // processes, 1), 4)
        self._small, self._big = CapacityLimiter(SMALL_CALLS_AT_ONCE), CapacityLimiter(processes)
        self._waiting = CapacityLimiter(processes)  # the threads that wait for children
        self._idle: dict[Child, asyncio.TimerHandle] = {}

    async def run(self, work: Callable[[], T]) -> T:
        with suppress(Outgrown):
            return await to_thread.run_sync(within, self._settings.small_request_bytes, work, limiter=self._small)
        async with self._big:
            child = self._take()
            try:
                result, logged = await to_thread.run_sync(self._call, child, work, limiter=self._waiting)
            except asyncio.CancelledError:
                child.kill()
                raise
            if child.alive:
                self._keep(child)
        sys.stderr.write(logged)
        if isinstance(result, Exception):
            raise result
        return cast(T, result)

    def close(self) -> None:
        for child in list(self._idle):
            self._retire(child)

    def _call(self, child: Child, work: Callable[[], object]) -> tuple[object, str]:
        try:
            _Packer(packed := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(work)
            sent = cast(Callable[[], object], _Packed(packed.getvalue()))
            call = partial(_run_in_child, sent, self._settings.log_level, logs.request_id.get())
            result = child.call(call, self._settings.max_request_seconds)
        except BaseException as error:
            child.close()
            if not isinstance(error, ChildLostError):
                raise
            log.warning("a big request lost its process", cause=error.cause)
            raise _refusal(error.cause, self._settings) from None
        with suppress(psutil.Error):
            if psutil.Process(child.pid).memory_info().rss > KEPT_BYTES:
                child.close()
        return result

    def _take(self) -> Child:
        for child in list(self._idle):
            if child.alive:
                self._idle.pop(child).cancel()
                return child
            self._retire(child)
        return Child(self._settings.max_request_memory_bytes, self._threads)

    def _keep(self, child: Child) -> None:
        self._idle[child] = asyncio.get_running_loop().call_later(KEPT_SECONDS, self._retire, child)

    def _retire(self, child: Child) -> None:
        self._idle.pop(child).cancel()
        child.close()


class _Packer(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        if isinstance(value, Request):
            return Request, ({name: value.scope[name] for name in CARRIED if name in value.scope},)
        return NotImplemented


class _Packed:
    """Unpickles as what was packed."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._packed,)


def in_child() -> bool:
    return _IN_CHILD.get()


def _run_in_child(work: Callable[[], object], log_level: str, request_id: str | None) -> tuple[object, str]:
    """The result or the error, and the lines for the parent's log."""
    logged = _log_of_child(log_level)
    logs.request_id.set(request_id)
    _IN_CHILD.set(True)
    try:
        result = work()
    except MemoryError:
        raise
    except Exception as error:
        status, result = refusal_of(error)
        if status == HTTPStatus.INTERNAL_SERVER_ERROR:
            log.error("request failed in its process", exc_info=error)
            result = RuntimeError("The request failed in its process.")
    lines = logged.getvalue()
    logged.truncate(logged.seek(0))
    return result, lines


@cache
def _log_of_child(level: str) -> io.StringIO:
    """Only our own log lines are passed on. What a native library prints can quote a cell."""
    stderr, sys.stderr = sys.stderr, (logged := io.StringIO())
    logs.configure_logging(level)
    sys.stderr = stderr
    return logged


def _refusal(cause: Cause, settings: Settings) -> PathwiseError:
    if cause == "memory":
        most = settings.max_request_memory_bytes.human_readable(separator=" ")
        return TooLargeError(
            "memory_limit",
            f"This request needs more memory than the server has free, or than the {most} that "
            "PATHWISE_MAX_REQUEST_MEMORY_BYTES allows. Use a smaller table, or raise the limit and add memory.",
        )
    if cause == "time":
        return TooLargeError(
            "time_limit",
            f"This request ran for more than {settings.max_request_seconds:g} seconds, the limit set by "
            "PATHWISE_MAX_REQUEST_SECONDS. Use a smaller table, or raise the limit.",
        )
    return UnavailableError(
        "process_lost", "The process that worked on this request ended early. Try again, or with a smaller table."
    )
