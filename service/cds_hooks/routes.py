"""The routes that an EHR calls, and those with which an admin publishes a service."""

from datetime import UTC, datetime
from typing import Annotated, Any
from uuid import uuid4

from anyio import to_thread
from fastapi import APIRouter, Path, Request, Response

from pathwise.db import cds_services
from service.access import Admin, Predictor
from service.cds_hooks import catalogue
from service.cds_hooks.cards import card, discovery_entry, risk_of
from service.cds_hooks.prefetch import read_prefetch
from service.cds_hooks.schemas import Cards, Discovery, FeedbackCall, HookCall, PublishedService, PublishedServices
from service.cds_hooks.services import ServiceSettings
from service.http.answers import json_answer
from service.http.bodies import JsonRoute, read_json
from service.http.dependencies import BackendDep
from service.http.queries import ONLY_KNOWN_OPTIONS
from service.serving.predictions import predictions_of
from service.serving.schemas import inline_schema

router = APIRouter(tags=["cds-hooks"], dependencies=[ONLY_KNOWN_OPTIONS], route_class=JsonRoute)

ServiceId = Annotated[str, Path(examples=["stroke-risk"])]
HOOK_BODY = {"required": True, "content": {"application/json": {"schema": inline_schema(HookCall)}}}


@router.get("/cds-services", response_model=Discovery)
async def discover_services(request: Request, caller: Predictor) -> Response:
    """The services that this caller may use, each with the resources that it needs."""
    return json_answer({"services": [*map(discovery_entry, await catalogue.usable_services(request, caller))]})


@router.post("/cds-services/{service_id}", response_model=Cards, openapi_extra={"requestBody": HOOK_BODY})
async def call_service(service_id: ServiceId, request: Request, caller: Predictor) -> Response:
    """A card if the patient's risk reaches the threshold. 412 if the prefetch lacks what is needed."""
    service = await catalogue.open_service(request, caller, service_id)
    call = HookCall.model_validate(await read_json(request))
    now, uuid = datetime.now(UTC), str(uuid4())
    case = await to_thread.run_sync(read_prefetch, service, call.prefetch or {}, call.context.patient_id, now)
    threshold = service.settings.threshold
    occasion = {"service": service_id, "hook_instance": call.hook_instance, "card": uuid, "threshold": threshold}
    answer = await predictions_of(request).predict(
        caller,
        service.served,
        [case.record | {"id": call.patient_url}],
        route="cds-hooks",
        explain=True,
        times=None if service.time is None else [service.time],
        basis=[occasion | {"user": call.user}, *case.basis],
        notices=case.notes,
    )
    return json_answer({"cards": [card(service, answer, case.record, uuid)] if risk_of(answer) >= threshold else []})


@router.post("/cds-services/{service_id}/feedback", response_class=Response)
async def give_feedback(
    service_id: ServiceId, body: FeedbackCall, request: Request, backend: BackendDep, caller: Predictor
) -> Response:
    """Record in the audit trail what clinicians did with cards."""
    await catalogue.find_service(request, caller, service_id)
    feedback = [each.for_audit() for each in body.feedback]
    await to_thread.run_sync(
        lambda: cds_services.record_feedback(
            backend.database, service_id=service_id, feedback=feedback, by=caller.key_id
        )
    )
    return Response()


@router.get("/cds-hooks/services", response_model=PublishedServices)
async def list_services(request: Request, caller: Admin) -> dict[str, Any]:
    """Every service with its settings, those that cannot answer too."""
    return {"items": await catalogue.overview(request, caller)}


@router.put("/cds-hooks/services/{service_id}", response_model=PublishedService)
async def publish_service(
    service_id: ServiceId, body: ServiceSettings, request: Request, caller: Admin
) -> dict[str, Any]:
    """Publish a service for a model that has FHIR bindings, or replace its settings."""
    return catalogue.described(await catalogue.publish(request, caller, service_id, body))


@router.delete("/cds-hooks/services/{service_id}", status_code=204)
def withdraw_service(service_id: ServiceId, request: Request, caller: Admin) -> None:
    """From now on the service is not listed, and a call of it is a 404."""
    catalogue.withdraw(request, caller, service_id)
