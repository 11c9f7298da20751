"""Deleting an ended job. What its model's figures need passes to the model, less every patient's row."""

from sqlalchemy import delete, update

from pathwise.db import chunks, jobs, schema
from pathwise.db.database import Database
from pathwise.db.jobs import JobRecord, ResultKind
from pathwise.db.models import ModelRecord
from pathwise.errors import ConflictError
from pathwise.models.results import StoredCV


def remove(database: Database, *, job_id: str) -> JobRecord:
    with database.write_locked(f"job {job_id}") as connection:
        job = jobs.get(database, job_id=job_id)
        if not job.ended:
            detail = f"The job is {job.status}. Wait for it to end, or cancel it with POST /jobs/{job.id}/cancel."
            raise ConflictError("job_not_finished", detail)
        owned = schema.chunks.c.owner_id == job.id
        if job.model_id:
            if stored := chunks.read(connection, owner_id=job.id, kind="cv"):
                scores = StoredCV.from_bytes(stored).without_rows().to_bytes()
                chunks.write(connection, owner_id=job.model_id, contents={"cv": scores})
            path = update(schema.chunks).where(owned, schema.chunks.c.kind == "path")
            connection.execute(path.values(owner_id=job.model_id))
            connection.execute(update(schema.models).where(schema.models.c.id == job.model_id).values(job_id=None))
        connection.execute(delete(schema.chunks).where(owned))
        connection.execute(delete(schema.jobs).where(schema.jobs.c.id == job.id))
    return job


def result_of(database: Database, *, model: ModelRecord, kind: ResultKind) -> bytes | None:
    """A result of the job that fitted this model, whether or not the job is still there."""
    with database.read() as connection:
        of_job = model.job_id and chunks.read(connection, owner_id=model.job_id, kind=kind)
        return of_job or chunks.read(connection, owner_id=model.id, kind=kind)
