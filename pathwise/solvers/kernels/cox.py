"""The negative partial log-likelihood, in O(n) on sorted rows.

Its Hessian is a sum of covariances over nested risk sets. Welford's update writes each of them as a sum of squared
deviations from a running mean, and all share the same deviations. That gives a square root of the Hessian with one
row per observation: a row's deviation from the mean of its group so far or, in the group's first place, the group's
deviation from the mean of all earlier groups.
"""

import math

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.kernels.compiler import loop, part
from pathwise.solvers.kernels.state import COX_EFRON, Loss, Root
from pathwise.solvers.kernels.vectors import decay


@part
def _risks(loss: Loss, eta: Floats, risk: Floats) -> tuple[Floats, float]:
    """Fill `risk` with exp(eta) relative to the largest in the row's risk set, so that no set overflows or vanishes.

    Returns per group the risk of all earlier rows, its own, and the change of unit since the group before; and the
    events' part of the loss.
    """
    groups, y = loss.groups, loss.y
    sums = np.empty((len(groups) - 1, 3))
    top, value = eta[0], 0.0
    for g in range(len(sums)):
        before = top
        for i in range(groups[g], groups[g + 1]):
            top = max(top, eta[i])
        sums[g, 2] = 1.0 if top == before else math.exp(before - top)
        for i in range(groups[g], groups[g + 1]):
            risk[i] = top - eta[i]
    for i in range(len(risk)):
        value += y[i] * risk[i]
        risk[i] = decay(risk[i])
    total = 0.0
    for g in range(len(sums)):
        own = 0.0
        for i in range(groups[g], groups[g + 1]):
            own += risk[i]
        sums[g, 0], sums[g, 1] = total * sums[g, 2], own
        total = sums[g, 0] + own
    return sums, value


@part
def partial_likelihood(loss: Loss, eta: Floats, slope: Floats, root: Root, with_root: bool) -> float:
    """The loss; fills `slope` and, if asked, `root`."""
    groups, y, per_row = loss.groups, loss.y, 1 / len(eta)
    sums, value = _risks(loss, eta, slope)
    hazard, product = 0.0, 1.0  # of the later groups' events, whose risk sets hold this whole group
    for g in range(len(sums) - 1, -1, -1):
        first, stop, earlier, own = groups[g], groups[g + 1], sums[g, 0], sums[g, 1]
        events = stop - first if y[first] else 0
        leaving = 1 / (stop - first) if loss.kind == COX_EFRON else 0.0
        exposure, between = hazard, hazard / (earlier + own)
        for event in range(events):
            present = 1 - event * leaving
            inverse = 1 / (earlier + present * own)
            hazard += inverse
            exposure += present * inverse
            between += present * inverse * inverse
            product *= inverse  # one logarithm serves many events
            if not 1e-200 < product < 1e200:
                value, product = value - math.log(product), 1.0
        if with_root:
            root.share[first] = own / (earlier + own)
            root.scale[first] = math.sqrt(between * earlier * own * per_row)
            so_far = slope[first]
            for i in range(first + 1, stop):
                root.share[i] = slope[i] / (so_far + slope[i])
                root.scale[i] = math.sqrt(exposure * so_far * root.share[i] * per_row)
                so_far += slope[i]
        for i in range(first, stop):
            slope[i] = (slope[i] * exposure - y[i]) * per_row
        hazard *= sums[g, 2]
    return (value - math.log(product)) * per_row


@loop
def deviations(root: Root, v: Floats, out: Floats) -> None:
    """out = R v."""
    scale, share, groups = root
    overall = 0.0
    for g in range(len(groups) - 1):
        first = groups[g]
        mean = v[first]
        for i in range(first + 1, groups[g + 1]):
            out[i] = scale[i] * (v[i] - mean)
            mean += share[i] * (v[i] - mean)
        out[first] = scale[first] * (mean - overall)
        overall += share[first] * (mean - overall)


@loop
def deviations_transposed(root: Root, u: Floats, out: Floats) -> None:
    """out = Rᵀ u: the steps of `deviations` in reverse."""
    scale, share, groups = root
    overall = 0.0
    for g in range(len(groups) - 2, -1, -1):
        first = groups[g]
        mean = scale[first] * u[first] + share[first] * overall
        overall -= mean
        for i in range(groups[g + 1] - 1, first, -1):
            out[i] = scale[i] * u[i] + share[i] * mean
            mean -= out[i]
        out[first] = mean
