"""Making, loading and deleting datasets. Every function blocks."""

import hashlib
import re

from pathwise.db import audit, datasets, jobs
from pathwise.db.database import Database
from pathwise.db.datasets import DatasetRecord
from pathwise.errors import InvalidInputError
from pathwise.models.results import StoredCV
from pathwise.tables.join import join
from pathwise.tables.options import ReadOptions
from pathwise.tables.parquet import from_parquet, to_parquet
from pathwise.tables.quality import with_quality_warnings
from pathwise.tables.reading import read_table
from pathwise.tables.reading.features import attach_features
from pathwise.tables.table import Table
from service.access import Caller
from service.datasets.schemas import LONGEST_NAME, JoinRequest
from service.http.dependencies import Backend
from service.http.uploads import Upload, read_limits

FOLDERS_AND_ENDING = re.compile(r"^.*[/\\]|(\.(csv|tsv|txt|data?|xlsx?|parquet|jsonl?|ndjson))?(\.gz)?$", re.I)
CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f]")


def create_dataset(
    backend: Backend, upload: Upload, options: ReadOptions | None = None, *, name: str | None = None
) -> DatasetRecord:
    name = _checked(upload.fields.get("name") or name) or _name_of_file(upload.filename or "")
    limits = read_limits(backend.settings)
    table = read_table(upload.file, options or ReadOptions(), limits)
    if upload.features is not None:
        table = attach_features(table, upload.features, limits)
    with upload.file.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    return _store(backend, table, name, sha256)


def join_datasets(backend: Backend, dataset_id: str, request: JoinRequest) -> DatasetRecord:
    name = _checked(request.name) or datasets.entry(backend.database, dataset_id=dataset_id).name
    left, right = load_table(backend, dataset_id), load_table(backend, request.dataset_id)
    limits = read_limits(backend.settings)
    joined = join(left, right, on=request.on, other_on=request.other_on, how=request.how, limits=limits)
    return _store(backend, joined, name, sha256=None)


def load_table(backend: Backend, dataset_id: str) -> Table:
    return from_parquet(datasets.content(backend.database, dataset_id=dataset_id))


def delete_dataset(backend: Backend, dataset_id: str, *, caller: Caller) -> None:
    with backend.database.write() as connection:
        dataset = datasets.entry(backend.database, dataset_id=dataset_id)
        datasets.remove(backend.database, dataset_id=dataset_id)
        _forget_rows_in_results(backend.database, dataset_id)
        detail = {"dataset_id": dataset.id, "name": dataset.name, "sha256": dataset.sha256, "rows": dataset.rows}
        audit.record(connection, action="dataset.deleted", key_id=caller.key_id, detail=detail)


def _forget_rows_in_results(database: Database, dataset_id: str) -> None:
    """Held-out predictions come with each patient's id and outcome, so they go with the dataset."""
    cursor = None
    while True:
        page = jobs.page(database, status="succeeded", dataset_id=dataset_id, cursor=cursor)
        for job in page.items:
            jobs.replace_result(database, job_id=job.id, kind="holdout", content=None)
            if stored := jobs.result(database, job_id=job.id, kind="cv"):
                scores = StoredCV.from_bytes(stored).without_rows()
                jobs.replace_result(database, job_id=job.id, kind="cv", content=scores.to_bytes())
        if (cursor := page.next) is None:
            return


def _store(backend: Backend, table: Table, name: str, sha256: str | None) -> DatasetRecord:
    table = with_quality_warnings(table)
    content = to_parquet(table)
    return datasets.add(
        backend.database,
        name=name,
        sha256=sha256 or hashlib.sha256(content).hexdigest(),
        rows=table.rows,
        width=len(table.columns),
        description=table.describe(),
        content=content,
    )


def _checked(name: str | None) -> str:
    name = (name or "").strip()
    if len(name) > LONGEST_NAME or CONTROL_CHARACTERS.search(name):
        raise InvalidInputError("invalid_name", f"A dataset's name is one line of up to {LONGEST_NAME} characters.")
    return name


def _name_of_file(filename: str) -> str:
    return FOLDERS_AND_ENDING.sub("", CONTROL_CHARACTERS.sub("", filename))[:LONGEST_NAME].strip() or "dataset"
