"""A Python peer on the logistic or Cox problem in the working folder. ../rivals.py describes the exchange.

This runs in the peer's own environment. Each solver walks the path with warm starts where it has them, and returns
one row for each λ: the intercept, then the coefficients.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def doubles(name):
    return np.fromfile(f"{name}.bin") if Path(f"{name}.bin").exists() else None


def follow_up(y):
    """Cox's columns. The warm-up takes only the first rows."""
    columns = {"start": START, "stop": TIME, "strata": None if STRATA is None else STRATA.astype(int), "status": y}
    return {name: column[: len(y)] for name, column in columns.items() if column is not None}


def glmstar(X, y, lambdas, tolerance):
    import pandas as pd
    from glmnet import CoxNet
    from glmnet.cox import CoxFamily
    from glmnet.paths.fastnet import FastNetControl

    columns = follow_up(y)
    optional = {f"{name}_id": name for name in ("start", "strata") if name in columns}
    family = CoxFamily(event_id="stop", status_id="status", tie_breaking="breslow", **optional)
    control = FastNetControl(fdev=0, devmax=1, **({"thresh": tolerance, "maxit": 10**8} if tolerance else {}))
    model = CoxNet(family=family, lambda_values=lambdas, alpha=L1_SHARE, standardize=False, control=control)
    model.fit(X, pd.DataFrame(columns))
    return np.column_stack([model.intercepts_, model.coefs_])


def adelie(X, y, lambdas, tolerance):
    from adelie import glm, grpnet

    options = {"tol": tolerance, "irls_tol": tolerance, "max_iters": 10**8} if tolerance else {}
    family = glm.binomial(y) if TIME is None else glm.cox(**{"start": 0 * y, **follow_up(y)}, tie_method="breslow")
    options["intercept"] = TIME is None
    options["groups"] = np.arange(0, X.shape[1], GROUP_SIZE)  # its default penalty is the root of a group's size
    state = grpnet(X, family, lmda_path=lambdas, alpha=L1_SHARE, early_exit=False, progress_bar=False, **options)
    return np.column_stack([state.intercepts, state.betas.toarray()])


def pybiglasso(X, y, lambdas, tolerance):
    from pybiglasso import biglasso

    options = {"eps": tolerance, "max_iter": 10**8} if tolerance else {}
    path = biglasso(X, y, alpha=L1_SHARE, lambdas=lambdas, stop_on_saturation=False, n_threads=1, **options)
    return np.column_stack([path.intercept, path.coef.T.toarray()])


def skglm(X, y, lambdas, tolerance):
    from skglm.datafits import Logistic
    from skglm.penalties import L1_plus_L2
    from skglm.solvers import ProxNewton

    solver = ProxNewton(fit_intercept=True, **({"tol": tolerance, "max_iter": 200} if tolerance else {}))
    weights, answer = np.zeros(X.shape[1] + 1), []
    for strength in lambdas:
        start = weights.copy(), X @ weights[:-1] + weights[-1]
        weights = solver.solve(X, 2 * y - 1, Logistic(), L1_plus_L2(strength, L1_SHARE), *start)[0]
        answer.append(np.roll(weights, 1))
    return np.array(answer)


def glum(X, y, lambdas, tolerance):
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(
        family="binomial", alpha=list(lambdas), alpha_search=True, l1_ratio=L1_SHARE, gradient_tol=tolerance
    ).fit(X, y)
    return np.column_stack([model.intercept_path_, model.coef_path_])


def scikit_learn(X, y, lambdas, tolerance):
    from sklearn.linear_model import LogisticRegression

    # liblinear penalises the intercept, less so the larger its scaling.
    options = {"solver": "liblinear", "intercept_scaling": 1e3} if L1_SHARE else {"warm_start": True}
    if tolerance:
        options |= {"tol": tolerance, "max_iter": 10**5}
    model, answer = LogisticRegression(l1_ratio=L1_SHARE, random_state=0, **options), []
    for strength in lambdas:
        model.set_params(C=1 / (len(y) * strength)).fit(X, y)
        answer.append([*model.intercept_, *model.coef_[0]])
    return np.array(answer)


def differences(columns):
    from scipy import sparse

    left, identity = doubles("links").astype(int), sparse.eye(columns, format="csr")
    return identity[left + 1] - identity[left]


def glum_fused(X, y, lambdas, tolerance):
    from glum import GeneralizedLinearRegressor

    D, total = differences(X.shape[1]), lambdas[0] + doubles("lambda_fusion")[0]
    model = GeneralizedLinearRegressor(
        family="binomial", alpha=total, l1_ratio=lambdas[0] / total, P2=(D.T @ D).tocsr()
    )
    CLOCK["start"] = time.perf_counter()
    model.fit(X, y)
    return np.array([[model.intercept_, *model.coef_]])


def clarabel(X, y, lambdas, tolerance):
    import cvxpy

    beta, intercept = cvxpy.Variable(X.shape[1]), cvxpy.Variable()
    loss = cvxpy.sum(cvxpy.logistic(cvxpy.multiply(1 - 2 * y, X @ beta + intercept))) / len(y)
    fusion = doubles("lambda_fusion")[0] * cvxpy.norm1(differences(X.shape[1]) @ beta)
    problem = cvxpy.Problem(cvxpy.Minimize(loss + lambdas[0] * cvxpy.norm1(beta) + fusion))
    problem.solve(solver="CLARABEL", max_threads=1)
    CLOCK["start"] = time.perf_counter() - problem.solver_stats.solve_time
    return np.array([[intercept.value, *beta.value]])


def main(solve):
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a peer prints must not pass for a reply
    y, lambdas, folds = doubles("y"), doubles("lambdas"), doubles("folds")
    X = doubles("X").reshape(len(y), -1, order="F")
    solve(np.asfortranarray(X[:1000]), y[:1000], lambdas[:2], None)
    print("ready", file=replies, flush=True)
    for request in sys.stdin:
        tolerance = None if request.strip() == "default" else float(request)
        CLOCK["start"] = time.perf_counter()
        for fold in () if folds is None else np.unique(folds):
            solve(np.asfortranarray(X[folds != fold]), y[folds != fold], lambdas, tolerance)
        answer = solve(X, y, lambdas, tolerance)
        seconds = time.perf_counter() - CLOCK["start"]
        answer.tofile("answer.bin")
        print(seconds, file=replies, flush=True)


L1_SHARE = float(doubles("l1_share")[0])
TIME, START, STRATA = doubles("time"), doubles("start"), doubles("strata")
GROUP_SIZE = int(doubles("group_size")[0])
CLOCK = {}  # a solver moves the start past the work of stating its problem
warnings.simplefilter("ignore")
main(globals()[sys.argv[1].replace("-", "_")])
