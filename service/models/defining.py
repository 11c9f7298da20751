"""Adding a published model from its equation."""

import hashlib
from typing import Annotated

from fastapi import APIRouter, Body, Request, Response

from pathwise.db import audit, models
from pathwise.models.defining import define
from pathwise.models.format.model import Model
from pathwise.spec.definition import Definition
from service.access import Caller, Trainer
from service.http import examples
from service.http.answers import located_answer
from service.http.bodies import JsonRoute
from service.http.dependencies import Backend, BackendDep
from service.models.schemas import ModelDetail
from service.serving.cache import follow_aliases

router = APIRouter(tags=["models"], route_class=JsonRoute)

EXAMPLE = {
    "name": "published",
    "source": "An equation that was made up for this example",
    "family": "binomial",
    "outcome": {"column": "diagnosis", "positive": "M"},
    "inputs": [{"name": "radius_mean"}, {"name": "texture_mean"}],
    "intercept": -19.8,
    "coefficients": {"radius_mean": 1.06, "texture_mean": 0.22},
}


@router.post("/models/define", status_code=201, response_model=ModelDetail)
async def define_model(
    definition: Annotated[Definition, Body(openapi_examples=examples.one(EXAMPLE))],
    request: Request,
    backend: BackendDep,
    caller: Trainer,
) -> Response:
    """Add a published equation as the next version of its name. It gets no alias until it is promoted."""
    record, model = await backend.run_heavy(add_defined, backend, definition, caller)
    return located_answer(request, f"/models/{record.id}", vars(record) | model.describe(), 201)


def add_defined(backend: Backend, definition: Definition, caller: Caller) -> tuple[models.ModelRecord, Model]:
    caller.may_use(definition.name)
    new = models.NewModel.of(model := define(definition))
    with backend.database.write() as connection:
        record = models.add(backend.database, name=definition.name, model=new, origin="definition")
        detail = {"sha256": hashlib.sha256(new.document.encode()).hexdigest()}
        audit.record(connection, action="model.defined", key_id=caller.key_id, model=record.label, detail=detail)
    follow_aliases()
    return record, model
