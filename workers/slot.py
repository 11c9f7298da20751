"""One process of a worker's pool. It takes turns until none is left: a whole job, a run of parts, or an assembly."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pathwise.db import attempts, parts, turns
from pathwise.db.attempts import Attempt
from pathwise.db.database import Database
from pathwise.db.models import NewModel
from pathwise.db.parts import Claimant, NewPart
from pathwise.errors import PathwiseError
from pathwise.models.results import JobResult
from pathwise.settings import Settings
from pathwise.training.job import assemble
from pathwise.training.packing import pack, unpack
from pathwise.training.plan import Part
from workers import capacity
from workers.planning import PlannedJob, Plans, retry_in_outage
from workers.splitting import JobSplit, Splitter
from workers.watchdog import AbandonedError, Watchdog

# How long a run of small parts should take. Another job waits about as long for the slot.
RUN_SECONDS = 0.5

log = logging.getLogger(__name__)


class Slot:
    """`call_others` is called when a job has been split."""

    def __init__(
        self, settings: Settings, database: Database, claimant: Claimant, call_others: Callable[[], None]
    ) -> None:
        self._settings, self._database, self._claimant, self._call_others = settings, database, claimant, call_others
        self._part_threads = capacity.part_threads(settings)
        self._plans = Plans()

    def work(self) -> None:
        try:
            while attempt := self._claim():
                while attempt:
                    attempt = self._take_turn(attempt)
                if not self._plans and capacity.resident_bytes() > capacity.RECYCLE_BYTES:
                    return  # the pool replaces a process only between tasks
        finally:
            self._plans.keep_only([])

    def _claim(self) -> Attempt | None:
        database, claimant = self._database, self._claimant
        while line := turns.in_order(database, build=claimant.build):
            self._plans.keep_only([turn.job_id for turn in line])
            job_id = line[0].job_id
            if line[0].split:
                share = RUN_SECONDS * self._plans[job_id].share_a_second if job_id in self._plans else 0
                attempt = parts.claim(
                    database, job_id=job_id, claimant=claimant, share=share, threads=self._part_threads
                )
            else:
                attempt = attempts.claim(
                    database, job_id=job_id, worker_id=claimant.worker_id, lease_seconds=claimant.lease_seconds
                )
            if attempt:
                return attempt
        return None

    def _take_turn(self, attempt: Attempt) -> Attempt | None:
        """Return the attempt that assembles the job, if this one stored its last part."""
        job_id, database = attempt.job_id, self._database
        self._plans.make_room(self._settings, job_id)
        held_bytes = self._plans[job_id].bytes if job_id in self._plans else 0
        with Watchdog(self._settings, database, attempt, held_bytes) as watchdog:
            try:
                job = self._planned(attempt, watchdog)
                if attempt.parts:
                    return self._run_parts(job, attempt, watchdog)
                try:
                    outcome = self._fit(job, attempt, watchdog)
                except JobSplit as split:
                    return self._finish_run(attempt, split.results, watchdog)
            except AbandonedError:
                outcome = None
            except Exception as error:
                reason = _reason(error, job_id)
                failed = retry_in_outage(lambda: attempts.fail(database, attempt=attempt, error=reason))
                outcome = f"failed: {reason.code}" if failed else None
        self._plans.keep_only(self._plans.keys() - {job_id})
        log.info("Job %s %s.", job_id, outcome or "is no longer this worker's, so nothing was stored")
        return None

    def _planned(self, attempt: Attempt, watchdog: Watchdog) -> PlannedJob:
        if attempt.job_id not in self._plans:
            self._plans[attempt.job_id] = PlannedJob(self._settings, self._database, attempt, watchdog.report)
            if attempt.parts:
                log.info("Job %s was planned here too, to run some of its parts.", attempt.job_id)
        job = self._plans[attempt.job_id]
        job.report = watchdog.report
        job.plan.executor.threads = self._part_threads if attempt.parts else capacity.job_threads(self._settings)
        return job

    def _fit(self, job: PlannedJob, attempt: Attempt, watchdog: Watchdog) -> str | None:
        if attempt.build == self._claimant.build:
            # The job's row has counted the parts, and this plan has not.
            job.report, results_of = lambda _, stage: watchdog.report(0, stage), self._stored_results(job, attempt)
        else:
            splitter = Splitter(job, watchdog.report, self._settings.split_seconds, partial(self._split, attempt))
            job.report, results_of = splitter.report, splitter.results_of
        model, results = _stored_forms(assemble(job.plan, results_of), job.dataset_sha256)
        store = partial(attempts.succeed, attempt=attempt, model=model, results=results)
        stored = retry_in_outage(lambda: store(self._database, auto_promote=self._settings.auto_promote))
        return "succeeded" if stored else None

    def _split(self, attempt: Attempt, every: Sequence[NewPart], keep: Sequence[int]) -> None:
        split = partial(parts.split, attempt=attempt, claimant=self._claimant, every=every, keep=keep)
        if not retry_in_outage(lambda: split(self._database)):
            raise AbandonedError
        log.info("Job %s was split into %d parts.", attempt.job_id, len(every))
        self._call_others()

    def _run_parts(self, job: PlannedJob, attempt: Attempt, watchdog: Watchdog) -> Attempt | None:
        started, run = time.monotonic(), [job.parts[number] for number in attempt.parts]
        results = job.plan.run_here(run)
        job.share_a_second = sum(map(job.share, run)) / (time.monotonic() - started)
        return self._finish_run(attempt, dict(zip(attempt.parts, results, strict=True)), watchdog)

    def _finish_run(self, attempt: Attempt, results: dict[int, Any], watchdog: Watchdog) -> Attempt | None:
        packed = {number: pack(result) for number, result in results.items()}
        finish = partial(parts.finish, attempt=attempt, claimant=self._claimant, results=packed)
        seconds = watchdog.seconds_within_limit()
        return retry_in_outage(lambda: finish(self._database, seconds=seconds))

    def _stored_results(self, job: PlannedJob, attempt: Attempt) -> Callable[[list[Part[Any]]], list[Any]]:
        read, results = partial(parts.results, self._database, job_id=attempt.job_id), list[Any]()
        while len(results) < len(job.parts):
            if not (page := retry_in_outage(partial(read, first=len(results)))):
                raise AbandonedError
            results += map(unpack, page)
        by_part = dict(zip(job.parts, results, strict=True))
        return lambda wanted: [by_part[part] for part in wanted]


def _stored_forms(result: JobResult, dataset_sha256: str) -> tuple[NewModel, dict[str, bytes]]:
    provenance = result.model.provenance.model_copy(update={"dataset_sha256": dataset_sha256})
    model = result.model.model_copy(update={"provenance": provenance})
    results = {"path": result.path, "cv": result.cv, "holdout": result.holdout}
    return NewModel.of(model), {kind: one.to_bytes() for kind, one in results.items() if one is not None}


def _reason(error: Exception, job_id: str) -> PathwiseError:
    """Why the job fails. It is not tried again, since a fit is deterministic."""
    if isinstance(error, PathwiseError):
        return error
    if isinstance(error, MemoryError):
        return PathwiseError("out_of_memory", "The worker ran out of memory. Give it more, or make the job smaller.")
    log.error("Job %s hit a fault in Pathwise.", job_id, exc_info=error)
    return PathwiseError(
        "internal_error",
        f"The fit hit a fault in Pathwise ({type(error).__name__}). Report it with the worker's log for this job.",
    )
