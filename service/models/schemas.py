"""What the model routes take and answer."""

from datetime import datetime
from typing import Annotated, Any, Literal, NotRequired

from pydantic import BaseModel, Field, StrictBool, StrictInt, create_model

from pathwise.db.models import Origin
from pathwise.families import FamilyName
from pathwise.models.evaluation import Evaluation
from pathwise.models.format.description import Performance
from pathwise.models.format.model import NOT_DESCRIBED, Model
from pathwise.models.format.scoring import ModelMethod
from pathwise.models.headline import BlockName
from pathwise.models.monitoring.periods import Period
from pathwise.preprocessing.inputs import Input
from pathwise.spec.job import Horizons
from pathwise.tables.deriving.dates import Order
from service.http.pagination import NEXT


class ModelInputs(BaseModel):
    """All that a key with the role `predict` is told of a model."""

    id: str
    name: str
    version: int
    family: FamilyName
    inputs: list[Input] = Field(description="What /predict needs. `min` and `max` are rounded outwards.")
    next: str | None = Field(None, description=NEXT)


class ModelEntry(BaseModel):
    id: str
    name: str
    version: int
    aliases: list[str]
    job_id: str | None = Field(
        description="Null once the job is deleted, and like `dataset_id` if no job here made it."
    )
    dataset_id: str | None
    family: FamilyName
    method: ModelMethod
    converged: bool
    created_at: datetime
    project: str
    origin: Origin
    retired_at: datetime | None
    headline: BlockName | Literal["evaluation"] | None = Field(
        description="The block of `metrics` to believe first. A defined model has none until its first `evaluation`."
    )
    performance: Performance | None


# This only documents `Model.describe`, which leaves some fields out and trims two more.
_DESCRIBED: dict[str, Any] = {
    name: (field.annotation, field)
    for name, field in Model.model_fields.items()
    if name not in (*NOT_DESCRIBED, "family_name")
} | {"stability": (dict[str, Any] | None, None), "profile": (dict[str, Any], ...), "terms": (dict[str, Any], ...)}
_DESCRIBED["next"] = (str | None, Field(None, description=NEXT))
ModelDetail = create_model("ModelDetail", __base__=ModelEntry, __doc__="A fitted model.", **_DESCRIBED)


class Promotion(BaseModel, extra="forbid"):
    version: Annotated[StrictInt, Field(ge=1, lt=10**9)]
    replaces: Annotated[StrictInt, Field(ge=0)] | None = Field(
        None, description="Refuse with 409 unless this version has the alias now, or with 0, unless none has."
    )


class EvaluationRequest(BaseModel, extra="forbid"):
    dataset_id: str = Field(description="A dataset with the model's inputs and its outcome.")
    by: str | None = Field(None, description="A column of subgroups or sites, each of which gets a block of its own.")
    horizons: Horizons | None = Field(
        None, description="Cox: the times by which risks are judged. Default: the model's."
    )
    reweight: StrictBool = Field(True, description="Use the job's `columns.weight` and `outcome.prevalence` here too.")
    date: str | None = Field(None, description="A column of dates. It adds `periods` and `cusum`, as in monitoring.")
    period: Period | None = Field(None, description="With `date`. Default: one that suits the dates and the rows.")
    date_order: Order | None = Field(None, description="The order of day, month and year in dates such as 03/04/2020.")


class EvaluationDetail(Evaluation):
    """`id` is null for one that is not stored. `on_training_data` is null where it cannot be known."""

    id: str | None
    dataset_id: str
    dataset_name: str
    options: dict[str, Any]
    on_training_data: bool | None
    dataset_sha256: NotRequired[str]
    created_at: NotRequired[datetime]
    performance: NotRequired[Performance]
