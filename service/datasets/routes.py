"""The /datasets routes."""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query, Request, Response

from pathwise.db import datasets
from pathwise.db.datasets import DatasetRecord
from pathwise.errors import InvalidInputError, listed
from pathwise.isolation import claim
from pathwise.paging import paged
from pathwise.tables.correlations import correlations
from pathwise.tables.summary import summarize
from service.access import Caller, Trainer
from service.datasets import actions
from service.datasets.schemas import (
    LONGEST_NAME,
    Correlations,
    Dataset,
    DeriveRequest,
    JoinRequest,
    Summary,
    SummaryOptions,
    UploadOptions,
    describe,
)
from service.http import examples
from service.http.answers import heavy_answer, located_answer
from service.http.bodies import JsonRoute
from service.http.dependencies import Backend, BackendDep
from service.http.pagination import Page, Paging, PagingDep, Window
from service.http.uploads import receive_upload

COLUMNS_ON_A_PAGE = 100_000
BYTES_TO_DESCRIBE_A_COLUMN = 80

router = APIRouter(prefix="/datasets", tags=["datasets"], route_class=JsonRoute)

DatasetId = Annotated[str, Path(description="The `id` that POST /datasets gave.")]

FILE = {"type": "string", "format": "binary"}
PARTS = {
    "file": FILE | {"description": "Delimited text, Excel, SPSS, Stata, SAS, Parquet, JSON, ARFF or GEO; or zipped."},
    "name": {"type": "string", "description": "Default: the file's name.", "examples": ["wdbc"]},
    "features": FILE | {"description": "A table of `feature,group,position` that orders the features."},
}
UPLOAD_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {"schema": {"type": "object", "properties": PARTS, "required": ["file"]}},
        "application/octet-stream": {"schema": FILE},
        "text/csv": {"schema": {"type": "string"}, "examples": examples.TABLES},
    },
}
FEATURES_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": PARTS["features"]}, "required": ["file"]}
        },
        "text/csv": {"schema": {"type": "string"}, "examples": examples.FEATURE_TABLES},
    },
}


@router.post("", status_code=201, response_model=Dataset, openapi_extra={"requestBody": UPLOAD_BODY})
async def upload_dataset(
    request: Request, options: Annotated[UploadOptions, Query()], backend: BackendDep, _: Trainer
) -> Response:
    """Upload a table, as the part `file` or as the whole body. Query options override what is detected."""
    async with receive_upload(request) as upload:
        if unknown := sorted(upload.fields.keys() - PARTS.keys()):
            detail = f"The parts {listed(unknown)} are not known. Options for reading the file go in the query."
            raise InvalidInputError("invalid_request", detail)
        create = partial(actions.create_dataset, backend, upload, options, name=options.name)
        return await heavy_answer(backend, _created, request, create)


@router.get("", response_model=Page[Dataset])
async def list_datasets(backend: BackendDep, _: Trainer, paging: PagingDep) -> Response:
    """Newest first. A page ends early rather than describe many very wide tables."""
    return await heavy_answer(backend, _listed, backend, paging)


@router.get("/{dataset_id}", response_model=Dataset)
async def get_dataset(
    dataset_id: DatasetId, window: Annotated[Window, Query()], backend: BackendDep, _: Trainer
) -> Response:
    """`limit` pages the columns."""
    return await heavy_answer(backend, _described, backend, dataset_id, window.items)


@router.delete("/{dataset_id}", status_code=204)
def delete_dataset(dataset_id: DatasetId, backend: BackendDep, caller: Trainer) -> None:
    """Remove the rows, and jobs' predictions for them. Models keep working. It is a 409 while a job uses them."""
    actions.delete_dataset(backend, dataset_id, caller=caller)


@router.get("/{dataset_id}/summary", response_model=Summary)
async def summarize_dataset(
    dataset_id: DatasetId,
    backend: BackendDep,
    caller: Trainer,
    options: Annotated[SummaryOptions, Query()],
) -> Response:
    """The usual Table 1: each column in each group, and a test across the groups. `limit` pages the columns."""
    return await heavy_answer(backend, _summary, backend, dataset_id, options, caller)


