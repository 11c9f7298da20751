"""Pages that judge models: side by side, and on another dataset."""

from fastapi import Request, Response
from pydantic import ValidationError

from pathwise.db import datasets, models
from pathwise.errors import InvalidInputError
from pathwise.metrics.shapes import Curves
from pathwise.reports import tabulation
from pathwise.reports.figures.catalogue import horizon_figures
from pathwise.reports.figures.subject import curves_of
from pathwise.reports.wording import BLOCKS
from service.access import Trainer
from service.http.dependencies import BackendDep
from service.models.actions import compare_models, evaluate_model, open_model, references_in
from service.models.schemas import EvaluationRequest
from service.web import reporting
from service.web.controls import as_number
from service.web.pages import page_router, render

router = page_router("train")
router.add_api_route("/compare/roc.svg", reporting.get_roc_curves)


@router.get("/compare")
async def comparison_page(request: Request, backend: BackendDep, caller: Trainer) -> Response:
    references = list(dict.fromkeys(references_in(request.query_params.getlist("models"))))

    def page() -> Response:
        if len(references) < 2:
            error = InvalidInputError("invalid_request", "Tick at least two models to compare.")
            return render(request, "models.html", error=error, models=models.page(backend.database))
        comparison = compare_models(backend, references, caller=caller)
        opened = {reference: open_model(backend, reference, caller=caller) for reference in references}
        scored = {reference: model.blocks for reference, (_, model) in opened.items()}
        # Scores are comparable only if they are of one kind. Those that come after `apparent` must not lead.
        sound = [list(each)[: list(each).index("apparent") + 1] for each in scored.values()]
        kind = next(kind for kind in BLOCKS if all(kind in each for each in sound))
        return render(
            request,
            "compare.html",
            opened=opened,
            kind=kind,
            performance=tabulation.performance({name: each.get(kind, {}) for name, each in scored.items()}),
            comparison=comparison,
            has_roc=all(curves_of(model, "roc") for _, model in opened.values()),
        )

    return await backend.run_heavy(page)


@router.get("/models/{ref}/evaluate")
async def evaluation_page(
    request: Request,
    ref: str,
    dataset_id: str,
    backend: BackendDep,
    caller: Trainer,
    by: str = "",
    cohort: bool = False,
    horizons: str = "",
) -> Response:
    def page() -> Response:
        record, model = open_model(backend, ref, caller=caller)
        times = [as_number(word) for word in horizons.replace(";", " ").split()]
        fields = {"dataset_id": dataset_id, "by": by.strip() or None, "reweight": not cohort, "horizons": times or None}
        try:
            asked = EvaluationRequest.model_validate(fields)
        except ValidationError:
            detail = "Give up to 10 horizons: numbers above 0, with spaces between."
            raise InvalidInputError("invalid_horizon", detail) from None
        found = evaluate_model(backend, record.id, asked, caller=caller)
        dataset = datasets.entry(backend.database, dataset_id=dataset_id)
        groups = {f"{by} = {level}": block for level, block in found.get("by", {}).items()}
        curves = Curves.model_validate(found["curves"])
        return render(
            request,
            "evaluation.html",
            model=model,
            curves=curves,
            figures=[figure for one in curves.horizons[:1] for figure in horizon_figures(model, one)],
            record=record,
            dataset=dataset,
            same_data=dataset.sha256 == model.provenance.dataset_sha256,
            warnings=found["warnings"],
            headlines=tabulation.headlines(model.family, found),
            performance=tabulation.performance({"All rows": found, **groups}),
        )

    return await backend.run_heavy(page)
