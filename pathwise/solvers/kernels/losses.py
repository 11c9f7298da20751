"""Each loss's value and gradient, and products with its Hessian through a square root of it."""

import math

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.solvers.kernels.compiler import jitable, jitable_forceinline, jitable_no_nrt, kernel, variant
from pathwise.solvers.kernels.cox import hessian_products, partial_likelihood, products_and_means
from pathwise.solvers.kernels.cox_root import deviations, deviations_transposed, fill_nested_root
from pathwise.solvers.kernels.linalg import factor
from pathwise.solvers.kernels.links import fisher_weight, row_curvature, row_loss
from pathwise.solvers.kernels.state import GAUSSIAN, LOGISTIC, CoxLoss, FirthLoss, HessianRoot, Iterate, Loss
from pathwise.solvers.kernels.vectors import (
    add,
    add_row_products,
    assign,
    clear,
    combine,
    correlate,
    dot,
    exp_neg,
    fill_symmetric,
    log,
)

_HESSIAN_ROWS = 576  # observations whitened at a time: they stay in cache, and no second matrix is made
_PRODUCT_ROWS = 1000  # a product of this many factors of at most 2 is finite
_PASS_ROWS = 4 * _PRODUCT_ROWS  # rows whose columns stay in cache, yet are long enough to stream
_DAMPING = 1e-10  # under entry times the Hessian is a difference, and rounding must not make it indefinite


@jitable
def new_root(rows: int, tie_bounds: Indices) -> HessianRoot:
    return HessianRoot(np.empty(rows), np.empty(rows), tie_bounds, np.empty((0, 0)))


@jitable_no_nrt
def whiten(root: HessianRoot, v: Floats, start: int, out: Floats) -> None:
    """out = (R v)[start:], over the length of `out`. For Cox, `start` must be 0."""
    if len(root.triangle):
        clear(out)
        for i in range(len(out)):
            add(out[: i + 1], v[i], root.triangle[i])
    elif len(root.tie_bounds):
        deviations(root, v, out)
    else:
        scale, v = root.scale[start:], v[start:]
        for i in range(len(out)):
            out[i] = scale[i] * v[i]


@jitable_no_nrt
def whiten_transposed(root: HessianRoot, u: Floats, out: Floats) -> None:
    """out = Rᵀ u."""
    if len(root.triangle):
        for i in range(len(out)):
            out[i] = dot(u[: i + 1], root.triangle[i])
    elif len(root.tie_bounds):
        deviations_transposed(root, u, out)
    else:
        whiten(root, u, 0, out)


@jitable_no_nrt
def _products_by_block(Z: Floats, features: Indices, root: HessianRoot, block: Floats, H: Floats) -> None:
    """They are as precise as `block`, which has room for some rows of each feature's column of A."""
    size, n = len(features), Z.shape[1]
    for a in range(size):
        clear(H[a, : a + 1])
    for start in range(0, n, block.shape[1]):
        width = min(block.shape[1], n - start)
        for a in range(size):
            whiten(root, Z[features[a]], start, block[a, :width])
        add_row_products(block, width, H)
    for a in range(size):
        for b in range(a):
            H[b, a] = H[a, b]


@jitable
def _root_products(Z: Floats, features: Indices, root: HessianRoot, H: Floats) -> None:
    """AᵀA among `features`, in the top left corner of H."""
    rows = Z.shape[1] if len(root.tie_bounds) else min(Z.shape[1], _HESSIAN_ROWS)
    _products_by_block(Z, features, root, np.empty((len(features), rows)), H)


@jitable
def rough_products(Z: Floats, features: Indices, root: HessianRoot, H: Floats) -> None:
    """`_root_products` in single precision, which takes half the time."""
    rows = Z.shape[1] if len(root.tie_bounds) else min(Z.shape[1], 2 * _HESSIAN_ROWS)
    _products_by_block(Z, features, root, np.empty((len(features), rows), np.float32), H)
    for a in range(len(features)):  # or rounding could make it indefinite where features nearly repeat each other
        H[a, a] *= 1 + 1e-6 * math.sqrt(len(features))


