"""Random problems, and the mathematics written out slowly, with nothing taken from the solvers."""

from dataclasses import replace
from itertools import pairwise

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_ndtr
from scipy.stats import norm

from pathwise.families import Binomial, Cox, Gaussian, Response

SHAPES = ("tall", "wide", "collinear", "badly_scaled", "binary")


def simulate(seed, shape="tall", family="binomial", size=None, ties="efron"):
    rng = np.random.default_rng(seed)
    n, p = size or ((30, 300) if shape == "wide" else (40, 90) if shape == "binary" else (120, 14))
    X = rng.standard_normal((n, p))
    likeness = 0.9995 if shape == "collinear" else 0.6
    for j in range(1, p):
        X[:, j] = likeness * X[:, j - 1] + np.sqrt(1 - likeness**2) * X[:, j]
    if shape == "binary":
        X = (X > 1.3).astype(float)
    signal = X[:, : min(p, 4)] @ rng.choice([-0.9, 0.9], min(p, 4))
    if shape == "badly_scaled":
        X = (X + 50 * rng.standard_normal(p)) * 10.0 ** rng.uniform(-3, 3, p)
    if family == "gaussian":
        return X, Response(Gaussian(), 40 + 7 * (signal + rng.standard_normal(n)))
    if family == "binomial":
        y = (rng.random(n) < expit(signal)).astype(float)
        y[:2] = 0, 1
        return X, Response(Binomial(), y)
    time = np.ceil(3 * rng.exponential(np.exp(-signal))).clip(1, 12)
    return X, Response(Cox(ties), (rng.random(n) < 0.7).astype(float), time)


def probit_loss_and_slope(y, eta):
    sign = 2 * y - 1
    return -log_ndtr(sign * eta), -sign * np.exp(norm.logpdf(eta) - log_ndtr(sign * eta))


def cloglog_loss_and_slope(y, eta):
    hazard = np.exp(eta)
    log_risk = np.log(-np.expm1(-hazard))
    return np.where(y, -log_risk, hazard), np.where(y, -np.exp(eta - hazard - log_risk), hazard)


LINK_LOSSES = {"probit": probit_loss_and_slope, "cloglog": cloglog_loss_and_slope}


def shares(response):
    weights = np.ones(len(response)) if response.weights is None else response.weights
    return weights / weights.sum()


def loss_and_slope(response, eta):
    """`eta` is without the offset."""
    y, w = response.y, shares(response)
    eta = eta if response.offset is None else eta + response.offset
    if response.family.name == "gaussian":
        return w @ (y - eta) ** 2 / 2, w * (eta - y)
    if response.family.loss in LINK_LOSSES:
        losses, slopes = LINK_LOSSES[response.family.loss](y, eta)
        return w @ losses, w * slopes
    if response.family.name == "binomial":
        return w @ (np.logaddexp(0, eta) - y * eta), w * (expit(eta) - y)
    value, slope = -(w * y) @ eta, -(w * y).astype(np.longdouble)  # hundreds of tied terms would add up rounding
    for dying, at_risk in risk_sets(response):
        for gone in range(dying.sum()):
            left = 1 - dying[at_risk] * gone / dying.sum() * (response.family.ties == "efron")
            logs = eta[at_risk] + np.log(w[at_risk] * np.count_nonzero(w) * left)
            total = np.log(np.exp(logs - logs.max()).sum())
            value += w[dying].mean() * (total + logs.max())
            slope[at_risk] += w[dying].mean() * np.exp(logs - logs.max() - total)
    return value, slope.astype(float)


def risk_sets(response):
    """Each set of tied events, with the rows at risk of it."""
    strata = np.zeros(len(response)) if response.strata is None else response.strata
    start, counted = -np.inf if response.start is None else response.start, shares(response) > 0
    for stratum, time in np.unique(np.column_stack([strata, response.time])[counted & (response.y == 1)], axis=0):
        at_risk = counted & (strata == stratum) & (start < time) & (time <= response.time)
        yield at_risk & (response.time == time) & (response.y == 1), at_risk


def null_predictor(response):
    def slope(intercept):
        return loss_and_slope(response, np.full(len(response), intercept))[1].sum()

    if response.family.has_time:
        return np.zeros(len(response))
    return np.full(len(response), brentq(slope, *((-9, 4) if response.family.has_events else (-1e9, 1e9))))


