"""The skeleton: down a path with warm starts, Newton's method on a working set, then a check of all features."""

import math
from typing import NamedTuple

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.kernels.compiler import lean_kernel, stage
from pathwise.solvers.kernels.lasso import lasso_step
from pathwise.solvers.kernels.newton import ROUNDING, assess, minimise
from pathwise.solvers.kernels.screening import Screen, check, choose
from pathwise.solvers.kernels.state import DUAL, LASSO, Gram, Point, Problem, Strength
from pathwise.solvers.kernels.trail import LEG, Trail, back, extrapolate, record
from pathwise.solvers.kernels.vectors import assign


class Stretch(NamedTuple):
    """Some points of a path, and room for their solutions."""

    strengths: Floats  # by (l1, l2, fusion)
    tolerances: Floats
    places: Floats  # as in Trail
    values: Floats  # by feature
    used: Mask  # the features that are non-zero anywhere
    objectives: Floats
    residuals: Floats
    trace: Floats  # the last point's steps by (objective, residual, step length); its length limits the steps


@stage
def _solve(problem: Problem, working: Indices, stretch: Stretch, k: int, point: Point, gram: Gram, trail: Trail) -> int:
    strength = Strength(stretch.strengths[k, 0], stretch.strengths[k, 1], stretch.strengths[k, 2])
    trace, tolerance, place, latest = stretch.trace, stretch.tolerances[k], stretch.places[k], back(trail, 0)
    extrapolate(trail, place, working, problem.penalty.weights, point)
    if problem.solver == LASSO and math.isfinite(place + trail.places[latest]):
        # Coefficients and gradient bend together where a feature enters or leaves, so the extrapolated pair is still
        # good. A step from it finds the new support without a pass over the data.
        lasso_step(problem, working, strength, tolerance / 16, point, gram, False)
    for attempt in range(2):
        for j in working:
            point.beta[j] = trail.solutions[latest, j] if attempt else point.target[j]
        trace[0, 0], trace[0, 1] = assess(problem, working, strength, point)
        if trace[0, 0] <= trail.objectives[latest] + ROUNDING:  # or else the extrapolation overshot
            break
    steps = minimise(problem, working, strength, tolerance, point, gram, trace)
    stretch.objectives[k], stretch.residuals[k] = trace[steps, 0], trace[steps, 1]
    record(trail, working, point, place, trace[steps, 0])
    return steps


@lean_kernel
def follow(
    problem: Problem,
    working: Indices,
    stretch: Stretch,
    done: int,
    point: Point,
    gram: Gram,
    trail: Trail,
    screen: Screen,
) -> tuple[int, int, int]:
    """Solve the stretch from point `done`, on `working` unless there is a screen.

    Returns the points done, the steps that the last one took, and the size of the last working set. It stops early
    if `gram` has no room for that set.
    """
    steps, levels, screened = 0, stretch.strengths[:, 0], len(screen.order) > 0
    while done < len(levels):
        good = size = min(LEG, len(levels) - done)
        if screened:
            working = screen.order[: choose(screen, problem.penalty.weights, trail, gram, levels[done + size - 1])]
        if problem.solver < DUAL and len(working) > len(gram.members):
            break
        for k in range(size):
            steps = _solve(problem, working, stretch, done + k, point, gram, trail)
            assign(screen.slopes[k], 1.0, point.slope)
        if screened:
            leg = slice(done, done + size)
            good = check(
                screen, working, problem.Z, levels[leg], stretch.tolerances[leg], stretch.residuals[leg], trail
            )
        trail.recorded[0] -= size - good
        for k in range(good):
            solution = trail.solutions[back(trail, good - 1 - k)]
            for j in working:
                if solution[j] != 0:
                    stretch.values[done + k, j], stretch.used[j] = solution[j], True
        done += good
    return done, steps, len(working)