@jitable
def _extend_by_root(Z: Floats, features: Indices, root: HessianRoot, known: int, H: Floats) -> None:
    """Four new features share one pass over the others. A single one would do the work of four that way."""
    whitened, weighted = np.empty(Z.shape[1]), np.empty((min(len(features) - known, 4), Z.shape[1]))
    for first in range(known, len(features), 4):
        stop = min(first + 4, len(features))
        for a in range(first, stop):
            whiten(root, Z[features[a]], 0, whitened)
            whiten_transposed(root, whitened, weighted[a - first])
        if stop - first > 1:
            fill_symmetric(weighted[: stop - first], Z, features[:stop], H)
        else:
            for b in range(stop):
                H[first, b] = H[b, first] = dot(weighted[0], Z[features[b]])


@jitable_forceinline
def _fill_by_root(Z: Floats, features: Indices, root: HessianRoot, known: int, H: Floats) -> None:
    if known:
        _extend_by_root(Z, features, root, known, H)
    else:
        _root_products(Z, features, root, H)


@jitable_forceinline
def fill_hessian(loss: Loss, Z: Floats, features: Indices, root: HessianRoot, known: int, H: Floats) -> None:
    """The Hessian among `features`, at the η where `root` was filled, in the top left corner of H.

    The first `known` rows and columns are there already.
    """
    _fill_by_root(Z, features, root, known, H)


@variant(fill_hessian, CoxLoss)
@jitable
def _fill_cox_hessian(loss: Loss, Z: Floats, features: Indices, root: HessianRoot, known: int, H: Floats) -> None:
    if loss.risk_sets.departures.size:
        products = hessian_products(loss.risk_sets, loss.weights, root.scale, Z, features[known:], _DAMPING)[0]
        fill_symmetric(products, Z, features, H)
    else:
        _fill_by_root(Z, features, root, known, H)


@jitable
def usable_root(loss: Loss, root: HessianRoot) -> HessianRoot:
    """A root that `whiten` can apply."""
    return root


@variant(usable_root, CoxLoss)
@jitable
def _usable_cox_root(loss: Loss, root: HessianRoot) -> HessianRoot:
    """Under entry times it is an n by n Cholesky factor, so it suits few rows."""
    if not loss.risk_sets.departures.size:
        return root
    n = len(root.scale)
    rows, triangle, ridge = np.arange(n), np.zeros((n, n)), np.empty(n)
    for i in range(n):
        triangle[i, i], ridge[i] = 1.0, _DAMPING  # the curvature of a row that is never at risk is rounding error
    factor(
        hessian_products(loss.risk_sets, loss.weights, root.scale, triangle, rows, _DAMPING)[0], rows, ridge, triangle
    )
    return HessianRoot(root.scale, root.share, root.tie_bounds, triangle)


@jitable_no_nrt
def _logistic(y: Floats, eta: Floats, per_row: float, grad_eta: Floats) -> float:
    """The sum of log(1 + exp(m)), where m = (1 - 2y) η. Fills `grad_eta` with (expit(η) - y) / n.

    Each term is max(m, 0) + log(1 + exp(-|m|)), which cannot overflow. The logarithms are taken as one, of a product.
    """
    linear, product = 0.0, 1.0
    for i in range(len(eta)):
        sign = 1 - 2 * y[i]
        m = sign * eta[i]
        tail = exp_neg(abs(m))
        linear += max(m, 0.0)
        product *= 1 + tail
        grad_eta[i] = sign * per_row * (1.0 if m > 0 else tail) / (1 + tail)
    return linear + math.log(product)


@jitable_no_nrt
def _weighted_logistic(y: Floats, weights: Floats, eta: Floats, per_row: float, grad_eta: Floats) -> float:
    """`_logistic` where each term has a weight, and so needs a logarithm of its own."""
    total = 0.0
    for i in range(len(eta)):
        sign = 1 - 2 * y[i]
        m = sign * eta[i]
        tail = exp_neg(abs(m))
        total += weights[i] * (max(m, 0.0) + log(1 + tail))
        grad_eta[i] = weights[i] * sign * per_row * (1.0 if m > 0 else tail) / (1 + tail)
    return total


@jitable_no_nrt
def _squared_error(y: Floats, weights: Floats, eta: Floats, per_row: float, grad_eta: Floats) -> float:
    """The sum of w (η - y)²/2. Fills `grad_eta` with w (η - y) / n."""
    total = 0.0
    for i in range(len(eta)):
        total += weights[i] * (eta[i] - y[i]) ** 2
        grad_eta[i] = weights[i] * (eta[i] - y[i]) * per_row
    return total / 2


