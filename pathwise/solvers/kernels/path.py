"""Pathwise optimisation: the points of a grid are solved in turn, each from a warm start.

On large data, several points are solved on a working set of features, and then checked on all the others. A point that
fails the check is solved again on a larger set.
"""

import math
from typing import NamedTuple

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.kernels.compiler import jitable_no_nrt, slow_kernel_no_nrt
from pathwise.solvers.kernels.history import CHECK_EVERY, EXTRAPOLATED, History, extrapolate, record, row_of
from pathwise.solvers.kernels.newton import ROUNDING, Step, evaluate_objective, minimise, propose
from pathwise.solvers.kernels.screening import Screen, check_kkt, choose_working_set
from pathwise.solvers.kernels.state import DUAL, GROUP, MEMBERS, Gram, Iterate, Problem, Strength
from pathwise.solvers.kernels.vectors import assign


class Batch(NamedTuple):
    """Consecutive points of a path, and room for their solutions."""

    strengths: Floats  # points by (l1, l2, fusion)
    tolerances: Floats
    log_lambdas: Floats  # as in History
    values: Floats  # points by features
    used: Mask  # the features that are non-zero anywhere
    objectives: Floats
    residuals: Floats
    trace: Floats  # the last point's steps by (objective, residual, step length); its length limits the steps


@jitable_no_nrt
def _solve_point(
    problem: Problem, working: Indices, batch: Batch, k: int, iterate: Iterate, gram: Gram, history: History
) -> int:
    """Solve point k from a warm start, and record it. Returns the Newton steps taken."""
    strength = Strength(batch.strengths[k, 0], batch.strengths[k, 1], batch.strengths[k, 2])
    trace, tolerance, log_lambda = batch.trace, batch.tolerances[k], batch.log_lambdas[k]
    latest = row_of(history, 0)
    # Without a kept Hessian, a step costs more the further it has to go, and a cubic overshoots where groups enter.
    iterative = problem.solver == GROUP and gram.counts[MEMBERS] == 0
    extrapolate(history, log_lambda, EXTRAPOLATED - iterative, working, problem.penalty, iterate)
    if problem.solver <= GROUP and not iterative and math.isfinite(log_lambda + history.log_lambdas[latest]):
        # The extrapolated gradient is still nearly that of the extrapolated coefficients, even where a feature enters
        # or leaves. A step from that pair finds the new support without a pass over the data.
        propose(problem, working, Step(strength, tolerance, 0.0, False), iterate, gram)
    # If the warm start is worse than the latest solution, the second attempt starts from that solution.
    for attempt in range(2):
        for j in working:
            iterate.beta[j] = history.solutions[latest, j] if attempt else iterate.proposal[j]
        trace[0, 0], trace[0, 1] = evaluate_objective(problem, working, strength, iterate)
        if trace[0, 0] <= history.objectives[latest] + ROUNDING:
            break
    steps = minimise(problem, working, strength, tolerance, iterate, gram, trace)
    batch.objectives[k], batch.residuals[k] = trace[steps, 0], trace[steps, 1]
    record(history, working, iterate, log_lambda, trace[steps, 0])
    return steps


@slow_kernel_no_nrt
def solve_batch(
    problem: Problem,
    working: Indices,
    batch: Batch,
    done: int,
    iterate: Iterate,
    gram: Gram,
    history: History,
    screen: Screen | None,
) -> tuple[int, int, int]:
    """Solve the batch from point `done`, on `working` unless there is a screen.

    Returns the points done, the steps that the last one took, and the size of the last working set. It stops early
    if `gram` has no room for that set.
    """
    steps, l1s = 0, batch.strengths[:, 0]
    while done < len(l1s):
        passed = size = min(CHECK_EVERY, len(l1s) - done)
        if screen is not None:
            working = screen.order[: choose_working_set(screen, problem.penalty, history, gram, l1s[done + size - 1])]
        if problem.solver < DUAL and len(working) > len(gram.members):
            break
        for k in range(size):
            steps = _solve_point(problem, working, batch, done + k, iterate, gram, history)
            if screen is not None:
                assign(screen.grad_etas[k], 1.0, iterate.grad_eta)
        if screen is not None:
            points = slice(done, done + size)
            tolerances, residuals = batch.tolerances[points], batch.residuals[points]
            passed = check_kkt(screen, working, problem.Z, problem.penalty, l1s[points], tolerances, residuals, history)
        history.recorded[0] -= size - passed
        for k in range(passed):
            solution = history.solutions[row_of(history, passed - 1 - k)]
            for j in working:
                if solution[j] != 0:
                    batch.values[done + k, j], batch.used[j] = solution[j], True
        done += passed
    return done, steps, len(working)
