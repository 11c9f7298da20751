"""The model format: a fitted model as plain JSON, which holds aggregates and no patient's row.

Steps and metrics bring their own JSON forms. `loading.py` reads this format and every earlier one.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from pathwise.arrays import Floats
from pathwise.errors import Notice, ranked
from pathwise.families import Family, FamilyName
from pathwise.families.columns import Classes
from pathwise.fields import (
    Bounded,
    Count,
    Measure,
    NonNegative,
    Number,
    Probability,
    Stored,
    StoredArrays,
    as_lists,
    require,
    require_same_length,
)
from pathwise.metrics.prognosis import Baseline
from pathwise.metrics.sample_size import NeededRows
from pathwise.metrics.shapes import BaselineHazard, Block, Curves, NestedBlock, ProportionalHazards
from pathwise.models.aids import Covariance, Distribution, Points
from pathwise.models.carried import OF_THE_FIT, for_callers
from pathwise.models.headline import BlockName, by_trust
from pathwise.preprocessing.expansion import StoredTerms
from pathwise.preprocessing.imputation import Imputation
from pathwise.preprocessing.inputs import Input, indicator_name
from pathwise.preprocessing.step import Vector
from pathwise.preprocessing.steps import StoredStep
from pathwise.preprocessing.terms import Derived
from pathwise.preprocessing.visits import visit_names
from pathwise.spec.defaults import grid_size
from pathwise.spec.job import Columns, JobSpec
from pathwise.spec.methods import MethodName
from pathwise.spec.terms import Knots

FORMAT = 2
NOT_DESCRIBED = ("recipe", "features", "distributions", "covariance", "points")
COMPETING = "competing"


# What scoring needs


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
        return any(isinstance(step, Imputation) for step in self.steps)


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
    baseline_hazard: BaselineHazard | None = None
    strata_hazards: dict[str, BaselineHazard] = {}
    """With `columns.strata`, each stratum's baseline hazard, in place of the one."""

    @property
    def hazards(self) -> list[BaselineHazard]:
        return [self.baseline_hazard] if self.baseline_hazard else list(self.strata_hazards.values())

    @model_validator(mode="after")
    def _sparse(self) -> Self:
        require(all(self.coefficients.values()), "only non-zero coefficients are stored")
        same = self.standardized_coefficients.keys() == self.coefficients.keys()
        require(same, "both sets of non-zero coefficients must have the same names")
        return self


class ScoringModel(LinearPredictor):
    """The part of a model that scores a record. Its size follows the selected features, and not the candidates."""

    spec: JobSpec
    family_name: FamilyName = Field(alias="family")
    method: MethodName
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
        require(self.method == self.spec.method, "the method must be that of the spec")
        return self

    @model_validator(mode="after")
    def _has_its_hazards(self) -> Self:
        competing, strata, levels = self.spec.outcome.competing is not None, self.spec.columns.strata, []
        require(self.family.has_time or not (competing or strata), "only a cox model has strata or competing events")
        require([*self.other_predictors] == [COMPETING] * competing, "only competing events have a second predictor")
        require(bool(self.classes and self.classes.competing) == competing, "competing classes must match the spec")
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


# What readers need besides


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
    apparent: Block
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


