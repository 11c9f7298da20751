"""What the job routes answer."""

from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, Field

from pathwise.db.jobs import JobRecord, Status
from pathwise.families.base import Scheme
from pathwise.metrics.scores import Metric
from pathwise.spec.job import Rule
from service.http.pagination import NEXT

Coefficients = dict[str, float]


class Failure(BaseModel):
    code: str
    detail: str
    columns: list[str] = []


class Timing(BaseModel):
    queued_seconds: float | None = Field(description="From submission to the start of the last attempt.")
    fit_seconds: float | None = Field(description="From the start of the last attempt to the end.")


class JobEntry(BaseModel):
    id: str
    name: str = Field(description="The name under which the model gets its version.")
    dataset_id: str
    status: Status
    progress: float = Field(description="From 0 to 1.")
    stage: str
    attempts: int
    model_id: str | None
    error: Failure | None
    timing: Timing
    created_at: datetime
    project: str

    @classmethod
    def of(cls, job: JobRecord) -> Self:
        timing = Timing(queued_seconds=job.queued_seconds, fit_seconds=job.fit_seconds)
        return cls.model_validate({**vars(job), "timing": timing})


class Job(JobEntry):
    spec: dict[str, Any] = Field(description="The request with the defaults that apply. It can be sent again.")


# The shapes below only document: `models.views` streams these answers without building them in memory.


class GridPoint(BaseModel):
    lambda_: float | None = Field(alias="lambda")
    lambda_fusion: float | None
    l1_norm: float | None


class PathPoint(GridPoint):
    intercept: float | None
    coefficients: Coefficients = Field(description="The non-zero ones, in the features' own units.")
    standardized_coefficients: Coefficients
    n_selected: int
    kkt_residual: float | None
    converged: bool


class CoefficientPath(BaseModel):
    points: list[PathPoint] = Field(description="Most penalised first.")
    alpha: float | None = Field(None, description="For `elastic_net`: the one that goes with each `lambda`.")
    actions: list[str] | None = Field(None, description="For `lars` and `lar`: what enters (+) or leaves (-).")
    iterations: list[dict[str, Any]] | None = Field(None, description="For `newton`: one entry for each iteration.")
    next: str | None = Field(None, description=NEXT)


class Score(BaseModel):
    mean: float | None
    se: float | None = None
    folds: list[float | None] | None = None
    apparent: float | None = Field(None, description="Under `bootstrap632`, as are the next two.")
    out_of_bag: float | None = None
    no_information: float | None = None


class ScoredPoint(GridPoint):
    scores: dict[str, Score]


class HeldOutPrediction(BaseModel):
    id: str | float | None
    observed: float = Field(description="1 for the positive class or an event, else 0; or the continuous outcome.")
    time: float | None = Field(None, description="For a Cox model: the follow-up time.")
    predicted: float | None = Field(description="Null for a row that no sample held out.")
    linear_predictor: float | None


class CrossValidation(BaseModel):
    scheme: Scheme
    metric: Metric
    rule: Rule
    chosen: int = Field(description="The chosen point's index in `points`.")
    points: list[ScoredPoint] = Field(description="Most penalised first.")
    alpha: float | None = Field(None, description="For `elastic_net`: the one that goes with each `lambda`.")
    predictions: list[HeldOutPrediction] = Field(description="Out-of-fold, at the chosen point, in row order.")
    fold_coefficients: list[Coefficients] | None = Field(description="At the chosen point. Null for `approximate_loo`.")
    next: str | None = Field(None, description=NEXT)
