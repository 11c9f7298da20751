"""Making, loading and deleting datasets. Every function blocks."""

import hashlib
import re
from dataclasses import replace
from functools import partial
from typing import Any

from pathwise.db import audit, datasets, jobs
from pathwise.db.database import Database
from pathwise.db.datasets import DatasetRecord
from pathwise.db.projects import Scope
from pathwise.errors import InvalidInputError
from pathwise.isolation import stay
from pathwise.models.results import StoredCV
from pathwise.spec.naming import stem
from pathwise.tables.deriving import derive, parse_steps
from pathwise.tables.join import join
from pathwise.tables.limits import ReadLimits, claim_table
from pathwise.tables.lineage import Change, bounded, branch_of
from pathwise.tables.options import ReadOptions
from pathwise.tables.parquet import from_parquet, to_parquet
from pathwise.tables.quality import with_quality_warnings
from pathwise.tables.reading import read_table
from pathwise.tables.reading.features import attach_features
from pathwise.tables.table import Source, Table
from service.access import Caller, record_read
from service.access.reads import Read
from service.datasets.schemas import LONGEST_NAME, DeriveRequest, JoinRequest
from service.http.dependencies import Backend
from service.http.uploads import Upload

CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f]")


def create_dataset(
    backend: Backend, upload: Upload, options: ReadOptions | None = None, *, name: str | None = None
) -> DatasetRecord:
    name = _checked(upload.fields.get("name") or name) or _name_of_file(upload.filename or "")
    limits = ReadLimits.of(backend.settings)
    table = read_table(upload.file, options or ReadOptions(), limits)
    if upload.features is not None:
        table = attach_features(table, upload.features, limits)
    with upload.file.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    return store_table(backend, table, name, sha256)


def join_datasets(backend: Backend, dataset_id: str, request: JoinRequest) -> DatasetRecord:
    backend = in_project_of(backend, dataset_id)
    name, left, right = _checked(request.name), _source(backend, dataset_id), _source(backend, request.dataset_id)
    limits = ReadLimits.of(backend.settings)
    joined = join(left.table, right.table, on=request.on, other_on=request.other_on, how=request.how, limits=limits)
    report, inner = joined.detected["join"], request.how == "inner"
    change = _change(
        left,
        joined,
        step="join",
        options=request.model_dump(exclude={"name"}),
        summary=f"Joined on {report['on']!r} with {right.name!r}, which has {right.table.rows:,} rows "
        f"({report['other_unmatched']['count']:,} of them unmatched)",
        removed_rows=report["unmatched"]["rows"] if inner else [],
    )
    lineage = bounded([*left.table.lineage, *branch_of(right.name, right.table.lineage), change])
    return store_table(backend, replace(joined, lineage=lineage), name or left.name, sha256=None)


def derive_dataset(backend: Backend, dataset_id: str, request: DeriveRequest) -> DatasetRecord:
    backend = in_project_of(backend, dataset_id)
    name = _checked(request.name) or datasets.entry(backend.database, dataset_id=dataset_id).name
    return store_table(backend, derived_table(backend, dataset_id, request), name, sha256=None)


def derived_table(backend: Backend, dataset_id: str, request: DeriveRequest) -> Table:
    steps = parse_steps(request.steps)
    backend = in_project_of(backend, dataset_id)
    return derive(_source(backend, dataset_id), steps, partial(_source, backend), ReadLimits.of(backend.settings))


def order_features(backend: Backend, dataset_id: str, upload: Upload, *, name: str | None = None) -> DatasetRecord:
    """A new dataset, since a job that is queued, retried or repeated must find the table that it was checked on."""
    backend = in_project_of(backend, dataset_id)
    name, source = _checked(upload.fields.get("name") or name), _source(backend, dataset_id)
    # What was said of an earlier feature table goes with it.
    warnings = tuple(notice for notice in source.table.warnings if notice.code != "unplaced_features")
    table = attach_features(replace(source.table, warnings=warnings), upload.file, ReadLimits.of(backend.settings))
    change = _change(source, table, step="features", options={}, summary="Attached a feature table")
    return store_table(
        backend, replace(table, lineage=bounded([*table.lineage, change])), name or source.name, sha256=None
    )


def in_project_of(backend: Backend, dataset_id: str) -> Backend:
    """What is made from a dataset stays in its project and draws on no other, even when an admin makes it."""
    return backend.within(Scope(datasets.entry(backend.database, dataset_id=dataset_id).project))


def load_table(backend: Backend, dataset_id: str) -> Table:
    dataset = datasets.entry(backend.database, dataset_id=dataset_id)
    claim_table(dataset.rows, dataset.width)
    return from_parquet(datasets.content(backend.database, dataset_id=dataset_id))


def table_to_show(backend: Backend, dataset_id: str, what: Read, *, caller: Caller) -> Table:
    """`load_table` for a caller who will see its rows or a summary of them, which is audited."""
    table = load_table(backend, dataset_id)
    record_read(backend.database, caller, what, dataset_id=dataset_id)
    return table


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


def _source(backend: Backend, dataset_id: str) -> Source:
    name = datasets.entry(backend.database, dataset_id=dataset_id).name
    return Source(dataset_id, name, load_table(backend, dataset_id))


def _change(source: Source, result: Table, **what: Any) -> Change:
    return Change(dataset_id=source.id, rows_before=source.table.rows, rows_after=result.rows, **what)


def store_table(backend: Backend, table: Table, name: str, sha256: str | None) -> DatasetRecord:
    claim_table(table.rows, len(table.columns))
    table = with_quality_warnings(table)
    content = to_parquet(table)
    stay()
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
    return stem(CONTROL_CHARACTERS.sub("", filename))[:LONGEST_NAME].strip() or "dataset"