def with_rows(response, seed, *names):
    """The response with random `weights` (some 0), `offset`, `start` (often at another row's time) or `strata`."""
    rng, n = np.random.default_rng(seed), len(response)
    arrays = {
        "weights": rng.lognormal(3, 0.8, n) * (np.arange(n) % 11 != 5),
        "offset": 0.7 + 0.5 * rng.standard_normal(n),
    }
    if response.family.has_time:
        arrays |= {"start": np.floor(rng.random(n) * response.time), "strata": rng.choice([7, 2, 4], n)}
    return replace(response, **{name: arrays[name] for name in names or arrays})


def convex_loss(response, eta, intercept):
    """The mean loss as a cvxpy expression, with Breslow's ties."""
    y = response.y
    if response.family.name == "cox":
        times, deaths = np.unique(response.time[y == 1], return_counts=True)
        at_risk = sum(d * cp.log_sum_exp(eta[response.time >= t]) for t, d in zip(times, deaths, strict=True))
        return (at_risk - y @ eta) / len(y)
    if response.family.name == "gaussian":
        return cp.sum_squares(y - eta - intercept) / 2 / len(y)
    return (cp.sum(cp.logistic(eta + intercept)) - y @ (eta + intercept)) / len(y)


def factors_of(method, p):
    factors = np.ones(p) if method.factors is None else method.factors.copy()
    factors[list(method.unpenalized)] = 0
    return factors


def differences(method, p):
    if not method.method.fusion:
        pairs = []
    elif method.edges is not None:
        pairs = method.edges
    else:
        chains = [[j for j in chain if j not in method.unpenalized] for chain in method.chains or [range(p)]]
        pairs = [pair for chain in chains for pair in pairwise(chain)]
    D = np.zeros((len(pairs), p))
    for row, (a, b) in enumerate(pairs):
        D[row, a], D[row, b] = 1, -1
    return D


def strengths(method, grid, k):
    level = 0.0 if grid.lambdas is None else grid.lambdas[k]
    share = grid.alpha(method) if method.name == "elastic_net" else float("ridge" not in method.name)
    return level * share, level * (1 - share), 0.0 if grid.lambda_fusion is None else grid.lambda_fusion[k]


def spreads(X, w=None):
    deviations = X - np.average(X, axis=0, weights=w)
    return np.sqrt(np.average(deviations**2, axis=0, weights=w)) * (np.ptp(X, axis=0) > 0)


def penalized_scale(X, method, w=None):
    return np.where(spreads(X, w) > 0, spreads(X, w), 1.0) if method.standardize else np.ones(X.shape[1])


def kkt_residuals(X, response, method, path):
    """For every penalty but absolute fusion."""
    scale, D = penalized_scale(X, method, response.weights), differences(method, X.shape[1])
    Z = (X - np.average(X, axis=0, weights=response.weights)) / scale
    steepest = np.abs(loss_and_slope(response, null_predictor(response))[1] @ Z).max()
    weights = factors_of(method, X.shape[1])
    residuals = []
    for k, beta in enumerate(path.coefficients * scale):
        l1, l2, fusion = strengths(method, path.grid, k)
        slope = loss_and_slope(response, path.intercepts[k] + X @ path.coefficients[k])[1]
        smooth = slope @ Z + l2 * weights * beta + fusion * (D @ beta) @ D
        kinks = l1 * weights
        worst = np.where(beta == 0, np.abs(smooth) - kinks, np.abs(smooth + kinks * np.sign(beta))).max()
        residuals.append(max(worst, abs(slope.sum()) * (spreads(Z, response.weights) * (weights > 0)).max()) / steepest)
    return np.array(residuals)


def objective(X, response, method, grid, k, intercept, coefficients):
    l1, l2, fusion = strengths(method, grid, k)
    beta = coefficients * penalized_scale(X, method, response.weights)
    gaps = differences(method, len(beta)) @ beta
    factors = factors_of(method, len(beta))
    rough = np.abs(gaps).sum() if method.name == "l1_fused_lasso" else gaps @ gaps / 2
    loss = loss_and_slope(response, intercept + X @ coefficients)[0]
    return loss + l1 * factors @ np.abs(beta) + l2 * factors @ beta**2 / 2 + fusion * rough
