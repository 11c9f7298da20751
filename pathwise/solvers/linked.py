"""Paths on all features at once, for the inner solvers that find their own support."""

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.fits import Checkpoint, Fits
from pathwise.solvers.kernels.state import ASCENT, Problem
from pathwise.solvers.walker import Walker, bridged


def linked_path(
    problem: Problem, start: Floats, gradient: Floats, strengths: Floats, tolerance: float, checkpoint: Checkpoint
) -> Fits:
    """Each point starts from its neighbour along λ or along the fusion penalty, whichever is nearer the optimum."""
    tolerances, asked = np.full(len(strengths), tolerance), np.ones(len(strengths), bool)
    if problem.solver == ASCENT:
        strengths, tolerances, asked = bridged(strengths, float(np.abs(gradient).max()), tolerance)
    walker, size = Walker(problem, start), len(strengths)
    fits = Fits(walker.working, np.empty((size, len(start))), np.empty(size), np.empty(size))
    latest_at: dict[tuple[float, float], int] = {}
    for k, (l1, l2, fusion) in enumerate(strengths):
        checkpoint()
        here = strengths[k : k + 1]
        if k and fusion != strengths[k - 1, 2]:
            walker = Walker(problem, fits.values[k - 1])
        if (l1, l2) in latest_at:
            across = Walker(problem, fits.values[latest_at[l1, l2]])
            walker = across if across.first_objective(here) < walker.first_objective(here) else walker
        solved = walker.walk(here, tolerances[k : k + 1])
        fits.values[k], fits.objectives[k], fits.residuals[k] = (
            solved.values[0],
            solved.objectives[0],
            solved.residuals[0],
        )
        latest_at[l1, l2] = k
    return fits.where(asked)
