"""The scikit-learn estimators: arrays in, a tuned estimator out."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import PredefinedSplit

from benchmarks import problems
from benchmarks.harness import Run, benchmark
from pathwise.sklearn import PathwiseClassifier

FOLDS = 5


@benchmark("classifier-wdbc")
def classifier_wdbc(run: Run) -> None:
    """The 5-fold WDBC lasso as an estimator, against LogisticRegressionCV on the same grid and folds."""
    problem = problems.wdbc(run).with_folds(FOLDS)
    X, y, splits = problem.X, problem.response.y, list(PredefinedSplit(problem.folds).split())
    run.note(f"{len(X)} x {X.shape[1]}, {len(problem.lambdas)} values of lambda, {FOLDS} folds, chosen by log loss")

    def describe(fitted: Any, strength: float) -> str:
        answer = np.r_[fitted.intercept_, fitted.coef_[0]][None]
        optimality = replace(problem, lambdas=np.array([strength])).describe(answer)
        return f"final fit: lambda {strength:.3g}, {np.count_nonzero(fitted.coef_)} features, {optimality}"

    classifier = PathwiseClassifier(lambdas=problem.lambdas, standardize=False, cv=splits)
    ours = run.time("pathwise", partial(classifier.fit, X, y), lambda fitted: describe(fitted, fitted.lambda_))
    if not run.peers:
        return
    # C multiplies a summed loss, so these are the grid's strengths in a fold. The final fit keeps C on more rows.
    shared = {"Cs": 1 / (len(splits[0][0]) * problem.lambdas), "l1_ratios": [1], "cv": splits, "random_state": 0}
    # Its two L1 solvers, at their default tolerance and limit on iterations, which are far looser than ours.
    peer = partial(LogisticRegressionCV, scoring="neg_log_loss", use_legacy_attributes=False, **shared)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        theirs = [
            run.time(
                f"scikit-learn, {solver}",
                partial(peer(solver=solver).fit, np.ascontiguousarray(X), y),
                lambda fitted: describe(fitted, 1 / (len(X) * fitted.C_)),
            )
            for solver in ("liblinear", "saga")
        ]
    run.faster(ours, min(theirs, key=lambda timing: timing.seconds), target=5)
