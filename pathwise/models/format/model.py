"""A whole stored model."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pathwise.errors import Notice, ranked
from pathwise.fields import (
    Count,
    Measure,
    NonNegative,
    Probability,
    require,
)
from pathwise.metrics.sample_size import NeededRows
from pathwise.metrics.shapes import Block, Curves, ProportionalHazards
from pathwise.models.format.aids import Covariance, Distribution, Points
from pathwise.models.format.description import (
    CompetingFit,
    Inference,
    JointTest,
    Metrics,
    NewtonStep,
    Participants,
    Performance,
    Profile,
    Provenance,
    Region,
    Sharing,
    StepSummary,
)
from pathwise.models.format.scoring import UPDATED, ScoringModel
from pathwise.models.format.update import Updated
from pathwise.models.headline import BlockName, by_trust
from pathwise.spec.defaults import grid_size
from pathwise.spec.job import Columns, JobSpec

FORMAT = 2
NOT_DESCRIBED = ("recipe", "features", "distributions", "covariance", "points")
OF_A_DEFINITION = ("dataset_id", "outcome", "columns", "terms", "threshold")  # the rest of a spec speaks of fitting


class Model(ScoringModel):
    format: Literal[2] = 2
    source: str | None = None
    """The citation of a defined model, which its updates keep."""
    update: Updated | None = None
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
    sharing: Sharing | None = None
    """Only in an export for sharing."""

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
        require((self.method == UPDATED) == (self.update is not None), "an update, and only that, names its parent")
        scored = any(block is not None for _, block in self.metrics)
        sound = not scored if self.defined else self.metrics.apparent is not None
        require(sound, "a fitted model has apparent metrics, and a defined one has none")
        size = len(self.coefficients) + 1
        require(not self.covariance or len(self.covariance.matrix) == size, "the covariance covers every coefficient")
        return self

    @property
    def blocks(self) -> dict[BlockName, Block]:
        """The metrics that it has, the most trustworthy first."""
        found: dict[Any, Any] = {name: block for name, block in self.metrics if block is not None}
        if not found:
            return {}
        ordered = by_trust(found, self.family, len(self.features), {notice.code for notice in self.warnings})
        return {name: found[name] for name in ordered}

    @property
    def headline(self) -> BlockName | None:
        return next(iter(self.blocks), None)

    @property
    def headline_caveat(self) -> str | None:
        """Why the headline is optimistic, if it is."""
        if self.headline == "apparent":
            return "the same rows fitted the model"
        tuned = self.headline == "cv" and grid_size(self.spec.penalty) > 1
        return "the same folds chose the penalty" if tuned else None

    @property
    def performance(self) -> Performance | None:
        if self.headline is None:
            return None
        return Performance.of(self.family.leading_metrics[0], self.blocks[self.headline], self.headline_caveat)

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
            "profile": {"class_means", "rare_levels", "tracks", "correlated", "correlations"},
        }
        described = self.model_dump(mode="json", exclude=bulk)
        for name in ("coefficients", "standardized_coefficients", "selection_frequency"):
            if described[name] is not None and (name == "coefficients" or not self.defined):
                described[name] = self.with_zeros(described[name])
        if self.defined:
            described["spec"] = {name: value for name, value in described["spec"].items() if name in OF_A_DEFINITION}
        described["terms"] = self.recipe.terms.model_dump(mode="json", exclude={"means"})
        performance = self.performance
        return described | {"headline": self.headline, "performance": performance and performance.model_dump()}