class Model(ScoringModel):
    format: Literal[2] = 2
    rows: Count
    lambda_: NonNegative | None = Field(None, alias="lambda")
    alpha: Probability | None = None
    """For `elastic_net`: the one that goes with `lambda`. Given together, the two fit this model again."""
    lambda_fusion: NonNegative | None = None
    l1_norm: NonNegative | None = None
    features: list[str]
    """Every candidate feature, in order. One that `coefficients` lacks has the coefficient 0."""
    selected: list[str]
    ranking: list[str] = []
    """The selected features, by falling size of their standardised coefficient."""
    regions: list[Region] | None = None
    objective: Measure
    kkt_residual: Measure
    iterations: list[NewtonStep] = []
    inference: dict[str, Inference] | None = None
    joint_tests: dict[str, JointTest] | None = None
    proportional_hazards: ProportionalHazards | None = None
    median_follow_up: NonNegative | None = None
    """Of a Cox model's training rows, by reverse Kaplan-Meier."""
    competing: CompetingFit | None = None
    preparation: list[StepSummary] = []
    metrics: Metrics
    curves: dict[BlockName, Curves] = {}
    selection_frequency: dict[str, Probability] | None = None
    participants: Participants | None = None
    sample_size: NeededRows | None = None
    profile: Profile = Profile()
    distributions: dict[str, Distribution] = {}
    covariance: Covariance | None = None
    points: Points | None = None
    """These three are kept only for a model with few inputs."""
    provenance: Provenance = Provenance()

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        features = set(self.features)
        require(len(features) == len(self.features), "features must have distinct names")
        require(sorted(self.selected) == sorted(self.coefficients), "selected must list the non-zero coefficients")
        named = [*self.selected, *self.ranking, *(self.selection_frequency or ())]
        named += [name for region in self.regions or () for name in (region.first, region.last)]
        require(features.issuperset(named), "coefficients, rankings and regions may name only the model's features")
        means = self.profile.class_means.values()
        require(all(len(row) == len(features) for row in means), "class means must cover every feature")
        size = len(self.coefficients) + 1
        require(not self.covariance or len(self.covariance.matrix) == size, "the covariance covers every coefficient")
        return self

    @property
    def blocks(self) -> dict[BlockName, Block]:
        """The metrics that it has, the most trustworthy first."""
        found: dict[Any, Any] = {name: block for name, block in self.metrics if block is not None}
        ordered = by_trust(found, self.family, len(self.features), {notice.code for notice in self.warnings})
        return {name: found[name] for name in ordered}

    @property
    def headline(self) -> BlockName:
        return next(iter(self.blocks))

    @property
    def headline_caveat(self) -> str | None:
        """Why the headline is optimistic, if it is."""
        if self.headline == "apparent":
            return "the same rows fitted the model"
        tuned = self.headline == "cv" and grid_size(self.spec.penalty) > 1
        return "the same folds chose the penalty" if tuned else None

    @property
    def performance(self) -> Performance:
        metric, block = self.family.leading_metrics[0], dict[str, Any](self.blocks[self.headline])
        value, low, high = (block.get(metric + end) for end in ("", "_low", "_high"))
        return Performance(metric=metric, value=value, low=low, high=high, caveat=self.headline_caveat)

    def with_zeros(self, values: Mapping[str, float]) -> dict[str, float]:
        """A value for every feature, in their order."""
        return dict.fromkeys(self.features, 0.0) | dict(values)

    def with_warnings(self, more: Iterable[Notice]) -> Self:
        return self.model_copy(update={"warnings": ranked([*self.warnings, *more])})

    def for_scoring(self) -> ScoringModel:
        """What a server keeps. A spec can list every candidate too, so only the parts that scoring reads stay."""
        spec = self.spec
        columns = Columns(**spec.columns.model_dump(include={"id", "patient", "strata", "offset"}))
        brief = JobSpec(
            dataset_id=spec.dataset_id, outcome=spec.outcome, method=spec.method, prepare=spec.prepare, columns=columns
        )
        fields = {name: getattr(self, name) for name in ScoringModel.model_fields}
        return ScoringModel.model_validate(fields | {"spec": brief, "warnings": self.carried_warnings})

    def describe(self) -> dict[str, Any]:
        """The model as the API answers it: with its zeros, and without the bulk that only scoring and figures use."""
        bulk: dict[str, Any] = dict.fromkeys(NOT_DESCRIBED, True) | {
            "stability": {"terms", "intercepts", "weights", "knots"},
            "profile": {"class_means", "tracks", "correlated", "correlations"},
        }
        described = self.model_dump(mode="json", exclude=bulk)
        for name in ("coefficients", "standardized_coefficients", "selection_frequency"):
            if described[name] is not None:
                described[name] = self.with_zeros(described[name])
        described["terms"] = self.recipe.terms.model_dump(mode="json", exclude={"means"})
        return described | {"headline": self.headline, "performance": self.performance.model_dump()}
