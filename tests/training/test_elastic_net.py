"""A continuous outcome's units must not decide how much of an elastic net is a lasso."""

import numpy as np
import pytest

import pathwise
from pathwise.reports import narrative
from tests.support.jobs import coefficients_of, cv_of, matrix_of, path_of, run, simulate, with_gaps

COLUMNS = simulate("gaussian", rows=60, features=8)
NET = {"method": "elastic_net", "penalty": {"alpha": 0.3, "n_lambda": 15}}


def rescaled(factor, columns=COLUMNS):
    return columns | {"y": factor * columns["y"]}


@pytest.mark.parametrize("factor", [1e-7, -250, 1e18])
@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (COLUMNS, {"tuning": {"refine": True}, "validation": {"bootstraps": 3}}),
        (COLUMNS, {"tuning": {"scheme": "approximate_loo"}, "prepare": {"standardize": False}}),
        (with_gaps(COLUMNS), {"tuning": {"scheme": "bootstrap632"}, "prepare": {"impute": {"method": "median"}}}),
        (simulate("gaussian", rows=30, features=60), {"holdout": {"fraction": 0.2}, "tuning": {"rule": "one_se"}}),
    ],
)
def test_rescaling_the_outcome_rescales_the_predictions_and_nothing_else(factor, columns, options):
    plain, scaled = (run(rescaled(each, columns), **NET, **options) for each in (1, factor))
    assert plain.model.selected == scaled.model.selected != []
    assert coefficients_of(scaled) / factor == pytest.approx(coefficients_of(plain), rel=1e-6)
    assert scaled.model.intercept / factor == pytest.approx(plain.model.intercept, rel=1e-6)
    assert scaled.path.values / factor == pytest.approx(plain.path.values, abs=1e-5)
    assert scaled.cv.predicted / factor == pytest.approx(plain.cv.predicted, abs=1e-5, nan_ok=True)
    assert scaled.cv.chosen == plain.cv.chosen
    assert scaled.model.selection_frequency == plain.model.selection_frequency
    assert [notice.code for notice in scaled.model.warnings] == [notice.code for notice in plain.model.warnings]
    for (_, first), (_, second) in zip(plain.model.metrics, scaled.model.metrics, strict=True):
        assert first is None or second["r2"] == pytest.approx(first["r2"], abs=1e-5)


def test_the_path_is_that_of_the_outcome_divided_by_its_sd():
    X, y, net = matrix_of(COLUMNS), 40 * COLUMNS["y"], {"family": "gaussian", "method": "elastic_net"}
    path, sd = pathwise.fit_path(X, y, alpha=0.3, **net), y.std()
    on_unit_scale = pathwise.fit_path(X, y / sd, alpha=0.3, lambdas=path.lambdas / (0.3 * sd + 0.7), **net)
    as_reported = pathwise.fit_path(X, y, alpha=path.alpha, lambdas=path.lambdas, **net)
    assert path.coefficients == pytest.approx(sd * on_unit_scale.coefficients, abs=1e-4)
    assert path.coefficients == pytest.approx(as_reported.coefficients, abs=1e-4)
    assert (on_unit_scale.alpha, as_reported.alpha) == (0.3, path.alpha)
    assert np.abs(path.coefficients[0]).max() < 1e-9 < np.abs(path.coefficients[1]).max()


def test_the_spec_or_the_reported_penalty_gives_the_same_model_again():
    columns = rescaled(40)
    result = run(columns, **NET, tuning={"refine": True})
    model = result.model
    assert model.spec.penalty.alpha == 0.3 < model.alpha == path_of(result)["alpha"] == cv_of(result)["alpha"]
    assert run(columns, **model.spec.model_dump(exclude_none=True)).model.coefficients == model.coefficients
    given = run(columns, method="elastic_net", penalty={"lambda": model.lambda_, "alpha": model.alpha}).model
    assert given.alpha == model.alpha
    assert given.coefficients == pytest.approx(model.coefficients, rel=1e-7)
    assert "divided by its SD" in narrative.analysis(model)
    assert f"alpha = {model.alpha:.10g}" in narrative.analysis(model)
    assert "divided by its SD" not in narrative.analysis(given)


def test_other_families_and_methods_are_left_alone():
    assert run(simulate(), **NET).model.alpha == 0.3
    lasso = run(COLUMNS, penalty={"n_lambda": 5})
    assert lasso.model.alpha is None
    assert "alpha" not in path_of(lasso)
