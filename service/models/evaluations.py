"""The routes that evaluate a model and read its stored evaluations."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Response

from pathwise.db import evaluations, models
from service.access import Admin, Caller, Trainer
from service.http import examples
from service.http.answers import heavy_answer, json_answer
from service.http.bodies import JsonRoute
from service.http.dependencies import Backend, BackendDep
from service.http.pagination import Page, PagingDep
from service.models.actions import open_model
from service.models.evaluating import evaluate_model
from service.models.routes import Reference
from service.models.schemas import EvaluationDetail, EvaluationRequest

router = APIRouter(tags=["models"], route_class=JsonRoute)

EvaluationId = Annotated[str, Path(description="The `id` that POST /models/{ref}/evaluate gave.")]


@router.post("/models/{ref}/evaluate", response_model=EvaluationDetail, name="evaluate_model")
async def evaluate(
    ref: Reference,
    asked: Annotated[EvaluationRequest, Body(openapi_examples=examples.one({"dataset_id": examples.DATASET_ID}))],
    backend: BackendDep,
    caller: Trainer,
) -> Response:
    """External validation: the model's metrics and curves on another dataset. It is stored with the model, once."""
    return await heavy_answer(backend, _evaluated, backend, ref, asked, caller)


def _evaluated(backend: Backend, ref: str, asked: EvaluationRequest, caller: Caller) -> dict[str, Any]:
    return evaluate_model(backend, *open_model(backend, ref, caller=caller), asked, caller=caller)


@router.get("/models/{ref}/evaluations", response_model=Page[EvaluationDetail])
def list_evaluations(ref: Reference, backend: BackendDep, _: Trainer, paging: PagingDep) -> Response:
    """The stored evaluations. They outlive their datasets, and hold nothing of a single patient."""
    page = evaluations.page(backend.database, model=models.resolve(backend.database, reference=ref), **vars(paging))
    return json_answer({"items": [kept.describe() for kept in page.items], "next": page.next})


@router.get("/models/{ref}/evaluations/{evaluation_id}", response_model=EvaluationDetail)
def get_evaluation(ref: Reference, evaluation_id: EvaluationId, backend: BackendDep, _: Trainer) -> Response:
    record = models.resolve(backend.database, reference=ref)
    return json_answer(evaluations.get(backend.database, model=record, evaluation_id=evaluation_id).describe())


@router.delete("/models/{ref}/evaluations/{evaluation_id}", status_code=204)
def delete_evaluation(ref: Reference, evaluation_id: EvaluationId, backend: BackendDep, caller: Admin) -> None:
    """Remove one that was made by mistake. The audit trail keeps its leading figure."""
    record = models.resolve(backend.database, reference=ref)
    evaluations.remove(backend.database, model=record, evaluation_id=evaluation_id, by=caller.key_id)
