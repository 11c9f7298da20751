"""BLAS on one thread: the solvers' products are too small to share, and resamples have threads of their own."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: list[None] = []
_limit = ExitStack()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _hand_over() -> None:
    """threadpoolctl ignores other threads from the moment that one sets a limit, until that one ends a `with` block."""
    with _libraries().limit(limits=None):
        pass


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last thread to leave is the one that lifts it."""
    with _lock:
        if not _holders:
            _limit.callback(_libraries().limit(limits=1, user_api="blas").restore_original_limits)
            _hand_over()
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()
                _hand_over()
