"""Submitting, reading and cancelling jobs. A job's row holds its state; `attempts` has the workers' queries."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal

import orjson
from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, insert, select, update

from pathwise.db import chunks, datasets, models
from pathwise.db.database import Database
from pathwise.db.pagination import Page, read_page
from pathwise.db.projects import place, scope_of, visible
from pathwise.db.references import check_name
from pathwise.db.schema import ID, Now, jobs, new_id, parts, runs
from pathwise.errors import ConflictError, NotFoundError, TooManyError

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ResultKind = Literal["path", "cv", "holdout"]

ENDED_CHANNEL = "pathwise_job_ended"


@dataclass(frozen=True)
class JobRecord:
    """`error` is {"code", "detail", "columns"} for a failed job. `started_at` is the last attempt's."""

    id: str
    dataset_id: str
    name: str
    spec: dict[str, Any]
    status: Status
    progress: float
    stage: str
    attempts: int
    model_id: str | None
    error: dict[str, Any] | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    project: str

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def queued_seconds(self) -> float | None:
        return (self.started_at - self.created_at).total_seconds() if self.started_at else None

    @property
    def fit_seconds(self) -> float | None:
        return (self.finished_at - self.started_at).total_seconds() if self.started_at and self.finished_at else None


_COLUMNS = [jobs.c[field.name] for field in fields(JobRecord)]
# Building a statement costs more than running it, so those that every job passes through are built once.
_COUNT_QUEUED = select(func.count()).where(jobs.c.status == "queued", jobs.c.key_id == bindparam("key_id"))
_INSERT = (
    insert(jobs).values(status="queued", stage="queued", progress=0, attempts=0, created_at=Now()).returning(*_COLUMNS)
)


def submit(
    database: Database,
    *,
    dataset_id: str,
    name: str,
    spec: dict[str, Any],
    key_id: str,
    max_queued: int,
    idempotency_key: str | None = None,
    request: dict[str, Any] | None = None,
) -> tuple[JobRecord, bool]:
    """Queue a job, or find the one that this idempotency key made. The flag is true for a new job, to be published.

    `request` is what the caller sent, if that differs from `spec`.
    """
    check_name(name)
    request = request or spec
    with database.write_locked(f"jobs of {key_id}") as connection:
        if job := repeated(database, key_id=key_id, idempotency_key=idempotency_key, request=request):
            return job, False
        project = datasets.hold(database, dataset_id=dataset_id, shared=True)
        models.require_name(database, name=name, project=project)
        if connection.execute(_COUNT_QUEUED, {"key_id": key_id}).scalar_one() >= max_queued:
            raise TooManyError(
                "too_many_queued_jobs",
                f"This key has {max_queued} jobs waiting, the limit set by PATHWISE_MAX_QUEUED_JOBS. "
                "Wait for some to start, or cancel some.",
            )
        row = connection.execute(
            _INSERT,
            {
                "id": new_id(),
                "dataset_id": dataset_id,
                "name": name,
                "spec": spec,
                "project": project,
                "key_id": key_id,
                "idempotency_hash": None if idempotency_key is None else _digest(idempotency_key),
                "request_hash": _digest_of_request(request),
            },
        )
        return JobRecord(**row.mappings().one()), True


def repeated(
    database: Database, *, key_id: str, idempotency_key: str | None, request: dict[str, Any]
) -> JobRecord | None:
    """The job that this idempotency key has made, if there is one. It is a conflict if another request made it."""
    if idempotency_key is None:
        return None
    query = select(*_COLUMNS, jobs.c.request_hash).where(
        jobs.c.key_id == key_id, jobs.c.idempotency_hash == _digest(idempotency_key)
    )
    with database.read() as connection:
        row = connection.execute(query).first()
    if row is None:
        return None
    if not scope_of(database).covers(row.project):  # an admin's key, or an issuer that was given another project
        raise ConflictError("idempotency_key_reused", "This Idempotency-Key was used before. Send a new one.")
    if row.request_hash != _digest_of_request(request):
        raise ConflictError(
            "idempotency_key_reused",
            f"This Idempotency-Key made job {row.id} from another request. Send a new key with a new request.",
        )
    return JobRecord(*row[:-1])


