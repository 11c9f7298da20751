"""The rows that a job fits and resamples."""

from dataclasses import dataclass

from pathwise.arrays import Indices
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
