"""The latest solutions of a path, and the warm starts that are extrapolated from them."""

from typing import NamedTuple

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable_no_nrt
from pathwise.solvers.kernels.groups import inner
from pathwise.solvers.kernels.state import Iterate, Penalty
from pathwise.solvers.kernels.vectors import clear

CHECK_EVERY = 8  # points solved on a working set between checks of the other features
EXTRAPOLATED = 4  # past solutions that a warm start is extrapolated from
_HISTORY = CHECK_EVERY + EXTRAPOLATED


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
def row_of(history: History, steps: int) -> int:
    """The buffers' row for the solution that many steps before the latest."""
    return int((history.recorded[0] - 1 - steps) % _HISTORY)


@jitable_no_nrt
def record(history: History, working: Indices, iterate: Iterate, log_lambda: float, objective: float) -> None:
    slot = row_of(history, -1)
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
    nodes, latest, order, agreement = history.log_lambdas, history.solutions[row_of(history, 0)], 1, 0.0
    ahead = abs(log_lambda - nodes[row_of(history, 0)])
    while order < most and ahead < 2.5 * abs(nodes[row_of(history, order - 1)] - nodes[row_of(history, order)]):
        order += 1
    for j in working:
        iterate.beta[j] = iterate.gradient[j] = 0.0
    for k in range(order):
        weight, solution, gradient = 1.0, history.solutions[row_of(history, k)], history.gradients[row_of(history, k)]
        for m in range(order):
            if m != k:
                other = nodes[row_of(history, m)]
                weight *= (log_lambda - other) / (nodes[row_of(history, k)] - other)
        for j in working:
            iterate.beta[j] += weight * solution[j]
            iterate.gradient[j] += weight * gradient[j]
    for j in working:
        if not len(penalty.group_sizes):
            agreement = iterate.beta[j] * latest[j]
        elif penalty.group_sizes[j]:
            agreement = inner(iterate.beta, latest, j, j + penalty.group_sizes[j])
        iterate.proposal[j] = 0.0 if penalty.factors[j] and agreement <= 0 else iterate.beta[j]
