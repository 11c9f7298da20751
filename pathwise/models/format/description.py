"""The parts of a stored model that only its readers need: how it was made, and how well it does."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pathwise.fields import (
    Count,
    Measure,
    NonNegative,
    Number,
    Probability,
    Stored,
    require,
    require_same_length,
)
from pathwise.metrics.shapes import Block, NestedBlock


class StepSummary(Stored):
    """What remained after one step of preparation."""

    step: str
    rows: Count
    columns: Count
    dropped: list[str] = []


class ProfileInterval(Stored):
    """The 95% interval and the test from Firth's penalised likelihood ratio, on the scale of Wald's."""

    low: Measure
    high: Measure
    p: Measure


class Inference(Stored):
    """Wald inference. `low` and `high` bound the ratio where there is one, and else the coefficient."""

    se: Measure
    p: Measure
    odds_ratio: Measure = None
    hazard_ratio: Measure = None
    low: Measure
    high: Measure
    profile: ProfileInterval | None = None


class CompetingFit(Stored):
    """How the model of the competing events was fitted. Its equation is in `other_predictors`."""

    events: Count
    lambda_: NonNegative | None = Field(None, alias="lambda")
    lambda_fusion: NonNegative | None = None
    inference: dict[str, Inference] | None = None


class JointTest(Stored):
    """Wald's test that all the features of one column, or of one interaction, have the coefficient 0."""

    df: Count
    p: Measure


class Metrics(Stored):
    apparent: Block | None = None
    """Every model has it, unless it was defined from a published equation."""
    cv: Block | None = None
    nested: NestedBlock | None = None
    holdout: Block | None = None
    corrected: Block | None = None


class Performance(Stored):
    """The first metric of a model's headline, with its 95% interval."""

    metric: str
    value: Measure
    low: Measure
    high: Measure
    caveat: str | None
    """Why it is optimistic, if it is."""

    @classmethod
    def of(cls, metric: str, block: Mapping[str, Any], caveat: str | None) -> Self:
        value, low, high = (block.get(metric + end) for end in ("", "_low", "_high"))
        return cls(metric=metric, value=value, low=low, high=high, caveat=caveat)


class Region(Stored):
    """A run of neighbouring selected features with one sign."""

    group: str | None
    first: str
    last: str
    sign: Literal[-1, 1]
    size: Count


class NewtonStep(Stored):
    objective: Measure
    kkt_residual: Measure
    step: Measure


class Derivation(Stored):
    """One step on the way from the uploaded files to the dataset."""

    step: str
    summary: str
    rows_before: Count
    rows_after: Count
    branch: str | None = None
    """The name of a dataset that was joined or stacked later, if the step was done to that."""


class Participants(Stored):
    """How the uploaded rows became the dataset's, and those the training rows."""

    derivation: list[Derivation] = []
    dataset_rows: Count
    without_outcome: Count = 0
    other_classes: Count = 0
    zero_weight: Count = 0
    """Rows in a class that is neither positive nor negative."""
    spare_periods: Count = 0
    """Start-stop rows that were joined to the next, or that start after `censor_at`."""
    empty_rows: Count = 0
    holdout_rows: Count = 0
    patients: Count | None = None


class Provenance(Stored):
    dataset_sha256: str | None = None
    versions: dict[str, str] = {}


class RiskDifference(Stored):
    """For patients whose hazards are within `hazard_ratio` of those at the training means, up or down."""

    hazard_ratio: NonNegative
    at_most: Probability


class Sharing(Stored):
    """How the predictions of an export for sharing can differ from those of the exact model.

    Linear predictors, and so probabilities and continuous predictions, are the same for a complete record.
    """

    risk_differences: list[RiskDifference] = []
    """Of a Cox model's risk and survival, at any time up to `until`."""
    until: NonNegative | None = None
    fewer_levels: list[str] = []
    """The inputs that have lost a rare level. A record that has one is refused."""


class Spread(Stored):
    """One characteristic in one group: mean and SD for a number, quartiles if it is skewed, and counts for levels
    or for 0 and 1."""

    n: Count
    mean: Measure = None
    sd: Measure = None
    q1: Measure = None
    median: Measure = None
    q3: Measure = None
    counts: dict[str, Count] | None = None


class Characteristic(Stored):
    """A row of Table 1."""

    missing: Count
    by: dict[str, Spread]
    overall: Spread | None = None
    p: Measure = None
    test: str | None = None


class Track(Stored):
    """One group of the feature table, such as a chromosome, in order of position."""

    group: str
    features: list[str]
    positions: list[Number]

    @model_validator(mode="after")
    def _parallel(self) -> Self:
        require_same_length(self.features, self.positions)
        return self


class Profile(Stored):
    """Aggregates of the training rows, kept so that the report outlives the dataset."""

    groups: dict[str, Count] = {}
    """Training rows per class; one group, `all`, for a continuous outcome."""
    characteristics: dict[str, Characteristic] = {}
    """Table 1. On wide data it covers the inputs that weigh most."""
    rare_levels: dict[str, list[str]] = {}
    """By input, the levels that fewer than 5 patients had. Shares do not tell, under weights or with repeated rows."""
    columns: Count = 0
    incomplete_columns: Count = 0
    incomplete_rows: Count = 0
    missing_cells: Count = 0
    class_means: dict[str, list[Measure]] = {}
    """Per class, each feature's mean in the order of the model's `features`; null for a dropped feature."""
    tracks: list[Track] = []
    correlated: list[str] = []
    """The features that weigh most, which label `correlations`."""
    correlations: list[list[Measure]] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_same_length(self.correlated, self.correlations, *self.correlations)
        same = all(row.by.keys() == self.groups.keys() for row in self.characteristics.values())
        require(same, "every characteristic must cover every group")
        return self
