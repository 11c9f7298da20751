"""The route that plans a study's size."""

from typing import Annotated

from fastapi import APIRouter, Body

from pathwise.metrics.sample_size import SampleSize
from pathwise.spec.sample_size import PlannedStudy
from service.access import Trainer
from service.http.bodies import JsonRoute

router = APIRouter(tags=["planning"], route_class=JsonRoute)

EXAMPLE = {"family": "binomial", "parameters": 24, "r2": 0.288, "prevalence": 0.174}


@router.post("/sample-size")
def sample_size(
    study: Annotated[PlannedStudy, Body(openapi_examples={"Two classes": {"value": EXAMPLE}})], caller: Trainer
) -> SampleSize:
    """The least rows on which to develop a model, by Riley's criteria. Nothing is stored."""
    return study.sample_size()
