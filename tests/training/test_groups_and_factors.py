import numpy as np
import pytest
from pydantic import ValidationError

import pathwise
from pathwise.errors import InvalidInputError
from pathwise.reports.narrative import analysis
from tests.support.jobs import SURVIVAL, coefficients_of, matrix_of, run, simulate, warnings_of, with_gaps

STAGES = ["stage=b", "stage=c", "stage=d"]


def staged(family="binomial", levels="abcd"):
    """x0, which carries signal, becomes a stage of four levels. `site` is noise."""
    columns = simulate(family, rows=120, features=3)
    stage = np.array(list(levels))[np.digitize(columns.pop("x0"), [-0.7, 0, 0.7])]
    return columns | {"stage": stage, "site": np.array(list("pqr") * 40), "sex": np.array(list("fm") * 60)}


def job(columns, /, **options):
    outcome = SURVIVAL if "time" in columns else {"column": "y"}
    return run(columns, outcome=outcome, **{"method": "group_lasso", "nested": False, **options})


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
def test_tuned_predictions_do_not_depend_on_the_reference_level(family):
    first, second = (job(staged(family, levels), penalty={"n_lambda": 12}) for levels in ("abcd", "cdab"))
    assert second.model.lambda_ == pytest.approx(first.model.lambda_)
    assert second.model.objective == pytest.approx(first.model.objective)
    assert second.cv.predicted == pytest.approx(first.cv.predicted, rel=1e-4, abs=1e-5)
    assert first.model.kkt_residual <= 1e-9
    assert "depends_on_coding" not in warnings_of(first)


def test_a_column_is_kept_or_dropped_whole_and_refitted_whole():
    selected = job(staged(), penalty={"lambda": 0.08}).model.selected
    assert selected == ["x1", *STAGES]
    free = job(staged(), method="newton", columns={"features": ["x1", "stage"]}).model.coefficients
    assert job(staged(), penalty={"lambda": 0.08}, refit=True).model.coefficients == pytest.approx(free)


def test_every_resample_converges_with_gaps_and_a_level_that_folds_lack():
    columns = with_gaps(staged())
    columns["stage"][0] = "e"
    result = job(
        columns,
        prepare={"impute": {"method": "pmm", "copies": 2}},
        penalty={"n_lambda": 6, "lambda_min_ratio": 0.05, "unpenalized": ["site"]},
        tuning={"folds": 3},
        nested={"folds": 3},
        validation={"bootstraps": 4},
    )
    model = result.model
    assert model.converged
    assert "resamples_not_converged" not in warnings_of(result)
    assert model.metrics.nested["auc"] > 0.7
    assert len({model.selection_frequency[name] for name in STAGES}) == 1
    assert model.selection_frequency["site=q"] == 1


def test_a_visit_average_and_its_difference_are_separate_groups():
    base = simulate(rows=100, features=2, signal=(2,))
    columns = {"m_pre": base["x0"], "m_post": base["x0"] + base["x1"], "y": base["y"]}
    result = job(columns, prepare={"visits": {"baseline": "pre", "follow_up": "post"}}, penalty={"lambda": 0.15})
    assert result.model.selected == ["m_average"]


def test_factors_reach_the_solver_and_the_report_and_zero_is_unpenalized():
    columns = simulate()
    result = job(columns, method="lasso", penalty={"lambda": 0.05, "factors": {"x0": 2.5, "x4": 0}})
    expected = pathwise.fit_path(matrix_of(columns), columns["y"], lambdas=0.05, factors=[2.5, 1, 1, 1, 0])
    assert coefficients_of(result) == pytest.approx(expected.coefficients[0])
    assert "multiplied by 2.5 for x0, 0 for x4" in analysis(result.model)
    same = job(columns, method="lasso", penalty={"lambda": 0.05, "factors": {"x0": 2.5}, "unpenalized": ["x4"]})
    assert same.model.coefficients == result.model.coefficients


def test_a_columns_factor_covers_all_its_levels():
    model = job(staged(), penalty={"lambda": 0.08, "factors": {"stage": 20, "site": 0.01}}).model
    assert model.selected == ["x1", "site=q", "site=r"]


@pytest.mark.parametrize(
    ("code", "named", "options"),
    [
        ("option_not_applicable", "standardize", {"prepare": {"standardize": False}}),
        ("option_not_applicable", "approximate_loo", {"tuning": {"scheme": "approximate_loo"}}),
        ("option_not_applicable", "solver", {"solver": "gradient_ascent"}),
        ("invalid_factors", "stage", {"penalty": {"unpenalized": ["stage=b"]}}),
        ("invalid_factors", "stage", {"penalty": {"factors": {"stage=b": 2}}}),
        ("invalid_factors", "x1", {"penalty": {"factors": {"x1": 2}, "unpenalized": ["x1"]}}),
        ("unknown_column", "age", {"penalty": {"factors": {"age": 2}}}),
        ("option_not_applicable", "every", {"columns": {"features": ["x1"]}, "penalty": {"factors": {"x1": 0}}}),
        *(
            ("option_not_applicable", "factors", {"method": name, "penalty": {"factors": {"x1": 2}}})
            for name in ("newton", "firth", "smoothed", "l1_fused_lasso")
        ),
    ],
)
def test_what_has_no_meaning_is_refused(code, named, options):
    with pytest.raises(InvalidInputError, match=named) as caught:
        job(staged(), **options)
    assert caught.value.code == code


@pytest.mark.parametrize("factor", [-1, 1e-9, 1e9, "2", True, float("nan")])
def test_a_malformed_factor_is_refused(factor):
    with pytest.raises(ValidationError):
        job(staged(), penalty={"factors": {"x1": factor}})


@pytest.mark.parametrize(
    ("method", "penalty", "columns"),
    [
        ("lasso", {}, ("stage", "site")),
        ("ridge", {"unpenalized": ["site"]}, ("stage",)),
        ("elastic_net", {"factors": {"stage": 0, "site": 0}}, None),
        ("lasso", {"lambda": 0}, None),
    ],
)
def test_a_note_points_to_the_group_lasso_where_coding_matters(method, penalty, columns):
    note = warnings_of(job(staged(), method=method, penalty={"lambda": 0.05, **penalty})).get("depends_on_coding")
    assert (note and (note.columns, note.severity)) == (columns and (columns, "note"))
