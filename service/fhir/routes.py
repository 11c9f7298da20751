"""Bind a model's inputs to FHIR, and assess a Bundle."""

from datetime import UTC, datetime
from typing import Annotated, Any

import orjson
from anyio import to_thread
from fastapi import APIRouter, Body, Path, Query, Request, Response

from pathwise.db import bindings as stored
from pathwise.errors import NotFoundError
from service.access import Admin, Predictor
from service.fhir.assessment import periods, risk_assessment
from service.fhir.bindings import Bindings, check_bindings, parse_bindings
from service.fhir.outcomes import FHIR_JSON
from service.fhir.reading import read_case
from service.http.bodies import JsonRoute, read_json
from service.http.dependencies import BackendDep
from service.http.queries import ONLY_KNOWN_OPTIONS
from service.serving.cache import Served, follow_aliases
from service.serving.predictions import predictions_of
from service.serving.schemas import MOST_TIMES, Time

bindings_router = APIRouter(tags=["fhir"], dependencies=[ONLY_KNOWN_OPTIONS], route_class=JsonRoute)
router = APIRouter(tags=["fhir"], dependencies=[ONLY_KNOWN_OPTIONS])

Ref = Annotated[str, Path(examples=["wdbc:1"])]
EXAMPLE_BINDING = {"source": "observation", "codes": ["http://example.org/lab|radius"], "unit": "um"}


def _resource(kind: str) -> dict[str, Any]:
    schema = {"type": "object", "required": ["resourceType"], "properties": {"resourceType": {"const": kind}}}
    return {"description": f"A FHIR R4 {kind}.", "content": {FHIR_JSON: {"schema": schema}}}


@bindings_router.put("/models/{ref}/bindings", response_model_exclude_none=True)
async def bind(
    ref: Ref,
    body: Annotated[Bindings, Body(examples=[{"inputs": {"radius_worst": EXAMPLE_BINDING}}])],
    request: Request,
    backend: BackendDep,
    caller: Admin,
) -> Bindings:
    """Say where in a Bundle each input is. Bindings belong to one version, since another may have other units."""
    await to_thread.run_sync(follow_aliases)  # an alias must mean what it means now, not half a second ago
    served = await predictions_of(request).model(caller, ref)
    check_bindings(body, served.model)

    def store() -> None:
        stored.replace(backend.database, model=served.label, document=body.model_dump(mode="json"), by=caller.key_id)
        follow_aliases()

    await to_thread.run_sync(store)
    return body


@bindings_router.get("/models/{ref}/bindings", response_model_exclude_none=True)
async def get_bindings(ref: Ref, request: Request, caller: Predictor) -> Bindings:
    """The codes and units that this version expects in a Bundle."""
    return _bindings_of(await predictions_of(request).model(caller, ref))


@router.post(
    "/fhir/RiskAssessment/$predict",
    response_class=Response,
    responses={200: _resource("RiskAssessment"), "default": _resource("OperationOutcome")},
    openapi_extra={"requestBody": {"required": True, **_resource("Bundle")}},
)
async def assess(
    request: Request,
    caller: Predictor,
    model: Annotated[str, Query(examples=["wdbc"])],
    times: Annotated[list[Time], Query(max_length=MOST_TIMES, default_factory=list, description="For a Cox model.")],
) -> Response:
    """Score the one patient in a Bundle."""
    predictions, now = predictions_of(request), datetime.now(UTC)
    served = await predictions.model(caller, model)
    bindings = _bindings_of(served)
    spans = periods(times, bindings, now)
    case = await to_thread.run_sync(read_case, await read_json(request), bindings, served.model, now)
    answer = await predictions.predict(
        caller, served, [case.record], route="fhir", times=times or None, basis=case.basis
    )
    assessment = risk_assessment(answer, case, served.model, bindings, spans, now)
    return Response(orjson.dumps(assessment), media_type=FHIR_JSON)


def _bindings_of(served: Served) -> Bindings:
    if served.bindings is None:
        version = f"{served.label.name}:{served.label.version}"
        raise NotFoundError("not_bound", f"{version} has no FHIR bindings. Set them: PUT /models/{version}/bindings.")
    return parse_bindings(served.bindings)
