"""The page that builds a derivation step by step. The steps travel in its forms until they are saved."""

import json
from typing import Any

from fastapi import Request, Response
from pydantic import TypeAdapter, ValidationError

from pathwise.db import datasets
from pathwise.errors import PathwiseError
from service.access import record_read
from service.datasets import actions
from service.datasets.schemas import DeriveRequest
from service.http.dependencies import Backend, BackendDep
from service.web.datasets import COLUMNS_ON_A_PAGE, step_choices
from service.web.pages import Fields, Form, page_router, redirect, render
from service.web.preview import first_rows
from service.web.step_forms import step_of

_STEPS = TypeAdapter(list[dict[str, Any]])

router = page_router("train")


@router.post("/datasets/{dataset_id}/derive")
async def derive_dataset(request: Request, dataset_id: str, backend: BackendDep, sent: Form) -> Response:
    return await backend.run_heavy(_answer, request, backend, dataset_id, sent)


def _answer(request: Request, backend: Backend, dataset_id: str, sent: Fields) -> Response:
    steps = _STEPS.validate_json(sent.get("steps") or "[]")
    try:
        match sent.get("action"):
            case "save":
                saved = actions.derive_dataset(backend, dataset_id, DeriveRequest(steps=steps, name=sent.get("name")))
                return redirect(request, f"/datasets/{saved.id}")
            case "undo":
                return _page(request, backend, dataset_id, steps[:-1])
            case _:
                return _page(request, backend, dataset_id, [*steps, step_of(sent)])
    except (PathwiseError, ValidationError) as error:
        return _page(request, backend, dataset_id, steps, error=error, entered=dict(sent))


def _page(request: Request, backend: Backend, dataset_id: str, steps: list[dict[str, Any]], **context: Any) -> Response:
    if steps:
        table = actions.derived_table(backend, dataset_id, DeriveRequest(steps=steps))
    else:
        table = actions.load_table(backend, dataset_id)
    stacked = [other for step in steps for other in step.get("stack", {}).get("dataset_ids", [])]
    record_read(backend.database, request.scope["caller"], "rows", dataset_id=dataset_id, stacked=stacked)
    # New columns come last, and are what people look for.
    half = COLUMNS_ON_A_PAGE // 2
    shown = list(dict.fromkeys(table.names[:half] + table.names[-half:]))
    return render(
        request,
        "derive.html",
        dataset=datasets.entry(backend.database, dataset_id=dataset_id),
        table=table,
        first_rows=first_rows(table, shown),
        steps=json.dumps(steps),
        count=len(steps),
        **step_choices(backend, dataset_id, shown),
        **context,
    )
