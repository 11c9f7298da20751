"""The routes under /models/{ref}/monitoring."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request, Response

from pathwise.db import monitoring
from pathwise.db.jobs import JobRecord
from pathwise.db.models import ModelRecord
from pathwise.models.format.model import Model
from pathwise.models.monitoring.periods import Period
from service.access import Admin, Caller, Trainer
from service.http import examples
from service.http.answers import heavy_answer, located_answer
from service.http.bodies import JsonRoute
from service.http.dependencies import BackendDep, backend_of
from service.jobs.schemas import Job
from service.models.actions import open_model
from service.models.routes import Reference
from service.monitoring.actions import monitor_version
from service.monitoring.closed_test import start_closed_test
from service.monitoring.schemas import ClosedTestRequest, MonitoringPlan, ServedMonitoring

router = APIRouter(tags=["monitoring"], route_class=JsonRoute)


@router.get("/models/{ref}/monitoring", response_model=ServedMonitoring)
async def get_monitoring(
    ref: Reference,
    request: Request,
    backend: BackendDep,
    caller: Trainer,
    period: Annotated[Period | None, Query(description="Default: one that suits the dates and the patients.")] = None,
) -> Response:
    """A version's performance on the patients that it scored, the shift in their inputs, and the calibration alarm."""

    def answer() -> dict[str, Any]:
        return monitor_version(backend, *open_up_to_date(request, ref, caller), period, caller=caller)

    return await heavy_answer(backend, answer)


@router.put("/models/{ref}/monitoring")
def set_monitoring(
    ref: Reference,
    plan: Annotated[MonitoringPlan, Body(openapi_examples=examples.one({"follow_up_days": 45}))],
    backend: BackendDep,
    caller: Admin,
) -> MonitoringPlan:
    """Say how long follow-up takes, or from which day a version is monitored. A field that is left out is cleared."""
    record, _ = open_model(backend, ref, caller=caller)
    new = monitoring.Plan(plan.follow_up_days, plan.since)
    monitoring.set_plan(backend.database, model=record.label, new=new, by=caller.key_id)
    return plan


@router.post("/models/{ref}/monitoring/closed-test", status_code=202, response_model=Job)
async def closed_test(
    ref: Reference,
    asked: Annotated[ClosedTestRequest, Body(openapi_examples=examples.one({}))],
    request: Request,
    caller: Trainer,
) -> Response:
    """Start the job that updates a version by the closed test. Using the monitored patients needs the role admin."""
    job = await submit_closed_test(request, ref, asked.dataset_id, caller)
    return located_answer(request, f"/jobs/{job.id}", Job.of(job).model_dump(), 202)


async def submit_closed_test(request: Request, ref: str, dataset_id: str | None, caller: Caller) -> JobRecord:
    backend = backend_of(request)
    record, model = await backend.run_heavy(open_up_to_date, request, ref, caller)
    return await backend.run_heavy(start_closed_test, backend, record, model, dataset_id, caller=caller)


def open_up_to_date(request: Request, ref: str, caller: Caller) -> tuple[ModelRecord, Model]:
    """`open_model`, after which the scores hold every prediction that this host has answered. It blocks."""
    opened = open_model(backend_of(request), ref, caller=caller)
    request.app.state["recorder"].catch_up()
    return opened
