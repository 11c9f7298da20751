"""The time to an event: Cox's proportional hazards."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Mask
from pathwise.errors import InvalidInputError
from pathwise.families.base import Family, Fold, Loss, Outcomes, Ratio, Response, RowKind, Threshold
from pathwise.families.columns import CHECK_POSITIVE, Classes, OutcomeColumns
from pathwise.metrics import survival
from pathwise.metrics.blocks import as_block, ranking_fields, survival_block
from pathwise.metrics.concordance import concordance, concordance_with_variance, uno_concordance
from pathwise.metrics.curves import survival_curves
from pathwise.metrics.horizons import AtHorizon
from pathwise.metrics.intervals import Ranking
from pathwise.metrics.partial_likelihood import baseline_hazard, cox_log_likelihood
from pathwise.metrics.prognosis import Prognosis
from pathwise.metrics.sample_size import SurvivalPopulation
from pathwise.metrics.scores import Metric
from pathwise.metrics.shapes import BaselineHazard, Block, Curves
from pathwise.metrics.survival import FollowUp, Ties
from pathwise.tables.table import name_rows


@dataclass(frozen=True)
class Cox(Family):
    ties: Ties = "efron"
    censor_at: float | None = None
    horizons: list[float] | None = None

    name = "cox"
    scores = ("deviance", "concordance")
    schemes = ("kfold", "loo")  # the others need a loss that is a sum over rows
    corrected_metrics = ("concordance", "uno_concordance", "calibration_slope")
    leading_metrics = ("concordance", "calibration_slope", "events")
    outputs = ("relative_risk", "survival", "risk")
    has_time = True
    population = SurvivalPopulation
    outcome_kind = "a survival outcome"
    kind_of_model = "Cox regression"
    no_optimum = "order the events, so the likelihood has no maximum"

    @classmethod
    def accepts(cls, columns: OutcomeColumns) -> bool:
        return columns.time is not None

    def read(self, columns: OutcomeColumns) -> Outcomes:
        y, classes = columns.events()
        start, time = _periods(columns, y)
        competing, late = columns.in_classes(classes.competing) if classes.competing else None, None
        if self.censor_at is not None:
            in_time = ~(time > self.censor_at * (1 + survival.TIED_WITHIN))
            y, time = y * in_time, np.minimum(time, self.censor_at)
            competing = None if competing is None else competing * in_time
            if start is not None:
                late = (start >= time) & ~np.isnan(y)
                y = np.where(late, np.nan, y)
        return Outcomes(Response(self, y, time, start=start, competing=competing), y, classes, late)

    def require_trainable(self, columns: OutcomeColumns, outcomes: Outcomes) -> None:
        if not outcomes.response.y[outcomes.rows].any():
            by = "" if self.censor_at is None else " by `outcome.censor_at`"
            raise columns.refusal("no_events", f"shows no event{by}, and a Cox model needs some. {CHECK_POSITIVE}")
        columns.require_named_classes()

    def row_kinds(self, y: Floats) -> dict[RowKind, Mask]:
        return {"events": y == 1}

    @property
    def loss(self) -> Loss:
        return "cox_efron" if self.ties == "efron" else "cox_breslow"

    @property
    def ratio(self) -> Ratio:
        return "hazard_ratio"

    def imputation_predictors(self, response: Response) -> Floats:
        """The event and the Nelson-Aalen cumulative hazard (White and Royston, 2009), for each cause."""
        causes = [response] if response.competing is None else [response, response.for_competing()]
        return np.vstack([(cause.y, survival.nelson_aalen(self.follow_up(cause))) for cause in causes])

    def log_likelihood(self, response: Response, eta: Floats) -> float:
        return float(cox_log_likelihood(self.follow_up(response), eta[None])[0])

    def baseline_hazards(self, response: Response, eta: Floats, strata: int) -> list[BaselineHazard]:
        follow_up = self.follow_up(response)
        if response.strata is None:
            return [baseline_hazard(follow_up, eta)]
        members = (response.strata == stratum for stratum in range(strata))
        return [baseline_hazard(follow_up.take(rows), eta[rows]) for rows in members]

    def follow_up(self, response: Response) -> FollowUp:
        assert response.time is not None
        per_row = response.weights, response.start, response.strata, response.competing, response.patients
        return FollowUp(response.y, response.time, self.ties, *per_row)

    def predict(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def fold_score(self, metric: Metric, fold: Fold, threshold: float | None) -> Floats:
        """The deviance is Verweij and van Houwelingen's: what the held-out rows add to the partial likelihood."""
        if metric != "deviance":
            return super().fold_score(metric, fold, threshold)
        everyone = self.follow_up(fold.response)
        seen = np.sort(np.concatenate([fold.train, fold.test]))  # a given split may leave rows unused
        both, training = everyone.take(seen), everyone.take(fold.train)
        gains = [
            cox_log_likelihood(both, eta[:, seen]) - cox_log_likelihood(training, eta[:, fold.train])
            for eta in fold.predict_all()
        ]
        return -2 * np.array(gains) / fold.response.take(fold.test).total_weight

    def block(self, response: Response, eta: Floats, threshold: Threshold = None, inflation: float = 1.0) -> Block:
        return survival_block(self.follow_up(response), eta, inflation)

    def ranking(self, response: Response, eta: Floats) -> Ranking:
        return concordance_with_variance(self.follow_up(response), eta)

    def within_folds(self, folds: Sequence[tuple[Response, Floats]], inflation: float) -> Block:
        rankings = [uno_concordance(self.follow_up(response), eta) for response, eta in folds]
        sizes = np.array([response.total_weight for response, _ in folds], float)
        uno = as_block(**ranking_fields("uno_concordance", rankings, sizes, inflation))
        return super().within_folds(folds, inflation) | uno

    def cross_validated_block(
        self, response: Response, pooled: Block, fold_means: Mapping[Metric, float], within: Callable[[], Block]
    ) -> Block:
        """Predictions of different folds share no baseline hazard, so they are scored fold by fold."""
        unknown = {name: None for name in pooled if "concordance" in name}
        bounds = within() if "concordance" in fold_means else as_block(**unknown)
        mean, deviance = fold_means.get("concordance", np.nan), fold_means["deviance"]
        return pooled | bounds | as_block(concordance=mean, log_likelihood=-response.total_weight * deviance / 2)

    def correctable(self, response: Response, eta: Floats, threshold: float | None) -> dict[str, float]:
        """Partial likelihoods of different risk sets compare only as gains over the null model."""
        with_model, without = cox_log_likelihood(self.follow_up(response), np.array([eta, np.zeros_like(eta)]))
        return super().correctable(response, eta, threshold) | {"log_likelihood": float(with_model - without)}

    def curves(
        self, response: Response, eta: Floats, prognosis: Prognosis | None = None, inflation: float = 1.0
    ) -> Curves:
        assert prognosis is not None
        return survival_curves(self.follow_up(response), prognosis)

    def at_horizons(self, response: Response, prognosis: Prognosis | None, inflation: float = 1.0) -> list[AtHorizon]:
        if not self.horizons or prognosis is None:
            return []
        times, follow_up = np.array(self.horizons), self.follow_up(response)
        # A resample can lack the longest follow-up, and then predicts nothing there.
        risks = np.where(times <= prognosis.last_follow_up[:, None], prognosis.risk(times), np.nan)
        return [AtHorizon(follow_up, time, risk, inflation) for time, risk in zip(self.horizons, risks.T, strict=True)]

    def _score(self, metric: Metric, response: Response, eta: Floats, threshold: float | None) -> Floats:
        assert metric == "concordance", "the deviance needs the training rows too"
        return concordance(self.follow_up(response), eta)

    def population_of(self, response: Response) -> SurvivalPopulation:
        """The mean follow-up is the unit of time, and the horizon."""
        return SurvivalPopulation(float(np.average(response.y, weights=response.weights)), 1.0, 1.0)

    def gives(self, column: str, classes: Classes | None) -> str:
        return "a risk relative to a patient at the training means, and the risk and survival at any chosen time"

    def equation(self) -> str:
        return "relative risk = exp(LP)\nsurvival at time t = S0(t) ^ exp(LP)\nrisk by time t = 1 - survival"

    def group_labels(self, classes: Classes | None) -> tuple[str, str]:
        return "censored or competing" if classes and classes.competing else "censored", "event"


def _periods(columns: OutcomeColumns, y: Floats) -> tuple[Floats | None, Floats]:
    """When each row's follow-up starts, if the job says, and when it ends."""
    assert columns.time is not None
    if columns.start is None:
        return None, survival.tie_close_times(columns.times(columns.time, y))
    start, time = survival.tie_close_times(np.array([columns.times(name, y) for name in (columns.start, columns.time)]))
    if (rows := np.flatnonzero((start >= time) & ~np.isnan(y))).size:
        detail = (
            f"The start {columns.start!r} is at or after the stop {columns.time!r} in {name_rows(rows)}, so no time is "
            "at risk. Give both on the same clock, and correct or remove those rows."
        )
        raise InvalidInputError("invalid_interval", detail, [columns.start, columns.time])
    return start, time
