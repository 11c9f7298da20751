"""Pathwise optimisation: the points of a grid are solved in turn, each from a warm start.

On large data, several points are solved on a working set of features, and then checked on all the others. A point that
fails the check is solved again on a larger set.
"""

import math
from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.kernels.compiler import inline_always, jitable_no_nrt, kernel_no_nrt
from pathwise.solvers.kernels.groups import inner, spread_column_norms, spread_norms
from pathwise.solvers.kernels.newton import ROUNDING, evaluate_objective, gram_step, minimise
from pathwise.solvers.kernels.state import DUAL, GROUP, MEMBERS, Gram, Iterate, Penalty, Problem, Strength
from pathwise.solvers.kernels.vectors import assign, clear, multiply

CHECK_EVERY = 8  # points solved on a working set between checks of the other features
_EXTRAPOLATED = 4  # past solutions that a warm start is extrapolated from
_HISTORY = CHECK_EVERY + _EXTRAPOLATED
_NEAR = 0.9  # a feature whose |gradient| is expected to pass this share of its threshold joins the working set


class History(NamedTuple):
    """The latest solutions, in circular buffers. Number 0 is the path's start, and `recorded[0] - 1` the latest."""

    solutions: Floats
    gradients: Floats
    log_lambdas: Floats  # λ itself for the Gaussian lasso, whose path is linear in it; NaN forbids extrapolation
    objectives: Floats
    recorded: Indices

    @classmethod
    def starting(cls, beta: Floats) -> "History":
        solutions, gradients = np.zeros((2, _HISTORY, len(beta)))
        solutions[0] = beta
        return cls(solutions, gradients, np.full(_HISTORY, np.nan), np.full(_HISTORY, np.inf), np.ones(1, np.intp))


@jitable_no_nrt
def _row(history: History, steps: int) -> int:
    """The buffers' row for the solution that many steps before the latest."""
    return int((history.recorded[0] - 1 - steps) % _HISTORY)


@jitable_no_nrt
def record(history: History, working: Indices, iterate: Iterate, log_lambda: float, objective: float) -> None:
    slot = _row(history, -1)
    solution, gradient = history.solutions[slot], history.gradients[slot]
    clear(solution)
    for j in working:
        solution[j], gradient[j] = iterate.beta[j], iterate.gradient[j]
    history.log_lambdas[slot], history.objectives[slot] = log_lambda, objective
    history.recorded[0] += 1


@jitable_no_nrt
def extrapolate(
    history: History, log_lambda: float, most: int, working: Indices, penalty: Penalty, iterate: Iterate
) -> None:
    """A warm start: coefficients and gradient at `log_lambda`, by Lagrange's polynomial through up to `most` solutions.

    `iterate.proposal` gets the same coefficients, with zero for each penalised one that differs in sign from the latest
    solution, and for each group that points away from it.
    """
    nodes, latest, order, agreement = history.log_lambdas, history.solutions[_row(history, 0)], 1, 0.0
    ahead = abs(log_lambda - nodes[_row(history, 0)])
    while order < most and ahead < 2.5 * abs(nodes[_row(history, order - 1)] - nodes[_row(history, order)]):
        order += 1
    for j in working:
        iterate.beta[j] = iterate.gradient[j] = 0.0
    for k in range(order):
        weight, solution, gradient = 1.0, history.solutions[_row(history, k)], history.gradients[_row(history, k)]
        for m in range(order):
            if m != k:
                weight *= (log_lambda - nodes[_row(history, m)]) / (nodes[_row(history, k)] - nodes[_row(history, m)])
        for j in working:
            iterate.beta[j] += weight * solution[j]
            iterate.gradient[j] += weight * gradient[j]
    for j in working:
        if not len(penalty.group_sizes):
            agreement = iterate.beta[j] * latest[j]
        elif penalty.group_sizes[j]:
            agreement = inner(iterate.beta, latest, j, j + penalty.group_sizes[j])
        iterate.proposal[j] = 0.0 if penalty.factors[j] and agreement <= 0 else iterate.beta[j]


