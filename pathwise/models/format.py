"""A fitted model as versioned plain JSON. It holds aggregates and no patient's row."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, StrictBool, ValidationError, model_validator

from pathwise.errors import InvalidInputError, Notice
from pathwise.families import Family, FamilyName
from pathwise.families.columns import Classes
from pathwise.fields import Bounded, Count, Measure, NonNegative, Number, Probability, Stored, require
from pathwise.metrics.shapes import BaselineHazard, Block, Curves
from pathwise.models.profile import Profile
from pathwise.preprocessing.recipe import Input, Recipe, Stability, Step
from pathwise.preprocessing.soundness import require_sound
from pathwise.preprocessing.visits import visit_names
from pathwise.spec.job import JobSpec
from pathwise.spec.methods import MethodName

FORMAT = 1


class Inference(Stored):
    """Wald inference. `low` and `high` bound the ratio where there is one, and else the coefficient."""

    se: Measure
    p: Measure
    odds_ratio: Measure = None
    hazard_ratio: Measure = None
    low: Measure
    high: Measure


class Metrics(Stored):
    apparent: Block
    cv: Block | None = None
    holdout: Block | None = None
    corrected: Block | None = None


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


class Participants(Stored):
    """How the dataset's rows became the training rows."""

    dataset_rows: Count
    without_outcome: Count = 0
    empty_rows: Count = 0
    holdout_rows: Count = 0
    patients: Count | None = None


class Provenance(Stored):
    dataset_sha256: str | None = None
    versions: dict[str, str] = {}


class Model(Stored):
    format: Literal[1] = 1
    spec: JobSpec
    family_name: FamilyName = Field(alias="family")
    method: MethodName
    rows: Count
    classes: Classes | None = None
    lambda_: NonNegative | None = Field(None, alias="lambda")
    lambda_fusion: NonNegative | None = None
    l1_norm: NonNegative | None = None
    intercept: Bounded
    """In a Cox model, the constant that centres the linear predictor at the training means."""
    coefficients: dict[str, Bounded]
    standardized_coefficients: dict[str, Number]
    selected: list[str]
    ranking: list[str] = []
    """The selected features, by falling size of their standardised coefficient."""
    regions: list[Region] | None = None
    inputs: list[Input]
    converged: StrictBool
    separated: StrictBool = False
    """Whether the model itself, and not just a resample, has no optimum."""
    objective: Measure
    kkt_residual: Measure
    iterations: list[NewtonStep] = []
    inference: dict[str, Inference] | None = None
    preparation: list[Step] = []
    recipe: Recipe = Recipe()
    threshold: Probability | None = None
    baseline_hazard: BaselineHazard | None = None
    metrics: Metrics
    curves: dict[Literal["apparent", "cv", "holdout"], Curves] = {}
    selection_frequency: dict[str, Probability] | None = None
    stability: Stability | None = None
    participants: Participants | None = None
    profile: Profile = Profile()
    provenance: Provenance = Provenance()
    warnings: list[Notice] = []

    @cached_property
    def family(self) -> Family:
        return self.spec.outcome.family(self.family_name)

    @model_validator(mode="after")
    def _fits_its_family(self) -> Self:
        family, outcome = self.family, self.spec.outcome
        for part, needed, what in [
            (self.threshold, family.has_threshold, "threshold"),
            (self.baseline_hazard, family.has_time, "baseline hazard"),
            (outcome.time, family.has_time, "time column"),
        ]:
            require((part is not None) == needed, f"a {family.name} model has {'a' if needed else 'no'} {what}")
        require(self.classes is not None or not family.has_threshold, f"a {family.name} model needs its classes")
        require(not outcome.foreign_options(family.name), "the outcome has an option of another family")
        require(self.method == self.spec.method, "the method must be that of the spec")
        return self

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        features = self.coefficients.keys()
        non_zero = {name for name, value in self.coefficients.items() if value}
        require(sorted(self.selected) == sorted(non_zero), "selected must list the non-zero coefficients")
        require(self.standardized_coefficients.keys() == features, "both sets of coefficients must have the same names")
        named = [*self.ranking, *(self.selection_frequency or ())]
        named += [name for region in self.regions or () for name in (region.first, region.last)]
        require(all(name in features for name in named), "rankings and regions may name only the model's features")
        means = self.profile.class_means.values()
        require(all(len(row) == len(features) for row in means), "class means must cover every feature")
        visits = visit_names(self.spec.prepare.visits) if self.spec.prepare.visits else []
        require(all(visit in visits for _, visit in self.recipe.visit_inputs.values()), "a visit is not in the spec")
        require_sound(self.inputs, self.recipe, self.stability, self.selected)
        return self

    def describe(self) -> dict[str, Any]:
        """The model for a reader, without the bulk that only scoring and figures use."""
        bulk: dict[str, Any] = {
            "recipe": True,
            "stability": {"terms", "intercepts", "weights"},
            "profile": {"class_means", "tracks", "correlated", "correlations"},
        }
        return self.model_dump(mode="json", exclude=bulk)


def load_model(document: bytes | str | Mapping[str, Any]) -> Model:
    """Read a stored or imported model, and refuse one that could not be scored as it says."""
    try:
        return (
            Model.model_validate_json(document) if isinstance(document, bytes | str) else Model.model_validate(document)
        )
    except ValidationError as error:
        faults = error.errors(include_input=False, include_url=False)
    if any(fault["loc"] == ("format",) for fault in faults):
        detail = f"This release reads models of format {FORMAT}, and this one has another. Upgrade Pathwise."
        raise InvalidInputError("invalid_model", detail)
    shown = "; ".join(f"{'.'.join(map(str, fault['loc']))[:120] or 'model'}: {fault['msg']}" for fault in faults[:3])
    detail = f"This is not a sound Pathwise model ({shown}). Export it again, and send the file unchanged."
    raise InvalidInputError("invalid_model", detail)
