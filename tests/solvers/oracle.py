"""Random problems, and the mathematics written out slowly, with nothing taken from the solvers."""

from itertools import pairwise

import numpy as np
from scipy.special import expit, log_ndtr, logit, logsumexp, ndtri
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
LINK_FUNCTIONS = {"logit": logit, "probit": ndtri, "cloglog": lambda p: np.log(-np.log1p(-p))}


def loss_and_slope(response, eta):
    y, n = response.y, len(eta)
    if response.family.name == "gaussian":
        return np.mean((y - eta) ** 2) / 2, (eta - y) / n
    if response.family.loss in LINK_LOSSES:
        losses, slopes = LINK_LOSSES[response.family.loss](y, eta)
        return losses.mean(), slopes / n
    if response.family.name == "binomial":
        return np.mean(np.logaddexp(0, eta) - y * eta), (expit(eta) - y) / n
    value, slope = -y @ eta, -y.copy()
    for time in np.unique(response.time[y == 1]):
        dying, at_risk = (response.time == time) & (y == 1), response.time >= time
        for gone in range(dying.sum()):
            logs = eta[at_risk] + np.log(1 - dying[at_risk] * gone / dying.sum() * (response.family.ties == "efron"))
            value += logsumexp(logs)
            slope[at_risk] += np.exp(logs - logsumexp(logs))
    return value / n, slope / n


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
    share = method.alpha if method.name == "elastic_net" else float("ridge" not in method.name)
    return level * share, level * (1 - share), 0.0 if grid.lambda_fusion is None else grid.lambda_fusion[k]


def penalized_scale(X, method):
    return np.where(X.std(axis=0) > 0, X.std(axis=0), 1.0) if method.standardize else np.ones(X.shape[1])


def kkt_residuals(X, response, method, path):
    """For every penalty but absolute fusion."""
    scale, D = penalized_scale(X, method), differences(method, X.shape[1])
    Z = (X - X.mean(axis=0)) / scale
    mean = response.y.mean()
    null = LINK_FUNCTIONS[response.family.link](mean) if response.family.name == "binomial" else mean
    steepest = np.abs(loss_and_slope(response, np.full(len(X), null))[1] @ Z).max()
    weights = np.ones(X.shape[1])
    weights[list(method.unpenalized)] = 0
    residuals = []
    for k, beta in enumerate(path.coefficients * scale):
        l1, l2, fusion = strengths(method, path.grid, k)
        slope = loss_and_slope(response, path.intercepts[k] + X @ path.coefficients[k])[1]
        smooth = slope @ Z + l2 * weights * beta + fusion * (D @ beta) @ D
        kinks = l1 * weights
        worst = np.where(beta == 0, np.abs(smooth) - kinks, np.abs(smooth + kinks * np.sign(beta))).max()
        residuals.append(max(worst, abs(slope.sum()) * (Z.std(axis=0) * weights).max()) / steepest)
    return np.array(residuals)


def objective(X, response, method, grid, k, intercept, coefficients):
    l1, l2, fusion = strengths(method, grid, k)
    beta = coefficients * penalized_scale(X, method)
    gaps = differences(method, len(beta)) @ beta
    beta = np.delete(beta, list(method.unpenalized))
    rough = np.abs(gaps).sum() if method.name == "l1_fused_lasso" else gaps @ gaps / 2
    loss = loss_and_slope(response, intercept + X @ coefficients)[0]
    return loss + l1 * np.abs(beta).sum() + l2 * beta @ beta / 2 + fusion * rough
