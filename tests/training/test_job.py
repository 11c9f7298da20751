import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import t

from pathwise.errors import InvalidInputError
from pathwise.models.loading import load_model
from pathwise.tables.limits import ReadLimits
from pathwise.tables.reading.features import attach_features
from pathwise.tables.writing import write_csv
from tests.support.jobs import (
    SURVIVAL,
    coefficients_of,
    cv_of,
    matrix_of,
    path_of,
    run,
    simulate,
    table_of,
    warnings_of,
    with_gaps,
)

FUSED = {"lambda": 0.03, "lambda_fusion": 0.05}
GRIDS = {
    **{method: {} for method in ("newton", "firth")},
    **{method: {"n_lambda": 4} for method in ("lasso", "ridge", "elastic_net", "lars", "lar")},
    **{m: {"n_lambda": 3, "n_lambda_fusion": 2} for m in ("l2_fused_ridge", "l2_fused_lasso", "l1_fused_lasso")},
    "smoothed": {"n_lambda_fusion": 4},
}
UNSUPPORTED = {"binomial": ("lars", "lar"), "gaussian": ("firth",), "cox": ("firth", "lars", "lar")}


def outcome_of(family):
    return SURVIVAL if family == "cox" else {"column": "y"}


def with_feature_table(columns, rows):
    return attach_features(table_of(columns), write_csv(["feature", "group", "position"], rows), ReadLimits())


@pytest.mark.parametrize(("family", "method"), [(f, m) for f in UNSUPPORTED for m in GRIDS if m not in UNSUPPORTED[f]])
def test_every_method_goes_through_tuning_holdout_and_validation(family, method):
    options = {"tuning": {"folds": 3}, "holdout": {"fraction": 0.25}, "validation": {"bootstraps": 2}}
    options["nested"] = {"folds": 4}
    result = run(
        simulate(family, rows=120), outcome=outcome_of(family), method=method, penalty=GRIDS[method], **options
    )
    model = load_model(result.model.model_dump_json())
    score, chance = {"binomial": ("auc", 0.7), "gaussian": ("r2", 0.4), "cox": ("concordance", 0.65)}[family]
    assert model.converged
    assert model.kkt_residual <= 1e-9
    assert set(model.ranking[:2]) == {"x0", "x1"}
    assert model.ranking == sorted(model.selected, key=lambda name: -abs(model.standardized_coefficients[name]))
    assert model.rows + len(result.holdout.rows) == 120
    assert all(block[score] > chance for name, block in model.metrics if name != "nested")
    assert model.metrics.nested[score] > chance - 0.1  # its fits have a quarter fewer rows


@pytest.mark.parametrize("method", ["newton", "lasso", "ridge"])
def test_rescaling_a_column_or_reordering_columns_leaves_predictions_unchanged(method):
    columns = simulate()
    changed = dict(reversed((columns | {"x0": columns["x0"] * 1e9, "x1": columns["x1"] * 1e-9}).items()))
    options = {"method": method, "penalty": GRIDS[method], "tuning": {}, "holdout": {"fraction": 0.2}}
    before, after = run(columns, **options), run(changed, **options)
    assert after.holdout.linear_predictors == pytest.approx(before.holdout.linear_predictors, abs=1e-6)
    assert after.cv.predicted == pytest.approx(before.cv.predicted, abs=1e-5)
    assert after.model.selected == before.model.selected[::-1]


@pytest.mark.parametrize("method", ["l2_fused_lasso", "l1_fused_lasso"])
def test_the_feature_table_decides_the_order_and_not_the_file(method):
    columns = simulate(features=12, signal=(1, 1, 1, 0, 0, -1, -1, -1))
    rows = [(f"x{j}", f"chr{j // 6}", j) for j in range(12)]
    shuffled = {name: columns[name] for name in np.random.default_rng(0).permutation(list(columns)).tolist()}
    first, second = (run(with_feature_table(data, rows), method=method, penalty=FUSED) for data in (columns, shuffled))
    assert second.model.coefficients == pytest.approx(first.model.coefficients, abs=1e-7)
    assert second.model.regions == first.model.regions
    assert run(shuffled, method=method, penalty=FUSED).model.coefficients != pytest.approx(first.model.coefficients)


def test_regions_end_with_their_group_or_sign_and_pass_over_constant_features():
    columns = simulate("gaussian", rows=300, features=10, signal=(2, 2, 0, 2, 2, 2, -2, -2)) | {"x2": np.ones(300)}
    table = with_feature_table(columns, [(f"x{j}", "a" if j < 4 else "b", j) for j in range(10)])
    regions = run(table, method="l1_fused_lasso", penalty={"lambda": 0.4, "lambda_fusion": 0.05}).model.regions
    expected = [("a", "x0", "x3", 1, 3), ("b", "x4", "x5", 1, 2), ("b", "x6", "x7", -1, 2)]
    assert [tuple(region.model_dump().values()) for region in regions] == expected


def test_edges_along_the_chain_give_the_chains_model():
    edges = [["x1", "x0"], ["x0", "x1"], ["x1", "x2"], ["x2", "x3"], ["X4", "x3"]]
    chain, graph = (run(simulate(), method="l2_fused_ridge", penalty=FUSED | more) for more in ({}, {"edges": edges}))
    assert coefficients_of(graph) == pytest.approx(coefficients_of(chain), abs=1e-7)


