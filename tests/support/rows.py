"""Rows for tests of the store, which treats a table's bytes and a model's document as opaque."""

from sqlalchemy import func, select

from pathwise.db import attempts, datasets, jobs
from pathwise.db.models import NewModel
from pathwise.db.schema import parts


def add_dataset(database, content=b"table"):
    return datasets.add(database, name="table", sha256="0" * 64, rows=1, width=1, description={}, content=content)


def add_job(database, **arguments):
    defaults = {"name": "m", "spec": {}, "key_id": "key", "max_queued": 100}
    if "dataset_id" not in arguments:
        arguments["dataset_id"] = add_dataset(database).id
    return jobs.submit(database, **defaults | arguments)[0]


def claim(database, job, *, worker_id="worker", lease_seconds=60):
    return attempts.claim(database, job_id=job.id, worker_id=worker_id, lease_seconds=lease_seconds)


def new_model(converged=True):
    return NewModel("{}", "binomial", "lasso", converged)


def succeed(database, attempt, converged=True):
    return attempts.succeed(database, attempt=attempt, model=new_model(converged), results={"path": b"path"})


def count_parts(database, done=False):
    query = select(func.count(parts.c.result if done else parts.c.number))
    with database.read() as connection:
        return connection.scalar(query)
