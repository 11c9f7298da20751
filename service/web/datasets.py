"""Pages for datasets: upload, a first look, join, feature order and delete."""

from typing import Annotated, Any

import numpy as np
from fastapi import Query, Request, Response
from pydantic import ValidationError

from pathwise.data import WDBC
from pathwise.db import datasets
from pathwise.errors import NotFoundError, PathwiseError
from pathwise.reports.figures.catalogue import correlation_figure
from pathwise.reports.table_one import about_p_values, table_one
from pathwise.tables.correlations import correlation_matrix
from pathwise.tables.summary import summarize
from pathwise.tables.table import Table
from pathwise.training.profile import characteristics
from service.access import Caller, Trainer
from service.datasets import actions
from service.datasets.schemas import JoinRequest
from service.http.dependencies import Backend, BackendDep
from service.http.problems import refusal_of
from service.http.uploads import Upload
from service.web.fit_form import MOST_CLASSES, likely_outcome
from service.web.pages import FileForm, Form, page_router, reading_options, redirect, render
from service.web.preview import first_rows, histogram
from service.web.reporting import svg
from service.web.step_forms import FORMS

COLUMNS_ON_A_PAGE = 100
MOST_MAPPED = 400
ROWS_TO_SPOT_GROUPS = 2000

router = page_router("train")


@router.get("/datasets")
def list_datasets(request: Request, backend: BackendDep, cursor: str | None = None) -> Response:
    return render(request, "datasets.html", datasets=datasets.entries(backend.database, cursor=cursor))


@router.post("/datasets")
async def upload_dataset(request: Request, backend: BackendDep, upload: FileForm) -> Response:
    try:
        return await backend.run_heavy(_create, request, backend, upload)
    except PathwiseError as error:  # its process was lost
        return await backend.run_heavy(_refused, request, backend, error)


@router.post("/datasets/example")
async def upload_example(request: Request, backend: BackendDep, _: Form) -> Response:
    return await backend.run_heavy(_create, request, backend, Upload(WDBC, WDBC.name))


@router.get("/datasets/{dataset_id}")
async def dataset_page(
    request: Request,
    dataset_id: str,
    backend: BackendDep,
    by: str | None = None,
    start: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    return await backend.run_heavy(_dataset_page, request, backend, dataset_id, by, start)


@router.get("/datasets/{dataset_id}/correlations.svg")
async def correlation_map(dataset_id: str, backend: BackendDep, caller: Trainer) -> Response:
    return svg(await backend.run_heavy(_correlation_map, backend, dataset_id, caller))


@router.post("/datasets/{dataset_id}/join")
async def join_datasets(request: Request, dataset_id: str, backend: BackendDep, sent: Form) -> Response:
    try:
        join = JoinRequest.model_validate({name: sent[name] for name in JoinRequest.model_fields if sent.get(name)})
        joined = await backend.run_heavy(actions.join_datasets, backend, dataset_id, join)
    except (PathwiseError, ValidationError) as error:
        return await backend.run_heavy(_dataset_page, request, backend, dataset_id, error=refusal_of(error)[1])
    return redirect(request, f"/datasets/{joined.id}")


@router.post("/datasets/{dataset_id}/features")
async def attach_features(request: Request, dataset_id: str, backend: BackendDep, upload: FileForm) -> Response:
    try:
        ordered = await backend.run_heavy(actions.order_features, backend, dataset_id, upload)
    except PathwiseError as error:
        return await backend.run_heavy(_dataset_page, request, backend, dataset_id, error=error)
    return redirect(request, f"/datasets/{ordered.id}")


@router.post("/datasets/{dataset_id}/delete")
def delete_dataset(request: Request, dataset_id: str, backend: BackendDep, caller: Trainer, _: Form) -> Response:
    actions.delete_dataset(backend, dataset_id, caller=caller)
    return redirect(request, "/datasets")


def dataset_choices(backend: Backend) -> dict[str, str]:
    """The newest datasets' ids, and labels that tell datasets of the same name apart."""
    entries = datasets.entries(backend.database).items
    return {each.id: f"{each.name} ({each.rows:,} rows, {each.created_at:%d %b %H:%M})" for each in entries}


def step_choices(backend: Backend, dataset_id: str, names: list[str]) -> dict[str, Any]:
    """What the forms of the steps offer."""
    others = {key: label for key, label in dataset_choices(backend).items() if key != dataset_id}
    return {"forms": FORMS, "column_names": names, "others": others}


def _create(request: Request, backend: Backend, upload: Upload) -> Response:
    try:
        dataset = actions.create_dataset(backend, upload, reading_options(upload))
    except (PathwiseError, ValidationError) as error:
        return _refused(request, backend, error)
    return redirect(request, f"/datasets/{dataset.id}")


def _refused(request: Request, backend: Backend, error: Exception) -> Response:
    return render(request, "datasets.html", error=error, datasets=datasets.entries(backend.database))


def _dataset_page(
    request: Request,
    backend: Backend,
    dataset_id: str,
    by: str | None = None,
    start: int = 0,
    error: Exception | None = None,
) -> Response:
    table = actions.table_to_show(backend, dataset_id, "rows", caller=request.scope["caller"])
    dataset = datasets.get(backend.database, dataset_id=dataset_id)
    start = min(start, dataset.width - 1)
    shown, outcome = table.names[start : start + COLUMNS_ON_A_PAGE], likely_outcome(table)
    groupings = [name for name in dict.fromkeys([outcome, *shown]) if name and _has_groups(table, name)]
    if by is None:
        by = outcome if outcome in groupings and len(table.codes(outcome)[1]) <= MOST_CLASSES else ""
    wanted = [name for name in dict.fromkeys([by, *shown]) if name == by or table.column(name).type != "identifier"]
    positions = sorted({table.position(name) for name in wanted if name})
    part = Table(tuple(table.columns[position] for position in positions), table.values[:, positions])
    groups, described = characteristics(summarize(part, by or None))
    return render(
        request,
        "dataset.html",
        error=error,
        dataset=dataset,
        columns=dataset.description["columns"][start : start + COLUMNS_ON_A_PAGE],
        start=start,
        step=COLUMNS_ON_A_PAGE,
        missing=int(table.missing.sum()),
        ordered=len(table.feature_table.features) if table.feature_table else 0,
        numeric=len(_numeric(table)),
        mapped=MOST_MAPPED,
        by=by,
        groupings={"": "No groups"} | {name: name for name in [*groupings, by] if name},
        table_one=table_one(groups, described),
        about_p_values=about_p_values(described),
        first_rows=first_rows(table, shown),
        histograms=[histogram(table, name) for name in shown],
        lineage=table.lineage,
        **step_choices(backend, dataset.id, shown),
    )


def _correlation_map(backend: Backend, dataset_id: str, caller: Caller) -> bytes:
    table = actions.table_to_show(backend, dataset_id, "summary", caller=caller)
    if len(names := _numeric(table)) < 2:
        raise NotFoundError("no_such_figure", "A correlation map needs two numeric columns.")
    names = [names[place] for place in np.linspace(0, len(names) - 1, min(len(names), MOST_MAPPED)).astype(int)]
    return correlation_figure(names, correlation_matrix(table.matrix(names)))


def _numeric(table: Table) -> list[str]:
    return [column.name for column in table.columns if column.type == "numeric" and not column.unreadable]


def _has_groups(table: Table, name: str) -> bool:
    values = table.values[:ROWS_TO_SPOT_GROUPS, table.position(name)]
    return 2 <= len(np.unique(values[~np.isnan(values)])) <= MOST_CLASSES