@router.get("/{dataset_id}/correlations", response_model=Correlations)
async def correlate_dataset(
    dataset_id: DatasetId,
    backend: BackendDep,
    caller: Trainer,
    threshold: Annotated[float, Query(ge=0, le=1, description="Link columns whose |r| is above this.")] = 0.9,
    limit: Annotated[int, Query(ge=1, le=100_000, description="The most pairs to list.")] = 1000,
) -> Response:
    """Strongly correlated pairs of numeric columns, and the groups that they link."""
    return await heavy_answer(backend, _correlations, backend, dataset_id, threshold, limit, caller)


@router.post("/{dataset_id}/join", status_code=201, response_model=Dataset)
async def join_datasets(
    dataset_id: DatasetId,
    join: Annotated[JoinRequest, Body(openapi_examples=examples.JOINS)],
    request: Request,
    backend: BackendDep,
    _: Trainer,
) -> Response:
    """Add another dataset's columns by a key, as a new dataset. Its warnings report the keys that had no match."""
    return await heavy_answer(backend, _created, request, partial(actions.join_datasets, backend, dataset_id, join))


@router.post("/{dataset_id}/derive", status_code=201, response_model=Dataset)
async def derive_dataset(
    dataset_id: DatasetId,
    asked: Annotated[DeriveRequest, Body(openapi_examples=examples.DERIVATIONS)],
    request: Request,
    backend: BackendDep,
    _: Trainer,
) -> Response:
    """Filter rows, make columns or stack datasets, as a new dataset. This one stays as it is."""
    return await heavy_answer(backend, _created, request, partial(actions.derive_dataset, backend, dataset_id, asked))


@router.post(
    "/{dataset_id}/features", status_code=201, response_model=Dataset, openapi_extra={"requestBody": FEATURES_BODY}
)
async def attach_features(
    dataset_id: DatasetId,
    request: Request,
    backend: BackendDep,
    _: Trainer,
    name: Annotated[str | None, Query(max_length=LONGEST_NAME, description="Default: this dataset's name.")] = None,
) -> Response:
    """Order the features by a feature table, as a new dataset. This one, and the jobs on it, stay as they are."""
    async with receive_upload(request) as upload:
        if upload.features or upload.fields.keys() - {"name"}:
            raise InvalidInputError("invalid_request", "Send the feature table alone, as the part `file` or the body.")
        order = partial(actions.order_features, backend, dataset_id, upload, name=name)
        return await heavy_answer(backend, _created, request, order)


def _created(request: Request, create: Callable[[], DatasetRecord]) -> Response:
    dataset = create()
    return located_answer(request, f"/datasets/{dataset.id}", describe(dataset), 201)


def _listed(backend: Backend, paging: Paging) -> dict[str, Any]:
    entries = datasets.entries(backend.database, cursor=paging.cursor, limit=paging.limit).items
    fitting = max(sum(total <= COLUMNS_ON_A_PAGE for total in accumulate(entry.width for entry in entries)), 1)
    claim(BYTES_TO_DESCRIBE_A_COLUMN * sum(entry.width for entry in entries[:fitting]))
    page = datasets.page(backend.database, cursor=paging.cursor, limit=fitting)
    return {"items": [describe(dataset) for dataset in page.items], "next": page.next}


def _described(backend: Backend, dataset_id: str, page: slice | None) -> dict[str, Any]:
    claim(BYTES_TO_DESCRIBE_A_COLUMN * datasets.entry(backend.database, dataset_id=dataset_id).width)
    return paged(describe(datasets.get(backend.database, dataset_id=dataset_id)), ["columns"], page)


def _summary(backend: Backend, dataset_id: str, options: SummaryOptions, caller: Caller) -> dict[str, Any]:
    return summarize(actions.table_to_show(backend, dataset_id, "summary", caller=caller), options.by, options.items)


def _correlations(backend: Backend, dataset_id: str, threshold: float, limit: int, caller: Caller) -> dict[str, Any]:
    table = actions.table_to_show(backend, dataset_id, "summary", caller=caller)
    return correlations(table, threshold, limit, backend.settings.max_correlated_columns)
