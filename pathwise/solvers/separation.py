"""Separation: whether the likelihood increases without end along some direction (Albert and Anderson, 1984).

A direction b separates if C b >= 0 and C b ≠ 0, where a row of C is (2y - 1) z for classes, and an event's z less that
of a row at risk for Cox. A linear programme decides it.
"""

import numpy as np
from scipy.optimize import linprog

from pathwise.arrays import Floats, Indices, Mask
from pathwise.solvers.kernels.losses import information, losses_and_gradients, whitened_products
from pathwise.solvers.kernels.state import DEPARTED, RANK, TIE_ROW, HessianRoot, Loss

_MARGIN = 1e-7
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def separating_rows(Z: Floats, loss: Loss, beta: Floats) -> Indices:
    """The rows of Z (independent, with unit SD) that separate the outcome, given Newton's last iterate; often none."""
    found = np.zeros(len(Z), bool)
    if _proves_optimum(Z, loss, beta):
        return np.flatnonzero(found)
    contrasts = _contrasts(Z, loss)
    costs = np.where(np.ptp(Z, axis=1) > 0, 1.0, 0.0)  # the intercept is free
    if (contrasts @ beta > _MARGIN * np.abs(beta).sum()).all():
        # The iterate is itself a strict solution of the programme.
        alone = _separate_alone(Z, loss.y == 1) if loss.is_binary else found
        return np.flatnonzero(alone if alone.any() else costs)
    # A sparse direction names few columns. Rows that it separates are set aside, in case another separates more.
    while len(contrasts):
        both = np.hstack([contrasts, -contrasts])
        answer = linprog(
            -both.sum(axis=0),
            A_ub=np.vstack([-both, np.tile(costs, 2)]),
            b_ub=np.append(np.zeros(len(both)), 1.0),
            bounds=(0, 1e6),
            options=_LP_OPTIONS,
        )
        if answer.x is None or not (apart := both @ answer.x > _MARGIN).any():
            break
        found |= np.abs(answer.x[: len(Z)] - answer.x[len(Z) :]) * costs > 1e-9
        contrasts = contrasts[~apart]
        if loss.is_binary and len(np.unique(np.sign(contrasts[:, costs == 0]))) < 2:
            break  # one class is left, which the intercept alone would seem to separate
    return np.flatnonzero(found)


def _separate_alone(Z: Floats, cases: Mask) -> Mask:
    ones, zeros = Z[:, cases], Z[:, ~cases]
    return np.asarray((ones.min(axis=1) > zeros.max(axis=1)) | (ones.max(axis=1) < zeros.min(axis=1)))


def _proves_optimum(Z: Floats, loss: Loss, beta: Floats) -> bool:
    """Whether one more step yields a solution of the programme's dual, which spares solving it.

    The residuals after that step, to first order, are orthogonal to every column. If the step is short they keep their
    signs, and then no direction can separate (Stiemke's lemma). For classes the step weighs each row by |dL/dη|, so
    that a change of less than 1 in η keeps its residual's sign, whatever the loss.
    """
    eta = beta @ Z
    grad_eta = losses_and_gradients(loss, eta[None])[1][0]
    if loss.is_binary:
        scale = np.sqrt(np.abs(grad_eta))
        H = whitened_products(Z, HessianRoot(scale, scale, loss.tie_bounds, np.empty((0, 0))))
    else:
        H = information(Z, loss, eta)
    curvatures, axes = np.linalg.eigh(H)
    if curvatures[0] < 1e-10 * max(curvatures[-1], 1.0):
        return False
    gradient = Z @ grad_eta
    return bool(np.abs(axes @ (gradient @ axes / curvatures) @ Z).max() < 0.25)


def _contrasts(Z: Floats, loss: Loss) -> Floats:
    """One row for each inequality that a separating direction must satisfy."""
    if loss.is_binary:
        return np.asarray((Z * (2 * loss.y - 1)).T)
    # Every event must have the largest η in its risk set. It is enough that tied events equal the first of them, their
    # leader, and that each other row is at most those leaders, in its time at risk, that imply all the rest.
    events, departures, rows = loss.risk_sets.events, loss.risk_sets.departures, np.arange(len(loss.y))
    leaders, firsts = np.unique(events[TIE_ROW], return_index=True)
    following = np.searchsorted(leaders, rows, side="right")
    tied = (loss.y == 1) & ~np.isin(rows, leaders)
    level = Z[:, leaders[following[tied] - 1]] - Z[:, tied]
    # A row is at risk of the leaders following:reach. Equal to their leader, tied events extend its reach.
    reach = np.searchsorted(events[DEPARTED, firsts], departures[RANK] if departures.size else rows, side="right")
    np.maximum.at(reach, leaders[following[tied] - 1], reach[tied])
    unimplied = _first_unimplied(reach[leaders])
    led, leader, orderings = rows[~tied], following[~tied], []
    while (at_risk := leader < reach[led]).any():
        led, leader = led[at_risk], leader[at_risk]
        orderings.append(Z[:, leaders[leader]] - Z[:, led])
        leader = unimplied[leader]
    return np.hstack([*orderings, level, -level]).T


def _first_unimplied(reach: Indices) -> Indices:
    """For each leader, the first later one whose η need not be as large. Without entry times, the next stratum's."""
    unimplied = reach.tolist()
    for leader in reversed(range(len(reach))):
        other = leader + 1
        while other < unimplied[leader]:
            other = unimplied[other]
        unimplied[leader] = other
    return np.array(unimplied, np.intp)
