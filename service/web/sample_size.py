"""The page that plans a study's size."""

from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import ValidationError

from pathwise.errors import InvalidInputError
from pathwise.families import FAMILIES, Binomial, FamilyName
from pathwise.metrics.sample_size import CRITERIA
from pathwise.spec.sample_size import PlannedStudy, outcome_fields
from service.web.controls import Controls
from service.web.pages import page_router, render

router = page_router("train")

FIELDS = {
    "parameters": ("Candidate features", "Before any selection. A column of k levels counts k \N{MINUS SIGN} 1."),
    "r2": ("Expected R²", "Cox and Snell's or, for a continuous outcome, the adjusted one."),
    "auc": ("Or the expected AUC", "For a survival outcome, the concordance."),
    "prevalence": ("Prevalence", "The share of patients with the event, such as 0.17."),
    "rate": ("Event rate", "Events per unit of follow-up, such as 0.065 a year."),
    "horizon": ("Horizon", "The time by which risk is predicted, in that unit."),
    "mean_follow_up": ("Mean follow-up", "In that unit."),
    "mean": ("The outcome's mean", ""),
    "sd": ("The outcome's SD", ""),
}


@router.get("/sample-size")
def sample_size_page(request: Request, kind: Annotated[FamilyName, Query(alias="family")] = Binomial.name) -> Response:
    form, family = Controls(request.query_params), FAMILIES[kind]
    form.put("family", kind)
    for name in ["parameters", "r2", *["auc"] * family.has_events, *outcome_fields(family.name)]:
        form.number(name, *FIELDS[name])
    size, error = None, None
    if "parameters" in request.query_params:
        try:
            size = PlannedStudy.model_validate(form.body).sample_size()
        except (ValidationError, InvalidInputError) as refusal:
            error = refusal
    context = {"family": family, "form": form.shown, "size": size, "criteria": CRITERIA}
    return render(request, "sample_size.html", error=error, **context)
