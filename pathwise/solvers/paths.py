"""Paths with warm starts: the Python side of `kernels.path`, which can be cancelled between batches of points."""

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.design import Checkpoint, Solutions, merge
from pathwise.solvers.kernels.history import CHECK_EVERY, History
from pathwise.solvers.kernels.path import Batch, solve_batch
from pathwise.solvers.kernels.screening import Screen
from pathwise.solvers.kernels.state import (
    ASCENT,
    GAUSSIAN,
    GROUP,
    LASSO,
    SINGLE,
    FirthLoss,
    Gram,
    Iterate,
    Penalty,
    Problem,
)

_WIDEST_STEP = 0.6  # an L1 strength below this share of the one before is too far for a warm start
_FILLER_TOLERANCE = 1e-3
_CELLS_IN_CACHE = 500_000  # on larger data, screening pays even with few features
_ROWS_FOR_SINGLE = 200  # with fewer, single precision saves little on a Hessian
_CELLS_PER_BATCH = 100_000_000  # keeps checkpoints within a fraction of a second of each other


class PathSolver:
    """Solves batches of points in turn, and keeps the warm starts and the Hessian from one batch to the next.

    It works on all features, on the given `working` ones, or on those that a `screen` chooses.
    """

    def __init__(
        self, problem: Problem, start: Floats, working: Indices | None = None, screen: Screen | None = None
    ) -> None:
        self.problem, self.screen = problem, screen
        self.working = np.arange(len(start)) if working is None else working
        self.iterate = Iterate.at(start, problem.Z.shape[1])
        # The Gaussian loss's Hessian never changes, and under entry times Cox's has no square root to round.
        changing = problem.loss.kind != GAUSSIAN and not problem.loss.risk_sets.departures.size
        single = screen is not None and problem.solver == LASSO and changing and problem.Z.shape[1] >= _ROWS_FOR_SINGLE
        self.gram = Gram.empty(min(len(start), 128), len(start), problem.loss, single)
        self.history = History.starting(start)

    def solve(self, strengths: Floats, tolerances: Floats, steps: int | None = None) -> Batch:
        """Solve the points in turn. The batch's `trace` ends at its last step."""
        problem, size, p = self.problem, len(strengths), len(self.problem.Z)
        if steps is None:
            # Gradient ascent and Firth's steps converge linearly, and Newton's quadratically.
            steps = 100_000 if problem.solver == ASCENT else 5000 if isinstance(problem.loss, FirthLoss) else 200
        batch = Batch(
            strengths=strengths,
            tolerances=tolerances,
            log_lambdas=self._log_lambdas(strengths),
            values=np.zeros((size, p)),
            used=np.zeros(p, bool),
            objectives=np.empty(size),
            residuals=np.empty(size),
            trace=np.empty((steps + 1, 3)),
        )
        done = 0
        while True:
            state = self.iterate, self.gram, self.history, self.screen
            done, steps, wanted = solve_batch(problem, self.working, batch, done, *state)
            if done == size:
                return batch._replace(trace=batch.trace[: steps + 1])
            self.gram = Gram.empty(min(2 * wanted, p), p, problem.loss, bool(self.gram.counts[SINGLE]))

    def first_objective(self, strengths: Floats) -> float:
        """The objective at the warm start for a single point."""
        objective = self.solve(strengths, np.zeros(1), steps=0).objectives[0]
        self.history.recorded[0] -= 1
        return float(objective)

    def _log_lambdas(self, strengths: Floats) -> Floats:
        """The axis to extrapolate on: log λ, or λ for the Gaussian lasso. L1 fusion is not smooth enough: NaN."""
        level = strengths[:, 0] + strengths[:, 1]
        level = np.where((level > 0) & (not self.problem.penalty.l1_fusion), level, np.nan)
        return level if self.problem.loss.kind == GAUSSIAN and not strengths[:, 1].any() else np.log(level)


def largest_l1(penalty: Penalty, gradient: Floats) -> float:
    """The smallest L1 strength that holds every penalised feature at zero, given the loss's gradient there."""
    norms, penalized = np.abs(gradient), penalty.factors > 0
    if len(penalty.group_sizes):
        starts = np.flatnonzero(penalty.group_sizes)
        norms = np.repeat(np.hypot.reduceat(norms, starts), penalty.group_sizes[starts])
    return float((norms[penalized] / penalty.factors[penalized]).max(initial=0.0))


