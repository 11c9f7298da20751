"""The one Newton loop, and its run down a path with warm starts."""

import math
from typing import NamedTuple

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.ascent import ascent_step
from pathwise.solvers.kernels.compiler import kernel, loop, part, stage
from pathwise.solvers.kernels.dual import dual_step
from pathwise.solvers.kernels.lasso import is_worn, lasso_step
from pathwise.solvers.kernels.losses import evaluate
from pathwise.solvers.kernels.penalties import penalty_value, violation
from pathwise.solvers.kernels.state import ASCENT, DEBT, DUAL, LASSO, NEWTON, Gram, Point, Problem, Strength
from pathwise.solvers.kernels.vectors import assign

HISTORY = 4  # earlier solutions that the next start is extrapolated from
_HALVINGS = 50
_PATIENCE = 8  # steps without progress before rounding is taken to have won
_ROUNDING = 1e-11  # objectives this close cannot be ranked, so the residual decides


class Leg(NamedTuple):
    """A stretch of a path. `guides` and `places` begin with HISTORY entries from before it (place NaN if none)."""

    ceiling: float  # the objective of the solution before the leg, which a good start does not exceed
    strengths: Floats  # points by (l1, l2, fusion)
    tolerances: Floats
    places: Floats  # where each point lies on the axis along which solutions are smooth
    guides: Floats  # points by working set: solutions, taken one unchecked step further
    values: Floats  # points by working set
    slopes: Floats  # points by rows
    objectives: Floats
    residuals: Floats
    trace: Floats  # the last point's steps by (objective, residual, step length); its length limits the steps


@stage
def _propose(
    problem: Problem,
    working: Indices,
    strength: Strength,
    slack: float,
    reach: float,
    point: Point,
    gram: Gram,
    renew: bool,
) -> None:
    if problem.solver == DUAL:
        steepest = 1e-5
        for j in working:
            steepest = max(steepest, abs(point.gradient[j]))
        # Past this reach, the proximal operator's argument rounds the coefficients away.
        dual_step(problem, working, strength, min(reach, 1e4 / steepest), point)
    elif problem.solver == ASCENT:
        ascent_step(problem, working, strength, point)
    else:
        lasso_step(problem, working, strength, slack, point, gram, renew)


@part
def _assess(problem: Problem, working: Indices, strength: Strength, point: Point) -> tuple[float, float]:
    objective = evaluate(problem.Z, problem.loss, working, point)
    objective += penalty_value(problem.penalty, strength, working, point.beta)
    return objective, violation(problem.penalty, strength, working, point)


@part
def _search(
    problem: Problem, working: Indices, strength: Strength, point: Point, objective: float, residual: float
) -> tuple[float, float, float]:
    """Step towards the target, halving until the objective falls: the new objective, residual and step (0 if none)."""
    beta, origin, target, penalty = point.beta, point.origin, point.target, problem.penalty
    promised = penalty_value(penalty, strength, working, target) - penalty_value(penalty, strength, working, beta)
    for j in working:
        origin[j] = beta[j]
        promised += point.gradient[j] * (target[j] - beta[j])
    noise, step = _ROUNDING * (1 + abs(objective)), 1.0
    while True:
        for j in working:
            beta[j] = target[j] if step == 1 else origin[j] + step * (target[j] - origin[j])
        reached, left = _assess(problem, working, strength, point)
        fell = reached <= objective + 1e-4 * step * min(promised, 0.0)
        if step == 0 or fell or (reached <= objective + noise and (left < residual or -promised < noise)):
            return reached, left, step
        step = step / 2 if step > 0.5**_HALVINGS else 0.0


