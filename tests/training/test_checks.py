import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from pathwise.errors import InvalidInputError
from pathwise.spec.job import JobSpec
from pathwise.tables.table import Column, Table
from pathwise.training.checks import JobLimits, check
from pathwise.training.job import fit
from tests.support.jobs import SURVIVAL, simulate, spec_of, table_of

ROWS = np.arange(40)
BASE = simulate(rows=40, features=3) | {"y": ROWS % 2}
NUMBER = {"y": ROWS * 0.37}
TIMED = {"time": ROWS + 1.0}
ONE = {"lambda": 0.1}


def refusal(changes, limits=None, **options):
    with pytest.raises(InvalidInputError) as caught:
        check(spec_of(**options), table_of(BASE | changes), limits or JobLimits())
    return caught.value


@pytest.mark.parametrize(
    "options",
    [
        {"lamda": 1},
        {"penalty": {"lambda_": 1}},
        {"penalty": {"lambda": -1}},
        {"penalty": {"lambda": []}},
        {"penalty": {"lambda": True}},
        {"penalty": {"lambda": float("nan")}},
        {"tuning": {"folds": 1}},
        {"holdout": {"fraction": 0.2, "column": "a", "value": "b"}},
        {"holdout": {"column": "a"}},
        {"threshold": {}},
        {"threshold": {"value": 0.3, "rule": "youden"}},
        {"name": "a:1"},
        {"seed": -1},
    ],
)
def test_a_malformed_spec_is_refused(options):
    with pytest.raises(ValidationError):
        spec_of(**options)


