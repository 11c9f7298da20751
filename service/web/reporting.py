"""The API's routes for a model's report and figures. The pages answer with the same functions."""

from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from pathwise.db import evaluations, job_removal, models, statements
from pathwise.db.jobs import ResultKind
from pathwise.db.models import ModelRecord
from pathwise.errors import InvalidInputError, listed
from pathwise.models.format.model import Model
from pathwise.models.results import StoredCV, StoredPath
from pathwise.reports.evaluations import EvaluationView
from pathwise.reports.figures.catalogue import TIMED, Kind, model_figure, require_figure, roc_figure
from pathwise.reports.figures.subject import Subject
from pathwise.reports.html.report import POLICY, AuthorNotes, render_report
from pathwise.reports.points import PointsTable, points_table
from service.access import Trainer
from service.http.bodies import JsonRoute
from service.http.dependencies import Backend, BackendDep
from service.models.actions import MOST_COMPARED, open_model, references_in
from service.models.evaluations import EvaluationId
from service.models.routes import Reference, ReferenceLists

MODELS_WITH_CACHED_FIGURES = 32
SVG_RESPONSE: dict[int | str, dict[str, Any]] = {200: {"content": {"image/svg+xml": {"schema": {"type": "string"}}}}}

Time = Annotated[
    float | None,
    Query(gt=0, allow_inf_nan=False, description="For a Cox model's calibration, nomogram or points: by which time."),
]

router = APIRouter(tags=["models"], route_class=JsonRoute)


@router.get("/models/{ref}/report", response_class=HTMLResponse)
async def get_report(
    ref: Reference, notes: Annotated[AuthorNotes, Query()], backend: BackendDep, caller: Trainer
) -> Response:
    """One self-contained, printable page along TRIPOD+AI. An option stands in for a stored statement in this copy."""
    return await backend.run_heavy(lambda: report(backend, *open_model(backend, ref, caller=caller), notes))


@router.get("/models/{ref}/statements")
def get_statements(ref: Reference, backend: BackendDep, _: Trainer) -> AuthorNotes:
    """What the author has stated for the report."""
    return AuthorNotes(**statements.get(backend.database, model=models.resolve(backend.database, reference=ref)))


@router.patch("/models/{ref}/statements")
def change_statements(ref: Reference, notes: AuthorNotes, backend: BackendDep, caller: Trainer) -> AuthorNotes:
    """Store statements for the report. One that is left out stays as it is, and an empty one is withdrawn."""
    record, given = models.resolve(backend.database, reference=ref), notes.model_dump(exclude_unset=True)
    return AuthorNotes(**statements.change(backend.database, model=record, given=given, by=caller.key_id))


@router.get("/models/{ref}/plots/{kind}.svg", response_class=Response, responses=SVG_RESPONSE)
async def get_figure(
    ref: Reference,
    kind: Kind,
    backend: BackendDep,
    caller: Trainer,
    time: Time = None,
) -> Response:
    """One figure. A 404 says what the figure needs, and which ones this model has."""
    if time is not None and kind not in TIMED:
        raise InvalidInputError("option_not_applicable", f"`time` applies only to {listed(TIMED)}. Leave it out.")

    def draw() -> bytes:
        record, model = open_model(backend, ref, caller=caller)
        subject = subject_of(backend, record, model)
        return (
            _cached_figure(record, subject, kind) if time is None else model_figure(kind, replace(subject, time=time))
        )

    return svg(await backend.run_heavy(draw))


@router.get(
    "/models/{ref}/evaluations/{evaluation_id}/plots/{kind}.svg", response_class=Response, responses=SVG_RESPONSE
)
async def get_evaluation_figure(
    ref: Reference, evaluation_id: EvaluationId, kind: Kind, backend: BackendDep, caller: Trainer, time: Time = None
) -> Response:
    """One figure of a stored evaluation. `time` picks one of its horizons. A 404 says which figures it has."""

    def draw() -> bytes:
        record, model = open_model(backend, ref, caller=caller)
        kept = evaluations.get(backend.database, model=record, evaluation_id=evaluation_id)
        return EvaluationView(model, kept.describe()).figure(kind, time)

    return svg(await backend.run_heavy(draw))


@router.get("/models/{ref}/points")
def get_points(ref: Reference, backend: BackendDep, caller: Trainer, time: Time = None) -> PointsTable:
    """The model as a table of whole points, the prediction for each total, and what the rounding costs."""
    _, model = open_model(backend, ref, caller=caller)
    require_figure("points", Subject(model, time=time))
    return points_table(model, time)


@router.get("/compare/roc.svg", response_class=Response, responses=SVG_RESPONSE)
async def get_roc_curves(backend: BackendDep, caller: Trainer, lists: ReferenceLists) -> Response:
    """Several models' ROC curves in one figure: on the holdout, or else cross-validated, or else in training."""
    references = references_in(lists)
    if len(references) > MOST_COMPARED:
        raise InvalidInputError("invalid_request", f"Name at most {MOST_COMPARED} models.")

    def draw() -> bytes:
        opened = [open_model(backend, reference, caller=caller) for reference in references]
        return roc_figure({f"{record.name}:{record.version}": model for record, model in opened})

    return svg(await backend.run_heavy(draw))


def subject_of(backend: Backend, record: ModelRecord, model: Model) -> Subject:
    if record.origin != "job":
        return Subject(model)

    def stored(kind: ResultKind) -> bytes:
        content = job_removal.result_of(backend.database, model=record, kind=kind)
        assert content is not None, "a model keeps its job's path and tuning scores"
        return content

    cv = cache(lambda: StoredCV.from_bytes(stored("cv"))) if model.spec.tuning else None
    return Subject(model, lambda: StoredPath.from_bytes(stored("path")), cv)


def evaluations_of(backend: Backend, record: ModelRecord, model: Model) -> list[EvaluationView]:
    return [EvaluationView(model, kept.describe()) for kept in evaluations.page(backend.database, model=record).items]


def report(backend: Backend, record: ModelRecord, model: Model, notes: AuthorNotes) -> Response:
    subject = subject_of(backend, record, model)
    figure = partial(_cached_figure, record, subject)
    notes = AuthorNotes(**statements.get(backend.database, model=record) | notes.model_dump(exclude_defaults=True))
    found = evaluations_of(backend, record, model)
    page = render_report(
        subject, name=record.name, version=record.version, notes=notes, figure=figure, evaluations=found
    )
    return HTMLResponse(page, headers={"Content-Security-Policy": f"{POLICY}; frame-ancestors 'none'"})


def svg(content: bytes) -> Response:
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    headers = {"Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff"}
    return Response(content, media_type="image/svg+xml", headers=headers)


def _cached_figure(record: ModelRecord, subject: Subject, kind: Kind) -> bytes:
    """A model never changes, so its page and its report can share each drawing."""
    kept = _figures_of(record.id)
    if kind not in kept:
        kept[kind] = model_figure(kind, subject)
    return kept[kind]


@lru_cache(MODELS_WITH_CACHED_FIGURES)
def _figures_of(model_id: str) -> dict[Kind, bytes]:
    return {}
