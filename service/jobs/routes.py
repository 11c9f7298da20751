"""The /jobs routes."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Body, Header, Path, Query, Request, Response
from pydantic import BaseModel, Field, model_validator

from pathwise.db import jobs
from pathwise.errors import InvalidInputError
from pathwise.models import views
from pathwise.spec.job import JobSpec
from service.access import Caller, Trainer, record_read
from service.http import examples
from service.http.answers import Chunks, heavy_answer, located_answer
from service.http.bodies import JsonRoute
from service.http.dependencies import Backend, BackendDep
from service.http.pagination import Page, PagingDep, Window
from service.jobs import actions
from service.jobs.schemas import CoefficientPath, CrossValidation, Job, JobEntry

LONGEST_WAIT_SECONDS = 600

router = APIRouter(prefix="/jobs", tags=["jobs"], route_class=JsonRoute)

JobId = Annotated[str, Path(description="The `id` that POST /jobs gave.")]


class View(Window):
    format: Literal["json", "csv"] = "json"
    imputed_copy: int | None = Field(
        None, alias="copy", ge=1, description="One imputed copy, counted from 1. Default: the mean over copies."
    )
    top: int | None = Field(None, ge=1, description="Keep only this many features, the largest.")

    @model_validator(mode="after")
    def _only_json_has_pages(self) -> Self:
        if self.format == "csv" and self.limit is not None:
            raise InvalidInputError("option_not_applicable", "A CSV file comes whole. Omit `limit`, or ask for JSON.")
        return self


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
    """The coefficients at each penalty. With two penalties it runs along `lambda` at the chosen `lambda_fusion`.

    `limit` pages the points.
    """
    return await heavy_answer(backend, _path, backend, job_id, view)


@router.get("/{job_id}/cv", responses=_json_or_csv(CrossValidation))
async def get_cv(job_id: JobId, view: Annotated[View, Query()], backend: BackendDep, caller: Trainer) -> Response:
    """The resampled scores at each penalty, and the held-out predictions at the chosen one.

    `limit` pages `predictions` and `fold_coefficients`.
    """
    return await heavy_answer(backend, _cv, backend, job_id, view, caller)


def _path(backend: Backend, job_id: str, view: View) -> Chunks:
    path = actions.load_path(backend, job_id)
    if view.format == "csv":
        return _download(views.path_csv(path, view.imputed_copy, view.top), f"path-{job_id}")
    return Chunks(views.path_json(path, view.imputed_copy, view.top, view.items), "application/json")


def _cv(backend: Backend, job_id: str, view: View, caller: Caller) -> Chunks:
    cv = actions.load_cv(backend, job_id)
    record_read(backend.database, caller, "predictions", job_id=job_id)
    if view.format == "csv":
        return _download(views.cv_csv(cv, view.imputed_copy, view.top), f"cv-{job_id}")
    return Chunks(views.cv_json(cv, view.imputed_copy, view.top, view.items), "application/json")


def _download(chunks: Iterator[bytes], filename: str) -> Chunks:
    return Chunks(chunks, "text/csv", {"Content-Disposition": f'attachment; filename="{filename}.csv"'})
