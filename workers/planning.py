"""A slot's plans, each made once and kept while its job has parts to give."""

import functools
import hashlib
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

import pathwise
from pathwise.db import datasets
from pathwise.db.attempts import Attempt
from pathwise.db.database import Database
from pathwise.db.parents import parent_of
from pathwise.errors import UnavailableError
from pathwise.model_selection.executor import Progress
from pathwise.settings import Settings
from pathwise.spec.job import JobSpec
from pathwise.tables.parquet import from_parquet
from pathwise.training.checks import JobLimits
from pathwise.training.job import versions
from pathwise.training.plan import Part, Plan
from workers.capacity import resident_bytes

RETRY_SECONDS = 0.5
# What the plans of a slot's other jobs may hold, as a share of one job's memory limit.
KEPT_SHARE = 0.25

Result = TypeVar("Result")


def retry_in_outage(step: Callable[[], Result]) -> Result:
    """Wait out a database outage, so that it costs no finished fit. The watchdog's time limit bounds the wait."""
    while True:
        try:
            return step()
        except UnavailableError as error:
            if error.code != "database_unavailable":
                raise
            time.sleep(RETRY_SECONDS)


def build(settings: Settings) -> str:
    """A digest of all that a plan and its numbers depend on, besides the job: code, libraries and limits."""
    return hashlib.sha256(f"{_source()} {versions()} {_limits(settings)}".encode()).hexdigest()[:32]


class PlannedJob:
    """A job's plan, with what it cost and how fast this slot has run its parts."""

    def __init__(self, settings: Settings, database: Database, attempt: Attempt, report: Progress) -> None:
        started, idle_bytes, dataset_id = time.monotonic(), resident_bytes(), attempt.dataset_id
        self.report = report  # each attempt puts its own here
        self.dataset_sha256 = retry_in_outage(lambda: datasets.entry(database, dataset_id=dataset_id)).sha256
        table = from_parquet(retry_in_outage(lambda: datasets.content(database, dataset_id=dataset_id)))
        spec = JobSpec.model_validate(attempt.spec)
        parent = retry_in_outage(lambda: parent_of(database, spec))
        self.plan = Plan(table, spec, 1, lambda *progress: self.report(*progress), _limits(settings), parent)
        self.parts = self.plan.parts
        self.planning_seconds, self.bytes = time.monotonic() - started, max(resident_bytes() - idle_bytes, 0)
        self.share_a_second = 0.0

    def share(self, part: Part[Any]) -> float:
        return part.steps(self.plan) / self.plan.executor.steps

    def close(self) -> None:
        """Free the table now. The plan's callback refers back to this, and a cycle would wait for the collector."""
        del self.plan, self.report


class Plans(dict[str, PlannedJob]):
    """By job id, from the least recently used."""

    def keep_only(self, job_ids: Collection[str]) -> None:
        for job_id in self.keys() - job_ids:
            self.pop(job_id).close()

    def make_room(self, settings: Settings, job_id: str) -> None:
        """This job's turn has come. Forget the others' plans, oldest first, while they hold too much."""
        others = [other for other in self if other != job_id]
        while sum(self[other].bytes for other in others) > KEPT_SHARE * settings.max_job_memory_bytes:
            others.pop(0)
        self.keep_only([*others, job_id])
        if job_id in self:
            self[job_id] = self.pop(job_id)


def _limits(settings: Settings) -> JobLimits:
    return JobLimits(fits=settings.max_fits, stability_weights=settings.max_stability_weights)


@functools.cache
def _source() -> str:
    """Read before the pool forks, so that it describes the code that was loaded."""
    files = sorted(Path(pathwise.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
