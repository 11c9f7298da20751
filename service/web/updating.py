"""Pages that add a model without fitting one from nothing: a published equation, and an update."""

from fastapi import Request, Response
from pydantic import ValidationError

from pathwise.errors import InvalidInputError, PathwiseError
from pathwise.models.format.model import Model
from pathwise.reports.updating import ASKED
from pathwise.spec.job import JobSpec
from service.access import Caller, Trainer
from service.http.dependencies import Backend, BackendDep
from service.jobs.actions import submit_job
from service.models.actions import open_model
from service.models.defining import add_defined
from service.web.controls import Controls
from service.web.datasets import dataset_choices
from service.web.define_form import DefineForm
from service.web.fit_form import IMPUTERS
from service.web.pages import Fields, Form, page_router, redirect, render

router = page_router("train")


@router.get("/define")
def new_definition(request: Request) -> Response:
    return render(request, "define.html", form=DefineForm(None))


@router.post("/define")
async def define(request: Request, backend: BackendDep, caller: Trainer, sent: Form) -> Response:
    def page() -> Response:
        form = DefineForm(sent)
        try:
            if "more" not in sent:
                form.ask_for_coefficients()
            if "add" in sent:
                return redirect(request, f"/models/{add_defined(backend, form.definition(), caller)[0].id}")
        except (PathwiseError, ValidationError) as error:
            return render(request, "define.html", error=error, form=form)
        return render(request, "define.html", form=form)

    return await backend.run_heavy(page)


@router.get("/models/{ref}/update")
async def new_update(request: Request, ref: str, backend: BackendDep, caller: Trainer) -> Response:
    """A link may choose the `dataset_id` and the `method`."""
    return await backend.run_heavy(_update_page, request, backend, ref, caller, None)


@router.post("/models/{ref}/update")
async def update(request: Request, ref: str, backend: BackendDep, caller: Trainer, sent: Form) -> Response:
    return await backend.run_heavy(_update_page, request, backend, ref, caller, sent)


def _update_page(request: Request, backend: Backend, ref: str, caller: Caller, sent: Fields | None) -> Response:
    record, model = open_model(backend, ref, caller=caller)
    form, error, linked = Controls(sent), None, request.query_params
    datasets = {"": "Choose…"} | dataset_choices(backend)
    hint = "Recent local patients, with the model's inputs and their outcomes."
    form.choose("dataset_id", "Dataset", datasets, hint, default=linked.get("dataset_id", ""))
    methods = {str(name): title for name, (title, _) in ASKED.items()}
    form.choose("update.method", "What to change", methods, default=linked.get("method", "closed_test"), radio=True)
    form.put("update.model", record.id)
    form.text("name", "Model name", "The update is the next version of this name.", default=record.name)
    _options(form, model)
    if sent is not None:
        try:
            if "dataset_id" not in form.body:
                raise InvalidInputError("invalid_request", "Choose the dataset to update the model on.")
            return redirect(
                request, f"/jobs/{submit_job(backend, JobSpec.model_validate(form.body), caller=caller).id}"
            )
        except (PathwiseError, ValidationError) as refusal:
            error = refusal
    return render(request, "update.html", error=error, record=record, model=model, form=form.shown, asked=ASKED)


def _options(form: Controls, model: Model) -> None:
    old = model.spec.outcome
    form.text("outcome.column", "Outcome column", f"Default: {old.column}.")
    if model.classes:
        form.text("outcome.positive", "The event is coded", f"Default: {model.classes.labels[1]}.")
    if old.time:
        form.text("outcome.time", "Follow-up column", f"Default: {old.time}.")
    if model.family.ratio == "odds_ratio":
        form.number("outcome.prevalence", "Prevalence", "Only if these rows are a case-control sample.")
    form.text("columns.weight", "Weight column", "Only if these rows are a weighted sample.")
    form.text("columns.patient", "Patient column", "Only if a patient can have several rows.")
    if not model.recipe.steps:
        form.choose("prepare.impute.method", "Missing values", {key: IMPUTERS[key] for key in ("", "median", "knn")})
    form.number("holdout.fraction", "Hold out for testing", "A share, such as 0.3. Default: nested cross-validation.")
    form.text("nested.by", "Leave out each level of", "A column of sites or years.")
    form.number("validation.bootstraps", "Bootstrap validation", "Samples that correct for optimism, such as 200.")
    form.number("seed", "Seed", "Fixes every random draw. Default: 0.")
