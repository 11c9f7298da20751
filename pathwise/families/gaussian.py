"""A continuous outcome: linear regression."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pathwise.arrays import CONSTANT_BELOW, Floats, Mask
from pathwise.families.base import Family, Loss, Outcomes, Response, RowKind, Threshold
from pathwise.families.columns import Classes, OutcomeColumns
from pathwise.metrics.blocks import continuous_block
from pathwise.metrics.curves import continuous_curves
from pathwise.metrics.prognosis import Prognosis
from pathwise.metrics.sample_size import ContinuousPopulation
from pathwise.metrics.shapes import Block, Curves
from pathwise.tables.table import name_rows
from pathwise.weighting import mean, variance

Transform = Literal["log"]

LARGEST_OUTCOME = 1e100  # beyond it, squared errors and their variances overflow


@dataclass(frozen=True)
class Gaussian(Family):
    transform: Transform | None = None

    name = "gaussian"
    scores = ("mse", "mae")
    corrected_metrics = ("mse", "mae", "r2", "calibration_slope")
    leading_metrics = ("r2", "calibration_slope", "mae")
    chance = 0.0
    outputs = ("value",)
    has_events = False
    fewest_rows = 2
    population = ContinuousPopulation
    outcome_kind = "a continuous outcome"
    kind_of_model = "linear regression"

    @classmethod
    def accepts(cls, columns: OutcomeColumns) -> bool:
        column = columns.table.column(columns.column)
        numeric = column.type == "numeric" and not (columns.categorical or columns.positive or columns.negative)
        return numeric and (columns.continuous or len(columns.levels) > 2) and columns.time is None

    def read(self, columns: OutcomeColumns) -> Outcomes:
        y = columns.numbers()
        if (rows := np.flatnonzero(np.abs(y) > LARGEST_OUTCOME)).size:
            raise columns.refusal("invalid_outcome", f"is too large in {name_rows(rows)}. Correct or rescale it.")
        if self.transform is None:
            return Outcomes(Response(self, y), y)
        if (rows := np.flatnonzero(y <= 0)).size:
            fault = f"is zero or negative in {name_rows(rows)}, and has no logarithm there."
            raise columns.refusal("invalid_outcome", f"{fault} Leave `outcome.transform` out.")
        return Outcomes(Response(self, np.log(y)), y)

    def require_trainable(self, columns: OutcomeColumns, outcomes: Outcomes) -> None:
        """Any column that it accepts varies, and so can be fitted."""

    def row_kinds(self, y: Floats) -> dict[RowKind, Mask]:
        return {"rows": np.ones(len(y), bool)}

    def strata(self, y: Floats) -> Floats:
        return np.zeros(len(y))

    @property
    def loss(self) -> Loss:
        return "squared"

    def residual_freedom(self, rows: int, parameters: int) -> float:
        return rows - parameters

    def log_likelihood(self, response: Response, eta: Floats) -> float:
        """At the best residual variance. An exact fit has that of rounding, so that two of them tie."""
        rounding = max(CONSTANT_BELOW**2 * float(np.mean(response.y**2)), 1e-300)
        squares = max(float(mean((response.y - eta) ** 2, response.weights)), rounding)
        return -response.total_weight / 2 * float(np.log(squares))

    def predict(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta) if self.transform else eta

    def block(self, response: Response, eta: Floats, threshold: Threshold = None, inflation: float = 1.0) -> Block:
        return continuous_block(response.y, eta, response.weights, inflation)

    def curves(
        self, response: Response, eta: Floats, prognosis: Prognosis | None = None, inflation: float = 1.0
    ) -> Curves:
        return continuous_curves(response.y, eta, response.weights)

    def population_of(self, response: Response) -> ContinuousPopulation:
        """Without a mean, whose criterion no centred outcome could meet."""
        return ContinuousPopulation(None, float(np.sqrt(variance(response.y, response.weights))))

    def gives(self, column: str, classes: Classes | None) -> str:
        median = ". Fitted on the log scale, it estimates the median, not the mean" if self.transform else ""
        return f"a value of {column}, in that column's own units{median}"

    def equation(self) -> str:
        return "value = exp(LP)" if self.transform else "value = LP"