@jitable_no_nrt
def _loss(loss: Loss, eta: Floats, start: int, stop: int, grad_eta: Floats) -> float:
    """What rows start:stop add to the mean loss. Fills their `grad_eta`."""
    total, per_row = 0.0, 1 / len(eta)
    for first in range(start, stop, _PRODUCT_ROWS):
        rows = slice(first, min(first + _PRODUCT_ROWS, stop))
        if loss.kind == GAUSSIAN:
            total += _squared_error(loss.y[rows], loss.weights[rows], eta[rows], per_row, grad_eta[rows])
        elif loss.kind == LOGISTIC and loss.weighted:
            total += _weighted_logistic(loss.y[rows], loss.weights[rows], eta[rows], per_row, grad_eta[rows])
        elif loss.kind == LOGISTIC:
            total += _logistic(loss.y[rows], eta[rows], per_row, grad_eta[rows])
        else:
            for i in range(rows.start, rows.stop):
                value, derivative, _ = row_loss(loss.kind, loss.y[i], eta[i])
                total += loss.weights[i] * value
                grad_eta[i] = loss.weights[i] * derivative * per_row
    return total * per_row


@variant(_loss, CoxLoss)
@jitable_no_nrt
def _cox_loss(loss: Loss, eta: Floats, start: int, stop: int, grad_eta: Floats) -> float:
    """It takes all rows at once."""
    return partial_likelihood(loss.risk_sets, loss.y, loss.weights, eta, grad_eta)


@jitable_no_nrt
def hessian_root(loss: Loss, eta: Floats, leverage: Floats, root: HessianRoot, expected: bool) -> None:
    """Fill `root` at `eta`: R² is 1/n for the Gaussian loss, and p(1 - p)/n for the logistic.

    Firth's loss multiplies that by 1 + h, as if each row's leverage h were added to it as pseudo-observations. Under
    the other links, R² is the observed second derivative over n or, if asked, its `expected` value. Each is
    multiplied by the row's weight.
    """
    scale, weights, per_row = root.scale, loss.weights, 1 / len(eta)
    if loss.kind == GAUSSIAN:
        for i in range(len(eta)):
            scale[i] = math.sqrt(weights[i] * per_row)
    elif loss.kind == LOGISTIC:
        for i in range(len(eta)):
            tail = exp_neg(min(abs(eta[i]), 45.0))  # capped, since zero curvature would allow an infinite step
            scale[i] = math.sqrt(tail * (1 + leverage[i]) * weights[i] * per_row) / (1 + tail)
    elif expected:
        for i in range(len(eta)):
            scale[i] = math.sqrt(fisher_weight(loss.kind, eta[i])[0] * weights[i] * per_row)
    else:
        for i in range(len(eta)):
            scale[i] = math.sqrt(row_curvature(loss.kind, loss.y[i], eta[i], leverage[i]) * weights[i] * per_row)


@variant(hessian_root, CoxLoss)
@jitable
def _cox_root(loss: Loss, eta: Floats, leverage: Floats, root: HessianRoot, expected: bool) -> None:
    if loss.risk_sets.departures.size:
        assign(root.scale, 1.0, eta)
    else:
        fill_nested_root(loss, eta, root)


@jitable
def _jeffreys(Z: Floats, features: Indices, loss: Loss, iterate: Iterate) -> float:
    """Firth's (1993) penalty as the Jeffreys prior: -log det(H) / 2n, where H = Z diag(w) Zᵀ is the expected
    information.

    Adds its derivative, -h (log w)' / 2n, to `grad_eta`; for the logit that is h (p - 1/2) / n. The leverages h are the
    squared row norms of A after it is orthonormalised by H's Cholesky factor.
    """
    size, n, leverage = len(features), Z.shape[1], iterate.leverage
    root, weights = new_root(n, loss.tie_bounds), loss.weights
    H, L, basis = np.empty((size, size)), np.empty((size, size)), np.empty((size, n))
    clear(leverage)
    hessian_root(loss, iterate.eta, leverage, root, True)
    _root_products(Z, features, root, H)
    factor(H, np.arange(size), np.zeros(size), L)
    value = 0.0
    for a in range(size):
        row = basis[a]
        whiten(root, Z[features[a]], 0, row)
        for b in range(a):
            add(row, -L[a, b], basis[b])
        assign(row, 1 / L[a, a], row)
        for i in range(n):
            leverage[i] += row[i] ** 2
        value -= math.log(L[a, a]) / n
    for i in range(n):
        leverage[i] /= weights[i]
    if loss.kind == LOGISTIC:
        for i in range(n):
            iterate.grad_eta[i] += leverage[i] * (iterate.grad_eta[i] + weights[i] * (loss.y[i] - 0.5) / n)
    else:
        for i in range(n):
            iterate.grad_eta[i] -= weights[i] * leverage[i] * fisher_weight(loss.kind, iterate.eta[i])[1] / (2 * n)
    return value


