"""The /models routes and /compare."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query, Response

from pathwise.db import models
from pathwise.isolation import claim
from pathwise.models.comparison import Comparison
from pathwise.models.disclosure import for_outsiders
from pathwise.models.loading import load_model
from pathwise.paging import paged
from service.access import Admin, Caller, Predictor, Trainer
from service.http import examples
from service.http.answers import heavy_answer
from service.http.bodies import JsonRoute
from service.http.dependencies import Backend, BackendDep
from service.http.pagination import Page, PagingDep, Window
from service.models import actions, promotion
from service.models.promotion import Alias
from service.models.schemas import ModelDetail, ModelEntry, ModelInputs, Promotion

BY_FEATURE = (
    "features",
    "inputs",
    "selected",
    "ranking",
    "coefficients",
    "standardized_coefficients",
    "selection_frequency",
)

router = APIRouter(tags=["models"], route_class=JsonRoute)

Reference = Annotated[
    str,
    Path(
        description="An id, `name:version`, `name@alias`, `name@latest`, or a bare name for `name@production`.",
        openapi_examples=examples.one("wdbc"),
    ),
]
Name = Annotated[str, Path(openapi_examples=examples.one("wdbc"))]
AliasName = Annotated[str, Path(openapi_examples=examples.one("production"))]
ReferenceLists = Annotated[
    list[str],
    Query(
        alias="models",
        description="References to models, with commas between them.",
        openapi_examples=examples.one(["wdbc:2,wdbc:3"]),
    ),
]


@router.get("/models")
def list_models(
    backend: BackendDep,
    _: Trainer,
    paging: PagingDep,
    name: Annotated[str | None, Query(description="Only the versions of this name.")] = None,
    retired: Annotated[bool, Query(description="List retired versions too.")] = False,
) -> Page[ModelEntry]:
    page = models.page(backend.database, name=name, retired=retired, cursor=paging.cursor, limit=paging.limit)
    return Page(items=[ModelEntry(**vars(record)) for record in page.items], next=page.next)


@router.get("/models/{ref}", responses={200: {"model": ModelDetail | ModelInputs}})
async def get_model(
    ref: Reference, window: Annotated[Window, Query()], backend: BackendDep, caller: Predictor
) -> Response:
    """Coefficients, metrics and warnings. A key with the role `predict` gets only the model's name and inputs.

    `limit` pages every field that has an entry for each feature or input.
    """
    return await heavy_answer(backend, _described, backend, ref, window.items, caller)


def _described(backend: Backend, ref: str, page: slice | None, caller: Caller) -> dict[str, Any]:
    record, document = actions.stored_model(backend, ref, caller=caller)
    claim(len(document))
    model = load_model(document)
    if caller.may("train"):
        evaluated = {"headline": record.headline, "performance": record.performance} if model.headline is None else {}
        whole = vars(record) | model.describe() | evaluated
    else:
        inputs = [for_outsiders(model, item) for item in model.inputs]
        whole = ModelInputs(**vars(record), inputs=inputs).model_dump(mode="json", exclude={"next"})
    return paged(whole, BY_FEATURE, page)


@router.delete("/models/{ref}", status_code=204)
def retire_model(ref: Reference, backend: BackendDep, caller: Admin) -> None:
    """Retire a version that has no alias. It answers 410 from then on, and its number is never used again."""
    promotion.retire(backend, ref, caller=caller)


@router.put("/models/{name}/aliases/{alias}")
def promote_model(
    name: Name,
    alias: AliasName,
    asked: Annotated[Promotion, Body(openapi_examples=examples.one({"version": 1}))],
    backend: BackendDep,
    caller: Admin,
) -> Alias:
    """Point an alias at a version, to promote it or to roll back. Every API process follows within 2 seconds."""
    return promotion.promote(backend, name=name, alias=alias, caller=caller, **asked.model_dump())


@router.get("/models/{name}/aliases/{alias}/changes")
def preview_promotion(
    name: Name,
    alias: AliasName,
    version: Annotated[int, Query(ge=1, lt=10**9, openapi_examples=examples.one(1))],
    backend: BackendDep,
    _: Trainer,
) -> Alias:
    """What pointing the alias at that version would answer. Nothing is moved."""
    return promotion.preview(backend, name=name, alias=alias, version=version)


@router.delete("/models/{name}/aliases/{alias}", status_code=204)
def remove_alias(name: Name, alias: AliasName, backend: BackendDep, caller: Admin) -> None:
    """Requests for the alias are a 404 within 2 seconds. No job takes it by itself afterwards."""
    promotion.remove_alias(backend, name=name, alias=alias, caller=caller)


@router.get("/compare", response_model=Comparison)
async def compare_models(backend: BackendDep, caller: Trainer, lists: ReferenceLists) -> Response:
    """Models side by side, with a paired test of the AUC or the concordance for each pair that shares a holdout."""
    references = actions.references_in(lists)
    return await heavy_answer(backend, lambda: actions.compare_models(backend, references, caller=caller))
