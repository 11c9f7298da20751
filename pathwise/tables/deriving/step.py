"""What every step has, and the types of their options. No option is ever evaluated as code."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat, StrictInt, StringConstraints

from pathwise.errors import Notice, listed
from pathwise.tables.deriving.draft import Cells, Draft
from pathwise.tables.missing_codes import cells_among
from pathwise.tables.names import level_key

Text = Annotated[str, StringConstraints(strict=True, min_length=1, max_length=1000)]
NewName = Annotated[Text, StringConstraints(strip_whitespace=True, pattern=r"^[^\x00-\x1f\x7f]+$")]
Value = Text | StrictBool | Annotated[StrictInt, Field(ge=-(2**63), lt=2**63)] | StrictFloat
Values = Annotated[list[Value], Field(min_length=1, max_length=100_000, fail_fast=True)]
ColumnNames = Annotated[list[Text], Field(min_length=1, fail_fast=True)]


class Step(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @abstractmethod
    def apply(self, draft: Draft) -> str:
        """Change the draft, and say in a line of the report what was done."""


def warn_of_unused(draft: Draft, cells: Cells, values: Sequence[object], step: str) -> None:
    """A value that matches nothing is most often misspelt."""
    held = Cells(cells.column, cells.values[cells_among(cells.column, cells.values, values)]).pruned().distinct()[0]
    keys, name = set(map(level_key, held)), cells.column.name
    if unused := [place for place, value in enumerate(values, 1) if level_key(value) not in keys]:
        message = f"`{step}` lists values that no cell of {name!r} holds: number {listed(unused)} in its list."
        draft.warn(Notice("unused_option", message, (name,)))


def shown(cells: Cells, values: Sequence[object]) -> str:
    """Values for a summary. A model keeps that, so ids and dates are only counted."""
    if cells.column.type in ("identifier", "date"):
        return f"{len(values)} listed value{'s' * (len(values) > 1)}"
    return listed(values)
