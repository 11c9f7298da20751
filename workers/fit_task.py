"""The one task: wake a child of the pool, which then works until nothing waits."""

import functools
import gc
import logging
import os

from celery import shared_task, signals

from pathwise.data import WDBC
from pathwise.db.database import Database
from pathwise.db.parts import Claimant
from pathwise.db.queue import FIT_TASK
from pathwise.errors import UnavailableError
from pathwise.settings import Settings, load_settings
from pathwise.solvers.threads import one_blas_thread
from pathwise.spec.job import JobSpec
from pathwise.tables.limits import ReadLimits
from pathwise.tables.options import ReadOptions
from pathwise.tables.parquet import from_parquet, to_parquet
from pathwise.tables.reading import read_table
from pathwise.training.checks import JobLimits, check
from pathwise.training.job import fit
from workers import SWEEP_SIGNAL, WORKER_ID_VARIABLE
from workers.capacity import job_threads
from workers.planning import build
from workers.slot import Slot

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
    fit(table, check(spec, table, limits), threads=job_threads(settings), progress=lambda *_: None)
    # These objects live as long as the process, so garbage collections during a job can skip them.
    gc.freeze()


def _run(*_: object) -> None:
    """A message from release 0.1.0 names a job. The database says whose turn it is."""
    settings, database = _settings_and_database()
    claimant = Claimant(os.environ[WORKER_ID_VARIABLE], build(settings), settings.lease_seconds)
    try:
        with one_blas_thread():
            Slot(settings, database, claimant, lambda: os.kill(os.getppid(), SWEEP_SIGNAL)).work()
    except UnavailableError:
        log.warning("Jobs stay queued, since the database is down.")


signals.worker_process_init.connect(_warm_up)
shared_task(name=FIT_TASK)(_run)
