"""Bind a model's inputs to FHIR, and assess a Bundle."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import orjson
from anyio import to_thread
from fastapi import APIRouter, Body, Depends, Path, Query, Request, Response

from service.access import Admin, Predictor
from service.fhir.actions import bind_version, bindings_of
from service.fhir.assessment import periods, risk_assessment
from service.fhir.bindings import Bindings
from service.fhir.capabilities import CAPABILITY_STATEMENT, OPERATION, OPERATION_DEFINITION
from service.fhir.operation import read_arguments, require_json
from service.fhir.outcomes import FHIR_JSON
from service.fhir.reading import read_case
from service.fhir.times import Clock
from service.fhir.trial import Trial, TrialRequest, try_bindings
from service.http.bodies import JsonRoute, read_json
from service.http.dependencies import BackendDep
from service.http.queries import ONLY_KNOWN_OPTIONS
from service.serving.predictions import predictions_of
from service.serving.schemas import MOST_TIMES, Time

bindings_router = APIRouter(tags=["fhir"], dependencies=[ONLY_KNOWN_OPTIONS], route_class=JsonRoute)
router = APIRouter(tags=["fhir"], dependencies=[ONLY_KNOWN_OPTIONS])

Ref = Annotated[str, Path(examples=["wdbc:1"])]
EXAMPLE_BINDING = {"source": "observation", "codes": ["http://example.org/lab|radius"], "unit": "um"}


async def _json_only(requested: Annotated[str | None, Query(alias="_format", examples=["json"])] = None) -> None:
    require_json(requested)


Format = Annotated[None, Depends(_json_only)]


def _resource(*kinds: str) -> dict[str, Any]:
    schema = {"type": "object", "required": ["resourceType"], "properties": {"resourceType": {"enum": [*kinds]}}}
    return {"description": f"A FHIR R4 {' or '.join(kinds)}.", "content": {FHIR_JSON: {"schema": schema}}}


def _answers(kind: str) -> dict[int | str, dict[str, Any]]:
    return {200: _resource(kind), "default": _resource("OperationOutcome")}


@bindings_router.put("/models/{ref}/bindings", response_model_exclude_none=True)
async def bind(
    ref: Ref,
    body: Annotated[Bindings, Body(examples=[{"inputs": {"radius_worst": EXAMPLE_BINDING}}])],
    request: Request,
    backend: BackendDep,
    caller: Admin,
) -> Bindings:
    """Say where in a Bundle each input is. Bindings belong to one version, since another may have other units."""
    await bind_version(request, backend, caller, ref, body)
    return body


@bindings_router.get("/models/{ref}/bindings", response_model_exclude_none=True)
async def get_bindings(ref: Ref, request: Request, caller: Predictor) -> Bindings:
    """The codes and units that this version expects in a Bundle."""
    return bindings_of(await predictions_of(request).model(caller, ref))


@bindings_router.post("/models/{ref}/bindings/try", response_model_exclude_none=True)
async def try_on_a_bundle(ref: Ref, body: TrialRequest, request: Request, caller: Predictor) -> Trial:
    """Say for each input what a sample Bundle holds and where, or why it holds nothing. Nothing is predicted."""
    served = await predictions_of(request).model(caller, ref)
    bindings = body.bindings or bindings_of(served)
    return await to_thread.run_sync(try_bindings, body.bundle, bindings, served, body.as_of)


@router.get("/fhir/metadata", response_class=Response, responses=_answers("CapabilityStatement"))
async def capabilities(_: Format, mode: Literal["full", "normative"] = "full") -> Response:
    """What this FHIR endpoint offers. It needs no key, since a client reads it first."""
    return _answer(CAPABILITY_STATEMENT)


@router.get(f"/fhir/{OPERATION}", response_class=Response, responses=_answers("OperationDefinition"))
async def operation_definition(_: Format) -> Response:
    """The parameters of $predict."""
    return _answer(OPERATION_DEFINITION)


@router.post(
    "/fhir/RiskAssessment/$predict",
    response_class=Response,
    responses=_answers("RiskAssessment"),
    openapi_extra={"requestBody": {"required": True, **_resource("Bundle", "Parameters")}},
)
async def assess(
    request: Request,
    caller: Predictor,
    _: Format,
    times: Annotated[list[Time], Query(max_length=MOST_TIMES, default_factory=list, description="For a Cox model.")],
    model: Annotated[str | None, Query(examples=["wdbc"], description="Needed, unless the body names it.")] = None,
    as_of: Annotated[str | None, Query(description="The day or instant that it is for. Default: now.")] = None,
) -> Response:
    """Score the one patient in a Bundle."""
    predictions, now = predictions_of(request), datetime.now(UTC)
    asked = read_arguments(await read_json(request), model=model, as_of=as_of, times=times)
    served = await predictions.model(caller, asked.model)
    bindings = bindings_of(served)
    spans = periods(asked.times, bindings, Clock.of(now, asked.as_of).start)
    case = await to_thread.run_sync(read_case, asked.bundle, bindings, served.model, now, asked.as_of)
    answer = await predictions.predict(
        caller, served, [case.record], route="fhir", times=asked.times or None, basis=case.basis, notices=case.notes
    )
    return _answer(risk_assessment(answer, case, served.model, bindings, spans, now))


def _answer(resource: dict[str, Any]) -> Response:
    return Response(orjson.dumps(resource), media_type=FHIR_JSON)
