"""The one task: claim a job, fit it, and store the outcome. It runs in a child of the pool."""

import functools
import gc
import logging
import os
import time
from collections.abc import Callable
from typing import TypeVar

from celery import shared_task, signals

from pathwise.data import WDBC
from pathwise.db import attempts, datasets
from pathwise.db.database import Database
from pathwise.db.models import NewModel
from pathwise.db.parents import parent_of
from pathwise.db.queue import FIT_TASK
from pathwise.errors import PathwiseError, UnavailableError
from pathwise.models.results import JobResult
from pathwise.settings import Settings, load_settings
from pathwise.spec.job import JobSpec
from pathwise.tables.limits import ReadLimits
from pathwise.tables.options import ReadOptions
from pathwise.tables.parquet import from_parquet, to_parquet
from pathwise.tables.reading import read_table
from pathwise.training.checks import JobLimits, check
from pathwise.training.job import fit
from workers import WORKER_ID_VARIABLE
from workers.watchdog import AbandonedError, Watchdog

RETRY_SECONDS = 0.5

Result = TypeVar("Result")

log = logging.getLogger(__name__)


@functools.cache
def _settings_and_database() -> tuple[Settings, Database]:
    settings = load_settings()
    return settings, Database(settings)


def _warm_up(**_: object) -> None:
    """Fit the bundled data once, so that no job pays for late imports, thread pools or the first connection."""
    settings, database = _settings_and_database()
    database.is_up()
    table = from_parquet(to_parquet(read_table(WDBC, ReadOptions(), ReadLimits())))
    spec = JobSpec.model_validate(
        {"dataset_id": "warm-up", "outcome": {"column": "diagnosis", "positive": "M"}, "penalty": {"n_lambda": 5}}
    )
    limits = JobLimits(levels=settings.max_levels, fits=Settings.model_fields["max_fits"].default)
    fit(table, check(spec, table, limits), threads=_threads(settings), progress=lambda *_: None)
    # These objects live as long as the process, so garbage collections during a job can skip them.
    gc.freeze()


def _run(job_id: str) -> None:
    settings, database = _settings_and_database()
    worker_id = os.environ[WORKER_ID_VARIABLE]
    try:
        attempt = attempts.claim(database, job_id=job_id, worker_id=worker_id, lease_seconds=settings.lease_seconds)
    except UnavailableError:
        log.warning("Job %s stays queued, since the database is down.", job_id)
        return
    if attempt is not None:
        with Watchdog(settings, database, attempt) as watchdog:
            outcome = _attempt(settings, database, attempt, watchdog)
        log.info("Job %s %s.", job_id, outcome)


def _attempt(settings: Settings, database: Database, attempt: attempts.Attempt, watchdog: Watchdog) -> str:
    try:
        sha256 = _retry_in_outage(lambda: datasets.entry(database, dataset_id=attempt.dataset_id)).sha256
        table = from_parquet(_retry_in_outage(lambda: datasets.content(database, dataset_id=attempt.dataset_id)))
        spec, limits = JobSpec.model_validate(attempt.spec), JobLimits(fits=settings.max_fits)
        parent = _retry_in_outage(lambda: parent_of(database, spec))
        result = fit(table, spec, threads=_threads(settings), progress=watchdog.report, limits=limits, parent=parent)
        model, results = _stored_forms(result, sha256)
        store = functools.partial(attempts.succeed, attempt=attempt, model=model, results=results)
        stored = _retry_in_outage(lambda: store(database, auto_promote=settings.auto_promote))
    except AbandonedError:
        stored = False
    except Exception as error:
        reason = _reason(error, attempt.job_id)
        if _retry_in_outage(lambda: attempts.fail(database, attempt=attempt, error=reason)):
            return f"failed: {reason.code}"
        stored = False
    return "succeeded" if stored else "is no longer this worker's, so nothing was stored"


def _stored_forms(result: JobResult, dataset_sha256: str) -> tuple[NewModel, dict[str, bytes]]:
    provenance = result.model.provenance.model_copy(update={"dataset_sha256": dataset_sha256})
    model = result.model.model_copy(update={"provenance": provenance})
    parts = {"path": result.path, "cv": result.cv, "holdout": result.holdout}
    return (
        NewModel.of(model),
        {kind: part.to_bytes() for kind, part in parts.items() if part is not None},
    )


def _retry_in_outage(step: Callable[[], Result]) -> Result:
    """Wait out a database outage, so that it costs no finished fit. The watchdog's time limit bounds the wait."""
    while True:
        try:
            return step()
        except UnavailableError as error:
            if error.code != "database_unavailable":
                raise
            time.sleep(RETRY_SECONDS)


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


def _threads(settings: Settings) -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return settings.job_threads or usable or 1


signals.worker_process_init.connect(_warm_up)
shared_task(name=FIT_TASK)(_run)
