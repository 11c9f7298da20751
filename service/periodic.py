"""Work that an API process repeats in the background."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import structlog

log = structlog.get_logger()

STOP_SECONDS = 2


@contextmanager
def repeating(name: str, work: Callable[[], object], *, seconds: float) -> Iterator[None]:
    """Each task has its own thread, so that one which waits for the database delays no other, and no request."""
    stopping = threading.Event()

    def repeat() -> None:
        failing = False
        while not stopping.wait(seconds):
            try:
                work()
            except Exception as error:
                if not failing:  # once for an outage, not twice a second
                    log.warning("background task is failing", task=name, exc_info=error)
                failing = True
            else:
                if failing:
                    log.info("background task has recovered", task=name)
                failing = False

    thread = threading.Thread(target=repeat, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join(STOP_SECONDS)
