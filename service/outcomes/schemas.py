"""What POST /outcomes takes and gives."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat, StrictInt, StrictStr, model_validator

from pathwise.errors import Notice

RecordId = StrictStr | StrictInt | Annotated[StrictFloat, Field(allow_inf_nan=False)]


class Outcome(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    id: RecordId | None = None
    """The scored record's. For FHIR it is the subject's reference, as in `Patient/p1`."""
    request_id: str | None = None
    """Alone, it names a request of one record. With `id`, it names a record of that request, or a row by its number."""
    outcome: StrictBool | RecordId | None = None
    """One of the model's `classes`, or a number. Null is not known, and changes nothing. Only `withdraw` needs none."""
    time: RecordId | None = None
    """For a Cox model: from the prediction to the event or to the last contact, in the model's unit."""

    @model_validator(mode="after")
    def _names_a_record(self) -> Self:
        if self.id is None and self.request_id is None:
            raise ValueError("give `id` or `request_id`")
        return self


class OutcomesRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    model: str
    """A model's name, or a reference to the version whose outcome this is. Versions with the same outcome share it."""
    outcomes: Annotated[list[Outcome], Field(min_length=1, fail_fast=True)]
    withdraw: StrictBool = False
    """Take back whatever outcome these patients have, so that it is not known again."""

    @model_validator(mode="after")
    def _says_what_happened(self) -> Self:
        if not self.withdraw and not all("outcome" in one.model_fields_set for one in self.outcomes):
            raise ValueError("give each of `outcomes` its `outcome`, which is null if it is not known")
        return self


class Receipt(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    matched: int
    """How many of the outcomes found a score: the sum of `added`, `corrected`, `withdrawn` and `unchanged`."""
    unmatched: list[str | int | float]
    """The ids, or else the request ids, that found none. Their outcomes are not kept."""
    added: int
    corrected: int
    withdrawn: int
    unchanged: int
    warnings: list[Notice]
