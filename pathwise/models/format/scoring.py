"""The part of a stored model that scoring needs."""

from functools import cached_property
from typing import Annotated, Final, Literal, Self

from pydantic import Field, StrictBool, model_validator

from pathwise.arrays import Floats
from pathwise.errors import Notice
from pathwise.families import Family, FamilyName
from pathwise.families.columns import Classes
from pathwise.fields import (
    Bounded,
    Number,
    Probability,
    Stored,
    StoredArrays,
    as_lists,
    require,
)
from pathwise.metrics.prognosis import Baseline
from pathwise.metrics.shapes import BaselineHazard
from pathwise.models.carried import OF_THE_FIT, for_callers
from pathwise.preprocessing.expansion import StoredTerms
from pathwise.preprocessing.filling import Filling
from pathwise.preprocessing.imputation import Imputation
from pathwise.preprocessing.inputs import Input, indicator_name
from pathwise.preprocessing.step import Vector
from pathwise.preprocessing.steps import StoredStep
from pathwise.preprocessing.terms import Derived
from pathwise.preprocessing.visits import visit_names
from pathwise.spec.job import JobSpec
from pathwise.spec.methods import MethodName
from pathwise.spec.terms import Knots

COMPETING = "competing"
DEFINED: Final = "defined"  # the method of a model that was not fitted here, but taken from a published equation
UPDATED: Final = "updated"

ModelMethod = MethodName | Literal["defined", "updated"]


class Recipe(Stored):
    """How a record's inputs become the model's features. Steps number the inputs, with the optional ones last."""

    steps: list[StoredStep] = []
    terms: StoredTerms = StoredTerms()
    derived: dict[str, Derived] = {}
    visit_inputs: dict[str, tuple[str, str]] = {}
    """For a model fitted on a long table: the column and the visit that each per-visit input came from."""

    def column_of(self, name: str) -> str:
        """The dataset's column that an input came from."""
        return self.visit_inputs[name][0] if name in self.visit_inputs else name

    @property
    def imputes(self) -> bool:
        return any(isinstance(step, Imputation | Filling) for step in self.steps)


class Stability(StoredArrays):
    """The models fitted on bootstrap samples, each as an intercept and one weight per term."""

    inputs: list[Input]
    """Optional inputs: those that some bootstrap model uses and the model itself does not."""
    terms: list[str]
    intercepts: Vector
    weights: Annotated[Floats, as_lists(list[list[Bounded]])]
    knots: dict[str, list[Knots | None]] = {}
    """For each input whose knots were learned: every bootstrap model's own, or null where too few were distinct."""

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        shape = len(self.intercepts), len(self.terms)
        require(self.weights.shape == shape, "every bootstrap model has an intercept and one weight per term")
        require(all(len(own) == shape[0] for own in self.knots.values()), "every bootstrap model has its own knots")
        return self


class LinearPredictor(Stored):
    intercept: Bounded
    """In a Cox model, the constant that centres the linear predictor at the training means."""
    coefficients: dict[str, Bounded]
    standardized_coefficients: dict[str, Number]
    """Empty in a defined model."""
    baseline_hazard: BaselineHazard | None = None
    strata_hazards: dict[str, BaselineHazard] = {}
    """With `columns.strata`, each stratum's baseline hazard, in place of the one."""

    @property
    def hazards(self) -> list[BaselineHazard]:
        return [self.baseline_hazard] if self.baseline_hazard else list(self.strata_hazards.values())

    @model_validator(mode="after")
    def _sparse(self) -> Self:
        require(all(self.coefficients.values()), "only non-zero coefficients are stored")
        same = self.standardized_coefficients.keys() == self.coefficients.keys() or not self.standardized_coefficients
        require(same, "both sets of non-zero coefficients must have the same names")
        return self


