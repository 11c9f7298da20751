"""The estimators against scikit-learn's and statsmodels' own numbers, and against the service's."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import ElasticNet, LassoCV, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.duration.hazard_regression import PHReg

import pathwise
from pathwise.sklearn import PathwiseClassifier, PathwiseRegressor, PathwiseSurvival
from tests.support.jobs import simulate

LAMBDAS = np.geomspace(0.3, 0.003, 8)
ROWS = np.arange(80)
KINDS = {"binomial": PathwiseClassifier, "gaussian": PathwiseRegressor, "cox": PathwiseSurvival}
each_family = pytest.mark.parametrize("family", KINDS)


def data(family):
    frame = pd.DataFrame(simulate(family)).rename(columns={"x0": "age", "x1": "weight"})
    return frame.iloc[:, :5], frame[["time", "y"]] if family == "cox" else frame["y"]


@each_family
def test_an_estimator_is_the_job_and_its_model_is_the_estimator(family, tmp_path):
    X, y = data(family)
    estimator = KINDS[family](lambdas=LAMBDAS, cv=4, rule="one_se", random_state=3, factors={"x4": 0})
    estimator = pickle.loads(pickle.dumps(clone(estimator).fit(X, y, sample_weight=ROWS % 4)))
    job = pathwise.fit(
        pd.concat([X, y], axis=1).assign(w=ROWS % 4),
        "y",
        time="time" if family == "cox" else None,
        columns={"weight": "w"},
        penalty={"lambda": LAMBDAS, "factors": {"x4": 0}},
        tuning={"folds": 4, "rule": "one_se"},
        seed=3,
    )
    assert estimator.coef_.ravel() == pytest.approx(job.coefficients["coefficient"].to_numpy(), abs=1e-12)
    assert (estimator.lambda_, estimator.coef_.ravel()[4] != 0) == (job.details["lambda"], True)
    assert estimator.feature_names_in_.tolist() == list(X)

    estimator.to_model("mine").save(tmp_path / "model.json")
    model = pathwise.load_model(tmp_path / "model.json")
    assert (model.name, model.details["metrics"]["nested"]) == ("mine", job.details["metrics"]["nested"])
    if family == "cox":
        scored = model.predict(X.iloc[0].to_dict(), times=[5])
        assert estimator.predict(X[:1]) == pytest.approx([scored["linear_predictor"]])
        assert estimator.predict_survival(X[:1], 5)[0] == pytest.approx(scored["survival"])
    elif family == "gaussian":
        assert estimator.predict(X) == pytest.approx(model.predict(X)["value"].to_numpy())
    else:
        assert estimator.predict_proba(X)[:, 1] == pytest.approx(model.predict(X)["probability"].to_numpy())


def test_a_hospital_scores_what_the_classifier_does(service, tmp_path):
    X, y = data("binomial")
    classifier = PathwiseClassifier(lambdas=LAMBDAS, cv=TimeSeriesSplit(2)).fit(X, y.map({0: "benign", 1: "malignant"}))
    classifier.to_model("from-sklearn").save(tmp_path / "model.json")
    http = service.client()
    imported = http.post("/models/import", json=json.loads((tmp_path / "model.json").read_text()))
    assert imported.status_code == 201, imported.text
    answer = http.post("/predict", json={"model": imported.json()["id"], "records": X[:3].to_dict("records")})
    scored = answer.json()["predictions"]
    assert [one["probability"] for one in scored] == pytest.approx(classifier.predict_proba(X[:3])[:, 1])
    assert [one["label"] for one in scored] == classifier.predict(X[:3]).tolist()


@pytest.mark.parametrize(
    "cv",
    [
        KFold(4),
        TimeSeriesSplit(3),
        RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
        ShuffleSplit(3, train_size=30, test_size=20, random_state=0),
        [(ROWS[:50], ROWS[60:])],
        [(ROWS < 40, ROWS >= 40), (ROWS >= 40, ROWS < 40)],
    ],
)
def test_any_splits_tune_as_lasso_cv_does(cv):
    X, y = data("gaussian")
    ours = PathwiseRegressor(lambdas=LAMBDAS, standardize=False, cv=cv).fit(X, y)
    theirs = LassoCV(alphas=LAMBDAS, cv=cv, tol=1e-12).fit(X, y)
    assert ours.cv_results_["mean"] == pytest.approx(theirs.mse_path_.reshape(8, -1).mean(axis=1), rel=1e-6)
    assert ours.lambda_ == theirs.alpha_ == ours.cv_results_["lambda"][ours.cv_results_["chosen"]]
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=1e-8)
    model = ours.to_model()
    assert (model.details["lambda"], model.details["headline"]) == (ours.lambda_, "cv")


def test_l1_ratio_and_weights_are_scikit_learns():
    X, y = data("gaussian")
    ours = PathwiseRegressor("elastic_net", lambdas=0.2, l1_ratio=0.3, standardize=False).fit(X, y, ROWS % 3)
    theirs = ElasticNet(0.2, l1_ratio=0.3, tol=1e-12).fit(X, y, ROWS % 3)
    assert ours.predict(X) == pytest.approx(theirs.predict(X), abs=1e-8)


def test_c_and_a_ridges_alpha_translate_as_the_manual_says():
    X, y = data("binomial")
    ours = PathwiseClassifier("ridge", lambdas=1 / (80 * 0.3), standardize=False).fit(X, y)
    theirs = LogisticRegression(C=0.3, solver="newton-cholesky", tol=1e-12).fit(X, y)
    assert ours.predict_proba(X) == pytest.approx(theirs.predict_proba(X), abs=1e-8)
    ridge = PathwiseRegressor("ridge", lambdas=7 / 80, standardize=False).fit(X, y)
    assert ridge.coef_ == pytest.approx(Ridge(7).fit(X, y).coef_, abs=1e-8)


def test_a_regressor_stays_linear_when_y_has_two_values():
    X, y = data("binomial")
    model = PathwiseRegressor("newton").fit(X, y).to_model()
    assert model.predict(X)["value"].to_numpy() == pytest.approx(LinearRegression().fit(X, y).predict(X))


def test_survival_is_statsmodels_and_takes_y_in_any_form():
    X, y = data("cox")
    cox = PathwiseSurvival("newton").fit(X, y)
    assert cox.coef_ == pytest.approx(PHReg(y["time"], X, y["y"], ties="efron").fit().params, abs=1e-6)
    time, event, eta = y["time"].to_numpy(), y["y"].to_numpy() == 1, cox.predict(X)
    earlier = event[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~event))
    assert cox.score(X, y) == pytest.approx((eta[:, None] > eta)[earlier].mean())
    for other in (y.to_numpy().tolist(), np.rec.fromarrays([event, time]), pl.DataFrame(y.to_dict("list"))):
        assert np.array_equal(clone(cox).fit(pl.DataFrame(X.to_dict("list")), other).coef_, cox.coef_)
    with pytest.warns(UserWarning, match="followed no one past"):
        cox.predict_survival(X, 1e9)


@each_family
def test_rows_of_weight_zero_take_no_part(family):
    (X, y), kept = data(family), ROWS % 5 > 0
    splits = [(ROWS[ROWS < 50], ROWS[ROWS >= 50]), (ROWS[ROWS >= 40], ROWS[ROWS < 20])]
    fewer = [tuple(np.isin(ROWS[kept], side) for side in split) for split in splits]
    for with_zeros, without in [(4, 4), (splits, fewer)]:
        weighted = KINDS[family](lambdas=LAMBDAS, cv=with_zeros).fit(X, y, sample_weight=kept)
        dropped = KINDS[family](lambdas=LAMBDAS, cv=without).fit(X[kept], y[kept])
        assert weighted.cv_results_["mean"] == pytest.approx(dropped.cv_results_["mean"], rel=1e-6)


@each_family
def test_in_a_pipeline_and_a_search(family):
    X, y = data(family)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), KINDS[family](lambdas=LAMBDAS, cv=3))
    assert cross_val_score(pipeline, X, y, cv=2, error_score="raise").min() > 0.5
    name = pipeline.steps[-1][0]
    search = GridSearchCV(pipeline, {f"{name}__lambdas": [9, 0.02]}, cv=2, error_score="raise").fit(X, y)
    assert search.best_estimator_[-1].lambda_ == 0.02
    assert search.best_estimator_[-1].feature_names_in_.tolist() == list(X)


def test_groups_keep_a_patient_on_one_side():
    X, y = data("binomial")
    X, y, patients = pd.concat([X, X]), pd.concat([y, y]), [f"p{row}" for row in [*ROWS, *ROWS]]
    once = PathwiseClassifier(lambdas=LAMBDAS, cv=GroupKFold(3)).fit(X[:80], y[:80], groups=patients[:80])
    twice = clone(once).fit(X, y, groups=patients)
    assert twice.cv_results_["mean"] == pytest.approx(once.cv_results_["mean"], rel=1e-6)
    drawn = PathwiseClassifier(lambdas=LAMBDAS)
    means = [drawn.fit(X[:n], y[:n], groups=patients[:n]).cv_results_["mean"] for n in (80, 160)]
    assert means[0] == pytest.approx(means[1], rel=1e-6)
    with pytest.raises(pathwise.InvalidInputError, match=r"of `cv`.* tests a patient that it trains on"):
        PathwiseClassifier(cv=KFold(3)).fit(X, y, groups=patients)


@pytest.mark.parametrize("method", ["ridge", "firth", "smoothed", "l1_fused_lasso", "group_lasso"])
def test_other_methods(method):
    X, y = data("binomial")
    assert PathwiseClassifier(method, cv=StratifiedKFold(2), metric="auc").fit(X, y).score(X, y) > 0.7


def test_what_a_fit_warns_of():
    X = np.arange(12.0)[:, None]
    with pytest.warns(ConvergenceWarning, match="separate the classes"):
        PathwiseClassifier("newton").fit(X, X[:, 0] > 8)
    with pytest.warns(UserWarning, match="only 3 events, so `cv` uses 3 folds"):
        PathwiseClassifier().fit(X, X[:, 0] % 4 == 0)


@pytest.mark.parametrize(
    ("parameters", "arguments", "words"),
    [
        ({"method": "lassoo"}, {}, "`method`"),
        ({"lambdas": -1}, {}, "`lambdas`"),
        ({"l1_ratio": 0.5}, {}, "`l1_ratio` does not apply"),
        ({"factors": {"agee": 0}}, {}, "`factors` names no feature"),
        ({"factors": [1, 2]}, {}, "`factors` must have one"),
        ({"metric": "mse"}, {}, "`metric`"),
        ({"rule": "1se"}, {}, "`rule`"),
        ({"random_state": -1}, {}, "`random_state`"),
        ({"cv": 1}, {}, "`cv`"),
        ({"cv": "loo"}, {}, "`cv` must be"),
        ({"cv": ROWS % 5}, {}, "must be a pair"),
        ({"cv": [(ROWS[:40], [99])]}, {}, "among the 80 rows"),
        ({"cv": []}, {}, "`cv` has no split"),
        ({}, {"sample_weight": -ROWS}, "negative"),
        ({}, {"groups": [None] * 80}, "`groups`"),
        ({}, {"y": ROWS == 0}, "Too few events"),
        ({}, {"X": np.full((80, 2), "Smith")}, "is text"),
        ({}, {"X": np.full(80, 1234.5)}, "Reshape"),
    ],
)
def test_a_refusal_names_the_parameter_and_no_value(parameters, arguments, words):
    X, y = data("binomial")
    classifier = PathwiseClassifier(lambdas=0.1).fit(X, y).set_params(**{"lambdas": None} | parameters)
    with pytest.raises(pathwise.InvalidInputError, match=words) as raised:
        classifier.fit(**{"X": X, "y": y, **arguments})
    assert not any(word in str(raised.value) for word in ("Smith", "1234", "tuning", "penalty["))
    with pytest.raises(NotFittedError):
        classifier.predict(X)


def test_survival_refuses_event_before_time():
    X, y = data("cox")
    with pytest.raises(pathwise.InvalidInputError, match="the time, and then 1"):
        PathwiseSurvival().fit(X, y[["y", "time"]])
