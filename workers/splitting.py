"""Every job starts in one piece. If its parts prove slow, those that have not begun are opened to all workers."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from pathwise.db.parts import NewPart
from pathwise.model_selection.executor import Progress
from pathwise.training.packing import pack
from pathwise.training.plan import Part
from workers.planning import PlannedJob

# The first moments of a job say too little about its speed. This is a share of PATHWISE_SPLIT_SECONDS.
TRIAL_SHARE = 0.2


class JobSplit(Exception):
    """The job was split. These are the results, by number, of the parts that had begun here by then."""

    def __init__(self, results: dict[int, Any]) -> None:
        self.results = results


class Splitter:
    """Runs a job's parts on this slot's threads, and calls `split` with all parts and those under way if it is long."""

    def __init__(
        self,
        job: PlannedJob,
        report: Progress,
        split_seconds: float,
        split: Callable[[Sequence[NewPart], Sequence[int]], None],
    ) -> None:
        self._job, self._report, self._split = job, report, split
        self._trial_seconds = TRIAL_SHARE * split_seconds
        # Another slot must plan the job before it can help.
        self._long_seconds = max(split_seconds, job.planning_seconds)
        self._numbers = {part: number for number, part in enumerate(job.parts)}
        self._waiting_share, self._begun_share = sum(map(job.share, job.parts)), 0.0
        self._seconds, self._since = 0.0, 0.0
        self._under_way: set[int] = set()
        self._done: dict[int, Any] = {}
        self._kept: list[int] = []
        self._lock = threading.Lock()

    def results_of(self, parts: list[Part[Any]]) -> list[Any]:
        self._since = time.monotonic()
        results = self._job.plan.run_here(parts, self._run)
        self._seconds += time.monotonic() - self._since
        if self._kept:
            raise JobSplit({number: self._done[number] for number in self._kept})
        return results

    def report(self, fraction: float, stage: str) -> None:
        """Fits report often, so a job is split soon even if its first part takes minutes."""
        self._report(fraction, stage)
        with self._lock:
            self._split_if_long()

    def _run(self, part: Part[Any]) -> Any:
        number = self._numbers[part]
        with self._lock:
            if self._kept:
                return None
            self._begin(number)
            self._split_if_long()
        result = part.run(self._job.plan)
        with self._lock:
            self._under_way.remove(number)
            self._done[number] = result
        return result

    def _begin(self, number: int) -> None:
        share = self._job.share(self._job.parts[number])
        self._under_way.add(number)
        self._begun_share += share
        self._waiting_share -= share

    def _split_if_long(self) -> None:
        seconds = self._seconds + time.monotonic() - self._since
        if self._kept or not self._under_way or seconds < self._trial_seconds:
            return
        # The parts under way count as done, so this is the least that the rest will take.
        if seconds * self._waiting_share / self._begun_share > self._long_seconds:
            job, self._kept = self._job, sorted(self._under_way)
            every = [
                NewPart(part.stage, job.share(part), pack(self._done[number]) if number in self._done else None)
                for number, part in enumerate(job.parts)
            ]
            self._split(every, self._kept)