def get(database: Database, *, job_id: str) -> JobRecord:
    with database.read() as connection:
        row = connection.execute(select(*_COLUMNS).where(_with_id(database, job_id))).mappings().first()
    if row is None:
        raise _not_found(database)
    return JobRecord(**row)


def page(
    database: Database,
    *,
    status: Status | None = None,
    dataset_id: str | None = None,
    cursor: str | None = None,
    limit: int = 100,
) -> Page[JobRecord]:
    query = select(*_COLUMNS).where(visible(database, jobs))
    if status is not None:
        query = query.where(jobs.c.status == status)
    if dataset_id is not None:
        query = query.where(jobs.c.dataset_id == dataset_id)
    with database.read() as connection:
        return read_page(connection, query, JobRecord, cursor=cursor, limit=limit)


def counts(database: Database) -> dict[Status, int]:
    query = select(jobs.c.status, func.count()).where(visible(database, jobs)).group_by("status")
    with database.read() as connection:
        return {row[0]: row[1] for row in connection.execute(query)}


def cancel(database: Database, *, job_id: str) -> JobRecord:
    """End the job now. A worker that is running it sees the row change, stops, and can no longer write a result."""
    with database.write() as connection:
        active = jobs.c.status.in_(["queued", "running"])
        end(connection, _with_id(database, job_id) & active, status="cancelled")
    job = get(database, job_id=job_id)
    if job.status != "cancelled":
        raise ConflictError("job_ended", f"The job has already {job.status}, so there is nothing to cancel.")
    return job


def result(database: Database, *, job_id: str, kind: ResultKind) -> bytes | None:
    """One stored result of a job, or None if the job made none of that kind."""
    with database.read() as connection:
        found = connection.scalar(select(jobs.c.id).where(_with_id(database, job_id)))
        return chunks.read(connection, owner_id=found, kind=kind) if found else None


def replace_result(database: Database, *, job_id: str, kind: ResultKind, content: bytes | None) -> None:
    """Rewrite one stored result, or with None delete it."""
    with database.write() as connection:
        chunks.remove(connection, owner_id=job_id, kind=kind)
        if content is not None:
            chunks.write(connection, owner_id=job_id, contents={kind: content})


def end(connection: Connection, which: ColumnElement[bool], *, status: Status, **values: Any) -> list[str]:
    """Give jobs their final status, discard their parts, and wake whoever waits once the transaction commits."""
    change = update(jobs).where(which).values(status=status, stage=status, finished_at=Now(), **values)
    wake = [func.pg_notify(ENDED_CHANNEL, jobs.c.id)] if connection.dialect.name == "postgresql" else []
    ended = connection.execute(change.returning(jobs.c.id, jobs.c.build, *wake)).all()
    discard_parts(connection, [job.id for job in ended if job.build])
    return [job.id for job in ended]


def discard_parts(connection: Connection, job_ids: Sequence[str]) -> None:
    """Their results hold patients' predictions, and nothing needs them once the job is over."""
    if job_ids:
        for table in (runs, parts):
            connection.execute(delete(table).where(table.c.job_id.in_(job_ids)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _digest_of_request(request: dict[str, Any]) -> str:
    return _digest(orjson.dumps(request, option=orjson.OPT_SORT_KEYS).decode())


def _with_id(database: Database, job_id: str) -> ColumnElement[bool]:
    if not ID.fullmatch(job_id):
        raise _not_found(database)
    return (jobs.c.id == job_id) & visible(database, jobs)


def _not_found(database: Database) -> NotFoundError:
    return NotFoundError("job_not_found", f"No job{place(database)} has that id. GET /jobs lists them.")
