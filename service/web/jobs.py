"""Pages for fitting: the form, a job's progress, and the list of jobs."""

import json

from anyio import to_thread
from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from pydantic import ValidationError

from pathwise.db import datasets, jobs
from pathwise.errors import Notice, PathwiseError
from service.access import Caller, Trainer
from service.datasets.actions import load_table
from service.http.dependencies import Backend, BackendDep
from service.http.problems import refusal_of
from service.jobs.actions import delete_job, foresee_warnings, submit_job
from service.web.fit_form import fit_form, offer_to_accept, spec_of
from service.web.pages import Fields, Form, html, page_router, redirect, render

FOLLOW_SECONDS = 0.5

router = page_router("train")


@router.get("/datasets/{dataset_id}/fit")
async def new_form(request: Request, dataset_id: str, backend: BackendDep) -> Response:
    return await backend.run_heavy(_form_page, request, backend, dataset_id, None)


@router.post("/datasets/{dataset_id}/fit/preview")
async def preview(request: Request, dataset_id: str, backend: BackendDep, sent: Form) -> Response:
    return await backend.run_heavy(_form_page, request, backend, dataset_id, sent)


@router.post("/datasets/{dataset_id}/fit")
async def submit(request: Request, dataset_id: str, backend: BackendDep, caller: Trainer, sent: Form) -> Response:
    return await backend.run_heavy(_form_page, request, backend, dataset_id, sent, submitter=caller)


@router.get("/jobs")
def list_jobs(request: Request, backend: BackendDep, cursor: str | None = None) -> Response:
    return render(request, "jobs.html", jobs=jobs.page(backend.database, cursor=cursor, limit=50))


@router.get("/jobs/{job_id}")
async def job_page(request: Request, job_id: str, backend: BackendDep) -> Response:
    """Waiting a moment paces the page's polling, and takes a quick fit straight to its model."""
    job = await backend.watcher.wait(backend.database, job_id=job_id, seconds=FOLLOW_SECONDS)
    if job.model_id:
        return redirect(request, f"/models/{job.model_id}")
    return await to_thread.run_sync(lambda: render(request, "job.html", job=job, spec=_pretty(job.spec)))


@router.post("/jobs/{job_id}/cancel")
def cancel(request: Request, job_id: str, backend: BackendDep, _: Form) -> Response:
    if not jobs.get(backend.database, job_id=job_id).ended:
        jobs.cancel(backend.database, job_id=job_id)
    return redirect(request, f"/jobs/{job_id}")


@router.get("/jobs/{job_id}/delete")
def confirm_deletion(request: Request, job_id: str, backend: BackendDep) -> Response:
    return render(request, "delete_job.html", job=jobs.get(backend.database, job_id=job_id))


@router.post("/jobs/{job_id}/delete")
def delete(request: Request, job_id: str, backend: BackendDep, caller: Trainer, _: Form) -> Response:
    delete_job(backend, job_id, caller=caller)
    return redirect(request, "/jobs")


def _form_page(
    request: Request, backend: Backend, dataset_id: str, sent: Fields | None, submitter: Caller | None = None
) -> Response:
    """Check the form as POST /jobs would. With a `submitter`, start the job or answer with an error status."""
    dataset, table = datasets.entry(backend.database, dataset_id=dataset_id), load_table(backend, dataset_id)
    form, status, problem = fit_form(dataset, table, sent), 200, None
    warnings: list[Notice] = []
    try:
        warnings = foresee_warnings(backend, spec_of(form), table)
        offer_to_accept(form, warnings)
        if submitter:
            return redirect(request, f"/jobs/{submit_job(backend, spec_of(form), caller=submitter).id}")
    except (PathwiseError, ValidationError) as error:
        status, problem = refusal_of(error)
    context = {"dataset": dataset, "form": form.shown, "spec": _pretty(form.body), "refused": bool(submitter)}
    return HTMLResponse(
        html(request, "fit.html", problem, context | {"warnings": warnings}), status if submitter else 200
    )


def _pretty(body: object) -> str:
    return json.dumps(body, indent=2, ensure_ascii=False)