@pytest.mark.parametrize(
    ("named", "changes", "options"),
    [
        ("penalty.alpha", {}, {"penalty": {"alpha": 0.5}}),
        ("penalty.lambda", {}, {"method": "newton", "penalty": ONE}),
        ("penalty.lambda", {}, {"method": "smoothed", "penalty": ONE}),
        ("penalty.lambda_fusion", {}, {"penalty": {"lambda_fusion": 1}}),
        ("penalty.l1_norm", {}, {"penalty": {"l1_norm": 1}}),
        ("penalty.n_lambda", {}, {"penalty": ONE | {"n_lambda": 5}}),
        ("penalty.edges", {}, {"method": "l1_fused_lasso", "penalty": {"edges": [["x0", "x1"]]}}),
        ("penalty.unpenalized", {}, {"method": "firth", "penalty": {"unpenalized": ["x0"]}}),
        ("penalty.unpenalized", {}, {"penalty": {"unpenalized": ["x0", "x1", "x2"]}}),
        ("solver", {}, {"method": "ridge", "solver": "gradient_ascent"}),
        ("refit", {}, {"method": "ridge", "refit": True}),
        ("threshold", NUMBER, {"threshold": {"value": 0.3}}),
        ("outcome.transform", {}, {"outcome": {"column": "y", "transform": "log"}}),
        ("outcome.ties", {}, {"outcome": {"column": "y", "ties": "breslow"}}),
        ("prepare.impute.copies", {}, {"prepare": {"impute": {"method": "median", "copies": 3}}}),
        ("tuning.folds", {}, {"tuning": {"scheme": "loo", "folds": 5}}),
        ("tuning.folds", {"f": ROWS % 3}, {"tuning": {"fold_column": "f", "folds": 3}}),
        ("tuning.bootstraps", {}, {"tuning": {"scheme": "kfold", "bootstraps": 5}}),
        ("tuning.rule", {}, {"tuning": {"scheme": "bootstrap632", "rule": "one_se"}}),
        ("tuning.refine", {}, {"penalty": ONE, "tuning": {"refine": True}}),
        ("tuning.metric", {}, {"tuning": {"scheme": "loo", "metric": "auc"}}),
        ("tuning.metric", {}, {"tuning": {"metric": "mse"}}),
        ("tuning.scheme", TIMED, {"outcome": SURVIVAL, "tuning": {"scheme": "bootstrap632"}}),
        ("tuning.scheme", {}, {"refit": True, "tuning": {"scheme": "approximate_loo"}}),
        ("approximate_loo", {"p": ROWS // 2}, {"columns": {"patient": "p"}, "tuning": {"scheme": "approximate_loo"}}),
    ],
)
def test_an_option_without_effect_is_refused_by_name(named, changes, options):
    error = refusal(changes, **options)
    assert error.code == "option_not_applicable"
    assert f"`{named}`" in error.detail


@pytest.mark.parametrize(
    ("code", "changes", "options"),
    [
        ("unknown_column", {}, {"outcome": {"column": "z"}}),
        ("unknown_column", {}, {"columns": {"exclude": ["z"]}}),
        ("unknown_column", {}, {"penalty": {"unpenalized": ["z"]}}),
        ("unknown_column", {}, {"method": "smoothed", "penalty": {"edges": [["x0", "z"]]}}),
        ("invalid_edge", {}, {"method": "smoothed", "penalty": {"edges": [["x0", "x0"]]}}),
        ("conflicting_roles", {}, {"columns": {"features": ["x0", "y"]}}),
        ("conflicting_roles", {}, {"columns": {"patient": "y"}}),
        ("no_features", {}, {"columns": {"exclude": ["x0", "x1", "x2"]}}),
        ("invalid_feature", {"day": ["2020-01-02", "2021-03-04"] * 20}, {"columns": {"features": ["day"]}}),
        ("positive_class_required", {"y": ["SECRET", "b"] * 20}, {}),
        ("positive_class_required", {"y": [2, 4] * 20}, {}),
        ("unknown_level", {"y": ["SECRET", "b"] * 20}, {"outcome": {"column": "y", "positive": "c"}}),
        ("constant_outcome", {"y": [1] * 40}, {}),
        ("constant_outcome", {}, {"outcome": {"column": "y", "positive": [0, 1]}}),
        ("non_numeric_values", {"y": [*(ROWS[1:] * 0.3).tolist(), "<0.01"]}, {}),
        ("invalid_outcome", NUMBER, {"outcome": {"column": "y", "transform": "log"}}),
        ("unsupported_method", {}, {"method": "lars"}),
        ("unsupported_method", NUMBER, {"method": "firth"}),
        ("missing_values", {"x0": np.where(ROWS == 3, np.nan, ROWS * 0.3)}, {}),
        ("no_events", TIMED | {"y": [0] * 40}, {"outcome": SURVIVAL}),
        ("invalid_time", {"time": ROWS - 1.5}, {"outcome": SURVIVAL}),
        ("missing_time", {"time": np.where(ROWS == 3, np.nan, 2.5)}, {"outcome": SURVIVAL}),
        ("missing_patient", {"p": np.where(ROWS == 3, np.nan, ROWS)}, {"columns": {"patient": "p"}}),
        (
            "patient_required",
            {"v": ["a", "b"] * 20},
            {"prepare": {"visits": {"column": "v", "baseline": "a", "follow_up": "b"}}},
        ),
        (
            "patient_split",
            {"p": ROWS // 2, "f": ROWS % 4},
            {"columns": {"patient": "p"}, "tuning": {"fold_column": "f"}},
        ),
        (
            "patient_split",
            {"p": ROWS // 2, "h": ROWS % 4},
            {"columns": {"patient": "p"}, "holdout": {"column": "h", "value": 0}},
        ),
        ("unknown_level", {"h": ["SECRET", "b"] * 20}, {"holdout": {"column": "h", "value": "test"}}),
        ("invalid_holdout", {}, {"holdout": {"fraction": 0.001}}),
        ("invalid_folds", {"f": [1] * 40}, {"tuning": {"fold_column": "f"}}),
        ("invalid_folds", {"f": np.where(ROWS == 3, np.nan, ROWS % 3)}, {"tuning": {"fold_column": "f"}}),
        ("too_few_events", {"f": ROWS % 2}, {"tuning": {"fold_column": "f"}}),
        ("too_few_events", {"f": ROWS % 4}, {"tuning": {"fold_column": "f", "metric": "auc"}}),
        ("too_few_rows", NUMBER, {"tuning": {"folds": 41}}),
        ("invalid_samples", {}, {"tuning": {"samples": [[0, 1, 40]]}}),
        ("invalid_samples", {}, {"tuning": {"samples": [ROWS.tolist()]}}),
        ("too_many_fits", {}, {"tuning": {"repeats": 100}, "validation": {}}),
    ],
)
def test_a_job_that_cannot_succeed_is_refused_without_quoting_a_cell(code, changes, options):
    error = refusal(changes, **options)
    assert error.code == code
    assert "SECRET" not in error.detail


def test_a_long_list_of_faults_costs_few_errors():
    bad = [None] * 1000
    with pytest.raises(ValidationError) as caught:
        spec_of(
            columns={"features": bad, "exclude": bad}, penalty={"lambda": bad, "edges": bad}, tuning={"samples": [bad]}
        )
    assert caught.value.error_count() < 10


def test_two_events_in_thirty_rows_get_the_cause_and_the_cure():
    table = table_of(simulate(rows=30) | {"y": [1, 1] + [0] * 28})
    with pytest.raises(InvalidInputError, match=r"2 rows with the event, and 5 folds.*at most 2") as caught:
        check(spec_of(), table)
    assert caught.value.code == "too_few_events"
    assert check(spec_of(tuning={"folds": 2}), table).tuning.folds == 2


def test_an_outcome_that_differs_within_a_patient_names_the_rows():
    visits = {"column": "visit", "baseline": "a", "follow_up": "b"}
    changes = {"p": ROWS // 2, "visit": ["a", "b"] * 20, "y": np.where(ROWS == 5, 9.5, ROWS // 2)}
    error = refusal(changes, columns={"patient": "p"}, prepare={"visits": visits})
    assert error.code == "inconsistent_outcome"
    assert "rows 5, 6" in error.detail


def test_bootstrap_models_too_large_to_hold_are_refused():
    wide, options = simulate(rows=40, features=600) | {"y": ROWS % 2}, {"validation": {"bootstraps": 10_000}}
    limits = JobLimits(numbers=10_000_000)
    error = refusal(wide, limits, method="ridge", penalty=ONE, **options)
    assert (error.code, "PATHWISE_MAX_JOB_NUMBERS" in error.detail) == ("job_too_large", True)
    assert check(spec_of(penalty=ONE, **options), table_of(wide), limits).validation.bootstraps == 10_000


def test_levels_are_limited():
    error = refusal({"site": list("abcd") * 10}, JobLimits(levels=3))
    assert (error.code, error.columns) == ("too_many_levels", ["site"])


@pytest.mark.parametrize(
    ("changes", "options", "penalty", "standardize", "metric"),
    [
        ({}, {}, {"n_lambda": 100}, True, "deviance"),
        ({}, {"penalty": ONE}, ONE, True, None),
        ({}, {"method": "newton"}, {}, True, None),
        ({}, {"method": "elastic_net"}, {"n_lambda": 100, "alpha": 0.5}, True, "deviance"),
        ({}, {"method": "smoothed"}, {"n_lambda_fusion": 100}, False, "deviance"),
        ({}, {"method": "l1_fused_lasso"}, {"n_lambda": 20, "n_lambda_fusion": 5}, False, "deviance"),
        (NUMBER, {"method": "lars", "tuning": {"scheme": "bootstrap632"}}, {"n_lambda": 1000}, True, "mse"),
        (TIMED, {"outcome": SURVIVAL, "tuning": {"scheme": "loo"}}, {"n_lambda": 100}, True, "deviance"),
    ],
)
def test_the_settled_spec_has_the_defaults_that_apply_and_can_be_sent_again(
    changes, options, penalty, standardize, metric
):
    table = table_of(BASE | changes)
    settled = check(spec_of(**options), table)
    assert settled.penalty.model_dump(exclude_defaults=True) == penalty
    assert settled.prepare.standardize is standardize
    assert (settled.tuning and settled.tuning.metric) == metric
    assert check(JobSpec.model_validate_json(settled.model_dump_json()), table) == settled


def test_names_and_classes_forgive_case_and_spaces():
    settled = check(spec_of(outcome={"column": " Y", "positive": "m "}), table_of(BASE | {"y": ["M", "B"] * 20}))
    assert settled.outcome.column == "y"


def test_checks_and_views_load_no_compiler():
    modules = "pathwise.training.checks, pathwise.models.views"
    code = f"import sys, {modules}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_million_rows_may_have_the_default_job():
    x = np.arange(1_000_001.0)
    table = Table((Column("x", "numeric"), Column("y", "numeric")), np.array([x, x % 2]).T)
    assert check(spec_of(), table).tuning.scheme == "kfold"


def test_bootstrap_models_too_large_to_store_still_correct_for_optimism():
    table = table_of(simulate())
    spec = check(spec_of(method="ridge", penalty=ONE, validation={"bootstraps": 4}), table)
    whole, cut = (fit(table, spec, limits=JobLimits(stability_weights=most)).model for most in (20, 19))
    assert (whole.stability.weights.shape, cut.stability) == ((4, 5), None)
    assert cut.metrics == whole.metrics
    assert {each.code for each in cut.warnings} - {each.code for each in whole.warnings} == {"stability_not_stored"}
