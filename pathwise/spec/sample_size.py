"""A request for the sample size of a planned study."""

from dataclasses import fields
from typing import Annotated

from pydantic import Field, StrictInt

from pathwise.errors import InvalidInputError
from pathwise.families import FAMILIES, FamilyName
from pathwise.fields import Number
from pathwise.metrics.sample_size import CRITERIA, MOST_ROWS, Population, SampleSize
from pathwise.spec.section import Section

Positive = Annotated[Number, Field(ge=1e-30, le=1e30)]
Share = Annotated[Number, Field(ge=1e-9, lt=1)]


class PlannedStudy(Section):
    """What is expected of a model and its outcome. Give `r2` or `auc`, and the fields of the family."""

    family: FamilyName
    parameters: Annotated[StrictInt, Field(ge=1, le=10**7)]
    """The candidate features before any selection. A column of k levels counts k - 1."""
    r2: Share | None = None
    """The R² expected in new patients: Cox and Snell's, or the adjusted one for `gaussian`."""
    auc: Annotated[Number, Field(ge=0.501, lt=1)] | None = None
    """In place of `r2`: the expected AUC or, for `cox`, concordance."""
    prevalence: Annotated[Share, Field(le=1 - 1e-9)] | None = None
    """For `binomial`: the share of patients with the event."""
    rate: Positive | None = None
    """For `cox`: events per unit of follow-up."""
    horizon: Positive | None = None
    """For `cox`: the time by which risk is predicted, in that unit."""
    mean_follow_up: Positive | None = None
    """For `cox`: a patient's mean follow-up, in that unit."""
    mean: Annotated[Number, Field(ge=-1e30, le=1e30)] | None = None
    """For `gaussian`: the outcome's mean."""
    sd: Positive | None = None
    """For `gaussian`: the outcome's SD."""

    def sample_size(self) -> SampleSize:
        population = self._population()
        size = population.sample_size(self.parameters, self._r2(population))
        if size.rows == MOST_ROWS:
            detail = f"No study is large enough to get {CRITERIA[size.strictest]}. Check the numbers and their units."
            raise InvalidInputError("invalid_request", detail)
        return size

    def _population(self) -> Population:
        family, needed = FAMILIES[self.family], outcome_fields(self.family)
        given = self.model_dump(exclude={"family", "parameters", "r2", "auc"}, exclude_none=True)
        if missing := [f"`{name}`" for name in needed if name not in given]:
            detail = f"A sample size for {family.outcome_kind} also needs {' and '.join(missing)}."
            raise InvalidInputError("invalid_request", detail)
        if foreign := [name for name in given if name not in needed]:
            detail = f"`{foreign[0]}` does not apply to {family.outcome_kind}. Leave it out."
            raise InvalidInputError("option_not_applicable", detail)
        return family.population(**given)

    def _r2(self, population: Population) -> float:
        if self.auc is not None and self.r2 is None:
            return population.r2_from_auc(self.auc)
        if self.auc is not None or self.r2 is None:
            raise InvalidInputError("invalid_request", "Give exactly one of `r2` and `auc`.")
        if self.r2 >= population.largest_r2:
            detail = (
                f"Cox and Snell's R² stays below {population.largest_r2:.4g} for such an outcome, and `r2` does not. "
                "If it is Nagelkerke's, multiply it by that maximum."
            )
            raise InvalidInputError("r2_above_maximum", detail)
        return self.r2


def outcome_fields(family: FamilyName) -> list[str]:
    """The fields that describe that family's outcome."""
    return [field.name for field in fields(FAMILIES[family].population)]
