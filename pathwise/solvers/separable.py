"""Paths of the lasso, the elastic net and ridge, whose penalties treat each feature by itself."""

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.fits import Checkpoint, Fits, merge
from pathwise.solvers.kernels.screening import Screen
from pathwise.solvers.kernels.state import Problem
from pathwise.solvers.kernels.trail import LEG
from pathwise.solvers.walker import Walker, bridged

_CELLS_IN_CACHE = 500_000  # past this, even a few features are worth leaving out of a pass
_CELLS_PER_STRETCH = 100_000_000  # keeps checkpoints within a fraction of a second of each other


def separable_path(
    problem: Problem, start: Floats, gradient: Floats, strengths: Floats, tolerance: float, checkpoint: Checkpoint
) -> Fits:
    """`start` solves the problem at an infinite strength, and `gradient` is the loss's gradient there."""
    (p, n), sparse = problem.Z.shape, bool(strengths[:, 0].all())
    tolerances, asked = np.full(len(strengths), tolerance), np.ones(len(strengths), bool)
    wide = p > min(256, 2 * n)
    screened = sparse and (wide or n * p > _CELLS_IN_CACHE)
    if sparse and (wide or n < 10 * p):  # on tall data, a bridge's passes cost more than its small supports save
        strengths, tolerances, asked = bridged(strengths, float(np.abs(gradient).max()), tolerance)
    walker = Walker(problem, start, screen=Screen.starting(gradient, n)) if screened else Walker(problem, start)
    parts, length = [], LEG * max(1, _CELLS_PER_STRETCH // (LEG * n * p))
    for first in range(0, len(strengths), length):
        checkpoint()
        stretch = walker.walk(strengths[first : first + length], tolerances[first : first + length])
        used = np.flatnonzero(stretch.used)
        fits = Fits(used, stretch.values.take(used, axis=1), stretch.objectives, stretch.residuals)
        parts.append((np.arange(first, first + len(fits.values)), fits))
    return merge(parts, len(strengths)).where(asked)
