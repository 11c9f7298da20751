"""Calling the Newton loop on a stretch of a path."""

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.kernels.newton import HISTORY, Leg, follow
from pathwise.solvers.kernels.state import ASCENT, DUAL, FIRTH, GAUSSIAN, Gram, Point, Problem

_WIDEST_STEP = 0.6  # of one L1 strength to the one before
_BRIDGE_TOLERANCE = 1e-3


class Walker:
    """Keeps what one leg hands to the next: the latest solutions, and the Hessian."""

    def __init__(self, problem: Problem, start: Floats) -> None:
        self.problem = problem
        self.point = Point.at(start, problem.Z.shape[1])
        self.gram = Gram.empty(1, len(start), problem.loss)
        self.guides = np.zeros((HISTORY, len(start)))
        self.restart(start)

    def restart(self, start: Floats) -> None:
        self.guides[-1] = start
        self.places, self.ceiling = np.full(HISTORY, np.nan), np.inf

    def walk(self, working: Indices, strengths: Floats, tolerances: Floats, steps: int | None = None) -> Leg:
        """Solve the points in turn. The leg's `trace` ends at its last step."""
        problem, size = self.problem, len(strengths)
        if problem.solver not in (DUAL, ASCENT) and len(working) > len(self.gram.members):
            self.gram = Gram.empty(min(2 * len(working), len(problem.Z)), len(problem.Z), problem.loss)
        if steps is None:
            # These two converge linearly, where Newton's method does so quadratically.
            steps = 100_000 if problem.solver == ASCENT else 5000 if problem.loss.kind == FIRTH else 200
        guides = np.empty((HISTORY + size, len(working)))
        guides[:HISTORY] = self.guides[:, working]
        leg = Leg(
            ceiling=self.ceiling,
            strengths=strengths,
            tolerances=tolerances,
            places=np.concatenate([self.places, self._place(strengths)]),
            guides=guides,
            values=np.empty((size, len(working))),
            slopes=np.empty((size, problem.Z.shape[1])),
            objectives=np.empty(size),
            residuals=np.empty(size),
            trace=np.empty((steps + 1, 3)),
        )
        return leg._replace(trace=leg.trace[: follow(problem, working, leg, self.point, self.gram) + 1])

    def accept(self, working: Indices, leg: Leg, points: int) -> None:
        """Go on from the leg's first `points`."""
        self.guides[:] = 0
        self.guides[:, working] = leg.guides[points : points + HISTORY]
        self.places = leg.places[points : points + HISTORY]
        self.ceiling = float(leg.objectives[points - 1]) if points else self.ceiling

    def _place(self, strengths: Floats) -> Floats:
        """The Gaussian lasso is linear in λ; other paths are smoother in its logarithm. Segments are not smooth."""
        level = strengths[:, 0] + strengths[:, 1]
        level = np.where((level > 0) & (not self.problem.penalty.absolute), level, np.nan)
        return level if self.problem.loss.kind == GAUSSIAN and not strengths[:, 1].any() else np.log(level)


def bridged(strengths: Floats, top: float, tolerance: float) -> tuple[Floats, Floats, Mask]:
    """Fill wide gaps in a falling L1 strength, from `top` down, with loosely solved points.

    Few features then enter at a time. Returns the strengths, their tolerances, and which were asked for.
    """
    l1 = strengths[:, 0]
    before = np.minimum(np.concatenate([[top], l1[:-1]]), top)
    gaps = np.ceil(np.log(np.where(l1 < before, l1, 1.0) / np.where(l1 < before, before, 1.0)) / np.log(_WIDEST_STEP))
    counts = np.clip(gaps, 1, 60).astype(np.intp)
    source = np.repeat(np.arange(len(l1)), counts)
    remaining = counts.cumsum()[source] - 1 - np.arange(len(source))
    filled = strengths[source]
    filled[:, :2] *= ((before / l1)[source] ** (remaining / counts[source]))[:, None]
    asked = remaining == 0
    return filled, np.where(asked, tolerance, np.maximum(_BRIDGE_TOLERANCE * filled[:, 0], tolerance)), asked