def test_an_unpenalized_column_keeps_all_its_levels():
    columns = simulate() | {"site": list("abca") * 20}
    assert run(columns, penalty={"lambda": 9, "unpenalized": ["site", "x4"]}).model.selected == [
        "x4",
        "site=b",
        "site=c",
    ]


@pytest.mark.parametrize(("family", "ratio"), [("binomial", "odds_ratio"), ("gaussian", None), ("cox", "hazard_ratio")])
def test_wald_inference_agrees_with_statsmodels(family, ratio):
    columns = simulate(family, rows=50, features=3)
    X, y = matrix_of(columns), columns["y"]
    if family == "cox":
        oracle = sm.PHReg(columns["time"], X, y, ties="efron").fit()
    else:
        oracle = sm.Logit(y, sm.add_constant(X)).fit(disp=0) if ratio else sm.OLS(y, sm.add_constant(X)).fit()
    inference = run(columns | {"flat": np.ones(50)}, method="newton", outcome=outcome_of(family)).model.inference
    assert list(inference) == ["x0", "x1", "x2"]
    for j, row in enumerate(inference.values(), -3):
        interval = np.exp(oracle.conf_int()[j]) if ratio else oracle.conf_int()[j]
        assert [row.se, row.p, row.low, row.high] == pytest.approx(
            [oracle.bse[j], oracle.pvalues[j], *interval], rel=1e-5
        )
        assert not ratio or getattr(row, ratio) == pytest.approx(np.exp(oracle.params[j]), rel=1e-5)


def test_inference_over_imputed_copies_adds_their_disagreement():
    columns = simulate("gaussian", features=2)
    result = run(with_gaps(columns, 0.3), method="newton", prepare={"impute": {"method": "pmm", "copies": 5}})
    estimates = [path_of(result, copy=k)["points"][0]["coefficients"]["x0"] for k in range(1, 6)]
    row, between = result.model.inference["x0"], 1.2 * np.var(estimates, ddof=1)
    assert row.se > run(columns, method="newton").model.inference["x0"].se
    lost = between / row.se**2
    freedom = 1 / (lost**2 / 4 + 1 / (78 / 80 * 77 * (1 - lost)))
    assert row.high == pytest.approx(np.mean(estimates) + t.ppf(0.975, freedom) * row.se)


def test_dependent_columns_fail_newton_by_name():
    columns = simulate()
    with pytest.raises(InvalidInputError) as caught:
        run(columns | {"sum": columns["x0"] + columns["x1"]}, method="newton")
    assert (caught.value.code, caught.value.columns) == ("collinear_features", ["sum"])


def test_a_log_outcome_is_fitted_on_its_log_and_reported_in_its_own_units():
    columns, options = simulate("gaussian"), {"penalty": {"lambda": 0.1}, "tuning": {}}
    plain = run(columns, **options)
    logged = run(columns | {"y": np.exp(columns["y"])}, outcome={"column": "y", "transform": "log"}, **options)
    assert coefficients_of(logged) == pytest.approx(coefficients_of(plain))
    assert logged.cv.observed == pytest.approx(np.exp(columns["y"]))
    assert logged.cv.predicted == pytest.approx(np.exp(plain.cv.predicted))


def test_several_classes_can_count_as_positive():
    columns = simulate()
    grades = np.where(columns["y"] == 1, 2 + np.arange(80) % 2, 1)
    graded = run(columns | {"y": grades}, method="newton", outcome={"column": "y", "positive": [2, "3"]})
    assert graded.model.coefficients == run(columns, method="newton").model.coefficients
    assert graded.model.classes.labels == ("1", "2 or 3")


def test_rows_without_an_outcome_are_dropped_and_the_others_keep_their_numbers():
    columns = simulate()
    result = run(columns | {"y": np.where(np.arange(80) == 1, np.nan, columns["y"])}, method="newton", tuning={})
    assert "row 2" in warnings_of(result)["missing_outcome"].message
    assert (result.model.rows, result.model.participants.without_outcome) == (79, 1)
    assert [row["id"] for row in cv_of(result)["predictions"][:3]] == [1, 3, 4]


def test_a_long_table_needs_the_outcome_on_one_row_of_each_patient():
    patient = np.arange(80) // 2
    columns = simulate("cox", features=2) | {"who": [f"p{k}" for k in patient], "visit": ["a", "b"] * 40}
    columns |= {name: np.where(np.arange(80) % 2, columns[name], np.nan) for name in ("y", "time")}
    prepare = {"visits": {"column": "visit", "baseline": "a", "follow_up": "b"}}
    result = run(columns, outcome=SURVIVAL, method="newton", columns={"patient": "who"}, prepare=prepare, tuning={})
    assert result.model.rows == 40
    assert {row["id"]: row["time"] for row in cv_of(result)["predictions"]} == {
        f"p{k}": columns["time"][2 * k + 1] for k in range(40)
    }


def test_the_same_fraction_and_seed_give_every_job_the_same_holdout():
    columns, holdout = simulate(), {"fraction": 0.2}
    lasso = run(columns, penalty={"n_lambda": 3}, holdout=holdout)
    newton = run(columns, method="newton", columns={"features": ["x1"]}, holdout=holdout)
    reseeded = run(columns, method="newton", holdout=holdout, seed=1)
    assert lasso.holdout.rows.tolist() == newton.holdout.rows.tolist() != reseeded.holdout.rows.tolist()
