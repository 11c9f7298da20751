"""Keeps child processes running until a stop signal comes, and then ends them all."""

import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence

from pathwise.errors import UnavailableError

CHECK_SECONDS = 0.1
# What a child may take to tidy up, beyond the time that it gives its requests.
STOP_SECONDS = 8
# Give up on a child that fails FAILED_STARTS times in a row, each time within START_SECONDS of starting.
FAILED_STARTS = 3
START_SECONDS = 30

log = logging.getLogger(__name__)


class Child:
    """An API process on the given socket, or else a worker."""

    def __init__(self, listener: socket.socket | None = None) -> None:
        self._role = "worker" if listener is None else "api"
        self._descriptors = [] if listener is None else [listener.fileno()]
        self._failed_starts = 0
        self._start()

    def restart_if_ended(self) -> None:
        code = self._process.poll()
        if code is None:
            return
        self._clear()
        failed_start = code > 0 and time.monotonic() - self._started < START_SECONDS
        self._failed_starts = self._failed_starts + 1 if failed_start else 0
        if self._failed_starts == FAILED_STARTS:
            raise UnavailableError("cannot_start", f"The {self._role} process keeps failing. The log above says why.")
        log.warning("The %s process ended with code %d. Starting another.", self._role, code)
        self._start()

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def await_stop(self, deadline: float) -> None:
        try:
            self._process.wait(max(0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            left = " Audit events may remain in the data folder." if self._role == "api" else ""
            log.warning("The %s process did not stop in time, and is killed.%s", self._role, left)
        self._clear()

    def _start(self) -> None:
        self._started = time.monotonic()
        # -P keeps the current folder off the import path. In its own session, the child does not get Ctrl-C.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "pathwise.running.processes", self._role, *map(str, self._descriptors)],
            stdin=subprocess.PIPE,
            pass_fds=self._descriptors,
            start_new_session=True,
        )

    def _clear(self) -> None:
        """End whatever is left of the child's process group, such as a dead worker's pool."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        if self._process.stdin is not None:
            self._process.stdin.close()


def on_stop_signal(handler: Callable[[int], None]) -> None:
    """Handle SIGTERM, SIGINT and, unless nohup has switched it off, SIGHUP."""
    hangup = [] if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN else [signal.SIGHUP]
    for number in (signal.SIGTERM, signal.SIGINT, *hangup):
        signal.signal(number, lambda received, _: handler(received))


def supervise(listeners: Sequence[socket.socket | None], *, grace_seconds: float) -> None:
    """Run one child for each item until a signal says stop."""
    received: list[int] = []
    on_stop_signal(received.append)
    children = [Child(listener) for listener in listeners]
    try:
        while not received:
            for child in children:
                child.restart_if_ended()
            time.sleep(CHECK_SECONDS)
    finally:
        for child in children:
            child.ask_to_stop()
        deadline = time.monotonic() + grace_seconds + STOP_SECONDS
        for child in children:
            child.await_stop(deadline)
