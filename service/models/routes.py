"""The /models routes and /compare."""

from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Response

from pathwise.db import models
from pathwise.models.comparison import Comparison
from pathwise.models.evaluation import Evaluation
from service.access import Admin, Predictor, Trainer
from service.http import examples
from service.http.answers import heavy_answer, json_answer
from service.http.bodies import JsonRoute
from service.http.dependencies import BackendDep
from service.http.pagination import Page, PagingDep
from service.models import actions
from service.models.schemas import Alias, EvaluationRequest, ModelDetail, ModelEntry, ModelInputs, Promotion

router = APIRouter(tags=["models"], route_class=JsonRoute)

Reference = Annotated[
    str,
    Path(
        description="An id, `name:version`, `name@alias`, `name@latest`, or a bare name for `name@production`.",
        openapi_examples=examples.one("wdbc"),
    ),
]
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
) -> Page[ModelEntry]:
    page = models.page(backend.database, name=name, cursor=paging.cursor, limit=paging.limit)
    return Page(items=[ModelEntry(**vars(record)) for record in page.items], next=page.next)


@router.get("/models/{ref}", responses={200: {"model": ModelDetail | ModelInputs}})
def get_model(ref: Reference, backend: BackendDep, caller: Predictor) -> Response:
    """Coefficients, metrics and warnings. A key with the role `predict` gets only the model's name and inputs."""
    record, model = actions.open_model(backend, ref, caller=caller)
    if not caller.may("train"):
        return json_answer(ModelInputs(**vars(record), inputs=model.inputs).model_dump(mode="json"))
    return json_answer(vars(record) | model.describe())


@router.put("/models/{name}/aliases/{alias}")
def promote_model(
    name: Annotated[str, Path(openapi_examples=examples.one("wdbc"))],
    alias: Annotated[str, Path(openapi_examples=examples.one("production"))],
    promotion: Annotated[Promotion, Body(openapi_examples=examples.one({"version": 1}))],
    backend: BackendDep,
    caller: Admin,
) -> Alias:
    """Point an alias at a version, to promote it or to roll back. Every API process follows within 2 seconds."""
    return actions.promote(backend, name=name, alias=alias, version=promotion.version, caller=caller)


@router.post("/models/{ref}/evaluate", response_model=Evaluation)
async def evaluate_model(
    ref: Reference,
    asked: Annotated[EvaluationRequest, Body(openapi_examples=examples.one({"dataset_id": examples.DATASET_ID}))],
    backend: BackendDep,
    caller: Trainer,
) -> Response:
    """External validation: the model's metrics and curves on another dataset."""
    return await heavy_answer(backend, lambda: actions.evaluate_model(backend, ref, asked, caller=caller))


@router.get("/compare", response_model=Comparison)
async def compare_models(backend: BackendDep, caller: Trainer, lists: ReferenceLists) -> Response:
    """Models side by side, with a paired test of the AUC or the concordance for each pair that shares a holdout."""
    references = actions.references_in(lists)
    return await heavy_answer(backend, lambda: actions.compare_models(backend, references, caller=caller))