@jitable_forceinline
def _predict(loss: Loss, Z: Floats, working: Indices, beta: Floats, start: int, eta: Floats) -> None:
    combine(Z, working, beta, start, eta)
    if len(loss.offset):
        add(eta, 1.0, loss.offset[start:])


@jitable_no_nrt
def evaluate(loss: Loss, Z: Floats, working: Indices, iterate: Iterate) -> float:
    """The loss at `iterate.beta`. Updates the iterate's `eta`, `grad_eta` and, on `working`, `gradient`."""
    eta, grad_eta = iterate.eta, iterate.grad_eta
    for j in working:
        iterate.gradient[j] = 0.0
    # Where rows are independent, one pass over a block gives both predictor and gradient.
    value, block = 0.0, len(eta) if len(loss.tie_bounds) else _PASS_ROWS
    last = (len(eta) - 1) // block * block
    iterate.passes[0] += 1
    for covered in range(0, len(eta), block):
        # Passes alternate in direction, so that each begins with the rows that are still in cache.
        start = covered if iterate.passes[0] % 2 else last - covered
        _predict(loss, Z, working, iterate.beta, start, eta[start : start + block])
        value += _loss(loss, eta, start, min(start + block, len(eta)), grad_eta)
        correlate(Z, working, grad_eta[start : start + block], start, iterate.gradient)
    return value


@variant(evaluate, FirthLoss)
@jitable_no_nrt
def _evaluate_firth(loss: Loss, Z: Floats, working: Indices, iterate: Iterate) -> float:
    for j in working:
        iterate.gradient[j] = 0.0
    _predict(loss, Z, working, iterate.beta, 0, iterate.eta)
    value = _loss(loss, iterate.eta, 0, Z.shape[1], iterate.grad_eta)
    value += _jeffreys(Z, working, loss, iterate)
    correlate(Z, working, iterate.grad_eta, 0, iterate.gradient)
    return value


@kernel
def _losses_and_gradients(loss: Loss, etas: Floats) -> tuple[Floats, Floats]:
    values, grad_etas = np.empty(len(etas)), np.empty(etas.shape)
    for k in range(len(etas)):
        values[k] = _loss(loss, etas[k], 0, etas.shape[1], grad_etas[k])
    return values, grad_etas


@kernel
def _root_at(loss: Loss, eta: Floats, expected: bool) -> HessianRoot:
    root = new_root(len(eta), loss.tie_bounds)
    hessian_root(loss, eta, np.zeros(len(eta)), root, expected)
    return root


@kernel
def whitened_products(Z: Floats, root: HessianRoot) -> Floats:
    """Z RᵀR Zᵀ."""
    H = np.empty((len(Z), len(Z)))
    _root_products(Z, np.arange(len(Z)), root, H)
    return H


def with_offset(loss: Loss, eta: Floats) -> Floats:
    """The functions below take Zᵀβ, and add the offset themselves."""
    return eta + loss.offset if len(loss.offset) else eta


def losses_and_gradients(loss: Loss, etas: Floats) -> tuple[Floats, Floats]:
    """L and dL/dη at each row of linear predictors."""
    return _losses_and_gradients(loss, with_offset(loss, etas))


def information(Z: Floats, loss: Loss, eta: Floats) -> Floats:
    """Fisher's information per observation: the loss's Hessian in β or, for probit and cloglog, its expectation."""
    if loss.risk_sets.departures.size:
        H = products_and_means(loss, with_offset(loss, eta), Z)[0] @ Z.T
        return np.asarray((H + H.T) / 2)
    return whitened_products(Z, _root_at(loss, with_offset(loss, eta), True))


def row_curvatures(loss: Loss, eta: Floats) -> Floats:
    """d²L/dη² for each row. Not for Cox, whose Hessian is not diagonal."""
    return _root_at(loss, with_offset(loss, eta), False).scale ** 2


def row_information(loss: Loss, eta: Floats) -> Floats:
    """The expectation of `row_curvatures`."""
    return _root_at(loss, with_offset(loss, eta), True).scale ** 2
