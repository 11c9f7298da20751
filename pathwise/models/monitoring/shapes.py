"""Monitoring as it is answered and stored. Nothing here describes a single patient."""

from typing import Any, Literal

from typing_extensions import TypedDict

from pathwise.metrics.cusum import Direction
from pathwise.metrics.shapes import Block
from pathwise.models.comparison import PairedTest
from pathwise.models.monitoring.periods import Period


class Coverage(TypedDict):
    predictions: int
    """One for each patient."""
    with_outcome: int
    share_with_outcome: float | None
    waiting: int
    """Known outcomes that are not counted yet, since others of the same time may be still to come."""


class Drift(TypedDict):
    shift: float | None
    """The mean linear predictor, less that of the reference."""
    shift_low: float | None
    shift_high: float | None
    imputed: float | None
    """The share of patients with an imputed value."""
    out_of_range: float | None


class InPeriod(Coverage, Drift):
    period: str
    metrics: Block | None


class InputDrift(TypedDict):
    shift: float | None
    """Its part of the shift in the mean linear predictor."""
    imputed: float
    out_of_range: float


class Inputs(Drift):
    reference: Literal["training", "first_patients"]
    """A published model has no training rows, so its first 500 patients stand in, or half of fewer than 1,000."""
    mean_linear_predictor: float | None
    explained: int
    """How many patients the shifts in `by_input` rest on."""
    by_input: dict[str, InputDrift]
    """The largest shift first."""


class Alarm(TypedDict):
    patient: int
    """The count of patients at the first crossing."""
    direction: Direction
    period: str


class Chart(TypedDict):
    """Each side's highest value in each run of patients, which ends at `patient`."""

    patient: list[int]
    risk_too_low: list[float]
    risk_too_high: list[float]


class Cusum(TypedDict):
    limit: float | None
    """Null until a patient has been scored."""
    alarm: Alarm | None
    patients: int
    horizon: float | None
    chart: Chart


class OverTime(Coverage):
    period: Period
    periods: list[InPeriod]
    inputs: Inputs
    cusum: Cusum | None
    """Null for a continuous outcome."""
    warnings: list[dict[str, Any]]


class Monitoring(OverTime):
    metrics: Block | None
    """Of the patients whose follow-up is complete."""


class Difference(TypedDict):
    """The shadow's mean loss minus production's, with its 95% interval and two-sided p-value."""

    metric: str
    difference: float | None
    low: float | None
    high: float | None
    p: float | None


class Trial(TypedDict):
    """A shadow beside production, on the patients that both scored."""

    production: str
    shadow: str
    predictions: int
    unscored: dict[str, int]
    """The records that the shadow could not score, by the code of the error."""
    mean_difference: float | None
    """The shadow's prediction minus production's: a risk, or a value."""
    mean_absolute_difference: float | None
    labels_differ: float | None
    metrics: dict[str, Block]
    """For `production` and `shadow`, once some follow-up is complete."""
    test: PairedTest | None
    loss: Difference | None
    untested: str | None
    """Why there is no test."""
