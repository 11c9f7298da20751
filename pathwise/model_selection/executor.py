"""The one executor: it runs independent fits on threads, reports progress and stops on request."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Progress = Callable[[float, str], None]
Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor:
    """Runs a job's stages. Each item of a stage is one step of the `steps` that the whole job is expected to take.

    Items carry their own seeds and results come back in order, so nothing depends on the number of threads.
    """

    def __init__(self, threads: int, progress: Progress | None, steps: float) -> None:
        self.threads, self._progress, self.steps = threads, progress, steps
        self._done, self._stage = 0.0, "preparing"
        self._failure: BaseException | None = None
        self._lock = threading.Lock()
        self._inside = threading.local()

    def checkpoint(self) -> None:
        """Report progress, which may raise to cancel, and stop if another thread has failed."""
        if self._failure is not None:
            raise self._failure
        if self._progress is not None:
            with self._lock:
                self._progress(min(self._done / self.steps, 1.0), self._stage)

    def announce(self, stage: str) -> None:
        self._stage = stage
        self.checkpoint()

    def map(self, stage: str, work: Callable[[Item], Result], items: Sequence[Item], weight: float = 1) -> list[Result]:
        """Apply `work` to every item. A stage within an item, such as a bootstrap's own folds, runs on its thread."""
        if not items or getattr(self._inside, "item", False):
            self.checkpoint()
            return [work(item) for item in items]
        self.announce(stage)
        if self.threads < 2 or len(items) < 2:
            return [self._run(work, item, weight) for item in items]
        with ThreadPoolExecutor(self.threads, "resample") as pool:
            try:
                return list(pool.map(lambda item: self._run(work, item, weight), items))
            except BaseException as failure:
                # A signal lands here, and the threads must learn of it before the pool waits for them.
                self._failure = self._failure or failure
                raise

    def _run(self, work: Callable[[Item], Result], item: Item, weight: float) -> Result:
        self._inside.item = True
        try:
            self.checkpoint()
            result = work(item)
        except BaseException as failure:
            self._failure = self._failure or failure
            raise
        finally:
            self._inside.item = False
        with self._lock:
            self._done += weight
        return result
