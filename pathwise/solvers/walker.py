"""Calling the compiled skeleton on one stretch of a path after another."""

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.kernels.path import Stretch, follow
from pathwise.solvers.kernels.screening import Screen
from pathwise.solvers.kernels.state import ASCENT, FIRTH, GAUSSIAN, Gram, Point, Problem
from pathwise.solvers.kernels.trail import Trail

_WIDEST_STEP = 0.6  # of one L1 strength to the one before
_BRIDGE_TOLERANCE = 1e-3
_NO_SCREEN = Screen.starting(np.zeros(0), 0)


class Walker:
    """Keeps what one stretch hands to the next. It works on all features, on the given ones, or through a screen."""

    def __init__(
        self, problem: Problem, start: Floats, working: Indices | None = None, screen: Screen = _NO_SCREEN
    ) -> None:
        self.problem, self.screen = problem, screen
        self.working = np.arange(len(start)) if working is None else working
        self.point = Point.at(start, problem.Z.shape[1])
        self.gram = Gram.empty(min(len(start), 128), len(start), problem.loss)
        self.trail = Trail.starting(start)

    def walk(self, strengths: Floats, tolerances: Floats, steps: int | None = None) -> Stretch:
        """Solve the points in turn. The stretch's `trace` ends at its last step."""
        problem, size, p = self.problem, len(strengths), len(self.problem.Z)
        if steps is None:
            # These two converge linearly, where Newton's method does so quadratically.
            steps = 100_000 if problem.solver == ASCENT else 5000 if problem.loss.kind == FIRTH else 200
        stretch = Stretch(
            strengths=strengths,
            tolerances=tolerances,
            places=self._places(strengths),
            values=np.zeros((size, p)),
            used=np.zeros(p, bool),
            objectives=np.empty(size),
            residuals=np.empty(size),
            trace=np.empty((steps + 1, 3)),
        )
        done = 0
        while True:
            state = self.point, self.gram, self.trail, self.screen
            done, steps, wanted = follow(problem, self.working, stretch, done, *state)
            if done == size:
                return stretch._replace(trace=stretch.trace[: steps + 1])
            self.gram = Gram.empty(min(2 * wanted, p), p, problem.loss)

    def first_objective(self, strengths: Floats) -> float:
        """The objective where the search for that single point would start."""
        objective = self.walk(strengths, np.zeros(1), steps=0).objectives[0]
        self.trail.recorded[0] -= 1
        return float(objective)

    def _places(self, strengths: Floats) -> Floats:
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
    if (l1 >= _WIDEST_STEP * before).all():
        return strengths, np.full(len(l1), tolerance), np.ones(len(l1), bool)
    gaps = np.ceil(np.log(np.where(l1 < before, l1, 1.0) / np.where(l1 < before, before, 1.0)) / np.log(_WIDEST_STEP))
    counts = np.clip(gaps, 1, 60).astype(np.intp)
    source = np.repeat(np.arange(len(l1)), counts)
    remaining = counts.cumsum()[source] - 1 - np.arange(len(source))
    filled = strengths[source]
    filled[:, :2] *= ((before / l1)[source] ** (remaining / counts[source]))[:, None]
    asked = remaining == 0
    return filled, np.where(asked, tolerance, np.maximum(_BRIDGE_TOLERANCE * filled[:, 0], tolerance)), asked
