"""Resampling results against loops written out by hand, around scikit-learn and statsmodels."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import log_loss, roc_auc_score
from statsmodels.duration.hazard_regression import PHReg

from tests.support.jobs import SURVIVAL, cv_of, matrix_of, path_of, run, simulate, with_gaps

RAW = {"standardize": False}
FOLD = np.arange(80) % 3


def ridge_logistic(X, y, strength):
    return LogisticRegression(C=1 / (strength * len(y)), solver="newton-cholesky", tol=1e-12).fit(X, y)


def test_every_binomial_score_is_the_size_weighted_mean_of_its_folds():
    columns = simulate()
    X, y = matrix_of(columns), columns["y"]
    options = {"penalty": {"lambda": [0.05, 1]}, "tuning": {"fold_column": "fold"}, "threshold": {"value": 0.3}}
    cv = cv_of(run(columns | {"fold": FOLD}, method="ridge", prepare=RAW, **options))
    p = np.empty(80)
    for k in range(3):
        p[k == FOLD] = ridge_logistic(X[k != FOLD], y[k != FOLD], 0.05).predict_proba(X[k == FOLD])[:, 1]
    definitions = {
        "deviance": lambda y, p: 2 * log_loss(y, p),
        "auc": roc_auc_score,
        "brier": lambda y, p: np.mean((y - p) ** 2),
        "pearson": lambda y, p: np.mean((y - p) ** 2 / (p * (1 - p))),
        "error": lambda y, p: np.mean((p >= 0.3) != y),
    }
    for name, score in definitions.items():
        folds = np.array([score(y[k == FOLD], p[k == FOLD]) for k in range(3)])
        mean = np.average(folds, weights=np.bincount(FOLD))
        se = np.sqrt(np.average((folds - mean) ** 2, weights=np.bincount(FOLD)) / 2)
        got = cv["points"][1]["scores"][name]
        assert [got["mean"], got["se"], *got["folds"]] == pytest.approx([mean, se, *folds], abs=1e-6)
    assert [row["predicted"] for row in cv["predictions"]] == pytest.approx(p, abs=1e-6)


def test_leave_one_out_refits_exactly_and_its_approximation_is_close():
    columns = simulate(rows=40)
    X, y, rows = matrix_of(columns), columns["y"], np.arange(40)
    p = [ridge_logistic(X[rows != i], y[rows != i], 0.1).predict_proba(X[[i]])[0, 1] for i in rows]
    exact, approximate = (
        run(columns, method="ridge", prepare=RAW, penalty={"lambda": 0.1}, tuning={"scheme": scheme})
        for scheme in ("loo", "approximate_loo")
    )
    assert exact.model.metrics.cv["log_likelihood"] == pytest.approx(-40 * log_loss(y, p), abs=1e-5)
    assert approximate.cv.predicted == pytest.approx(p, abs=0.02)


def test_the_bootstrap_curves_follow_their_definitions():
    columns = simulate("gaussian", rows=20)
    X, y = matrix_of(columns), columns["y"]
    samples = np.random.default_rng(0).integers(20, size=(3, 20))
    options = {"penalty": {"lambda": 0.1}, "tuning": {"samples": samples.tolist(), "metric": "mae"}}
    cv = cv_of(run(columns, method="ridge", prepare=RAW, **options))
    held_out = [[] for _ in y]
    for sample in samples:
        predicted = Ridge(alpha=2).fit(X[sample], y[sample]).predict(X)
        for row in set(range(20)) - set(sample):
            held_out[row].append(predicted[row])
    trained, score = Ridge(alpha=2).fit(X, y).predict(X), cv["points"][0]["scores"]["mae"]
    errors = [np.abs(y[row] - np.array(values)).mean() for row, values in enumerate(held_out) if values]
    assert len(errors) < 20
    assert score["out_of_bag"] == pytest.approx(np.mean(errors))
    assert score["apparent"] == pytest.approx(np.abs(y - trained).mean())
    assert score["no_information"] == pytest.approx(np.abs(y[:, None] - trained).mean())
    expected = [pytest.approx(np.mean(values), abs=1e-6) if values else None for values in held_out]
    assert [row["predicted"] for row in cv["predictions"]] == expected


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_is_scored_by_the_cross_validated_partial_likelihood(ties):
    columns = simulate("cox", features=3)
    X, y, time = matrix_of(columns), columns["y"], columns["time"]
    options = {"outcome": SURVIVAL | {"ties": ties}, "tuning": {"fold_column": "fold"}}
    result = run(columns | {"fold": FOLD}, method="newton", **options)
    everyone, total = PHReg(time, X, y, ties=ties), 0
    for k in range(3):
        training = PHReg(time[k != FOLD], X[k != FOLD], y[k != FOLD], ties=ties)
        beta = training.fit().params
        total += everyone.loglike(beta) - training.loglike(beta)
    assert result.model.metrics.cv["log_likelihood"] == pytest.approx(total, abs=1e-4)
    assert result.model.metrics.cv["concordance"] == result.cv.scores["concordance"].mean[0] > 0.7


def test_the_refit_happens_inside_every_fold():
    columns = simulate("gaussian") | {"fold": FOLD}
    result = run(columns, penalty={"lambda": 0.3}, refit=True, tuning={"fold_column": "fold"})
    fits = [(k != FOLD, fold) for k, fold in enumerate(cv_of(result)["fold_coefficients"])]
    for rows, fitted in [*fits, (FOLD >= 0, {name: result.model.coefficients[name] for name in result.model.selected})]:
        assert 0 < len(fitted) < 5
        X = np.column_stack([columns[name][rows] for name in fitted])
        assert list(fitted.values()) == pytest.approx(LinearRegression().fit(X, columns["y"][rows]).coef_)
    assert result.model.inference is None
    assert abs(path_of(result)["points"][0]["coefficients"]["x0"]) < abs(result.model.coefficients["x0"])


def test_repeats_draw_fresh_folds_and_average_each_rows_probabilities():
    columns = simulate()
    once, thrice = (run(columns, penalty={"lambda": 0.02}, tuning={"repeats": repeats}).cv for repeats in (1, 3))
    folds = thrice.scores["deviance"].folds[0]
    assert len(set(folds)) == 15
    assert folds[:5].tolist() == once.scores["deviance"].folds[0].tolist()
    assert thrice.predicted == pytest.approx(expit(thrice.linear_predictors))
    assert np.mean((thrice.predicted - columns["y"]) ** 2) < thrice.scores["brier"].mean[0]


@pytest.mark.parametrize("method", ["lasso", "l2_fused_ridge"])
def test_refining_gives_what_the_finer_grid_gives_outright(method):
    columns, penalty = simulate(features=8), {"lambda": [1, 0.1, 0.01, 0.001]}
    penalty |= {"lambda_fusion": [1, 0.01, 0.0001]} if method != "lasso" else {}
    coarse, fine = (run(columns, method=method, penalty=penalty, tuning={"refine": refine}) for refine in (False, True))
    best = fine.cv.scores["deviance"].mean[fine.cv.chosen]
    assert best < coarse.cv.scores["deviance"].mean.min()
    point = {name: value for name, value in fine.model.model_dump().items() if name in penalty}
    alone = run(columns, method=method, penalty=point, tuning={})
    assert alone.cv.scores["deviance"].mean[0] == pytest.approx(best, abs=1e-6)
    assert alone.cv.predicted == pytest.approx(fine.cv.predicted, abs=1e-5)
    assert fine.model.lambda_ in fine.path.lambdas


def test_with_two_penalties_one_se_prefers_fusion_and_the_path_runs_along_lambda():
    options = {"penalty": {"n_lambda": 6, "n_lambda_fusion": 3}, "tuning": {"rule": "one_se"}}
    result = run(simulate(features=8, signal=(1, 1, 1)), method="l1_fused_lasso", **options)
    points = cv_of(result)["points"]
    best = min((point["scores"]["deviance"] for point in points), key=lambda score: score["mean"])
    within = [point for point in points if point["scores"]["deviance"]["mean"] <= best["mean"] + best["se"]]
    assert len(points) == 18
    assert (result.model.lambda_fusion, result.model.lambda_) == max((p["lambda_fusion"], p["lambda"]) for p in within)
    assert [point["lambda_fusion"] for point in path_of(result)["points"]] == [result.model.lambda_fusion] * 6


def test_imputed_copies_are_tuned_together_and_averaged():
    result = run(with_gaps(simulate()), penalty={"n_lambda": 8}, prepare={"impute": {"method": "pmm", "copies": 3}})
    means = [[point["scores"]["deviance"]["mean"] for point in cv_of(result, copy=k)["points"]] for k in (1, 2, 3)]
    assert means[0] != means[1]
    assert result.cv.chosen == np.mean(means, axis=0).argmin()
    at_choice = [path_of(result, copy=k)["points"][result.cv.chosen]["coefficients"] for k in (1, 2, 3)]
    for name, value in result.model.coefficients.items():
        assert value == pytest.approx(np.mean([copy.get(name, 0) for copy in at_choice]), abs=1e-5)
    assert path_of(result)["points"][0]["n_selected"] == 0


def test_a_threshold_rule_uses_out_of_fold_predictions():
    columns = simulate(features=20)
    result = run(columns, penalty={"lambda": 0.01}, tuning={}, threshold={"sensitivity": 1.0})
    assert result.model.threshold == pytest.approx(result.cv.predicted[columns["y"] == 1].min())
    assert result.model.metrics.cv["sensitivity"] == 1
    untuned = run(columns, penalty={"lambda": 0.01}, threshold={"sensitivity": 1.0}).model
    assert untuned.metrics.apparent["sensitivity"] == 1
    assert untuned.threshold > result.model.threshold
