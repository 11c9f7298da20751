"""Submitting jobs and reading their results. Every function blocks."""

from pathwise.db import audit, chunks, datasets, job_removal, jobs
from pathwise.db.jobs import JobRecord, ResultKind
from pathwise.db.parents import parent_of
from pathwise.db.references import parse_reference
from pathwise.errors import ConflictError, NotFoundError, Notice
from pathwise.isolation import claim
from pathwise.models.parent import Parent
from pathwise.models.results import StoredCV, StoredPath
from pathwise.spec.job import JobSpec
from pathwise.spec.naming import model_name
from pathwise.tables.table import Table
from pathwise.training.checks import JobLimits, check, checked_study
from pathwise.training.diagnostics.guards import guard
from service.access import Caller
from service.datasets.actions import in_project_of, load_table
from service.http.dependencies import Backend
from service.jobs.fingerprint import fingerprint


def submit_job(backend: Backend, spec: JobSpec, *, caller: Caller, idempotency_key: str | None = None) -> JobRecord:
    """Refuse at once what can be known to be wrong; else commit the job, and only then tell the workers."""
    request = fingerprint(spec)
    # A retry gets its job even if the dataset has since been deleted, or a limit lowered.
    if job := jobs.repeated(backend.database, key_id=caller.key_id, idempotency_key=idempotency_key, request=request):
        return job
    backend = in_project_of(backend, spec.dataset_id)
    resolved = resolve_spec(backend, spec, load_table(backend, spec.dataset_id), caller=caller)
    assert resolved.name is not None
    job, is_new = jobs.submit(
        backend.database,
        dataset_id=spec.dataset_id,
        name=resolved.name,
        spec=resolved.model_dump(mode="json"),
        key_id=caller.key_id,
        max_queued=backend.settings.max_queued_jobs,
        idempotency_key=idempotency_key,
        request=request,
    )
    if is_new:
        backend.queue.publish()
    return job


def resolve_spec(backend: Backend, spec: JobSpec, table: Table, *, caller: Caller) -> JobSpec:
    """Check the spec against the table, and return it with its name and defaults filled in.

    An update's parent is then named by its id, so that a later promotion cannot change what the job starts from.
    """
    if spec.update:
        return check(spec, table, JobLimits.of(backend.settings), _parent(backend, spec, spec.update.model, caller))
    name = spec.name or model_name(datasets.entry(backend.database, dataset_id=spec.dataset_id).name)
    return check(spec.model_copy(update={"name": name}), table, JobLimits.of(backend.settings))


def _parent(backend: Backend, spec: JobSpec, reference: str, caller: Caller) -> Parent:
    if name := parse_reference(reference).name:  # before the look-up, which would tell whether the model exists
        caller.may_use(name)
    parent = parent_of(backend.database, spec)
    assert parent is not None
    caller.may_use(parent.name)
    return parent


def foresee_warnings(backend: Backend, spec: JobSpec, table: Table) -> list[Notice]:
    """Check the spec as a submission would, and return those of the job's warnings that need no fit."""
    return guard(table, checked_study(spec, table, JobLimits.of(backend.settings)))


def delete_job(backend: Backend, job_id: str, *, caller: Caller) -> None:
    with backend.database.write() as connection:
        job = job_removal.remove(backend.database, job_id=job_id)
        detail = {name: getattr(job, name) for name in ("name", "status", "dataset_id", "model_id")}
        audit.record(connection, action="job.deleted", key_id=caller.key_id, detail={"job_id": job.id, **detail})


def load_path(backend: Backend, job_id: str) -> StoredPath:
    return StoredPath.from_bytes(_result(backend, job_id, "path"))


def load_cv(backend: Backend, job_id: str) -> StoredCV:
    return StoredCV.from_bytes(_result(backend, job_id, "cv"))


def _result(backend: Backend, job_id: str, kind: ResultKind) -> bytes:
    job = jobs.get(backend.database, job_id=job_id)
    if not job.ended:
        raise ConflictError("job_not_finished", f"The job is {job.status}. Wait with GET /jobs/{job.id}?wait=60.")
    if job.status != "succeeded":
        raise ConflictError("job_has_no_result", f"The job's status is {job.status}, so it has no results.")
    claim(chunks.size(backend.database, owner_id=job_id, kind=kind))
    stored = jobs.result(backend.database, job_id=job_id, kind=kind)
    if stored is None:
        raise NotFoundError("no_tuning", "This job had no penalty to choose. Send `tuning` to cross-validate it.")
    return stored
