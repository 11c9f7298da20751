"""The one Newton loop."""

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.ascent import ascent_step
from pathwise.solvers.kernels.compiler import loop, stage
from pathwise.solvers.kernels.dual import dual_step
from pathwise.solvers.kernels.lasso import is_worn, lasso_step
from pathwise.solvers.kernels.losses import evaluate
from pathwise.solvers.kernels.penalties import penalty_value, violation
from pathwise.solvers.kernels.state import ASCENT, DEBT, DUAL, NEWTON, Gram, Point, Problem, Strength

_HALVINGS = 50
_PATIENCE = 8  # steps without progress before rounding is taken to have won
ROUNDING = 1e-11  # objectives this close cannot be ranked, so the residual decides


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
        for j in working:
            point.target[j] = point.beta[j]
        lasso_step(problem, working, strength, slack, point, gram, renew)


@loop
def assess(problem: Problem, working: Indices, strength: Strength, point: Point) -> tuple[float, float]:
    objective = evaluate(problem.Z, problem.loss, working, point)
    objective += penalty_value(problem.penalty, strength, working, point.beta)
    return objective, violation(problem.penalty, strength, working, point)


@loop
def _search(
    problem: Problem, working: Indices, strength: Strength, point: Point, objective: float, residual: float
) -> tuple[float, float, float]:
    """Step towards the target, halving until the objective falls: the new objective, residual and step (0 if none)."""
    beta, origin, target, penalty = point.beta, point.origin, point.target, problem.penalty
    promised = penalty_value(penalty, strength, working, target) - penalty_value(penalty, strength, working, beta)
    for j in working:
        origin[j] = beta[j]
        promised += point.gradient[j] * (target[j] - beta[j])
    noise, step = ROUNDING * (1 + abs(objective)), 1.0
    while True:
        for j in working:
            beta[j] = target[j] if step == 1 else origin[j] + step * (target[j] - origin[j])
        reached, left = assess(problem, working, strength, point)
        fell = reached <= objective + 1e-4 * step * min(promised, 0.0)
        if step == 0 or fell or (reached <= objective + noise and (left < residual or -promised < noise)):
            return reached, left, step
        step = step / 2 if step > 0.5**_HALVINGS else 0.0


@stage
def minimise(
    problem: Problem, working: Indices, strength: Strength, tolerance: float, point: Point, gram: Gram, trace: Floats
) -> int:
    """Proximal Newton from the assessed point in trace[0], until the optimality conditions hold on the working set.

    Returns the steps taken.
    """
    objective, residual = trace[0, 0], trace[0, 1]
    best, stalled, step, progress, boldness = residual, 0, 0.0, gram.rate[0], 1.0
    for steps in range(len(trace)):
        trace[steps, 0], trace[steps, 1], trace[steps, 2] = objective, residual, step
        # Only a whole step leaves a segment's values exactly equal.
        solved = residual <= tolerance and not (problem.penalty.absolute and 0 < step < 1)
        if solved or stalled == _PATIENCE or steps == len(trace) - 1:
            break
        renew = problem.solver == NEWTON or is_worn(gram, progress, residual / tolerance, len(working), len(point.eta))
        gram.counts[DEBT] += steps > 0
        _propose(problem, working, strength, tolerance / 16, boldness / (residual + 1e-300), point, gram, renew)
        reached, left, step = _search(problem, working, strength, point, objective, residual)
        progress = left / residual if step == 1 and residual > 0 else 1.0
        if steps == 0 and not renew:
            gram.rate[0] = min(progress, 0.1)
        boldness *= 0.25 if step < 1 else 4.0 if progress > 0.1 else 1.0
        stalled = 0 if left < best or reached < objective - 1e-15 * (1 + abs(objective)) else stalled + 1
        objective, residual, best = reached, left, min(best, left)
    return steps
