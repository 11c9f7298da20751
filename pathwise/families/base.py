"""What a family is, and the response that carries one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, cast, get_args

import numpy as np

from pathwise.arrays import CELLS_IN_CACHE, Floats, Indices, Mask, blocks
from pathwise.families.columns import Classes, OutcomeColumns
from pathwise.metrics import scores
from pathwise.metrics.blocks import as_block, ranking_fields
from pathwise.metrics.horizons import AtHorizon
from pathwise.metrics.intervals import Ranking
from pathwise.metrics.prognosis import Prognosis
from pathwise.metrics.sample_size import Population
from pathwise.metrics.scores import PAIRWISE, Metric
from pathwise.metrics.shapes import BaselineHazard, Block, Curves
from pathwise.metrics.survival import FollowUp
from pathwise.weighting import mean

FamilyName = Literal["binomial", "gaussian", "cox"]
Loss = Literal["logistic", "probit", "cloglog", "squared", "cox_efron", "cox_breslow"]
Scheme = Literal["kfold", "loo", "approximate_loo", "bootstrap632"]
RowKind = Literal["events", "non-events", "rows"]
Ratio = Literal["odds_ratio", "hazard_ratio"]
Threshold = float | Floats | None  # one for all rows, or one for each


@dataclass(frozen=True)
class Response:
    """The outcome of each row: a 0/1 class, a number, or a 0/1 event with its follow-up `time`.

    Whatever else a loss needs to know of a row belongs here as one more array, so that every split carries it.
    """

    family: "Family"
    y: Floats
    time: Floats | None = None
    weights: Floats | None = None  # sampling weights, on any scale; a row of weight 0 counts for nothing
    offset: Floats | None = None  # added to the linear predictor, with no coefficient
    start: Floats | None = None  # Cox: the row is at risk on (start, time]
    strata: Indices | None = None  # Cox: rows share risk sets only with those of the same number
    competing: Floats | None = None  # Cox: 1 where follow-up ended in a competing event; `y` is 0 there
    patients: Indices | None = None  # Cox: equal for the start-stop rows of one patient

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Indices | Mask) -> Self:
        taken: dict[str, Any] = {
            name: one[rows] if isinstance(one, np.ndarray) else one for name, one in vars(self).items()
        }
        return type(self)(**taken)

    def for_competing(self) -> Self:
        """The same rows with the two causes exchanged. An offset speaks of the event alone."""
        assert self.competing is not None
        return replace(self, y=self.competing, competing=self.y, offset=None)

    @property
    def clusters(self) -> Indices | None:
        """The patients, if standard errors must be summed over them."""
        return (
            None
            if self.time is None
            else FollowUp(self.y, self.time, weights=self.weights, patients=self.patients).clusters
        )

    @property
    def weightless(self) -> Mask:
        return np.zeros(len(self.y), bool) if self.weights is None else self.weights == 0

    @property
    def total_weight(self) -> float:
        return len(self.y) if self.weights is None else float(self.weights.sum())

    @property
    def is_informative(self) -> bool:
        """Whether it has a row of every kind that its family learns from, with some weight."""
        counted = self.y if self.weights is None else self.y[self.weights > 0]
        return all(rows.any() for rows in self.family.row_kinds(counted).values())


@dataclass(frozen=True)
class Outcomes:
    """A table's outcome, with one entry per row and NaN where there is none."""

    response: Response
    observed: Floats  # `response.y` before any transform
    classes: Classes | None = None
    late: Mask | None = None  # rows left out since they start after follow-up is censored
    joined: Mask | None = None  # rows that became part of their patient's next period

    @cached_property
    def rows(self) -> Indices:
        """The rows that have an outcome."""
        return np.flatnonzero(~np.isnan(self.observed))


@dataclass(frozen=True)
class Fold:
    """A path fitted on the `train` rows of `response`. Linear predictors are imputed copies by points by rows."""

    response: Response
    train: Indices
    test: Indices
    held_out: Floats  # the linear predictors of the `test` rows
    predict_all: Callable[[], Floats]