class Screen(NamedTuple):
    """What is needed to predict the working set. Empty when every point is solved on the same features.

    Like the strong rules (Tibshirani and others, 2012) it is a guess, so the KKT conditions are then checked on all the
    other features. A feature's threshold is λ times its factor, and in a group its |gradient| is the group's norm.
    """

    gradient: Floats  # at the latest point that passed the check
    trend: Floats  # its change per unit of λ
    l1: Floats  # an array of one: that point's λ
    priority: Floats  # each feature's largest |gradient| / threshold, as seen in a failed check or expected next
    order: Indices  # the working set, then the other features
    grad_etas: Floats  # the points to check, by rows
    gradients: Floats  # features by the points to check
    norms: Floats  # of those gradients, by group; the same array if there are no groups
    expected: Floats  # scratch, by feature

    @classmethod
    def starting(cls, gradient: Floats, l1: float, rows: int, grouped: bool) -> "Screen":
        p = len(gradient)
        gradients = np.empty((p, CHECK_EVERY))
        return cls(
            gradient=gradient.copy(),
            trend=np.zeros(p),
            l1=np.array([l1]),
            priority=np.zeros(p),
            order=np.empty(p, np.intp),
            grad_etas=np.zeros((CHECK_EVERY, rows)),
            gradients=gradients,
            norms=np.empty_like(gradients) if grouped else gradients,
            expected=np.empty(p),
        )


@jitable_no_nrt
def _count_above(values: Floats, cutoff: float) -> int:
    count = 0
    for j in range(len(values)):
        count += values[j] > cutoff
    return count


@jitable_no_nrt
def choose_working_set(screen: Screen, penalty: Penalty, history: History, gram: Gram, l1: float) -> int:
    """Put the working set first in `screen.order`, and return its size.

    It holds the recent supports, and the features whose gradient, extrapolated linearly to λ = `l1`, is nearest to
    their threshold.
    """
    priority, expected, factors, sizes = screen.priority, screen.expected, penalty.factors, penalty.group_sizes
    ahead = l1 - screen.l1[0]
    for j in range(len(priority)):
        expected[j] = abs(screen.gradient[j] + screen.trend[j] * ahead)
    spread_norms(sizes, expected)
    for j in range(len(priority)):
        priority[j] = max(priority[j], expected[j] / (l1 * factors[j])) if factors[j] else np.inf
    for steps in range(_EXTRAPOLATED):
        solution = history.solutions[_row(history, steps)]
        for j in range(len(priority)):
            priority[j] = np.inf if solution[j] else priority[j]
    for j in gram.members[: gram.counts[MEMBERS]]:
        priority[j] = np.inf
    for j in range(len(sizes)):  # a group joins whole
        for k in range(j + 1, j + sizes[j]):
            priority[j] = max(priority[j], priority[k])
        for k in range(j + 1, j + sizes[j]):
            priority[k] = priority[j]
    cutoff, certain = _NEAR, _count_above(priority, 1e300)
    while _count_above(priority, cutoff) > certain + max(64, 2 * certain):
        cutoff *= 1.05
    size, inside = _count_above(priority, cutoff), 0
    for j in range(len(priority)):
        screen.order[inside if priority[j] > cutoff else size + j - inside] = j
        inside += priority[j] > cutoff
    return size


