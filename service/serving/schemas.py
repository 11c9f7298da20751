"""What /predict takes and gives."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, InstanceOf, StrictBool, WithJsonSchema

from pathwise.db.audit import ModelLabel
from pathwise.errors import Notice
from pathwise.models.faults import OnError

MOST_TIMES = 100

Time = Annotated[float, Field(ge=0, allow_inf_nan=False)]
# Only checked to be an object: the scorer reads the values, and a copy of each record would double the work.
Record = Annotated[InstanceOf[dict], WithJsonSchema({"type": "object"})]  # type: ignore[type-arg]


class PredictRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    model: str
    """An id, `name:version`, `name@alias`, or a bare name for `name@production`."""
    records: Annotated[list[Record], Field(min_length=1, fail_fast=True)]
    """One object for each patient, with the model's `inputs` by name. `id` is echoed, and other keys are ignored."""
    explain: StrictBool = False
    """Add `baseline` and each input's contribution, which sum to the linear predictor."""
    times: Annotated[list[Annotated[Time, Field(strict=True)]], Field(max_length=MOST_TIMES)] | None = None
    """For a Cox model: the times at which to give `risk` and `survival`."""
    on_error: OnError = "refuse"
    """With `report`, a bad record is answered in its place with an `error`, and the others are scored."""


class Stability(BaseModel):
    """How far the answer moves across the bootstrap models. It is not a confidence interval."""

    low: float | None
    high: float | None


class RowError(BaseModel):
    code: str
    detail: str
    columns: list[str]


class Prediction(BaseModel):
    id: Any = None
    probability: float | None = Field(None, description="Of the positive class.")
    label: str | None = Field(None, description="The class at the model's threshold.")
    value: float | None = Field(None, description="A continuous outcome, in its own units.")
    relative_risk: float | None = Field(None, description="Cox: against the training means, or a predictor of 0.")
    survival: list[float | None] | None = Field(None, description="Cox: the chance of no event by each of `times`.")
    risk: list[float | None] | None = Field(None, description="Cox: the chance of the event by each of `times`.")
    linear_predictor: float | None = None
    baseline: float | None = None
    contributions: dict[str, float | None] | None = None
    stability: Stability | None = None
    error: RowError | None = Field(None, description="With `on_error` as `report`: why this record has no result.")
    warnings: list[Notice]


class PredictResponse(BaseModel):
    request_id: str
    model: ModelLabel
    predictions: list[Prediction]


def inline_schema(model: type[BaseModel]) -> dict[str, Any]:
    """For documenting a body that its route parses itself, and that is therefore not among OpenAPI's components."""
    schema = model.model_json_schema()
    definitions = schema.pop("$defs", {})

    def expand(node: Any) -> Any:
        if isinstance(node, list):
            return [expand(item) for item in node]
        if not isinstance(node, dict):
            return node
        own = {key: expand(value) for key, value in node.items() if key != "$ref"}
        return expand(definitions[node["$ref"].rpartition("/")[2]]) | own if "$ref" in node else own

    return dict(expand(schema))
