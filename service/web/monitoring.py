"""The monitoring page of a version, and its two forms."""

from typing import get_args

from fastapi import Request, Response
from pydantic import ValidationError

from pathwise.errors import ConflictError, InvalidInputError, PathwiseError
from pathwise.models.monitoring.periods import Period
from service.access import Admin, Caller, Trainer
from service.http.dependencies import BackendDep, backend_of
from service.monitoring.actions import monitor_version
from service.monitoring.routes import open_up_to_date, set_monitoring, submit_closed_test
from service.monitoring.schemas import MonitoringPlan
from service.web.controls import as_number
from service.web.datasets import dataset_choices
from service.web.pages import Form, page_router, redirect, render

PERIODS: dict[str, Period] = {period: period for period in get_args(Period)}

router = page_router("train")


@router.get("/models/{ref}/monitoring")
async def monitoring_page(request: Request, ref: str, caller: Trainer, period: str = "") -> Response:
    try:
        return await _page(request, ref, caller, PERIODS.get(period))
    except InvalidInputError as error:
        if error.code != "invalid_period":
            raise
        return await _page(request, ref, caller, error=error)


@router.post("/models/{ref}/monitoring")
async def save_plan(request: Request, ref: str, backend: BackendDep, caller: Admin, sent: Form) -> Response:
    days, since = (sent.get(name, "").strip() for name in ("follow_up_days", "since"))
    try:
        plan = MonitoringPlan.model_validate(
            {"follow_up_days": as_number(days) if days else None, "since": since or None}
        )
    except ValidationError:
        detail = "Give the follow-up as a number of days from 0, and the first day as in 2030-01-31."
        return await _page(request, ref, caller, error=InvalidInputError("invalid_request", detail))
    await backend.run_heavy(set_monitoring, ref, plan, backend, caller)
    return redirect(request, f"/models/{ref}/monitoring")


@router.post("/models/{ref}/monitoring/closed-test")
async def start_closed_test(request: Request, ref: str, caller: Trainer, sent: Form) -> Response:
    try:
        job = await submit_closed_test(request, ref, sent.get("dataset_id") or None, caller)
    except (InvalidInputError, ConflictError) as error:
        return await _page(request, ref, caller, error=error)
    return redirect(request, f"/jobs/{job.id}")


async def _page(
    request: Request, ref: str, caller: Caller, period: Period | None = None, error: PathwiseError | None = None
) -> Response:
    """The figures are part of the page, so everything is computed once."""
    backend = backend_of(request)

    def page() -> Response:
        record, model = open_up_to_date(request, ref, caller)
        return render(
            request,
            "monitoring.html",
            error=error,
            record=record,
            model=model,
            found=monitor_version(backend, record, model, period, caller=caller),
            periods=PERIODS,
            datasets=dataset_choices(backend),
            keeps_inputs=backend.settings.audit_inputs != "hash",
        )

    return await backend.run_heavy(page)