@jitable_no_nrt
def check_kkt(
    screen: Screen,
    working: Indices,
    Z: Floats,
    penalty: Penalty,
    l1s: Floats,
    tolerances: Floats,
    residuals: Floats,
    history: History,
) -> int:
    """How many of the latest points meet |gradient| <= threshold outside the working set. Raises `residuals` to match.

    One matrix product checks them all, for little more than the memory traffic of checking one.
    """
    size, gradients, priority, others = len(l1s), screen.gradients, screen.priority, screen.order[len(working) :]
    multiply(Z, others, screen.grad_etas, gradients)
    for k in range(size):
        known = history.gradients[_row(history, size - 1 - k)]
        for j in working:
            gradients[j, k] = known[j]
    norms = screen.norms
    spread_column_norms(penalty.group_sizes, gradients, norms)
    clear(priority)
    passed, violator, lowest = size, 0, l1s[0]
    for k in range(size):
        lowest = min(lowest, l1s[k])
    for j in others:
        beyond, factor = False, penalty.factors[j]
        for k in range(CHECK_EVERY):
            beyond |= abs(norms[j, k]) > lowest * factor
        for k in range(size if beyond else 0):
            excess = abs(norms[j, k]) - l1s[k] * factor
            priority[j] = max(priority[j], 1 + excess / (l1s[k] * factor) if excess > 0 else 0.0)
            if excess > max(residuals[k], tolerances[k]) and k <= passed:
                passed, violator = k, j
            residuals[k] = max(residuals[k], excess)
    if passed < size:
        priority[violator] = np.inf
    if passed == 0:  # the working set may then only grow, so that the first point passes in the end
        for j in working:
            priority[j] = np.inf
        return 0
    for k in range(max(passed - _EXTRAPOLATED, 0), passed):
        known = history.gradients[_row(history, size - 1 - k)]
        for j in range(len(Z)):
            known[j] = gradients[j, k]
    before, l1 = l1s[0] if passed > 1 else screen.l1[0], l1s[passed - 1]
    per_l1 = 1 / (l1 - before) if l1 < before else 0.0
    for j in range(len(Z)):
        screen.trend[j] = (gradients[j, passed - 1] - (gradients[j, 0] if passed > 1 else screen.gradient[j])) * per_l1
        screen.gradient[j] = gradients[j, passed - 1]
    screen.l1[0] = l1
    return passed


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


@inline_always
def _solve_point(
    problem: Problem, working: Indices, batch: Batch, k: int, iterate: Iterate, gram: Gram, history: History
) -> int:
    """Solve point k from a warm start, and record it. Returns the Newton steps taken."""
    strength = Strength(batch.strengths[k, 0], batch.strengths[k, 1], batch.strengths[k, 2])
    trace, tolerance, log_lambda = batch.trace, batch.tolerances[k], batch.log_lambdas[k]
    latest = _row(history, 0)
    # Without a kept Hessian, a step costs more the further it has to go, and a cubic overshoots where groups enter.
    iterative = problem.solver == GROUP and gram.counts[MEMBERS] == 0
    extrapolate(history, log_lambda, _EXTRAPOLATED - iterative, working, problem.penalty, iterate)
    if problem.solver <= GROUP and not iterative and math.isfinite(log_lambda + history.log_lambdas[latest]):
        # The extrapolated gradient is still nearly that of the extrapolated coefficients, even where a feature enters
        # or leaves. A step from that pair finds the new support without a pass over the data.
        gram_step(problem, working, strength, tolerance, iterate, gram, False)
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


@kernel_no_nrt
def solve_batch(
    problem: Problem,
    working: Indices,
    batch: Batch,
    done: int,
    iterate: Iterate,
    gram: Gram,
    history: History,
    screen: Screen,
) -> tuple[int, int, int]:
    """Solve the batch from point `done`, on `working` unless there is a screen.

    Returns the points done, the steps that the last one took, and the size of the last working set. It stops early
    if `gram` has no room for that set.
    """
    steps, l1s, screened = 0, batch.strengths[:, 0], len(screen.order) > 0
    while done < len(l1s):
        passed = size = min(CHECK_EVERY, len(l1s) - done)
        if screened:
            chosen = choose_working_set(screen, problem.penalty, history, gram, l1s[done + size - 1])
            working = screen.order[:chosen]
        if problem.solver < DUAL and len(working) > len(gram.members):
            break
        for k in range(size):
            steps = _solve_point(problem, working, batch, done + k, iterate, gram, history)
            assign(screen.grad_etas[k], 1.0, iterate.grad_eta)
        if screened:
            points = slice(done, done + size)
            tolerances, residuals = batch.tolerances[points], batch.residuals[points]
            passed = check_kkt(screen, working, problem.Z, problem.penalty, l1s[points], tolerances, residuals, history)
        history.recorded[0] -= size - passed
        for k in range(passed):
            solution = history.solutions[_row(history, passed - 1 - k)]
            for j in working:
                if solution[j] != 0:
                    batch.values[done + k, j], batch.used[j] = solution[j], True
        done += passed
    return done, steps, len(working)
