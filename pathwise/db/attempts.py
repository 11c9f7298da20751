"""The queries with which workers claim a job, renew its lease, store its result and requeue lost jobs.

Every write checks that its attempt is still the job's current one, or one of its runs of parts,
so a worker that was replaced changes nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, case, select, update

from pathwise.db import audit, chunks, models
from pathwise.db.database import Database
from pathwise.db.jobs import end
from pathwise.db.models import NewModel
from pathwise.db.schema import Now, jobs, new_id, runs
from pathwise.errors import PathwiseError

MAX_ATTEMPTS = 3

_QUEUED = jobs.c.status == "queued"
_RUNNING = jobs.c.status == "running"
REQUEUED = {"status": "queued", "stage": "queued", "progress": 0, "attempt_id": None}


@dataclass(frozen=True)
class Attempt:
    """A worker's hold on a job, or on a run of its `parts`."""

    id: str
    job_id: str
    dataset_id: str
    name: str
    key_id: str
    spec: dict[str, Any]
    build: str | None = None  # of the workers that ran its parts, if it was split
    worked_seconds: float = 0  # the time that its parts have taken so far
    parts: tuple[int, ...] = ()


def claim(database: Database, *, job_id: str, worker_id: str, lease_seconds: float) -> Attempt | None:
    """Take a queued job. None means that it is taken, cancelled or over."""
    change = (
        update(jobs)
        .where(jobs.c.id == job_id, _QUEUED)
        .values(
            status="running",
            stage="starting",
            attempts=jobs.c.attempts + 1,
            attempt_id=new_id(),
            worker_id=worker_id,
            started_at=Now(),
            served_at=Now(),
            lease_until=Now() + lease_seconds,
        )
        .returning(*jobs.c["attempt_id", "id", "dataset_id", "name", "key_id", "spec", "build"])
    )
    with database.autocommit() as connection:
        rows = connection.execute(change).all()
    return Attempt(*rows[0]) if rows else None


def renew(database: Database, *, attempt: Attempt, lease_seconds: float, progress: float, stage: str) -> bool:
    """Extend the lease and report progress. False means that the job was cancelled or given to another worker."""
    lease_until = Now() + lease_seconds
    of_job = update(jobs).where(own(attempt))
    of_job = of_job.values(lease_until=lease_until, progress=no_less_progress(progress), stage=stage)
    of_run = update(runs).where(runs.c.id == attempt.id).values(lease_until=lease_until)
    # An attempt at a job becomes a run when the job is split, so the job's row is tried first.
    with database.autocommit() as connection:
        return any(connection.execute(change).rowcount for change in ([of_run] if attempt.parts else [of_job, of_run]))


def succeed(
    database: Database, *, attempt: Attempt, model: NewModel, results: Mapping[str, bytes], auto_promote: bool = True
) -> bool:
    """Write the model, the results and the final status together, or nothing if the attempt is no longer the job's."""
    model_id = new_id()
    with database.write() as connection:
        if not end(connection, own(attempt), status="succeeded", progress=1, model_id=model_id):
            return False
        chunks.write(connection, owner_id=attempt.job_id, contents=results)
        record = models.add(
            database,
            model_id=model_id,
            name=attempt.name,
            model=model,
            job_id=attempt.job_id,
            dataset_id=attempt.dataset_id,
            origin="job",
            auto_promote=auto_promote and not attempt.spec.get("update"),
        )
        detail: dict[str, Any] = {"job_id": attempt.job_id, "dataset_id": attempt.dataset_id}
        audit.record(connection, action="model.fitted", key_id=attempt.key_id, model=record.label, detail=detail)
        for alias in record.aliases:
            detail = {"alias": alias, "previous_version": None, "automatic": True}
            audit.record(connection, action="model.promoted", key_id=attempt.key_id, model=record.label, detail=detail)
    return True


def fail(database: Database, *, attempt: Attempt, error: PathwiseError) -> bool:
    of_run = _RUNNING & jobs.c.id.in_(select(runs.c.job_id).where(runs.c.id == attempt.id))
    which = (jobs.c.id == attempt.job_id) & (own(attempt) | of_run)
    with database.write() as connection:
        return bool(end(connection, which, status="failed", error=_reason(error)))


def hand_back(database: Database, *, worker_id: str) -> None:
    """Requeue the jobs of a worker that was told to stop. That costs them no attempt."""
    change = update(jobs).where(_RUNNING, jobs.c.worker_id == worker_id)
    with database.write() as connection:
        connection.execute(change.values(attempts=jobs.c.attempts - 1, started_at=None, **REQUEUED))


def release_expired(database: Database) -> None:
    """Requeue the jobs whose worker fell silent, or fail those that have had their last attempt."""
    expired = _RUNNING & (jobs.c.lease_until < Now())
    # A frozen worker may hold its job's row, and the other jobs must not wait for it.
    unlocked = jobs.c.id.in_(select(jobs.c.id).where(expired).with_for_update(skip_locked=True).correlate(None))
    with database.read() as connection:
        if connection.scalar(select(jobs.c.id).where(expired).limit(1)) is None:
            return
    with database.write() as connection:
        give_up(connection, unlocked & (jobs.c.attempts >= MAX_ATTEMPTS))
        connection.execute(update(jobs).where(unlocked, jobs.c.attempts < MAX_ATTEMPTS).values(**REQUEUED))


def give_up(connection: Connection, which: ColumnElement[bool]) -> None:
    error = PathwiseError(
        "worker_lost",
        f"The job's worker died or fell silent in each of {MAX_ATTEMPTS} attempts. The usual cause is too little "
        "memory: check the workers' logs, give them more, or make the job smaller.",
    )
    end(connection, which, status="failed", error=_reason(error))


def no_less_progress(progress: float) -> ColumnElement[float]:
    """An assembly reports its stage, and leaves the progress that the parts have made."""
    return case((jobs.c.progress < progress, progress), else_=jobs.c.progress)


def own(attempt: Attempt) -> ColumnElement[bool]:
    return _RUNNING & (jobs.c.id == attempt.job_id) & (jobs.c.attempt_id == attempt.id)


def _reason(error: PathwiseError) -> dict[str, Any]:
    return {"code": error.code, "detail": error.detail, "columns": error.columns}
