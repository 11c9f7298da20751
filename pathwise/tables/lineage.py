"""How a dataset came from uploaded ones: each step on the way, and the rows that it removed."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from pathwise.errors import TooLargeError

MOST_ROWS_LISTED = 1000
MOST_CHANGES = 1000


@dataclass(frozen=True, kw_only=True)
class Change:
    step: str
    options: dict[str, Any]  # as they were sent
    summary: str  # for a model's report, so it holds no id or date of a patient
    dataset_id: str  # the dataset that the step was asked of, whose row numbers `removed_rows` uses
    rows_before: int
    rows_after: int
    removed_rows: list[int] = field(default_factory=list)  # the first MOST_ROWS_LISTED, from 1
    branch: str | None = None  # the name of a dataset that was joined or stacked later, if the step was done to that


def branch_of(name: str, changes: Iterable[Change]) -> list[Change]:
    """Another dataset's changes, as part of the lineage of the one that takes it in."""
    return [replace(change, branch=change.branch or name) for change in changes]


def bounded(changes: list[Change]) -> tuple[Change, ...]:
    """Combining a dataset with itself doubles its lineage, which must not grow without end."""
    if len(changes) > MOST_CHANGES:
        detail = f"The dataset would be more than {MOST_CHANGES:,} steps from its uploads. Start again from those."
        raise TooLargeError("too_many_steps", detail)
    return tuple(changes)
