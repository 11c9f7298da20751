"""The dicts that `fit` takes, typed so that an editor completes their keys. `spec/job.py` says what each key means."""

from collections.abc import Mapping, Sequence
from typing import Literal, Required, TypedDict

from pathwise.families.base import Scheme
from pathwise.families.gaussian import Transform
from pathwise.families.links import LinkName
from pathwise.local.model import Model
from pathwise.metrics.scores import Metric
from pathwise.metrics.survival import Ties
from pathwise.spec.job import Rule, UpdateMethod

Value = bool | int | float | str
Values = Value | Sequence[Value]
Strengths = float | Sequence[float]


class Outcome(TypedDict, total=False):
    column: str
    positive: Values
    negative: Values
    time: str
    start: str
    competing: Values
    ties: Ties
    censor_at: float
    horizons: Sequence[float]
    continuous: bool
    transform: Transform
    link: LinkName
    prevalence: float


class Columns(TypedDict, total=False):
    features: Sequence[str]
    exclude: Sequence[str]
    categorical: Sequence[str]
    id: str
    patient: str
    weight: str
    strata: str
    offset: str


class Term(TypedDict, total=False):
    column: str
    clip: Sequence[float | None]
    transform: Literal["log", "log1p", "sqrt"] | float
    spline: int | Sequence[float]
    reference: Value
    interaction: Sequence[str]


class Impute(TypedDict, total=False):
    method: Required[Literal["median", "knn", "pmm"]]
    copies: int


class Visits(TypedDict, total=False):
    column: str
    baseline: Required[Values]
    follow_up: Required[Value]
    scale: bool


class Harmonize(TypedDict, total=False):
    column: Required[str]
    features: Sequence[str]


class Prepare(TypedDict, total=False):
    standardize: bool
    clean: bool
    max_missing: float
    median_normalize: bool
    drop_correlated: float
    impute: Impute
    visits: Visits
    harmonize: Harmonize
    min_icc: float


# `lambda` is a word of the language, so a class cannot have it as a field.
Penalty = TypedDict(
    "Penalty",
    {
        "lambda": Strengths,
        "n_lambda": int,
        "lambda_min_ratio": float,
        "lambda_fusion": Strengths,
        "n_lambda_fusion": int,
        "alpha": float,
        "l1_norm": Strengths,
        "unpenalized": Sequence[str],
        "factors": Mapping[str, float],
        "edges": Sequence[Sequence[str]],
    },
    total=False,
)


class GivenSplit(TypedDict, total=False):
    train: Sequence[int]
    test: Required[Sequence[int]]


class Tuning(TypedDict, total=False):
    scheme: Scheme
    folds: int
    repeats: int
    fold_column: str
    splits: Sequence[GivenSplit]
    bootstraps: int
    samples: Sequence[Sequence[int]]
    metric: Metric
    rule: Rule
    refine: bool


class Holdout(TypedDict, total=False):
    fraction: float
    column: str
    value: Value


class Threshold(TypedDict, total=False):
    value: float
    sensitivity: float
    rule: Literal["youden"]


class Validation(TypedDict, total=False):
    bootstraps: int


class Nested(TypedDict, total=False):
    folds: int
    repeats: int
    by: str


class Update(TypedDict, total=False):
    model: Required[Model]
    method: UpdateMethod