@dataclass(frozen=True)
class Family(ABC):
    """A distribution for the outcome. Its fields are the options of a job's `outcome` that it takes."""

    name: ClassVar[FamilyName]
    scores: ClassVar[tuple[Metric, ...]]  # for tuning; the first is the default
    schemes: ClassVar[tuple[Scheme, ...]] = get_args(Scheme)
    corrected_metrics: ClassVar[tuple[str, ...]]  # those that do not grow with the rows, so optimism can be subtracted
    leading_metrics: ClassVar[tuple[str, ...]]  # those that pages and the report show first
    chance: ClassVar[float] = 0.5  # the first of them, for a model that guesses
    outputs: ClassVar[tuple[str, ...]]  # a prediction's fields; the first is what `predict` gives
    has_events: ClassVar[bool] = True  # `y` is 0 or 1
    has_time: ClassVar[bool] = False  # and with it a baseline hazard in place of an intercept
    has_threshold: ClassVar[bool] = False
    fewest_rows: ClassVar[int] = 1  # of each of `row_kinds`

    # Reading the outcome

    @classmethod
    @abstractmethod
    def accepts(cls, columns: OutcomeColumns) -> bool: ...

    @abstractmethod
    def read(self, columns: OutcomeColumns) -> Outcomes: ...

    @abstractmethod
    def require_trainable(self, columns: OutcomeColumns, outcomes: Outcomes) -> None:
        """Refuse an outcome that a model could be evaluated on, but not fitted to."""

    @abstractmethod
    def row_kinds(self, y: Floats) -> dict[RowKind, Mask]:
        """The kinds of row that a fit needs. The rarest of them limits what it can learn."""

    def rarest(self, rows: int, events: int) -> int:
        """How many of these rows are of the rarest kind."""
        counts = {"events": events, "non-events": rows - events, "rows": rows}
        return min(counts[kind] for kind in self.row_kinds(np.empty(0)))

    def strata(self, y: Floats) -> Floats:
        """0 or 1 for each row. Folds and the holdout are balanced on it."""
        return y

    # Fitting

    @property
    @abstractmethod
    def loss(self) -> Loss:
        """The solvers' name for its negative log-likelihood."""

    @property
    def ratio(self) -> Ratio | None:
        """What the exponential of a coefficient is, if it means anything."""
        return None

    def null_intercept(self, y: Floats, weights: Floats | None = None) -> float:
        """The intercept of the model with no features and no offset, once a continuous outcome has been centred."""
        return 0.0

    def intercept_shift(self, response: Response) -> float:
        """What is added to the intercept of a fit on these rows, so that it predicts for another population."""
        return 0.0

    def residual_freedom(self, rows: int, parameters: int) -> float:
        """The degrees of freedom of a Wald test, which are infinite unless a variance is estimated."""
        return np.inf

    def imputation_predictors(self, response: Response) -> Floats:
        """The outcome as it enters an imputation model: variables by rows."""
        return response.y[None]

    @abstractmethod
    def log_likelihood(self, response: Response, eta: Floats) -> float:
        """Up to a constant, and summed with the rows' weights."""

    def baseline_hazards(self, response: Response, eta: Floats, strata: int) -> list[BaselineHazard]:
        """One for each of that many strata, if the outcome has a time."""
        return []

    # Predicting and scoring

    @abstractmethod
    def predict(self, eta: Floats) -> Floats:
        """The inverse link: from linear predictors to the first of `outputs`."""

    def pool(self, rows: Indices, eta: Floats, size: int) -> Floats:
        """For each of `size` rows, the linear predictor of its mean prediction. NaN for one that is not in `rows`."""
        with np.errstate(invalid="ignore"):
            return np.bincount(rows, eta, size) / np.bincount(rows, minlength=size)

    @classmethod
    def scores_under(cls, scheme: Scheme | None) -> tuple[Metric, ...]:
        """Only k-fold holds out enough rows at once to compare them in pairs."""
        return tuple(score for score in cls.scores if scheme == "kfold" or score not in PAIRWISE)

    def row_losses(self, metric: Metric, y: Floats, eta: Floats, threshold: float | None = None) -> Floats:
        """Each row's loss, for a tuning score that is a mean over rows."""
        return scores.row_losses(metric, y, self._on_score_scale(metric, eta, threshold))

    def no_information(self, metric: Metric, response: Response, eta: Floats, threshold: float | None = None) -> Floats:
        """That score at each point, had outcomes and predictions been paired at random."""
        return scores.no_information(metric, response.y, self._on_score_scale(metric, eta, threshold), response.weights)

    def score(self, metric: Metric, response: Response, eta: Floats, threshold: float | None = None) -> Floats:
        """A tuning score at each point, or NaN where it is undefined. `eta` is points by rows."""
        parts = (eta[points] for points in blocks(len(eta), eta.shape[1], CELLS_IN_CACHE))
        return np.concatenate([self._score(metric, response, part, threshold) for part in parts])

    def fold_score(self, metric: Metric, fold: Fold, threshold: float | None) -> Floats:
        """A tuning score on a fold's held-out rows: imputed copies by points."""
        held_out = fold.response.take(fold.test)
        return np.array([self.score(metric, held_out, copy, threshold) for copy in fold.held_out])

    @abstractmethod
    def block(self, response: Response, eta: Floats, threshold: Threshold = None, inflation: float = 1.0) -> Block:
        """Every metric of one prediction per row. `inflation` widens the intervals of cross-validated ones."""

    def ranking(self, response: Response, eta: Floats) -> Ranking | None:
        """The first of `leading_metrics`, if it compares rows in pairs."""
        return None

    def within_folds(self, folds: Sequence[tuple[Response, Floats]], inflation: float) -> Block:
        """What must not be pooled, since each fold's fit has a level of its own: the mean over folds, by their size."""
        rankings = [ranking for fold in folds if (ranking := self.ranking(*fold))]
        if not rankings:
            return {}
        sizes = np.array([response.total_weight for response, _ in folds], float)
        return as_block(**ranking_fields(self.leading_metrics[0], rankings, sizes, inflation))

    def pooling_bias(self, response: Response, eta: Floats, null: Callable[[], Floats]) -> float:
        """How far pooling lowers the leading metric. `null` gives the same folds' predictions with no features."""
        return 0.0

    def cross_validated_block(
        self, response: Response, pooled: Block, fold_means: Mapping[Metric, float], within: Callable[[], Block]
    ) -> Block:
        """The block `cv`, from that of the pooled predictions, the mean tuning scores, and `within_folds`."""
        return pooled

    def correctable(self, response: Response, eta: Floats, threshold: float | None) -> dict[str, float]:
        """The metrics whose optimism the bootstrap estimates, with NaN where one is undefined."""
        block = cast(dict[str, float | None], self.block(response, eta, threshold))
        return {name: np.nan if (value := block[name]) is None else value for name in self.corrected_metrics}

    @abstractmethod
    def curves(
        self, response: Response, eta: Floats, prognosis: Prognosis | None = None, inflation: float = 1.0
    ) -> Curves: ...

    def at_horizons(self, response: Response, prognosis: Prognosis | None, inflation: float = 1.0) -> list[AtHorizon]:
        """The predicted risks beside what happened, at each of the family's horizons if it has any."""
        return []

    def _score(self, metric: Metric, response: Response, eta: Floats, threshold: float | None) -> Floats:
        return mean(self.row_losses(metric, response.y, eta, threshold), response.weights)

    def _on_score_scale(self, metric: Metric, eta: Floats, threshold: float | None) -> Floats:
        """Linear predictors as `metrics.scores` takes them."""
        return eta

    # Sample size

    population: ClassVar[type[Population]]  # what Riley's criteria need to know of the outcome

    @abstractmethod
    def population_of(self, response: Response) -> Population:
        """The population that these rows suggest."""

    # Words, for messages and the report

    outcome_kind: ClassVar[str]  # as in "this job has two classes"
    kind_of_model: ClassVar[str]  # whatever its options, as a list of models shows it
    no_optimum: ClassVar[str] = "separate the classes, so no optimum exists"  # follows "these features"

    @property
    def title(self) -> str:
        """As in "a logistic regression model"."""
        return self.kind_of_model

    @abstractmethod
    def gives(self, column: str, classes: Classes | None) -> str:
        """Follows "The model gives"."""

    @abstractmethod
    def equation(self) -> str:
        """From the linear predictor, LP, to the prediction."""

    def group_labels(self, classes: Classes | None) -> tuple[str, str] | None:
        """What Table 1 calls the rows whose `y` is 0 and 1."""
        return None