class ScoringModel(LinearPredictor):
    """The part of a model that scores a record. Its size follows the selected features, and not the candidates."""

    spec: JobSpec
    family_name: FamilyName = Field(alias="family")
    method: ModelMethod
    classes: Classes | None = None
    threshold: Probability | None = None
    other_predictors: dict[str, LinearPredictor] = {}
    """By name, further linear predictors on the same inputs: `competing`, for the competing events together."""
    inputs: list[Input]
    recipe: Recipe = Recipe()
    missing_codes: dict[str, list[str]] = {}
    """By column, the values that meant missing in the dataset: for the inputs, and for what `evaluate` reads."""
    stability: Stability | None = None
    converged: StrictBool
    separated: StrictBool = False
    """Whether the model itself, and not just a resample, has no optimum."""
    warnings: list[Notice] = []

    @cached_property
    def family(self) -> Family:
        return self.spec.outcome.family(self.family_name)

    @property
    def defined(self) -> bool:
        """Whether it is a published equation, with no training rows behind it."""
        return self.method == DEFINED

    @property
    def given_times(self) -> list[float] | None:
        """The only times at which a published Cox model answers."""
        return next((hazard.time for hazard in self.hazards if hazard.only_at_times), None)

    @property
    def all_inputs(self) -> list[Input]:
        """The required inputs, then the optional ones."""
        return self.inputs + (self.stability.inputs if self.stability else [])

    @property
    def never_filled(self) -> list[str]:
        """The inputs that a record must have, even if the model has an imputer."""
        return [self.inputs[place].name for step in self.recipe.steps for place in step.never_filled] + self.as_given

    @property
    def as_given(self) -> list[str]:
        """The last required inputs, which no step touches: the stratum and the offset, where there are any."""
        return [name for name in (self.spec.columns.strata, self.spec.columns.offset) if name is not None]

    @property
    def predictors(self) -> list[LinearPredictor]:
        return [self, *self.other_predictors.values()]

    @property
    def offsets(self) -> list[str]:
        """The last required input, if it is an offset: its coefficient is 1, and no step touches it."""
        return [] if self.spec.columns.offset is None else [self.spec.columns.offset]

    @property
    def baselines(self) -> list[Baseline]:
        """A Cox model's hazards, as `Prognosis` takes them, in the order of the stratum's levels."""
        return [Baseline.of(*each) for each in zip(*(one.hazards for one in self.predictors), strict=True)]

    @property
    def last_follow_up(self) -> float | None:
        """A Cox model's longest follow-up in training."""
        return max((hazard.last_follow_up for hazard in self.hazards), default=None)

    @property
    def carried_warnings(self) -> list[Notice]:
        """Those that follow the model into every prediction: the serious ones that its job did not accept."""
        doubtful, inputs = self.separated or not self.converged, {item.name for item in self.inputs}
        return [
            notice if notice.code in OF_THE_FIT else for_callers(notice, inputs)
            for notice in self.warnings
            if (doubtful if notice.code in OF_THE_FIT else notice.severity == "serious")
            and notice.code not in self.spec.accept_warnings
        ]

    @model_validator(mode="after")
    def _fits_its_family(self) -> Self:
        family, outcome = self.family, self.spec.outcome
        for part, needed, what in [
            (self.threshold, family.has_threshold, "threshold"),
            (self.hazards or None, family.has_time, "baseline hazard"),
            (outcome.time, family.has_time, "time column"),
        ]:
            require((part is not None) == needed, f"a {family.name} model has {'a' if needed else 'no'} {what}")
        require(self.classes is not None or not family.has_threshold, f"a {family.name} model needs its classes")
        require(not outcome.foreign_options(family.name), "the outcome has an option of another family")
        require(family.has_time or outcome.start is None, f"a {family.name} model has no start column")
        if not self.defined:
            require(self.method in (self.spec.method, UPDATED), "the method must be that of the spec")
            require(all(item.measured for item in self.all_inputs), "an input needs its range and mean, or its shares")
            scaled = all(len(one.standardized_coefficients) == len(one.coefficients) for one in self.predictors)
            require(scaled, "both sets of non-zero coefficients must have the same names")
        return self

    @model_validator(mode="after")
    def _has_its_hazards(self) -> Self:
        competing, strata, levels = self.spec.outcome.competing is not None, self.spec.columns.strata, []
        require(self.family.has_time or not (competing or strata), "only a cox model has strata or competing events")
        require([*self.other_predictors] == [COMPETING] * competing, "only competing events have a second predictor")
        require(bool(self.classes and self.classes.competing) == competing, "competing classes must match the spec")
        kinds = {tuple(one.time) if one.only_at_times else None for each in self.predictors for one in each.hazards}
        shared = len(kinds) == 1 and all(kinds) and self.defined and not competing
        require(kinds <= {None} or shared, "only a defined model has given times, and its strata share them")
        if strata is not None:
            placed = [item.name for item in self.inputs[-len(self.as_given) :]] == self.as_given
            item = self.inputs[-len(self.as_given)] if placed else None
            levels = (item and item.levels) or []
            require(bool(levels), "the stratum is the last input but for an offset, and has levels")
            unused = item and all(
                one.coefficients.keys().isdisjoint([indicator_name(item.name, level) for level in item.levels or ()])
                for one in self.predictors
            )
            require(bool(unused), "a stratum has no coefficient")
        for one in self.predictors:
            require([*one.strata_hazards] == levels, "each stratum has a baseline hazard, in the order of the levels")
            single = self.family.has_time and strata is None
            require((one.baseline_hazard is not None) == single, "without strata, each cause has one baseline hazard")
        return self

    @model_validator(mode="after")
    def _can_be_scored(self) -> Self:
        recipe, every = self.recipe, self.all_inputs
        names, knots = {item.name for item in every}, self.stability.knots if self.stability else {}
        recipe.terms.check(every)
        require(knots.keys() <= recipe.terms.shapes.keys(), "bootstrap knots belong to no term")
        all_terms = recipe.terms.expansion(every, knots)[1]
        require(len(names) == len(every) and len(set(all_terms)) == len(all_terms), "inputs must have distinct names")
        terms = set(recipe.terms.expansion(self.inputs)[1] if self.stability else all_terms)
        require(recipe.terms.means.keys() <= terms, "a mean belongs to no term")
        require(terms.isdisjoint(recipe.derived), "a derived feature cannot share its name with an input")
        selected = {name for one in self.predictors for name in one.coefficients}
        require(selected <= terms | recipe.derived.keys(), "a selected feature has no input")
        require(all(one.weights.keys() <= terms for one in recipe.derived.values()), "a derived feature lacks an input")
        require(recipe.visit_inputs.keys() <= names, "visit_inputs may name only inputs")
        visits = visit_names(self.spec.prepare.visits) if self.spec.prepare.visits else []
        require(all(visit in visits for _, visit in recipe.visit_inputs.values()), "a visit is not in the spec")
        used = self.stability.terms if self.stability else []
        require(len(set(used) & set(all_terms)) == len(used), "a bootstrap term has no input")
        last = [item.name for item in self.inputs[-1:] if not item.levels and item.name not in selected]
        require(self.offsets in ([], last), "an offset is the last input, a number, and has no coefficient")
        require(recipe.terms.named.isdisjoint(self.as_given), "an offset or a stratum has no term")
        shapes = {
            at: recipe.terms.shapes[item.name] for at, item in enumerate(every) if item.name in recipe.terms.shapes
        }
        for step in recipe.steps:
            step.check(every, len(self.inputs) - len(self.as_given))
            step.check_shapes(shapes)
        return self
