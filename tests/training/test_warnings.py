import numpy as np
import pytest

from tests.support.jobs import SURVIVAL, run, simulate, warnings_of, with_gaps

ROWS = np.arange(80)
CLASSES, NUMBER, TIMED = (simulate(family, features=2) for family in ("binomial", "gaussian", "cox"))
ONE = {"penalty": {"lambda": 0.05}}
NEWTON = {"method": "newton"}
LEAK = {"leak": CLASSES["y"] + ROWS / 200}
IDS = {"patient_id": [f"P{row // 2}" for row in ROWS]}
ALIKE = {"a": (ROWS < 4) * 1, "b": (ROWS < 5) * 1}
NEAR = {"near": CLASSES["x0"] + np.sin(ROWS) / 10}
SITES = CLASSES | {"site": np.where(ROWS < 50, "here", "there")}
THERE = {"holdout": {"column": "site", "value": "there"}}
GRADES = {"grade": np.where(ROWS == 79, "a", np.where(ROWS % 2, "b", "c"))}


def test_a_sound_study_has_no_warnings():
    assert not run(
        simulate(rows=600, features=8), holdout={"fraction": 0.2}, validation={"bootstraps": 2}
    ).model.warnings


@pytest.mark.parametrize(
    ("code", "named", "columns", "options"),
    [
        ("few_events", (), simulate(features=10), ONE),
        ("small_holdout", (), CLASSES, ONE | {"holdout": {"fraction": 0.1}}),
        ("grid_edge", (), CLASSES, {"penalty": {"lambda": [0.1, 0.2, 0.3]}}),
        ("grid_edge", (), CLASSES, {"method": "smoothed", "penalty": {"lambda_fusion": [1, 10]}}),
        ("no_features_selected", (), CLASSES, {"penalty": {"lambda": 9}}),
        ("perfect_predictor", ("leak",), CLASSES | LEAK, ONE),
        (
            "perfect_predictor",
            ("leak",),
            CLASSES | {"leak": [["ab", "cd"][y][i % 2] for i, y in enumerate(CLASSES["y"])]},
            ONE,
        ),
        ("perfect_predictor", ("leak",), NUMBER | {"leak": NUMBER["y"] * -12 + 3}, ONE),
        ("perfect_predictor", ("leak",), TIMED | {"leak": TIMED["time"] / 365}, ONE | {"outcome": SURVIVAL}),
        ("repeated_identifiers", ("patient_id",), CLASSES | IDS, ONE),
        ("columns_left_out", ("patient_id",), CLASSES | IDS, ONE),
        ("dependent_rows", ("patient_id",), CLASSES | IDS, NEWTON | {"columns": {"patient": "patient_id"}}),
        ("few_outcome_values", ("y",), CLASSES | {"y": ROWS % 3}, ONE),
        ("collinear_features", ("b",), NUMBER | ALIKE, NEWTON | {"tuning": {"scheme": "loo"}}),
        (
            "collinear_features",
            ("twin",),
            NUMBER | {"twin": NUMBER["x0"]},
            ONE | {"method": "elastic_net", "refit": True},
        ),
        (
            "preparation_not_resampled",
            (),
            with_gaps(CLASSES),
            ONE | {"prepare": {"impute": {"method": "median"}}, "tuning": {"scheme": "approximate_loo"}},
        ),
        (
            "preparation_not_resampled",
            (),
            {"x_a": CLASSES["x0"], "x_b": CLASSES["x1"], "y": CLASSES["y"]},
            {
                "prepare": {"visits": {"baseline": "a", "follow_up": "b", "scale": True}},
                "tuning": {"scheme": "approximate_loo"},
            },
        ),
        (
            "unpenalized_dropped",
            ("near",),
            CLASSES | NEAR,
            {"penalty": {"lambda": 0.05, "unpenalized": ["near"]}, "prepare": {"drop_correlated": 0.9}},
        ),
        (
            "unpenalized_dropped",
            ("grade=b", "grade=c"),
            CLASSES | {"grade": np.where(ROWS % 3, GRADES["grade"], "")},
            {"penalty": {"lambda": 0.05, "unpenalized": ["grade"]}, "prepare": {"max_missing": 0.1}},
        ),
        (
            "holdout_filled",
            ("x0",),
            SITES | {"x0": np.where(ROWS < 50, CLASSES["x0"], np.nan)},
            ONE | THERE | {"prepare": {"max_missing": 0.1}},
        ),
        ("holdout_filled", ("grade",), SITES | GRADES, NEWTON | THERE),
        ("imputed_once", ("x0", "x1"), with_gaps(CLASSES), NEWTON | {"prepare": {"impute": {"method": "knn"}}}),
    ],
)
def test_a_reviewers_objection_is_raised(code, named, columns, options):
    assert warnings_of(run(columns, **options))[code].columns == named


def test_pooled_copies_and_an_imputed_holdout_raise_no_objection_but_their_size():
    columns = with_gaps(SITES)
    result = run(columns, prepare={"impute": {"method": "pmm"}}, **NEWTON, **THERE)
    assert warnings_of(result).keys() == {"few_events", "no_better_than_chance"}  # on 30 held-out rows


def test_an_unpenalised_level_that_becomes_the_reference_is_not_lost():
    result = run(SITES | GRADES, penalty={"lambda": 0.05, "unpenalized": ["grade"]}, **THERE)
    assert result.model.describe()["coefficients"]["grade=b"] == 0
    assert "unpenalized_dropped" not in warnings_of(result)


def test_a_grid_that_ends_in_zero_has_no_edge_there():
    result = run(CLASSES, penalty={"lambda": [0.3, 0]})
    assert result.model.lambda_ == 0
    assert "grid_edge" not in warnings_of(result)


def test_setting_the_patient_answers_the_repeated_identifiers():
    assert "repeated_identifiers" not in warnings_of(run(CLASSES | IDS, columns={"patient": "patient_id"}, **ONE))


def test_separation_leaves_no_inference_and_firth_cures_it():
    separated = run(CLASSES | LEAK, **NEWTON)
    assert (separated.model.converged, separated.model.inference) == (False, None)
    assert warnings_of(separated)["separation"].columns == ("leak",)
    assert "`firth`" in warnings_of(separated)["separation"].message
    cured = run(CLASSES | LEAK, method="firth")
    assert cured.model.converged
    assert "separation" not in warnings_of(cured)


def test_a_monotone_likelihood_is_reported_like_separation():
    result = run(TIMED | {"spared": (TIMED["y"] == 0) * (ROWS % 2)}, outcome=SURVIVAL, **NEWTON)
    assert not result.model.converged
    assert warnings_of(result)["separation"].columns == ("spared",)


def test_folds_that_separate_are_counted_and_still_predict():
    y = (ROWS[:20] >= 10) * 1
    x = np.where(ROWS[:20] == 0, 14.5, ROWS[:20])
    result = run({"x0": x, "x1": x, "y": y}, method="smoothed", penalty={"lambda_fusion": 1}, tuning={"scheme": "loo"})
    assert result.model.converged
    assert "In 1 of 20 tuning resamples" in warnings_of(result)["separation"].message
    assert np.isfinite(result.cv.linear_predictors).all()
