"""Two classes: logistic, probit or complementary log-log regression."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, logit

from pathwise.arrays import Floats, Indices, Mask
from pathwise.families.base import Family, Loss, Outcomes, Ratio, Response, RowKind, Threshold
from pathwise.families.columns import CHECK_POSITIVE, Classes, OutcomeColumns
from pathwise.families.links import LINKS, LinkName
from pathwise.metrics.blocks import class_block, risk_fields
from pathwise.metrics.curves import class_curves
from pathwise.metrics.discrimination import auc, delong
from pathwise.metrics.intervals import Ranking
from pathwise.metrics.prognosis import Prognosis
from pathwise.metrics.sample_size import BinaryPopulation
from pathwise.metrics.scores import Metric, probability
from pathwise.metrics.shapes import Block, Curves
from pathwise.metrics.thresholds import sensitivity_threshold, youden_threshold
from pathwise.weighting import Weights, mean, or_ones

DEFAULT_THRESHOLD = 0.5
# In tuning, a risk counts as at least 1e-5 from 0 and 1, so that one wild row cannot choose the penalty.
SUREST = float(logit(1 - 1e-5))


@dataclass(frozen=True)
class Binomial(Family):
    link: LinkName = "logit"
    prevalence: float | None = None  # of the population that a case-control sample came from

    name = "binomial"
    scores = ("deviance", "auc", "brier", "pearson", "error")
    corrected_metrics = (
        *("auc", "deviance", "brier", "pearson", "calibration_intercept", "calibration_slope", "observed_expected"),
        *("error", "sensitivity", "specificity", "ppv", "npv"),
    )
    leading_metrics = ("auc", "calibration_slope", "observed_expected", "sensitivity", "specificity")
    outputs = ("probability", "label")
    has_threshold = True
    population = BinaryPopulation
    outcome_kind = "two classes"
    kind_of_model = "binary regression"

    @classmethod
    def accepts(cls, columns: OutcomeColumns) -> bool:
        return columns.time is None

    def read(self, columns: OutcomeColumns) -> Outcomes:
        y, classes = columns.events()
        return Outcomes(Response(self, y), y, classes)

    def require_trainable(self, columns: OutcomeColumns, outcomes: Outcomes) -> None:
        columns.require_named_classes()
        if outcomes.response.y[outcomes.rows].all():
            fault = f"is positive in every row, so there is nothing to predict. {CHECK_POSITIVE}"
            raise columns.refusal("constant_outcome", fault)

    def row_kinds(self, y: Floats) -> dict[RowKind, Mask]:
        return {"events": y == 1, "non-events": y == 0}

    @property
    def loss(self) -> Loss:
        return LINKS[self.link].loss

    @property
    def ratio(self) -> Ratio | None:
        return LINKS[self.link].ratio

    def null_intercept(self, y: Floats, weights: Floats | None = None) -> float:
        events, others = np.bincount(y == 0, weights, 2).astype(float)
        return float(LINKS[self.link].from_log_odds(np.log(events / others)))

    def intercept_shift(self, response: Response) -> float:
        if self.prevalence is None:
            return 0.0
        return float(logit(self.prevalence) - logit(mean(response.y, response.weights)))

    def log_likelihood(self, response: Response, eta: Floats) -> float:
        return response.total_weight * float(
            mean(log_expit((2 * response.y - 1) * self.log_odds(eta)), response.weights)
        )

    def population_weights(self, response: Response) -> Weights:
        """The rows' weights, with each class scaled to its share of the population. Their sum stays the same."""
        if self.prevalence is None or not response.is_informative:
            return response.weights
        observed = float(mean(response.y, response.weights))
        factors = np.where(response.y == 1, self.prevalence / observed, (1 - self.prevalence) / (1 - observed))
        return or_ones(response.weights, len(response)) * factors

    def log_odds(self, eta: Floats) -> Floats:
        """The scale on which every metric takes a risk, since it keeps its precision near 0 and 1."""
        return LINKS[self.link].to_log_odds(eta)

    def predict(self, eta: Floats) -> Floats:
        return probability(self.log_odds(eta))

    def pool(self, rows: Indices, eta: Floats, size: int) -> Floats:
        """Probabilities are summed as logs, which never underflow."""
        if np.bincount(rows).max() == 1:
            return super().pool(rows, eta, size)
        log_odds = self.log_odds(eta)
        positive, negative = np.full((2, size), -np.inf)
        with np.errstate(invalid="ignore"):
            np.logaddexp.at(positive, rows, log_expit(log_odds))
            np.logaddexp.at(negative, rows, log_expit(-log_odds))
            return LINKS[self.link].from_log_odds(positive - negative)

    def choose_threshold(self, response: Response, eta: Floats, sensitivity: float | None) -> float:
        """The threshold that reaches `sensitivity`, or else Youden's."""
        y, log_odds, weights = response.y, self.log_odds(eta), response.weights
        if sensitivity is None:
            return youden_threshold(y, log_odds, weights)
        return sensitivity_threshold(y, log_odds, sensitivity, weights)

    def block(self, response: Response, eta: Floats, threshold: Threshold = None, inflation: float = 1.0) -> Block:
        return class_block(
            response.y,
            self.log_odds(eta),
            self.population_weights(response),
            DEFAULT_THRESHOLD if threshold is None else threshold,
            inflation,
        )

    def ranking(self, response: Response, eta: Floats) -> Ranking:
        return delong(response.y, eta, response.weights)

    def pooling_bias(self, response: Response, eta: Floats, null: Callable[[], Floats]) -> float:
        """Leaving out an event lowers the intercept, and so its own prediction. This takes that shift off again."""
        level = (self.log_odds(eta) - self.log_odds(null())).round(6)
        return float(np.subtract(*auc(response.y, np.array([level, eta]), response.weights)))

    def correctable(self, response: Response, eta: Floats, threshold: float | None) -> dict[str, float]:
        """Without the smooth curve and the AUC's interval, which no bootstrap sample needs."""
        fields = risk_fields(
            response.y,
            self.log_odds(eta),
            self.population_weights(response),
            DEFAULT_THRESHOLD if threshold is None else threshold,
        )
        fields["auc"] = auc(response.y, eta[None], response.weights)[0]
        return {name: float(fields[name]) for name in self.corrected_metrics}

    def curves(
        self, response: Response, eta: Floats, prognosis: Prognosis | None = None, inflation: float = 1.0
    ) -> Curves:
        return class_curves(response.y, self.log_odds(eta), self.population_weights(response), inflation)

    def _score(self, metric: Metric, response: Response, eta: Floats, threshold: float | None) -> Floats:
        if metric == "auc":
            return auc(response.y, eta, response.weights)
        return super()._score(metric, response, eta, threshold)

    def _on_score_scale(self, metric: Metric, eta: Floats, threshold: float | None) -> Floats:
        """The `error` score calls a row positive from log-odds of 0, so a fixed threshold is moved there."""
        log_odds = self.log_odds(eta)
        if metric == "deviance":
            return np.clip(log_odds, -SUREST, SUREST)
        return log_odds - float(logit(threshold)) if metric == "error" and threshold else log_odds

    def population_of(self, response: Response) -> BinaryPopulation:
        return BinaryPopulation(float(np.average(response.y, weights=response.weights)))

    @property
    def title(self) -> str:
        return LINKS[self.link].title

    def gives(self, column: str, classes: Classes | None) -> str:
        assert classes is not None
        population = f" in a population with a prevalence of {self.prevalence:.4g}" if self.prevalence else ""
        return f"the probability of {classes.labels[1]}{population}"

    def equation(self) -> str:
        return LINKS[self.link].equation

    def group_labels(self, classes: Classes | None) -> tuple[str, str] | None:
        return classes.labels if classes else None
