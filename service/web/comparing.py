"""The page that sets models side by side."""

from fastapi import Request, Response

from pathwise.db import models
from pathwise.errors import InvalidInputError
from pathwise.reports import tabulation
from pathwise.reports.figures.subject import curves_of
from pathwise.reports.wording import BLOCKS
from service.access import Trainer
from service.http.dependencies import BackendDep
from service.models.actions import compare_models, open_model, references_in
from service.web import reporting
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
        sound = [list(each)[: list(each).index("apparent") + 1] for each in scored.values() if each]
        kind = next((kind for kind in BLOCKS if sound and all(kind in each for each in sound)), None)
        return render(
            request,
            "compare.html",
            opened=opened,
            kind=kind,
            performance=tabulation.performance(
                {name: each[kind] if each and kind else {} for name, each in scored.items()}
            ),
            comparison=comparison,
            has_roc=all(curves_of(model, "roc") for _, model in opened.values()),
        )

    return await backend.run_heavy(page)
