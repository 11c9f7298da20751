"""The page on which an admin publishes and withdraws CDS Hooks services."""

from collections.abc import Mapping
from typing import Any

from fastapi import Request, Response
from pydantic import ValidationError

from pathwise.errors import InvalidInputError, PathwiseError
from service.access import Admin, Caller
from service.cds_hooks import catalogue
from service.cds_hooks.services import ServiceSettings
from service.web.controls import as_number
from service.web.pages import Form, page_router, redirect, render

TEXT_FIELDS = ("model", "time_unit", "title", "description", "indicator")

router = page_router("admin")


@router.get("/cds-hooks")
async def services_page(request: Request, caller: Admin, model: str = "", edit: str = "") -> Response:
    if not edit:
        return await _page(request, caller, {"id": model, "model": model})
    settings = await catalogue.catalogue_of(request).get(edit)
    values = {name: getattr(settings, name) or "" for name in TEXT_FIELDS}
    horizon = "" if settings.horizon is None else f"{settings.horizon:.15g}"
    values |= {"id": edit, "threshold": f"{100 * settings.threshold:.12g}", "horizon": horizon}
    return await _page(request, caller, values)


@router.post("/cds-hooks")
async def publish_service(request: Request, caller: Admin, sent: Form) -> Response:
    service_id = sent.get("id", "").strip()
    given: dict[str, Any] = {name: text for name in TEXT_FIELDS if (text := sent.get(name, "").strip())}
    if horizon := sent.get("horizon", "").strip():
        given["horizon"] = as_number(horizon)
    if earlier := (await catalogue.catalogue_of(request).all()).get(service_id):
        given["search_codes"] = earlier.search_codes  # the form has no control for them
    try:
        percent = as_number(sent.get("threshold", "").strip().removesuffix("%").strip())
        if isinstance(percent, str) or not 0 <= percent <= 100:
            raise InvalidInputError("invalid_request", "The threshold must be a percentage from 0 to 100, as in 7.5.")
        await catalogue.publish(request, caller, service_id, ServiceSettings(threshold=percent / 100, **given))
    except (PathwiseError, ValidationError) as error:
        return await _page(request, caller, sent, error)
    return redirect(request, "/cds-hooks")


@router.post("/cds-hooks/{service_id}/withdraw")
def withdraw_service(request: Request, service_id: str, caller: Admin, _: Form) -> Response:
    catalogue.withdraw(request, caller, service_id)
    return redirect(request, "/cds-hooks")


async def _page(
    request: Request, caller: Caller, values: Mapping[str, str], error: Exception | None = None
) -> Response:
    services = await catalogue.overview(request, caller)
    return render(request, "cds_hooks.html", error=error, services=services, values=values)
