"""Metrics and curves as they are stored and answered."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator
from typing_extensions import TypedDict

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


class Confusion(TypedDict):
    tp: Count
    fp: Count
    tn: Count
    fn: Count


class ChiSquared(TypedDict):
    statistic: Measure
    p: Measure


AT_HORIZON = ("auc", "brier", "scaled_brier", "observed_expected", "ici")


class Horizon(TypedDict):
    """Performance of the predicted risks of the event by `time`. It is null where no row is followed that long."""

    time: NonNegative
    auc: Measure
    auc_low: Measure
    auc_high: Measure
    brier: Measure
    brier_low: Measure
    brier_high: Measure
    scaled_brier: Measure
    scaled_brier_low: Measure
    scaled_brier_high: Measure
    observed_expected: Measure
    observed_expected_low: Measure
    observed_expected_high: Measure
    ici: Measure
    ici_low: Measure
    ici_high: Measure


class Block(TypedDict, total=False):
    """Performance on one set of rows. It holds the fields of the model's family; an undefined one is null."""

    n: Count
    events: Count
    auc: Measure
    auc_low: Measure
    auc_high: Measure
    log_likelihood: Measure
    deviance: Measure
    brier: Measure
    brier_low: Measure
    brier_high: Measure
    sse: Measure
    pearson: Measure
    calibration_intercept: Measure
    calibration_intercept_low: Measure
    calibration_intercept_high: Measure
    calibration_slope: Measure
    calibration_slope_low: Measure
    calibration_slope_high: Measure
    observed_expected: Measure
    observed_expected_low: Measure
    observed_expected_high: Measure
    ici: Measure
    error: Measure
    error_low: Measure
    error_high: Measure
    sensitivity: Measure
    sensitivity_low: Measure
    sensitivity_high: Measure
    specificity: Measure
    specificity_low: Measure
    specificity_high: Measure
    ppv: Measure
    ppv_low: Measure
    ppv_high: Measure
    npv: Measure
    npv_low: Measure
    npv_high: Measure
    confusion: Confusion
    chi_squared: ChiSquared
    specificity_at_full_sensitivity: Measure
    mse: Measure
    mse_low: Measure
    mse_high: Measure
    mae: Measure
    mae_low: Measure
    mae_high: Measure
    r2: Measure
    r2_low: Measure
    r2_high: Measure
    concordance: Measure
    concordance_low: Measure
    concordance_high: Measure
    uno_concordance: Measure
    uno_concordance_low: Measure
    uno_concordance_high: Measure
    horizons: list[Horizon]
    plus_632: dict[str, Measure]
    """In `cv`, under the scheme `bootstrap632`: each tuning score's .632+ estimate."""


class NestedBlock(Block, total=False):
    """The whole procedure, cross-validated."""

    by: dict[str, Block]
    """When sites were left out in turn: each site's own block."""
    pooled: dict[str, Measure | list[dict[str, Measure]]]
    """Their random-effects summary, with `_prediction_low` and `_prediction_high` for a new site.
    A Cox model's has `horizons` too."""


class Series(Stored):
    """Parallel lists, one entry per point."""

    @model_validator(mode="after")
    def _parallel(self) -> Self:
        require_same_length(*(value for value in vars(self).values() if isinstance(value, list)))
        return self


class Roc(Series):
    false_positive_rate: list[Probability]
    sensitivity: list[Probability]


class Calibration(Series):
    """Mean prediction and mean outcome, with its 95% interval, in groups of rising prediction."""

    predicted: list[Number]
    observed: list[Number]
    low: list[Measure]
    high: list[Measure]
    n: list[Count]


class SmoothCurve(Series):
    """Observed against predicted risk without groups, with a 95% band."""

    predicted: list[Probability]
    observed: list[Probability]
    low: list[Measure]
    high: list[Measure]


class RiskDistribution(Series):
    """How many rows of each outcome have a predicted risk in each of equal bins, given by their middles."""

    predicted: list[Probability]
    events: list[Count]
    non_events: list[Count]


class Decision(Series):
    """Net benefit of treating by the model and of treating everyone. Treating no one has none."""

    threshold: list[Probability]
    model: list[Number]
    treat_all: list[Number]


class RiskGroup(Series):
    """A group's Kaplan-Meier steps with their 95% interval, from time 0 to its last follow-up.

    With competing events, `survival` and `predicted` are 1 less the event's cumulative incidence.
    """

    n: Count
    events: Count
    time: Annotated[list[NonNegative], Field(min_length=1)]
    survival: list[Probability]
    low: list[Probability]
    high: list[Probability]
    at_risk: list[Count]
    predicted: list[Probability | None]
    """The group's mean predicted survival; null at a time for which a published model gives none."""


class HorizonCurves(Stored):
    """For the risk of the event by `time`."""

    time: NonNegative
    calibration: Calibration | None = None
    smooth_calibration: SmoothCurve | None = None
    smoother: Literal["cox", "weighted_logistic"] | None = None
    """The regression behind the smooth curve and `ici`. Competing events need the logistic one."""
    decision: Decision | None = None


class Curves(Stored):
    roc: Roc | None = None
    calibration: Calibration | None = None
    """For a Cox model, the risk of an event by `calibration_time`."""
    calibration_time: NonNegative | None = None
    smooth_calibration: SmoothCurve | None = None
    risk_distribution: RiskDistribution | None = None
    decision: Decision | None = None
    risk_groups: list[RiskGroup] = []
    """Lowest predicted risk first."""
    horizons: list[HorizonCurves] = []


class BaselineHazard(Series):
    """The cumulative hazard of a patient at the training means: a step function that rises at `time`."""

    time: list[NonNegative]
    cumulative: list[NonNegative]
    last_follow_up: NonNegative
    only_at_times: StrictBool = Field(False, exclude_if=lambda only: not only)
    """A published model gives it at each `time`, and says nothing of the times between."""
    interpolated: StrictBool = Field(False, exclude_if=lambda interpolated: not interpolated)
    """An export for sharing gives it at few times. It rises evenly from 0 to the first, and from each to the next."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        rising = self.time == sorted(self.time) and self.cumulative == sorted(self.cumulative)
        require(rising, "times and cumulative hazards must rise")
        return self


class EffectOverTime(Series):
    """A coefficient in each period, from the mean scaled Schoenfeld residual, and the test that it stays the same."""

    p: Measure
    change: Measure
    """In the log hazard ratio for one SD, from the first event to the last."""
    coefficient: list[Measure]
    low: list[Measure]
    high: list[Measure]


class ProportionalHazards(Stored):
    p: Measure
    features: dict[str, EffectOverTime]
    times: list[NonNegative]
    """The mean time of the events in each period."""

    @model_validator(mode="after")
    def _parallel(self) -> Self:
        require_same_length(self.times, *(one.coefficient for one in self.features.values()))
        return self
