"""What a job leaves beside its model: the path, the resampling results and the holdout's predictions.

Each is stored as one line of JSON followed by its arrays in NumPy's `.npy` format, never as a pickle.
"""

import io
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, GetPydanticSchema
from pydantic_core import core_schema

from pathwise import arrays
from pathwise.families import FamilyName
from pathwise.families.base import Scheme
from pathwise.metrics.scores import Metric
from pathwise.models.format.model import Model
from pathwise.solvers.problem import Iteration
from pathwise.spec.job import Rule

_ARRAY = GetPydanticSchema(lambda *_: core_schema.is_instance_schema(np.ndarray))
Floats = Annotated[arrays.Floats, _ARRAY]
Indices = Annotated[arrays.Indices, _ARRAY]
Mask = Annotated[arrays.Mask, _ARRAY]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class Packed(Part):
    format: Literal[1] = 1

    def to_bytes(self) -> bytes:
        found: list[Any] = []

        def set_aside(array: Any) -> dict[str, int]:
            found.append(array)
            return {"$array": len(found) - 1}

        stream = io.BytesIO()
        stream.write(json.dumps(self.model_dump(), default=set_aside).encode() + b"\n")
        for array in found:
            np.save(stream, array, allow_pickle=False)
        return stream.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        stream = io.BytesIO(content)
        header = stream.readline()
        fields = json.loads(header, object_hook=lambda node: np.load(stream) if "$array" in node else node)
        return cls.model_validate(fields)


class Points(Part):
    """Penalty strengths, most penalised first; None where the method has no such strength."""

    lambdas: Floats | None
    lambda_fusion: Floats | None
    l1_norms: Floats | None
    alpha: float | None = None  # for an elastic net: the one that goes with `lambdas`


class Coefficients(Part):
    """Several fits. Only the `features` that are ever non-zero are kept."""

    features: list[str]
    values: Floats  # fits by features, in the features' own units
    scales: Floats

    @property
    def standardized(self) -> arrays.Floats:
        return self.values * self.scales


class Trace(Points, Coefficients):
    """The fits along one path."""

    l1_norms: Floats
    intercepts: Floats
    kkt_residuals: Floats
    converged: Mask
    actions: list[str] | None = None
    iterations: list[Iteration] | None = None


class StoredPath(Packed, Trace):
    """With several imputed copies, their mean on the grid."""

    copies: list[Trace] = []


class Score(Part):
    """One metric at every point. Folds fill `se` and `folds`; the .632+ bootstrap fills the other three."""

    mean: Floats
    se: Floats | None = None
    folds: Floats | None = None  # points by folds
    apparent: Floats | None = None
    out_of_bag: Floats | None = None
    no_information: Floats | None = None

    @classmethod
    def combine(cls, scores: Sequence[Self], join: Callable[[list[arrays.Floats]], arrays.Floats]) -> Self:
        """Join scores of one kind, field by field."""
        filled = [name for name, value in scores[0] if value is not None]
        return cls(**{name: join([getattr(score, name) for score in scores]) for name in filled})


class Resampled(Part):
    scores: dict[Metric, Score]
    linear_predictors: Floats  # out-of-fold at the chosen point; NaN for a row that was never held out
    predicted: Floats
    fold_coefficients: Coefficients | None  # the approximate leave-one-out fits no folds


class StoredCV(Packed, Points, Resampled):
    """With several imputed copies, their mean."""

    scheme: Scheme
    metric: Metric
    rule: Rule
    chosen: int
    ids: list[Any]
    observed: Floats
    time: Floats | None
    copies: list[Resampled] = []

    def without_rows(self) -> Self:
        """What may outlive the dataset: nothing about a single patient, which a fold is under leave-one-out."""
        nothing = np.empty(0)

        def emptied(part: Resampled) -> dict[str, Any]:
            fields: dict[str, Any] = {"linear_predictors": nothing, "predicted": nothing}
            if self.scheme in ("loo", "approximate_loo"):
                scores = {name: score.model_copy(update={"folds": None}) for name, score in part.scores.items()}
                fields |= {"scores": scores, "fold_coefficients": None}
            return fields

        copies = [copy.model_copy(update=emptied(copy)) for copy in self.copies]
        return self.model_copy(update=emptied(self) | {"ids": [], "observed": nothing, "time": None, "copies": copies})


class StoredHoldout(Packed):
    """The model's predictions for the held-out `rows` of the dataset, which are numbered from 0."""

    family: FamilyName
    rows: Indices
    y: Floats
    time: Floats | None
    weights: Floats | None = None
    start: Floats | None = None
    strata: Indices | None = None
    patients: Indices | None = None
    linear_predictors: Floats


@dataclass(frozen=True)
class JobResult:
    model: Model
    path: StoredPath
    cv: StoredCV | None
    holdout: StoredHoldout | None
