"""Pages that validate a model on another dataset, and that show what was stored."""

from fastapi import Request, Response
from pydantic import ValidationError

from pathwise.db import evaluations, models
from pathwise.errors import InvalidInputError
from pathwise.reports.evaluations import EvaluationView
from service.access import Admin, Caller, Trainer
from service.http.dependencies import Backend, BackendDep
from service.models.actions import open_model
from service.models.evaluating import evaluate_model
from service.models.schemas import EvaluationRequest
from service.web import reporting
from service.web.controls import as_number
from service.web.pages import Fields, Form, page_router, redirect, render

router = page_router("train")
router.add_api_route("/models/{ref}/evaluations/{evaluation_id}/plots/{kind}.svg", reporting.get_evaluation_figure)


@router.post("/models/{ref}/evaluate")
async def evaluate(request: Request, ref: str, backend: BackendDep, caller: Trainer, sent: Form) -> Response:
    """It answers with the page itself, since that can show more than is stored. Sending it again does no harm."""
    return await backend.run_heavy(_evaluation_page, request, backend, ref, caller, sent)


@router.get("/models/{ref}/evaluations/{evaluation_id}")
async def stored_evaluation(
    request: Request, ref: str, evaluation_id: str, backend: BackendDep, caller: Trainer
) -> Response:
    def page() -> Response:
        record, model = open_model(backend, ref, caller=caller)
        kept = evaluations.get(backend.database, model=record, evaluation_id=evaluation_id)
        return render(request, "evaluation.html", record=record, view=EvaluationView(model, kept.describe()))

    return await backend.run_heavy(page)


@router.post("/models/{ref}/evaluations/{evaluation_id}/delete")
def delete(request: Request, ref: str, evaluation_id: str, backend: BackendDep, caller: Admin, _: Form) -> Response:
    record = models.resolve(backend.database, reference=ref)
    evaluations.remove(backend.database, model=record, evaluation_id=evaluation_id, by=caller.key_id)
    return redirect(request, f"/models/{record.id}")


def _evaluation_page(request: Request, backend: Backend, ref: str, caller: Caller, sent: Fields) -> Response:
    record, model = open_model(backend, ref, caller=caller)
    view = EvaluationView(model, evaluate_model(backend, record, model, _asked(sent), caller=caller), stored=False)
    return render(request, "evaluation.html", record=record, view=view)


def _asked(sent: Fields) -> EvaluationRequest:
    given = {name: sent.get(name, "").strip() or None for name in ("by", "date", "period", "date_order")}
    times = [as_number(word) for word in sent.get("horizons", "").replace(";", " ").split()]
    fields = {"dataset_id": sent.get("dataset_id"), "reweight": sent.get("cohort") != "true", "horizons": times or None}
    try:
        return EvaluationRequest.model_validate(fields | {name: text for name, text in given.items() if text})
    except ValidationError as error:
        if error.errors()[0]["loc"][0] != "horizons":
            raise
        detail = "Give up to 10 horizons: numbers above 0, with spaces between."
        raise InvalidInputError("invalid_horizon", detail) from None
