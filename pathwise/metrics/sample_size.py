"""The rows needed to develop a prediction model, by the criteria of Riley and others.

The formulas are those of Statistics in Medicine 2019;38:1262 (continuous outcomes) and 38:1276 (the others).
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy.special import entr, expit, logit, ndtri, stdtrit

from pathwise.arrays import Floats
from pathwise.errors import InvalidInputError
from pathwise.fields import Count, Probability, Stored

Criterion = Literal["shrinkage", "r2_gap", "overall_risk", "residual_sd", "mean"]

SHRINKAGE, R2_GAP, RISK_MARGIN, RELATIVE_MARGIN = 0.9, 0.05, 0.05, 0.1
# From these degrees of freedom on, the 95% interval of an SD lies within a factor of 1.1 of it.
FREEDOM_FOR_SD = 233
MOST_ROWS = 10**15  # where counting stops
Z = 1.96
ASSUMED_R2_SHARE = 0.15  # of the largest R², when nothing is known
NEARLY_PERFECT = 0.999  # a perfect score has no finite likelihood ratio

# Each follows "to get".
CRITERIA: dict[Criterion, str] = {
    "shrinkage": f"coefficients that need shrinking by at most {1 - SHRINKAGE:.0%}",
    "r2_gap": f"an apparent R² within {R2_GAP} of the adjusted one",
    "overall_risk": f"the overall risk to within {RISK_MARGIN}",
    "residual_sd": f"the residual SD to within {RELATIVE_MARGIN:.0%}",
    "mean": f"the mean outcome to within {RELATIVE_MARGIN:.0%}",
}


class SampleSize(Stored):
    """The least rows on which to develop a model."""

    rows: Count
    """The largest of `criteria`."""
    events: Count | None
    """The events expected among those rows; null for a continuous outcome."""
    criteria: dict[Criterion, Count]
    """The rows that each criterion needs."""
    parameters: Count
    r2: Probability
    """The R² that was assumed: Cox and Snell's, or the adjusted one of a continuous outcome."""
    largest_r2: Probability
    """The R² of a perfect model."""

    @property
    def strictest(self) -> Criterion:
        return max(self.criteria, key=self.criteria.__getitem__)


class NeededRows(SampleSize):
    """The sample size for a fitted model's own outcome and candidate features."""

    r2_from: str | None
    """The block of metrics that `r2` follows from. Null if it is a guess."""

    @property
    def statement(self) -> str:
        source = f"which follows from the model's {self.r2_from} score".replace(" cv ", " cross-validated ")
        guess = f"or {ASSUMED_R2_SHARE:.0%} of its maximum, since no validation of the model shows what to expect"
        return (
            f"For {self.parameters:,} candidate {'feature' if self.parameters == 1 else 'features'}, Riley's criteria "
            f"ask for {self.rows:,} rows, to get {CRITERIA[self.strictest]}. "
            f"That assumes an R² of {self.r2:.2g}, {source if self.r2_from else guess}."
        )


@dataclass(frozen=True)
class Population(ABC):
    """What is expected of the outcome. A subclass's fields are the ones that a request for a sample size gives."""

    @property
    @abstractmethod
    def largest_r2(self) -> float: ...

    @abstractmethod
    def r2_from_auc(self, auc: float) -> float: ...

    @abstractmethod
    def criteria(self, parameters: int, r2: float) -> dict[Criterion, float]: ...

    @property
    def events_per_row(self) -> float | None:
        return None

    def r2_from_score(self, score: float) -> float:
        """From a model's leading metric. It is 0 for one that is no better than chance."""
        return self.r2_from_auc(min(score, NEARLY_PERFECT)) if score > 0.5 else 0.0

    def sample_size(self, parameters: int, r2: float) -> SampleSize:
        criteria = {name: math.ceil(min(rows, MOST_ROWS)) for name, rows in self.criteria(parameters, r2).items()}
        rows, share = max(criteria.values()), self.events_per_row
        events = None if share is None else math.ceil(round(rows * share, 6))
        return SampleSize(
            rows=rows, events=events, criteria=criteria, parameters=parameters, r2=r2, largest_r2=self.largest_r2
        )


@dataclass(frozen=True)
class BinaryPopulation(Population):
    prevalence: float

    @property
    def events_per_row(self) -> float:
        return self.prevalence

    @property
    def largest_r2(self) -> float:
        return -math.expm1(-2 * (entr(self.prevalence) + entr(1 - self.prevalence)))

    def r2_from_auc(self, auc: float) -> float:
        """R² = 1 - exp(-2 g), where g is the true risks' mean gain in log-likelihood over the prevalence.

        As in Riley, Van Calster and Collins (2021), the linear predictor is normal in each class, with one variance.
        The means are then √2 Φ⁻¹(AUC) SDs apart, and g is found by Gauss-Hermite quadrature.
        """
        nodes, weights = _gauss_hermite()
        distance, gain = math.sqrt(2) * ndtri(auc), 0.0
        for share in (self.prevalence, 1 - self.prevalence):
            risk_of_own_class = expit(logit(share) + distance**2 / 2 + distance * nodes)
            gain += share * np.average(np.log(risk_of_own_class / share), weights=weights)
        return -math.expm1(-2 * gain)

    def criteria(self, parameters: int, r2: float) -> dict[Criterion, float]:
        overall = (Z / RISK_MARGIN) ** 2 * self.prevalence * (1 - self.prevalence)
        return _overfitting(parameters, r2, self.largest_r2) | {"overall_risk": overall}


