"""The rows that a job fits and resamples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from pathwise.arrays import Floats, Indices
from pathwise.families import Response
from pathwise.preprocessing.encoded import Encoded
from pathwise.solvers.problem import Estimator
from pathwise.spec.job import JobSpec


@dataclass(frozen=True)
class Cohort:
    """Arrays have one entry per row of `encoded`: a row of the table, or a patient of a long table of visits."""

    spec: JobSpec  # settled
    encoded: Encoded
    estimator: Estimator
    response: Response
    groups: Indices  # equal for rows that must stay together
    fold_labels: Indices | None
    sites: Indices | None  # for `nested.by`
    training: Indices  # the rows that are not held out
    # In an update, the parent's intercept and coefficients: for the event, and then for any competing events.
    parent_equations: Sequence[tuple[float, Floats]] = field(default=(), kw_only=True)

    @property
    def causes(self) -> int:
        """How many models the procedure fits."""
        return 1 if self.response.competing is None else 2

    def for_competing(self) -> Self:
        return replace(self, response=self.response.for_competing(), parent_equations=self.parent_equations[::-1])
