"""A model's linear predictor as a function of each input, with the others held at their typical values."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Self

import numpy as np

from pathwise.arrays import Floats
from pathwise.errors import listed
from pathwise.models.format.aids import Distribution
from pathwise.models.format.model import Model
from pathwise.models.scorer import Scorer
from pathwise.preprocessing.filling import Filling
from pathwise.preprocessing.imputation import Imputation
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.shapes import Shape

MOST_INPUTS, MOST_INTERACTIONS, MOST_SCALES = 16, 6, 30
MOST_READ = 200  # features, or inputs with those that only the steps read. Wider models are not even looked at

Settings = Mapping["Variable", float | Floats]


@dataclass(frozen=True, eq=False)
class Variable:
    """An input that the linear predictor uses, after the model's steps."""

    place: int
    name: str
    low: float
    high: float
    typical: float  # the median, or the commonest value; the mean, if the model stored no distribution
    values: Floats | None = None  # all that it takes, if they are few: level codes or numbers
    labels: tuple[str, ...] = ()
    shares: tuple[float, ...] = ()
    distribution: Distribution | None = None

    @classmethod
    def of(cls, place: int, item: Input, spread: Distribution | None, measured: bool = True) -> Self:
        """Unless training `measured` it, it is held at its first level or the middle of its range."""
        if item.levels:
            values, labels, shares = np.arange(len(item.levels), dtype=float), item.levels, item.shares or []
        elif spread and spread.discrete:
            values, labels, shares = np.array(spread.edges), [f"{x:.12g}" for x in spread.edges], spread.shares
        elif item.zero_or_one:
            values, labels, shares = np.array([0.0, 1.0]), ["0", "1"], [1 - (item.mean or 0), item.mean or 0]
        else:
            low, high = item.min or 0, item.max or 0
            typical = spread.quartiles[1] if spread else item.mean or 0
            return cls(place, item.name, low, high, typical if measured else (low + high) / 2, distribution=spread)
        shares = shares if measured else []
        typical = values[np.argmax(shares or [1])]
        return cls(place, item.name, values[0], values[-1], typical, values, (*labels,), (*shares,))

    @property
    def usual(self) -> tuple[float, float]:
        """Its range without the outermost rows."""
        if self.distribution is None:
            return self.low, self.high
        return self.distribution.edges[0], self.distribution.edges[-1]

    def label(self, value: float) -> str:
        return f"{value:.6g}" if self.values is None else self.labels[int(self.values.searchsorted(value))]


@dataclass(frozen=True)
class Scale:
    """One input's share of the linear predictor, for patients with the `given` values of its partners."""

    variable: Variable
    given: dict[Variable, float]

    @property
    def condition(self) -> dict[str, str]:
        return {partner.name: partner.label(value) for partner, value in self.given.items()}


