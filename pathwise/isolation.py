"""Calls in a child process, with caps on memory and time. A native library aborts when it is denied memory, and the
server must outlive that.

Only the work itself learns how big it is, as when a small file unpacks. So it starts where it is, under an
`allowance`, and says what it is about to hold with `claim`. Past the allowance it is given up, for its caller to start
again in a child. Work that claims after it has written something must `stay`.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Literal, TypeVar, cast

from pathwise.errors import PathwiseError

T = TypeVar("T")
Cause = Literal["memory", "time", "fault"]

_OUT_OF_MEMORY = (b"memory allocation", b"memoryerror", b"cell limit exceeded", b"cannot allocate", b"bad_alloc")
_LAST_WORDS_BYTES = 2**16
_KILLED = -9
# The cap counts what is reserved, used or not. So glibc's allocator and Polars's are told to reserve little.
_ENVIRONMENT = {"MALLOC_ARENA_MAX": "2", "_RJEM_MALLOC_CONF": "retain:false", "RUST_BACKTRACE": "0"}
_READY = b"ready"

allowance: ContextVar[int | None] = ContextVar("allowance", default=None)


class Outgrown(BaseException):
    """The work is too big for where it runs. This is no error, so nothing that handles errors may catch it."""


class ChildLostError(Exception):
    """The child ended without an answer. What it said last can quote a cell, so only the cause is kept."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(cause)
        self.cause = cause


def claim(size: int) -> None:
    """Say that the work is about to take on this many bytes."""
    if (most := allowance.get()) is not None and size > most:
        raise Outgrown


def stay() -> None:
    """The work has written something, so it finishes where it is."""
    allowance.set(None)


def within(most: int | None, work: Callable[[], T]) -> T:
    """Run `work` under an allowance of `most` bytes."""
    before = allowance.set(most)
    try:
        return work()
    finally:
        allowance.reset(before)


class Child:
    """A process that takes one call at a time. It ends when it is closed, or when its parent does."""

    def __init__(self, memory: int, threads: int = 1) -> None:
        search_path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]))
        pools = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
        self._said = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({memory:d})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._said,
            env=os.environ | pools | _ENVIRONMENT | {"PYTHONPATH": search_path},
            process_group=0,  # Ctrl-C is for the parent, which lets running requests finish
        )
        self.pid = self._process.pid
        self._timed_out = False

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, work: Callable[[], T], seconds: float) -> T:
        """Block until the child has run `work`, which must pickle. Of its errors, only ours come back."""
        calls, answers, sent = self._process.stdin, self._process.stdout, pickle.dumps(work, pickle.HIGHEST_PROTOCOL)
        assert calls is not None
        assert answers is not None
        timer, started = threading.Timer(seconds, self._time_out), False
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(sent, calls)
            calls.flush()
            if not (started := answers.read(len(_READY)) == _READY):
                raise EOFError
            result = pickle.load(answers)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            cause = self._cause()
            if cause == "fault" and not started and self._process.returncode > 0:  # no signal ended it
                raise RuntimeError("A child process did not start. Check the installation.") from None
            raise ChildLostError(cause) from None
        finally:
            timer.cancel()
        if isinstance(result, PathwiseError | Outgrown):
            raise result
        return cast(T, result)

    def kill(self) -> None:
        """End a call from another thread."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        for file in filter(None, [self._process.stdin, self._process.stdout, self._said]):
            with contextlib.suppress(BrokenPipeError):
                file.close()
        self._process.wait()

    def _time_out(self) -> None:
        self._timed_out = True
        self.kill()

    def _cause(self) -> Cause:
        status = self._process.wait()
        if self._timed_out:
            return "time"
        self._said.seek(max(self._said.seek(0, os.SEEK_END) - _LAST_WORDS_BYTES, 0))
        said = self._said.read().lower()
        # SIGKILL is how the system ends a process when a container or the machine has no memory left.
        return "memory" if status == _KILLED or any(sign in said for sign in _OUT_OF_MEMORY) else "fault"


def serve(memory: int) -> None:
    """The child's side."""
    answers, calls = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[bytes]()
    os.dup2(2, 1)  # what a library prints must not pass for an answer
    with contextlib.suppress(OSError):  # on Linux, be the first to go when memory runs out
        Path("/proc/self/oom_score_adj").write_text("1000")
    threading.Thread(target=_receive, args=(calls,), daemon=True).start()
    try:
        while True:
            work = pickle.loads(calls.get())
            _cap(memory)  # after the imports, some of which hang when they are denied memory
            answers.write(_READY)
            answers.flush()
            pickle.dump(_outcome(work), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
            del work
    except BaseException as error:
        os.write(2, f"{type(error).__name__}: {error}".encode(errors="replace"))
        os._exit(1)


def _receive(calls: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes however the parent ends, and this process then ends too, even in the middle of a call."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(1)


def _outcome(work: Callable[[], object]) -> object:
    try:
        return work()
    except (PathwiseError, Outgrown) as error:
        return error


def _cap(memory: int) -> None:
    with contextlib.suppress(ImportError, ValueError):  # not every system has these limits, or lets them be set
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        inherited = [limit for limit in resource.getrlimit(resource.RLIMIT_DATA) if limit != resource.RLIM_INFINITY]
        cap = min([memory, *inherited])
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
