"""Cox's negative partial log-likelihood, in O(n) on rows sorted by falling time.

With r = exp(η), a set T of d tied events whose risk set is S adds

    Σ_{k < d} log(Σ_S r - (k/d) Σ_T r) - Σ_T η

to n L. That is Efron's (1977) approximation; Breslow's (1974) drops the k/d term. Below, a group is a set of tied
events or a run of censored rows.

The Hessian is a sum of covariances over nested risk sets. Welford's (1962) update writes each of them as a sum of
squared deviations from a running mean, and all share the same deviations. That gives a square root of the Hessian with
one row per observation: a row's deviation from the mean of its group so far or, for the group's first row, the group's
deviation from the mean of all earlier groups.
"""

import math

import numpy as np

from pathwise.arrays import Floats
from pathwise.solvers.kernels.compiler import jitable, jitable_no_nrt
from pathwise.solvers.kernels.state import COX_EFRON, HessianRoot, Loss
from pathwise.solvers.kernels.vectors import exp_neg


@jitable
def _risks(loss: Loss, eta: Floats, risk: Floats) -> tuple[Floats, float]:
    """Fill `risk` with exp(eta) relative to the largest in the row's risk set, so that no set overflows or vanishes.

    Returns three numbers per group: the summed risk of all earlier rows, that of its own rows, and the factor that
    rescales the previous group's sums to this one's largest η. Also returns -Σ η over the events, on that scale.
    """
    tie_bounds, y = loss.tie_bounds, loss.y
    sums = np.empty((len(tie_bounds) - 1, 3))
    largest, value = eta[0], 0.0
    for g in range(len(sums)):
        before = largest
        for i in range(tie_bounds[g], tie_bounds[g + 1]):
            largest = max(largest, eta[i])
        sums[g, 2] = 1.0 if largest == before else math.exp(before - largest)
        for i in range(tie_bounds[g], tie_bounds[g + 1]):
            risk[i] = largest - eta[i]
    for i in range(len(risk)):
        value += y[i] * risk[i]
        risk[i] = exp_neg(risk[i])
    total = 0.0
    for g in range(len(sums)):
        own = 0.0
        for i in range(tie_bounds[g], tie_bounds[g + 1]):
            own += risk[i]
        sums[g, 0], sums[g, 1] = total * sums[g, 2], own
        total = sums[g, 0] + own
    return sums, value


@jitable
def partial_likelihood(loss: Loss, eta: Floats, grad_eta: Floats, root: HessianRoot, with_root: bool) -> float:
    """The loss. Fills `grad_eta` with (r * cumulative hazard - y) / n and, if asked, `root`."""
    tie_bounds, y, per_row = loss.tie_bounds, loss.y, 1 / len(eta)
    sums, value = _risks(loss, eta, grad_eta)
    hazard, product = 0.0, 1.0  # of the later groups' events, whose risk sets hold this whole group
    for g in range(len(sums) - 1, -1, -1):
        first, stop, earlier, own = tie_bounds[g], tie_bounds[g + 1], sums[g, 0], sums[g, 1]
        events = stop - first if y[first] else 0
        efron_share = 1 / (stop - first) if loss.kind == COX_EFRON else 0.0
        exposure, between = hazard, hazard / (earlier + own)
        for event in range(events):
            remaining = 1 - event * efron_share
            inverse = 1 / (earlier + remaining * own)
            hazard += inverse
            exposure += remaining * inverse
            between += remaining * inverse * inverse
            product *= inverse  # one logarithm serves many events
            if not 1e-200 < product < 1e200:
                value, product = value - math.log(product), 1.0
        if with_root:
            root.share[first] = own / (earlier + own)
            root.scale[first] = math.sqrt(between * earlier * own * per_row)
            so_far = grad_eta[first]
            for i in range(first + 1, stop):
                root.share[i] = grad_eta[i] / (so_far + grad_eta[i])
                root.scale[i] = math.sqrt(exposure * so_far * root.share[i] * per_row)
                so_far += grad_eta[i]
        for i in range(first, stop):
            grad_eta[i] = (grad_eta[i] * exposure - y[i]) * per_row
        hazard *= sums[g, 2]
    return (value - math.log(product)) * per_row


@jitable_no_nrt
def deviations(root: HessianRoot, v: Floats, out: Floats) -> None:
    """out = R v."""
    scale, share, tie_bounds = root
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
    scale, share, tie_bounds = root
    overall = 0.0
    for g in range(len(tie_bounds) - 2, -1, -1):
        first = tie_bounds[g]
        mean = scale[first] * u[first] + share[first] * overall
        overall -= mean
        for i in range(tie_bounds[g + 1] - 1, first, -1):
            out[i] = scale[i] * u[i] + share[i] * mean
            mean -= out[i]
        out[first] = mean
