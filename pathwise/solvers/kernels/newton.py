"""Proximal Newton with a backtracking line search (Lee, Sun and Saunders, 2014), for every loss and penalty.

An inner solver minimises the loss's quadratic model plus the penalty. The step towards its answer is halved until the
objective falls, and the loop stops on the KKT residual.
"""

from typing import NamedTuple

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable_forceinline, jitable_no_nrt, variant
from pathwise.solvers.kernels.dual import dual_step
from pathwise.solvers.kernels.gradient_ascent import ascent_step
from pathwise.solvers.kernels.group_lasso import group_step
from pathwise.solvers.kernels.lasso import hessian_is_stale, lasso_step
from pathwise.solvers.kernels.losses import evaluate
from pathwise.solvers.kernels.penalties import kkt_residual, penalty_value
from pathwise.solvers.kernels.state import (
    ASCENT,
    NEWTON,
    SINGLE,
    STALE_STEPS,
    DualProblem,
    Gram,
    GroupProblem,
    Iterate,
    Problem,
    Strength,
)

_HALVINGS = 50
_PATIENCE = 8  # after this many steps without progress, rounding error is taken to prevent any more
ROUNDING = 1e-11  # objectives this close cannot be ranked, so the residual decides


class Step(NamedTuple):
    """What the Newton loop asks of an inner solver."""

    strength: Strength
    tolerance: float
    prox_step: float  # for the dual solver
    refresh: bool  # a solver that keeps a Hessian must form it again


@jitable_forceinline
def propose(problem: Problem, working: Indices, step: Step, iterate: Iterate, gram: Gram) -> None:
    """Move `iterate.proposal` from its present value, with the problem's inner solver."""
    lasso_step(problem, working, step.strength, step.tolerance / 16, iterate, gram, step.refresh)


@variant(propose, GroupProblem)
@jitable_forceinline
def _propose_groups(problem: Problem, working: Indices, step: Step, iterate: Iterate, gram: Gram) -> None:
    group_step(problem, working, step.strength.l1, step.tolerance, iterate, gram, step.refresh)


@variant(propose, DualProblem)
@jitable_no_nrt
def _propose_by_dual(problem: Problem, working: Indices, step: Step, iterate: Iterate, gram: Gram) -> None:
    if problem.solver == ASCENT:
        ascent_step(problem, working, step.strength, iterate)
        return
    largest_gradient = 1e-5
    for j in working:
        largest_gradient = max(largest_gradient, abs(iterate.gradient[j]))
    # With a longer proximal step t, β would be lost to rounding in β - t g.
    dual_step(problem, working, step.strength, min(step.prox_step, 1e4 / largest_gradient), iterate)


@jitable_no_nrt
def evaluate_objective(problem: Problem, working: Indices, strength: Strength, iterate: Iterate) -> tuple[float, float]:
    """The objective and the KKT residual at `iterate.beta`. Updates the iterate's derivatives."""
    objective = evaluate(problem.loss, problem.Z, working, iterate)
    objective += penalty_value(problem.penalty, strength, working, iterate.beta)
    return objective, kkt_residual(problem, strength, working, iterate.beta, iterate.gradient)


@jitable_no_nrt
def _line_search(
    problem: Problem, working: Indices, strength: Strength, iterate: Iterate, objective: float, residual: float
) -> tuple[float, float, float]:
    """Halve the step s until Armijo's condition holds:  F(β + sδ) <= F(β) + 1e-4 s (g·δ + penalty(β + δ) - penalty(β)).

    Returns the new objective F, the KKT residual and s, which is 0 if no step was found.
    """
    beta, search_start, proposal, penalty = iterate.beta, iterate.search_start, iterate.proposal, problem.penalty
    predicted = penalty_value(penalty, strength, working, proposal) - penalty_value(penalty, strength, working, beta)
    for j in working:
        search_start[j] = beta[j]
        predicted += iterate.gradient[j] * (proposal[j] - beta[j])
    noise, step = ROUNDING * (1 + abs(objective)), 1.0
    while True:
        for j in working:
            between = search_start[j] + step * (proposal[j] - search_start[j])
            beta[j] = proposal[j] if step == 1 else between if step else search_start[j]
        new_objective, new_residual = evaluate_objective(problem, working, strength, iterate)
        armijo = new_objective <= objective + 1e-4 * step * min(predicted, 0.0)
        within_rounding = new_objective <= objective + noise and (new_residual < residual or -predicted < noise)
        if step == 0 or armijo or within_rounding:
            return new_objective, new_residual, step
        step = step / 2 if step > 0.5**_HALVINGS else 0.0


@jitable_no_nrt
def minimise(
    problem: Problem,
    working: Indices,
    strength: Strength,
    tolerance: float,
    iterate: Iterate,
    gram: Gram,
    trace: Floats,
) -> int:
    """Proximal Newton from the start that trace[0] describes, until the KKT conditions hold on the working set.

    Returns the steps taken.
    """
    objective, residual = trace[0, 0], trace[0, 1]
    best, stalled, step, progress, step_scale = residual, 0, 0.0, gram.rate[0], 1.0
    for steps in range(len(trace)):
        trace[steps, 0], trace[steps, 1], trace[steps, 2] = objective, residual, step
        # Under L1 fusion, only a whole step leaves a segment's coefficients exactly equal.
        solved = residual <= tolerance and not (problem.penalty.l1_fusion and 0 < step < 1)
        if solved or stalled == _PATIENCE or steps == len(trace) - 1:
            break
        shortfall = residual / tolerance
        refresh = problem.solver == NEWTON or hessian_is_stale(gram, progress, shortfall, len(working), problem.loss)
        gram.counts[STALE_STEPS] += steps > 0
        for j in working:
            iterate.proposal[j] = iterate.beta[j]
        propose(problem, working, Step(strength, tolerance, step_scale / (residual + 1e-300), refresh), iterate, gram)
        new_objective, new_residual, step = _line_search(problem, working, strength, iterate, objective, residual)
        progress = new_residual / residual if step == 1 and residual > 0 else 1.0
        if steps == 0 and not refresh:
            gram.rate[0] = min(progress, 0.1)
        if refresh and progress > 0.1:
            gram.counts[SINGLE] = 0
        step_scale *= 0.25 if step < 1 else 4.0 if progress > 0.1 else 1.0
        stalled = 0 if new_residual < best or new_objective < objective - 1e-15 * (1 + abs(objective)) else stalled + 1
        objective, residual, best = new_objective, new_residual, min(best, new_residual)
    return steps
