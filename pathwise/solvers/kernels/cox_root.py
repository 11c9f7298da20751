"""A square root of the Hessian of Cox's loss, in O(n), where there are no entry times.

The Hessian is then a sum of covariances over nested risk sets. Welford's (1962) update writes each of them as a sum of
squared deviations from a running mean, and all share the same deviations. That gives a square root of the Hessian with
one row per observation: a row's deviation from the mean of its group so far or, for the group's first row, the group's
deviation from the mean of all earlier groups in its stratum. A group is a set of tied events or a run of censored rows.
"""

import math

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.kernels.compiler import jitable, jitable_no_nrt
from pathwise.solvers.kernels.state import MEAN_WEIGHT, REMAINING, STRATUM_ROW, HessianRoot, Loss
from pathwise.solvers.kernels.vectors import exp_neg

_LEAST_RISK = 1e-305  # so that no share is 0 / 0


@jitable
def _risks(loss: Loss, eta: Floats, risk: Floats) -> Floats:
    """Fill `risk` with w exp(η) relative to the largest η in the row's risk set, so that no set overflows or vanishes.

    Returns three numbers per group: the summed risk of all earlier rows, that of its own rows, and the factor that
    rescales the previous group's sums to this one's largest η, which is 0 where a stratum begins.
    """
    tie_bounds, stratum_rows = loss.tie_bounds, loss.risk_sets.events[STRATUM_ROW]
    sums = np.empty((len(tie_bounds) - 1, 3))
    largest, events = -np.inf, 0
    for g in range(len(sums)):
        first, stop = tie_bounds[g], tie_bounds[g + 1]
        if events < len(stratum_rows) and stratum_rows[events] == first:
            largest = -np.inf
        before = largest
        for i in range(first, stop):
            largest = max(largest, eta[i])
        sums[g, 2] = 1.0 if largest == before else math.exp(before - largest)
        for i in range(first, stop):
            risk[i] = largest - eta[i]
        events += stop - first if loss.y[first] else 0
    for i in range(len(risk)):
        risk[i] = max(loss.weights[i] * exp_neg(risk[i]), _LEAST_RISK)
    total = 0.0
    for g in range(len(sums)):
        own = 0.0
        for i in range(tie_bounds[g], tie_bounds[g + 1]):
            own += risk[i]
        sums[g, 0], sums[g, 1] = total * sums[g, 2], own
        total = sums[g, 0] + own
    return sums


@jitable
def fill_nested_root(loss: Loss, eta: Floats, root: HessianRoot) -> None:
    tie_bounds, terms, per_row, risk = loss.tie_bounds, loss.risk_sets.terms, 1 / len(eta), np.empty(len(eta))
    sums, event = _risks(loss, eta, risk), terms.shape[1]
    hazard = 0.0  # of the later groups' events, whose risk sets hold this whole group
    for g in range(len(sums) - 1, -1, -1):
        first, stop, earlier, own = tie_bounds[g], tie_bounds[g + 1], sums[g, 0], sums[g, 1]
        exposure, between = hazard, hazard / (earlier + own)
        for _ in range(stop - first if loss.y[first] else 0):
            event -= 1
            remaining = terms[REMAINING, event]
            inverse = 1 / (earlier + remaining * own)
            rise = terms[MEAN_WEIGHT, event] * inverse
            hazard += rise
            exposure += remaining * rise
            between += remaining * rise * inverse
        root.share[first] = own / (earlier + own)
        root.scale[first] = math.sqrt(between * earlier * own * per_row)
        so_far = risk[first]
        for i in range(first + 1, stop):
            root.share[i] = risk[i] / (so_far + risk[i])
            root.scale[i] = math.sqrt(exposure * so_far * root.share[i] * per_row)
            so_far += risk[i]
        hazard *= sums[g, 2]


@jitable_no_nrt
def deviations(root: HessianRoot, v: Floats, out: Floats) -> None:
    """out = R v."""
    scale, share, tie_bounds, _ = root
    overall = 0.0
    for g in range(len(tie_bounds) - 1):
        first = tie_bounds[g]
        mean = v[first]
        for i in range(first + 1, tie_bounds[g + 1]):
            out[i] = scale[i] * (v[i] - mean)
            mean += share[i] * (v[i] - mean)
        out[first] = scale[first] * (mean - overall)
        overall += share[first] * (mean - overall)


@jitable_no_nrt
def deviations_transposed(root: HessianRoot, u: Floats, out: Floats) -> None:
    """out = Rᵀ u: the steps of `deviations` in reverse."""
    scale, share, tie_bounds, _ = root
    overall = 0.0
    for g in range(len(tie_bounds) - 2, -1, -1):
        first = tie_bounds[g]
        mean = scale[first] * u[first] + share[first] * overall
        overall -= mean
        for i in range(tie_bounds[g + 1] - 1, first, -1):
            out[i] = scale[i] * u[i] + share[i] * mean
            mean -= out[i]
        out[first] = mean