def fill_gaps(strengths: Floats, lambda_max: float, tolerance: float) -> tuple[Floats, Floats, Mask]:
    """Fill wide gaps in a falling L1 strength, from `lambda_max` down, with points that are solved loosely.

    Few features then enter at a time. Returns the strengths, their tolerances, and which points were asked for.
    """
    l1 = strengths[:, 0]
    before = np.minimum(np.concatenate([[lambda_max], l1[:-1]]), lambda_max)
    if (l1 >= _WIDEST_STEP * before).all():
        return strengths, np.full(len(l1), tolerance), np.ones(len(l1), bool)
    gaps = np.ceil(np.log(np.where(l1 < before, l1, 1.0) / np.where(l1 < before, before, 1.0)) / np.log(_WIDEST_STEP))
    counts = np.clip(gaps, 1, 60).astype(np.intp)
    source = np.repeat(np.arange(len(l1)), counts)
    remaining = counts.cumsum()[source] - 1 - np.arange(len(source))
    filled = strengths[source]
    filled[:, :2] *= ((before / l1)[source] ** (remaining / counts[source]))[:, None]
    asked = remaining == 0
    return filled, np.where(asked, tolerance, np.maximum(_FILLER_TOLERANCE * filled[:, 0], tolerance)), asked


def separable_path(
    problem: Problem, start: Floats, gradient: Floats, strengths: Floats, tolerance: float, checkpoint: Checkpoint
) -> Solutions:
    """The path of the lasso, the group lasso, the elastic net or ridge, which treat each feature or group by itself.

    `start` solves the problem at an infinite strength, and `gradient` is the loss's gradient there.
    """
    (p, n), sparse = problem.Z.shape, bool(strengths[:, 0].all())
    tolerances, asked = np.full(len(strengths), tolerance), np.ones(len(strengths), bool)
    wide, lambda_max = p > min(256, 2 * n), largest_l1(problem.penalty, gradient)
    # Screening costs groups next to nothing on small data, and saves compiling their solver without it.
    screened = sparse and (wide or n * p > _CELLS_IN_CACHE or problem.solver == GROUP)
    if sparse and (wide or n < 10 * p):  # on tall data, extra points cost more in passes than they save
        strengths, tolerances, asked = fill_gaps(strengths, lambda_max, tolerance)
    screen = Screen.starting(problem.Z, gradient, lambda_max, problem.solver == GROUP) if screened else None
    path_solver = PathSolver(problem, start, screen=screen)
    parts, length = [], CHECK_EVERY * max(1, _CELLS_PER_BATCH // (CHECK_EVERY * n * p))
    for first in range(0, len(strengths), length):
        checkpoint()
        batch = path_solver.solve(strengths[first : first + length], tolerances[first : first + length])
        used = np.flatnonzero(batch.used)
        solutions = Solutions(used, batch.values.take(used, axis=1), batch.objectives, batch.residuals)
        parts.append((np.arange(first, first + len(solutions.values)), solutions))
    return merge(parts, len(strengths)).where(asked)


def unscreened_path(
    problem: Problem, start: Floats, gradient: Floats, strengths: Floats, tolerance: float, checkpoint: Checkpoint
) -> Solutions:
    """A path on all features at once, for the dual solver and gradient ascent, which find their own support.

    Each point starts from its neighbour along λ or along the fusion penalty, whichever has the lower objective.
    """
    tolerances, asked = np.full(len(strengths), tolerance), np.ones(len(strengths), bool)
    if problem.solver == ASCENT:
        strengths, tolerances, asked = fill_gaps(strengths, largest_l1(problem.penalty, gradient), tolerance)
    path_solver, size = PathSolver(problem, start), len(strengths)
    solutions = Solutions(path_solver.working, np.empty((size, len(start))), np.empty(size), np.empty(size))
    latest_at: dict[tuple[float, float], int] = {}
    for k, (l1, l2, fusion) in enumerate(strengths):
        checkpoint()
        here = strengths[k : k + 1]
        if k and fusion != strengths[k - 1, 2]:
            path_solver = PathSolver(problem, solutions.values[k - 1])
        if (l1, l2) in latest_at:
            across = PathSolver(problem, solutions.values[latest_at[l1, l2]])
            path_solver = across if across.first_objective(here) < path_solver.first_objective(here) else path_solver
        solved = path_solver.solve(here, tolerances[k : k + 1])
        solutions.values[k] = solved.values[0]
        solutions.objectives[k], solutions.residuals[k] = solved.objectives[0], solved.residuals[0]
        latest_at[l1, l2] = k
    return solutions.where(asked)
