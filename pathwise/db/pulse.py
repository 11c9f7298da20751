"""Tells a frozen PostgreSQL from a long statement.

A frozen server keeps its sockets open and cannot enforce a statement time-out, and a time-out of our own would end
honest work. So a statement waits for as long as the server answers anything, if only on a connection made to ask.
"""

import contextlib
import math
import threading
import time
from collections.abc import Generator
from typing import Any, TypeVar

import psycopg
from psycopg.waiting import Ready

# After this much silence the server is asked, and it has this long to answer. Together they stay under 5 s.
SILENCE_SECONDS, ANSWER_SECONDS = 1.0, 3.0
PING_SECONDS = 2.0

Result = TypeVar("Result")


class NoAnswerError(psycopg.OperationalError):
    """The server neither answered nor closed the connection."""


class Pulse:
    """What one process knows of whether one server answers."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._heard_at = self._asked_at = -math.inf
        self._asking = threading.Lock()

    @property
    def stopped(self) -> bool:
        return self._heard_at < self._asked_at < time.monotonic() - ANSWER_SECONDS

    def connect(self, **more: Any) -> "WatchedConnection":
        """Fails at once while the server is frozen, so that requests do not queue up behind each other's waits."""
        while self._heard_at < self._asked_at:
            self._require_beat()
            time.sleep(0.02)
        started = time.monotonic()
        try:
            connection = WatchedConnection.connect(**self._options, **more)
        except psycopg.errors.ConnectionTimeout:
            self._ask(since=started)
            raise NoAnswerError from None
        connection.pulse = self
        return connection

    def beat(self) -> None:
        self._heard_at = time.monotonic()

    def check(self, *, waiting_since: float) -> None:
        """Called again and again while a statement waits. Raises once the server counts as frozen."""
        self._require_beat()
        if (now := time.monotonic()) - max(waiting_since, self._heard_at) > SILENCE_SECONDS:
            self._ask(since=now)

    def _require_beat(self) -> None:
        if self.stopped:
            raise NoAnswerError

    def _ask(self, *, since: float) -> None:
        # The oldest question since the last answer counts.
        if self._heard_at < since and not self._heard_at < self._asked_at < since:
            self._asked_at = since
        if self._asking.acquire(blocking=False):
            threading.Thread(target=self._ask_until_answered, name="pulse", daemon=True).start()

    def _ask_until_answered(self) -> None:
        try:
            while not self._answers():
                pass
        finally:
            self._asking.release()
            self.beat()  # last, so that no question stays open without a thread that asks it

    def _answers(self) -> bool:
        # A pooler accepts a connection by itself, so only a query shows that the server behind it runs.
        try:
            with contextlib.closing(WatchedConnection.connect(**self._options)) as connection:
                connection.ping(ANSWER_SECONDS)
        except psycopg.Error as error:  # a refusal, such as "too many clients", is an answer too
            return not isinstance(error, (NoAnswerError, psycopg.errors.ConnectionTimeout))
        return True


class WatchedConnection(psycopg.Connection[Any]):
    """A connection that closes itself, and raises, when its server freezes."""

    pulse: Pulse | None = None
    _deadline = math.inf

    def ping(self, seconds: float = PING_SECONDS) -> bool:
        """This statement is never long, so silence means that this connection is lost, even if others work."""
        self._deadline = time.monotonic() + seconds
        try:
            self.execute("SELECT 1")
        finally:
            self._deadline = math.inf
        return True

    def wait(self, gen: Generator[Any, Any, Result], *args: Any, **kwargs: Any) -> Result:
        try:
            return super().wait(self._watched(gen), *args, **kwargs)
        except NoAnswerError:
            self.pgconn.finish()
            raise

    def _watched(self, exchange: Generator[Any, Any, Result]) -> Generator[Any, Any, Result]:
        """Psycopg resumes an exchange when the socket is ready, and ten times a second while it is not."""
        started = time.monotonic()
        ready = None
        while True:
            try:
                wanted = exchange.send(ready)
            except StopIteration as done:
                result: Result = done.value
                return result
            ready = yield wanted
            if not ready and time.monotonic() > self._deadline:
                raise NoAnswerError
            if self.pulse and not ready:
                self.pulse.check(waiting_since=started)
            elif self.pulse and ready & Ready.R:
                self.pulse.beat()