class Effects:
    def __init__(self, model: Model, scorer: Scorer) -> None:
        self.model, self.scorer = model, scorer
        used, pairs = scorer.structure
        spreads, measured = model.distributions, not model.defined
        variables = {at: Variable.of(at, item := model.inputs[at], spreads.get(item.name), measured) for at in used}
        self.variables = list(variables.values())
        self._pairs = [(variables[first], variables[second]) for first, second in pairs]
        self._coefficients = np.array([model.intercept, *model.coefficients.values()] + [1.0] * len(model.offsets))

    @classmethod
    def of(cls, model: Model) -> Self | None:
        """None for a model with no input, with too many to draw, or with a number that has no range to draw over."""
        if not model.coefficients or max(len(model.coefficients), len(model.inputs)) > MOST_READ:
            return None
        used, pairs = (scorer := Scorer(model)).structure
        if model.defined and not all(_has_range(model, model.inputs[at]) for at in used):
            return None
        return cls(model, scorer) if 0 < len(used) <= MOST_INPUTS and len(pairs) <= MOST_INTERACTIONS else None

    def partners(self, variable: Variable) -> list[Variable]:
        return [other for pair in self._pairs if variable in pair for other in pair if other is not variable]

    def design(self, settings: Settings) -> Floats:
        """A column of ones, the selected features and any offset, with a row for each value in the settings."""
        values = np.zeros((max(map(np.size, settings.values()), default=1), len(self.model.inputs)))
        for variable in self.variables:
            values[:, variable.place] = settings.get(variable, variable.typical)
        offsets = values[:, len(self.model.inputs) - len(self.model.offsets) :]
        return np.column_stack([np.ones(len(values)), self.scorer.features(values), offsets])

    def linear_predictor(self, settings: Settings) -> Floats:
        return np.asarray(self.design(settings) @ self._coefficients)

    def estimate(self, design: Floats) -> tuple[Floats, Floats | None]:
        """For rows of a design, or differences between them: the estimate, and half its 95% interval."""
        if (covariance := self.model.covariance) is None:
            return design @ self._coefficients, None
        estimated = design[:, : len(covariance.matrix)]
        variances = np.vecdot(estimated @ np.array(covariance.matrix), estimated)
        return design @ self._coefficients, covariance.quantile * np.sqrt(np.maximum(variances, 0))

    # The linear predictor as a sum that can be added up by hand. From the typical patient, the inputs take their own
    # values one at a time, those with few values first. Each change then depends only on the partners set before it.

    @property
    def adjusts_values(self) -> bool:
        """Whether a step changes a complete record, so that the variables are not the values as recorded."""
        return not all(isinstance(step, Imputation | Filling) for step in self.model.recipe.steps)

    @cached_property
    def obstacle(self) -> str | None:
        """Why its predictions cannot be read from `scales`, if they cannot."""
        if self.model.other_predictors or len(self.model.baselines) > 1:
            return "with strata or competing events one total does not fix the risk"
        if self.adjusts_values:
            return "values are harmonised or normalised before they enter the model"
        if both := [f"{a.name}:{b.name}" for a, b in self._pairs if a.values is None and b.values is None]:
            return f"an interaction of two continuous inputs has no single scale: {listed(both)}"
        if sum(prod(len(one.labels) for one in self._earlier(each)) for each in self.variables) > MOST_SCALES:
            return f"its interactions would need more than {MOST_SCALES} scales"
        return None

    @cached_property
    def scales(self) -> list[Scale]:
        """A patient's linear predictor is the typical one plus their `contribution` on one scale of each variable."""
        return [
            Scale(variable, dict(zip(earlier, values, strict=True)))
            for variable in self.variables
            for earlier in [self._earlier(variable)]
            for values in product(*(one.values.tolist() for one in earlier if one.values is not None))
        ]

    def contribution(self, scale: Scale, values: Floats) -> Floats:
        etas = self.linear_predictor({**scale.given, scale.variable: np.append(values, scale.variable.typical)})
        return np.asarray(etas[:-1] - etas[-1])

    def _earlier(self, variable: Variable) -> list[Variable]:
        def turn(one: Variable) -> tuple[float, int]:
            return len(one.labels) or np.inf, one.place

        return [partner for partner in self.partners(variable) if turn(partner) < turn(variable)]


def _has_range(model: Model, item: Input) -> bool:
    least, most = model.recipe.terms.shapes.get(item.name, Shape()).domain
    return bool(item.levels) or (item.min is not None and item.max is not None and least <= item.min < item.max <= most)


def extremes(scales: list[Scale], contributions: list[Floats]) -> tuple[dict[Variable, float], dict[Variable, float]]:
    """Each variable's least and greatest contribution, over all its scales."""
    least, most = dict[Variable, float](), dict[Variable, float]()
    for scale, own in zip(scales, contributions, strict=True):
        least[scale.variable] = min(least.get(scale.variable, np.inf), float(own.min()))
        most[scale.variable] = max(most.get(scale.variable, -np.inf), float(own.max()))
    return least, most