@stage
def _minimise(
    problem: Problem, working: Indices, strength: Strength, tolerance: float, point: Point, gram: Gram, trace: Floats
) -> int:
    """Proximal Newton from the assessed point in trace[0], until the optimality conditions hold on the working set.

    Returns the steps taken.
    """
    objective, residual = trace[0, 0], trace[0, 1]
    best, stalled, step, progress, boldness = residual, 0, 0.0, 0.0, 1.0
    for steps in range(len(trace)):
        trace[steps, 0], trace[steps, 1], trace[steps, 2] = objective, residual, step
        # Only a whole step leaves a segment's values exactly equal.
        solved = residual <= tolerance and not (problem.penalty.absolute and 0 < step < 1)
        if solved or stalled == _PATIENCE or steps == len(trace) - 1:
            break
        gram.counts[DEBT] += steps > 0
        renew = problem.solver == NEWTON or is_worn(gram, progress)
        _propose(problem, working, strength, tolerance / 16, boldness / (residual + 1e-300), point, gram, renew)
        reached, left, step = _search(problem, working, strength, point, objective, residual)
        progress = left / residual if step == 1 and residual > 0 else 1.0
        boldness *= 0.25 if step < 1 else 4.0 if progress > 0.1 else 1.0
        stalled = 0 if left < best or reached < objective - 1e-15 * (1 + abs(objective)) else stalled + 1
        objective, residual, best = reached, left, min(best, left)
    return steps


@loop
def _extrapolate(
    places: Floats, guides: Floats, working: Indices, weights: Floats, start: Floats, beta: Floats
) -> None:
    """Start from the polynomial through the latest solutions that share a support, without crossing a zero."""
    last, order = HISTORY - 1, 1
    ahead = abs(places[HISTORY] - places[last])
    while order < HISTORY and ahead < 2.5 * abs(places[HISTORY - order] - places[last - order]):
        changed = False
        for a in range(len(working)):
            changed |= (guides[last, a] == 0) != (guides[last - order, a] == 0)
        if not changed or order == 1:
            order += 1
        if changed:
            break
    assign(start, 0.0, guides[last])
    for k in range(HISTORY - order, HISTORY):
        weight = 1.0
        for m in range(HISTORY - order, HISTORY):
            if m != k:
                weight *= (places[HISTORY] - places[m]) / (places[k] - places[m])
        for a in range(len(working)):
            start[a] += weight * guides[k, a]
    for a, j in enumerate(working):
        beta[j] = 0.0 if weights[j] and start[a] * guides[last, a] <= 0 else start[a]


@kernel
def follow(problem: Problem, working: Indices, leg: Leg, point: Point, gram: Gram) -> int:
    """Solve every point of the leg on the working set. Returns the steps that the last one took."""
    steps = 0
    for k in range(len(leg.strengths)):
        strength = Strength(leg.strengths[k, 0], leg.strengths[k, 1], leg.strengths[k, 2])
        guide, tolerance = leg.guides[HISTORY + k], leg.tolerances[k]
        _extrapolate(leg.places[k:], leg.guides[k:], working, problem.penalty.weights, guide, point.beta)
        leg.trace[0, 0], leg.trace[0, 1] = _assess(problem, working, strength, point)
        if not leg.trace[0, 0] <= (leg.objectives[k - 1] if k else leg.ceiling) + _ROUNDING:
            for a, j in enumerate(working):  # the extrapolation overshot
                point.beta[j] = leg.values[k - 1, a] if k else leg.guides[HISTORY - 1, a]
            leg.trace[0, 0], leg.trace[0, 1] = _assess(problem, working, strength, point)
        steps = _minimise(problem, working, strength, tolerance, point, gram, leg.trace)
        leg.objectives[k], leg.residuals[k] = leg.trace[steps, 0], leg.trace[steps, 1]
        assign(leg.slopes[k], 1.0, point.slope)
        # One more step costs no pass over the data, and keeps extrapolation from amplifying the tolerance.
        polished = problem.solver == LASSO and math.isfinite(leg.places[HISTORY + k])
        if polished:
            lasso_step(problem, working, strength, tolerance / 16, point, gram, False)
        for a, j in enumerate(working):
            leg.values[k, a], guide[a] = point.beta[j], point.target[j] if polished else point.beta[j]
    return steps
