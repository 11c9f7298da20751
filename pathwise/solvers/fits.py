"""Solutions in the design's units, and their way back to the caller's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.design import Design
from pathwise.solvers.problem import Grid, Path

Checkpoint = Callable[[], None]


@dataclass(frozen=True)
class Fits:
    """`values` is points by `used`, the rising rows of Z that may be non-zero."""

    used: Indices
    values: Floats
    objectives: Floats
    residuals: Floats
    separated: dict[int, Indices] = field(default_factory=dict)  # point -> rows of Z

    def where(self, kept: Mask) -> "Fits":
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def take(self, points: Indices) -> "Fits":
        return Fits(self.used, self.values[points], self.objectives[points], self.residuals[points])


def merge(parts: Sequence[tuple[Indices, Fits]], points: int) -> Fits:
    """Put each part's fits at its points."""
    if len(parts) == 1:
        return parts[0][1]
    used = np.unique(np.concatenate([fits.used for _, fits in parts]))
    merged = Fits(used, np.zeros((points, len(used))), np.empty(points), np.empty(points))
    for where, fits in parts:
        merged.values[where[:, None], np.searchsorted(used, fits.used)] = fits.values
        merged.objectives[where], merged.residuals[where] = fits.objectives, fits.residuals
        merged.separated.update({int(where[point]): rows for point, rows in fits.separated.items()})
    return merged


def to_path(design: Design, grid: Grid, fits: Fits, tolerance: float) -> Path:
    present = np.flatnonzero((fits.used > 0) & fits.values.any(axis=0))
    present = present[np.argsort(design.features[fits.used[present] - 1], kind="stable")]
    positions = fits.used[present] - 1
    columns = design.features[positions]
    values = fits.values.take(present, axis=1)
    values *= design.y_scale / design.divisors[positions]
    centred = fits.values[:, 0] if len(fits.used) and fits.used[0] == 0 else 0.0
    residuals = fits.residuals / design.steepest
    return Path(
        grid=grid,
        intercepts=design.y_mean + design.y_scale * centred - values @ design.means[columns],
        columns=columns,
        values=values,
        means=design.means,
        scales=design.scales,
        objectives=fits.objectives * design.y_scale**2,
        kkt_residuals=residuals,
        converged=(residuals <= tolerance) & np.isfinite(fits.objectives),
        separated={point: np.sort(design.features[rows[rows > 0] - 1]) for point, rows in fits.separated.items()},
    )
