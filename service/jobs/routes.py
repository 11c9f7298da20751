"""The /jobs routes."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from pathwise.db import jobs
from pathwise.models import views
from pathwise.spec.job import JobSpec
from service.access import Trainer, record_read
from service.http import examples
from service.http.answers import located_answer
from service.http.bodies import JsonRoute
from service.http.dependencies import BackendDep
from service.http.pagination import Page, PagingDep
from service.jobs import actions
from service.jobs.schemas import CoefficientPath, CrossValidation, Job, JobEntry

LONGEST_WAIT_SECONDS = 600

router = APIRouter(prefix="/jobs", tags=["jobs"], route_class=JsonRoute)

JobId = Annotated[str, Path(description="The `id` that POST /jobs gave.")]


class View(BaseModel):
    format: Literal["json", "csv"] = "json"
    imputed_copy: int | None = Field(
        None, alias="copy", ge=1, description="One imputed copy, counted from 1. Default: the mean over copies."
    )
    top: int | None = Field(None, ge=1, description="Keep only this many features, the largest.")


def _json_or_csv(shape: type[BaseModel]) -> dict[int | str, dict[str, Any]]:
    return {200: {"model": shape, "content": {"text/csv": {"schema": {"type": "string"}}}}}


@router.post("", status_code=202, response_model=Job)
async def submit_job(
    spec: Annotated[JobSpec, Body(openapi_examples=examples.JOBS)],
    request: Request,
    backend: BackendDep,
    caller: Trainer,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=255,
            description="Any text. Repeating a request with the same one gives the same job, not a second.",
        ),
    ] = None,
) -> Response:
    """Fit a model on a worker. Whatever can be known to be wrong with the request is a 422 at once."""
    job = await backend.run_heavy(actions.submit_job, backend, spec, caller=caller, idempotency_key=idempotency_key)
    return located_answer(request, f"/jobs/{job.id}", Job.of(job).model_dump(), 202)


@router.get("")
def list_jobs(
    backend: BackendDep, _: Trainer, paging: PagingDep, status: jobs.Status | None = None, dataset_id: str | None = None
) -> Page[JobEntry]:
    page = jobs.page(backend.database, status=status, dataset_id=dataset_id, cursor=paging.cursor, limit=paging.limit)
    return Page(items=[JobEntry.of(job) for job in page.items], next=page.next)


@router.get("/{job_id}")
async def get_job(
    job_id: JobId,
    backend: BackendDep,
    _: Trainer,
    wait: Annotated[
        float, Query(ge=0, allow_inf_nan=False, description="Answer when the job ends, or after this many seconds.")
    ] = 0,
) -> Job:
    """A job's status and progress. One call waits for 600 seconds at most."""
    return Job.of(await backend.watcher.wait(backend.database, job_id=job_id, seconds=min(wait, LONGEST_WAIT_SECONDS)))


@router.post("/{job_id}/cancel")
def cancel_job(job_id: JobId, backend: BackendDep, _: Trainer) -> Job:
    """Stop a queued or running job. It is a 409 if the job has already succeeded or failed."""
    return Job.of(jobs.cancel(backend.database, job_id=job_id))


@router.delete("/{job_id}", status_code=204)
def delete_job(job_id: JobId, backend: BackendDep, caller: Trainer) -> None:
    """Delete an ended job with its patients' held-out predictions. Its model stays, with all its figures."""
    actions.delete_job(backend, job_id, caller=caller)


@router.get("/{job_id}/path", responses=_json_or_csv(CoefficientPath))
async def get_path(job_id: JobId, view: Annotated[View, Query()], backend: BackendDep, _: Trainer) -> Response:
    """The coefficients at each penalty. With two penalties it runs along `lambda` at the chosen `lambda_fusion`."""
    path = await backend.run_heavy(actions.load_path, backend, job_id)
    render = views.path_csv if view.format == "csv" else views.path_json
    return _stream(await backend.run_heavy(render, path, copy=view.imputed_copy, top=view.top), view, f"path-{job_id}")


@router.get("/{job_id}/cv", responses=_json_or_csv(CrossValidation))
async def get_cv(job_id: JobId, view: Annotated[View, Query()], backend: BackendDep, caller: Trainer) -> Response:
    """The resampled scores at each penalty, and the held-out predictions at the chosen one."""
    cv = await backend.run_heavy(actions.load_cv, backend, job_id)
    await backend.run_heavy(record_read, backend.database, caller, "predictions", job_id=job_id)
    render = views.cv_csv if view.format == "csv" else views.cv_json
    return _stream(await backend.run_heavy(render, cv, copy=view.imputed_copy, top=view.top), view, f"cv-{job_id}")


def _stream(chunks: Iterator[bytes], view: View, filename: str) -> Response:
    if view.format == "json":
        return StreamingResponse(chunks, media_type="application/json")
    disposition = f'attachment; filename="{filename}.csv"'
    return StreamingResponse(chunks, media_type="text/csv", headers={"Content-Disposition": disposition})
