"""Pages for models: the list, one model with its versions, and its report."""

from fastapi import Request, Response

from pathwise.db import models, statements
from pathwise.db.references import PRODUCTION
from pathwise.errors import InvalidInputError, PathwiseError
from pathwise.reports import narrative, tabulation
from pathwise.reports.baselines import baseline_table
from pathwise.reports.figures.catalogue import Kind, model_figure, overview, require_time
from pathwise.reports.figures.subject import curves_of
from pathwise.reports.html.report import AuthorNotes
from pathwise.reports.wording import BLOCKS
from service.access import Trainer
from service.http.dependencies import BackendDep
from service.models.actions import open_model
from service.models.transfer import export_model
from service.web import reporting
from service.web.controls import as_number
from service.web.datasets import dataset_choices
from service.web.pages import Form, attachment, page_router, redirect, render

MOST_COEFFICIENTS = 200

router = page_router("train")
router.add_api_route("/models/{ref}/report", reporting.get_report)
router.add_api_route("/models/{ref}/plots/{kind}.svg", reporting.get_figure)
router.add_api_route("/models/{ref}/export", export_model)


@router.get("/models")
def list_models(request: Request, backend: BackendDep, cursor: str | None = None) -> Response:
    return render(request, "models.html", models=models.page(backend.database, cursor=cursor))


@router.get("/models/{ref}")
def model_page(request: Request, ref: str, backend: BackendDep, caller: Trainer, time: str = "") -> Response:
    record, model = open_model(backend, ref, caller=caller)
    subject, blocks, error = reporting.subject_of(backend, record, model), model.blocks, None
    versions = models.page(backend.database, name=record.name, retired=True)
    try:
        require_time(model, _time(time))
    except PathwiseError as refusal:
        time, error = "", refusal
    return render(
        request,
        "model.html",
        error=error,
        record=record,
        model=model,
        sites=tabulation.sites(model),
        hazards=tabulation.proportional_hazards(model),
        headlines=tabulation.headlines(model.family, next(iter(blocks.values()), {})),
        performance=tabulation.performance({BLOCKS[key]: block for key, block in blocks.items()}),
        competing=tabulation.competing_coefficients(model, MOST_COEFFICIENTS),
        joint_tests=tabulation.joint_tests(model, MOST_COEFFICIENTS),
        coefficients=tabulation.coefficients(model, MOST_COEFFICIENTS),
        subject=subject,
        figures=overview(subject),
        time=time.strip(),
        stored_time=next((each.calibration_time for each in curves_of(model, "calibration").values()), None),
        narrative=narrative,
        baseline_table=baseline_table,
        versions=versions,
        serving=next((each.version for each in versions.items if PRODUCTION in each.aliases), None),
        datasets=dataset_choices(backend),
        evaluations=reporting.evaluations_of(backend, record, model),
        stated=statements.get(backend.database, model=record),
        questions=AuthorNotes.model_fields,
    )


@router.get("/models/{ref}/narrow-plots/{kind}.svg")
async def narrow_figure(ref: str, kind: Kind, backend: BackendDep, caller: Trainer) -> Response:
    def draw() -> bytes:
        return model_figure(kind, reporting.subject_of(backend, *open_model(backend, ref, caller=caller)), narrow=True)

    return reporting.svg(await backend.run_heavy(draw))


@router.post("/models/{ref}/report")
async def save_statements(request: Request, ref: str, backend: BackendDep, caller: Trainer, sent: Form) -> Response:
    notes = AuthorNotes(**{name: sent[name] for name in AuthorNotes.model_fields if name in sent})
    record, model = await backend.run_heavy(open_model, backend, ref, caller=caller)
    await backend.run_heavy(reporting.change_statements, record.id, notes, backend, caller)
    if "save" in sent:
        return redirect(request, f"/models/{record.id}")
    response = await backend.run_heavy(reporting.report, backend, record, model, notes)
    if "download" in sent:
        response.headers.update(attachment(f"{record.name}-{record.version}-report.html"))
    return response


def _time(text: str) -> float | None:
    time = as_number(text.strip()) if text.strip() else None
    if isinstance(time, str):
        raise InvalidInputError("invalid_time", "The time must be a number, with a point as its decimal mark.")
    return time