@dataclass(frozen=True)
class SurvivalPopulation(Population):
    rate: float  # events per unit of follow-up
    horizon: float
    mean_follow_up: float

    def __post_init__(self) -> None:
        if self.events_per_row > 1:
            detail = "`rate` times `mean_follow_up` is over one event for each patient. Give both in one unit of time."
            raise InvalidInputError("invalid_request", detail)

    @property
    def events_per_row(self) -> float:
        return self.rate * self.mean_follow_up

    @property
    def largest_r2(self) -> float:
        """With E events in n rows, the null log-likelihood is taken as E log(E / n) - E."""
        return -math.expm1(-2 * (entr(self.events_per_row) + self.events_per_row))

    def r2_from_auc(self, auc: float) -> float:
        """From a concordance to Royston's D (Jinks and others, 2015), then to a likelihood ratio E log(1 + πD²/8)."""
        separation = 5.5 * (auc - 0.5) + 10.26 * (auc - 0.5) ** 3
        return -math.expm1(-self.events_per_row * math.log1p(math.pi / 8 * separation**2))

    def criteria(self, parameters: int, r2: float) -> dict[Criterion, float]:
        """The risk is 1 - exp(-rate x horizon), and the rate's variance is the rate over the total follow-up.

        The lower end of the risk's interval is the further one, so it sets the margin on the rate.
        """
        margin = float(np.logaddexp(0, math.log(RISK_MARGIN) + self.rate * self.horizon)) / self.horizon
        overall = (Z / margin) ** 2 * self.rate / self.mean_follow_up
        return _overfitting(parameters, r2, self.largest_r2) | {"overall_risk": overall}


@dataclass(frozen=True)
class ContinuousPopulation(Population):
    mean: float | None  # None leaves its criterion out
    sd: float

    def __post_init__(self) -> None:
        if self.mean == 0:
            detail = "A `mean` of 0 cannot be estimated to within a share of itself. Give it before any centring."
            raise InvalidInputError("invalid_request", detail)

    @property
    def largest_r2(self) -> float:
        return 1.0

    def r2_from_auc(self, auc: float) -> float:
        raise InvalidInputError("option_not_applicable", "A continuous outcome has no `auc`. Give its adjusted `r2`.")

    def r2_from_score(self, score: float) -> float:
        return min(max(score, 0.0), NEARLY_PERFECT)

    def criteria(self, parameters: int, r2: float) -> dict[Criterion, float]:
        def shrinks_little(rows: int) -> bool:
            """Copas's shrinkage is 1 - (p - 2) / LR, where LR = -n log(1 - apparent R²)."""
            likelihood_ratio = -rows * (math.log1p(-r2) + math.log1p(-parameters / (rows - 1)))
            return parameters - 2 <= (1 - SHRINKAGE) * likelihood_ratio

        criteria: dict[Criterion, float] = {
            "shrinkage": _fewest_rows(shrinks_little, parameters + 2),
            "r2_gap": round(1 + parameters * (1 - r2) / R2_GAP, 6),
            "residual_sd": FREEDOM_FOR_SD + parameters + 1,
        }
        if self.mean is not None:
            allowed, residual_sd = RELATIVE_MARGIN * abs(self.mean), self.sd * math.sqrt(1 - r2)
            criteria["mean"] = _fewest_rows(
                lambda rows: stdtrit(float(rows - parameters - 1), 0.975) * residual_sd <= allowed * math.sqrt(rows),
                parameters + 2,
            )
        return criteria


@cache
def _gauss_hermite() -> tuple[Floats, Floats]:
    return np.polynomial.hermite_e.hermegauss(150)


def _overfitting(parameters: int, r2: float, largest_r2: float) -> dict[Criterion, float]:
    """Van Houwelingen's shrinkage S is reached at n = p / ((S - 1) log(1 - R² / S)).

    Nagelkerke's apparent and adjusted R² differ by δ at S = R² / (R² + δ max R²).
    """
    losses: dict[Criterion, float] = {
        "shrinkage": 1 - SHRINKAGE,
        "r2_gap": R2_GAP * largest_r2 / (r2 + R2_GAP * largest_r2),
    }
    return {name: -parameters / (loss * math.log1p(-r2 / (1 - loss))) for name, loss in losses.items()}


def _fewest_rows(suffice: Callable[[int], bool], least: int) -> int:
    return least + bisect_left(range(least, MOST_ROWS), True, key=suffice)
