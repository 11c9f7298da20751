"""Aggregates of the training rows, kept with a model so that its report outlives the dataset."""

from typing import Self

from pydantic import model_validator

from pathwise.fields import Count, Measure, Number, Stored, require, require_same_length


class Spread(Stored):
    """One characteristic in one group: mean and SD for a number, counts for levels."""

    n: Count
    mean: Measure = None
    sd: Measure = None
    counts: dict[str, Count] | None = None


class Characteristic(Stored):
    """A row of Table 1."""

    missing: Count
    by: dict[str, Spread]
    p: Measure = None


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
    groups: dict[str, Count] = {}
    """Training rows per class; one group, `all`, for a continuous outcome."""
    characteristics: dict[str, Characteristic] = {}
    """Table 1. On wide data it covers the inputs that weigh most."""
    columns: Count = 0
    incomplete_columns: Count = 0
    incomplete_rows: Count = 0
    missing_cells: Count = 0
    class_means: dict[str, list[Measure]] = {}
    """Per class, each feature's mean in the order of the model's `coefficients`; null for a dropped feature."""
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
