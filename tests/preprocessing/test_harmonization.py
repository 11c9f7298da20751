"""ComBat, against the paper's formulas and through whole jobs."""

import json
import re

import numpy as np
import pytest

from pathwise.errors import InvalidInputError
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from pathwise.reports.equation import equation
from tests.support.jobs import SURVIVAL, matrix_of, run, simulate, spec_of, table_of, warnings_of, with_gaps
from tests.support.simulated_models import prepared

COMBAT = {"harmonize": {"column": "scanner"}}


def scanned(family="binomial", rows=90, features=5, seed=0):
    columns, rng = simulate(family, rows, features, seed=seed), np.random.default_rng(seed + 100)
    batch = np.arange(rows) % 3
    for j in range(features):
        columns[f"x{j}"] = columns[f"x{j}"] * rng.uniform(0.5, 2, 3)[batch] + rng.normal(0, 2, 3)[batch]
    return columns | {"scanner": np.array(list("ABC"))[batch]}


def harmonized(columns, rows=None, **options):
    preprocessor = prepared(table_of(columns), spec_of(prepare={"harmonize": {"column": "scanner", **options}}), rows)[
        0
    ]
    return preprocessor.steps[0].transform(preprocessor.encoded.values)[:, :-1]


def by_the_paper(X, batch):
    residuals = X.copy()
    for name in set(batch):
        residuals[batch == name] -= np.nanmean(X[batch == name], axis=0)
    alpha, sigma = np.nanmean(X, axis=0), np.sqrt(np.nanmean(residuals**2, axis=0))
    Z = (X - alpha) / sigma
    for name in set(batch):
        z = Z[batch == name]
        n, gamma_hat, delta = (~np.isnan(z)).sum(axis=0), np.nanmean(z, axis=0), np.nanvar(z, axis=0, ddof=1)
        tau2, v, s2 = gamma_hat.var(ddof=1), delta.mean(), delta.var(ddof=1)
        shape, scale = (v**2 + 2 * s2) / s2, (v**3 + v * s2) / s2
        for _ in range(200):
            gamma = (n * tau2 * gamma_hat + delta * gamma_hat.mean()) / (n * tau2 + delta)
            delta = (scale + np.nansum((z - gamma) ** 2, axis=0) / 2) / (n / 2 + shape - 1)
        Z[batch == name] = (z - gamma) / np.sqrt(delta)
    return alpha + sigma * Z


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_it_follows_the_papers_formulas_on_the_measured_values(gaps):
    columns = with_gaps(scanned(rows=40), gaps)
    spec = spec_of(prepare=COMBAT | {"impute": {"method": "median"}})
    expected = by_the_paper(matrix_of(columns), columns["scanner"])
    expected = np.where(np.isnan(expected), np.nanmedian(expected, axis=0), expected)
    assert prepared(table_of(columns), spec)[0].matrices[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_held_out_rows_cannot_move_a_batchs_parameters(seed):
    rng = np.random.default_rng(seed)
    columns = scanned(seed=seed) | {"test": (rng.random(90) < 0.3).astype(int)}
    held = columns["test"] == 1
    changed = columns | {f"x{j}": np.where(held, rng.normal(50, 9, 90), columns[f"x{j}"]) for j in range(5)}
    changed["scanner"] = np.where(held, rng.choice(["0", "A", "C", ""], 90), columns["scanner"])
    options = {"method": "newton", "prepare": COMBAT, "holdout": {"column": "test", "value": 1}}
    first, second = (run(each, **options) for each in (columns, changed))
    assert first.model.recipe.model_dump() == second.model.recipe.model_dump()
    assert first.model.coefficients == second.model.coefficients
    assert "batch_unadjusted" not in warnings_of(first)
    assert warnings_of(second)["batch_unadjusted"].message.startswith("In the holdout,")
    assert "holdout_filled" not in warnings_of(second)


def test_flags_constants_and_unnamed_features_stay_as_they_are():
    columns = scanned()
    columns["x1"] = (columns["x1"] > 0) * 1.0
    columns["x2"] = np.where(columns["scanner"] == "A", 0.1, columns["x2"])
    changed = (harmonized(columns, features=["x0", "x1", "x2", "x3"]) != matrix_of(columns)).any(axis=0)
    assert changed.tolist() == [True, False, False, True, False]


def test_a_single_feature_gets_the_same_mean_and_sd_in_every_batch():
    columns = scanned()
    x = harmonized(columns, features=["x0"])[:, 0].reshape(-1, 3)
    assert x.mean(axis=0) == pytest.approx([columns["x0"].mean()] * 3)
    assert np.ptp(x.std(axis=0)) < 1e-12


def test_a_resample_leaves_a_batch_of_one_repeated_row_unadjusted():
    columns = scanned()
    rows = np.concatenate([np.flatnonzero(columns["scanner"] != "C"), [2, 2, 2]])
    moved = np.abs(harmonized(columns, rows) - matrix_of(columns)).max(axis=1) > 1e-12
    assert (moved == (columns["scanner"] != "C")).all()


@pytest.mark.parametrize(("family", "method"), [("binomial", "lasso"), ("gaussian", "lars"), ("cox", "lasso")])
def test_a_stored_model_harmonises_a_new_patient_as_training_did(family, method):
    columns = with_gaps(scanned(family, features=12), 0.05) | {"test": np.arange(90) // 70}
    result = run(
        columns,
        outcome=SURVIVAL if family == "cox" else {"column": "y"},
        method=method,
        penalty={"l1_norm": 1.0} if method == "lars" else {"lambda": 0.12},
        prepare=COMBAT | {"impute": {"method": "median"}},
        holdout={"column": "test", "value": 1},
        validation={"bootstraps": 3},
    )
    model = load_model(result.model.model_dump_json())
    assert model.features == [f"x{j}" for j in range(12)]
    assert model.inputs[-1].name == "scanner"
    assert model.recipe.steps[0].centres.shape == (3, len(model.all_inputs) - 1)
    assert len(model.inputs) < 12
    scored = Scorer(model.for_scoring()).score_table(table_of(columns).take(np.arange(70, 90)), explain=True)
    assert scored.outputs["linear_predictor"] == pytest.approx(result.holdout.linear_predictors)
    assert not scored.explanation.contributions[:, -1].any()


@pytest.fixture(scope="module")
def model():
    return run(scanned(), method="newton", prepare=COMBAT | {"impute": {"method": "pmm"}}).model


@pytest.mark.parametrize(("batch", "code"), [("D", "unknown_level"), (None, "missing_values")])
def test_an_unknown_or_missing_batch_is_refused_although_the_model_imputes(model, batch, code):
    with pytest.raises(InvalidInputError) as refused:
        Scorer(model).score_records([{f"x{j}": 0.0 for j in range(5)} | {"scanner": batch}])
    assert (refused.value.code, [*refused.value.columns]) == (code, ["scanner"])


def test_the_printed_equation_reproduces_a_prediction(model):
    record, text = {f"x{j}": j - 1.5 for j in range(5)}, equation(model)
    lines = re.findall(r"\[(\w+)\] becomes (\S+) \+ \(\S+ ([+-]) (\S+)\) / (\S+)", text.split("If scanner is ")[2])
    values = {name: float(m) + (record[name] + float(sign + c)) / float(s) for name, m, sign, c, s in lines}
    by_hand = model.intercept + sum(weight * values[name] for name, weight in model.coefficients.items())
    assert Scorer(model).score_records([record | {"scanner": "B"}]).outputs["linear_predictor"] == pytest.approx(
        by_hand
    )


@pytest.mark.parametrize("damage", [{"batch": 0}, {"adjusted": [0, 1, 2, 3, 5]}, {"scales": [[1] * 5]}, {"means": []}])
def test_a_damaged_step_is_refused_on_import(model, damage):
    document = json.loads(model.model_dump_json())
    document["recipe"]["steps"][0] |= damage
    with pytest.raises(InvalidInputError, match="not a sound"):
        load_model(document)


@pytest.mark.parametrize(
    ("batches", "words"),
    [
        ([*"AB" * 44, "B", "C"], "one training row, in row 90"),
        (["", *"AB" * 44, "A"], "row 1"),
        ("A" * 90, "one value"),
    ],
)
def test_bad_batches_are_refused_by_column_and_row(batches, words):
    with pytest.raises(InvalidInputError, match=words) as refused:
        run(scanned() | {"scanner": list(batches)}, prepare=COMBAT)
    assert (refused.value.code, [*refused.value.columns]) == ("invalid_batch", ["scanner"])


def test_leaving_out_each_scanner_warns_that_it_is_unadjusted():
    warned = warnings_of(run(scanned(), method="newton", prepare=COMBAT, nested={"by": "scanner"}))
    assert warned["batch_unadjusted"].message.startswith("In nested cross-validation,")
    assert "batch_confounded" not in warned


@pytest.mark.parametrize("family", ["binomial", "gaussian", "cox"])
def test_a_batch_that_follows_the_outcome_is_warned_of(family):
    columns = simulate(family, rows=200)
    columns["scanner"] = np.where(columns["x0"] > columns["x1"], "A", "B")
    outcome = SURVIVAL if family == "cox" else {"column": "y"}
    assert "batch_confounded" in warnings_of(run(columns, outcome=outcome, method="newton", prepare=COMBAT))


def test_a_long_table_has_one_batch_for_each_patient():
    wide = scanned("gaussian", rows=30, features=4)
    long = {name: np.repeat(wide[name], 2) for name in ("y", "scanner")}
    long |= {"who": np.arange(60) // 2, "visit": ["pre", "post"] * 30, "u": matrix_of(wide)[:, :2].ravel()}
    visits = {"column": "visit", "baseline": "pre", "follow_up": "post"}
    options = {"method": "newton", "columns": {"patient": "who"}, "prepare": COMBAT | {"visits": visits}}
    model = run(long, **options).model
    assert [item.name for item in model.inputs] == ["u_pre", "u_post", "scanner"]
    predicted = Scorer(model).score_table(table_of(long)).outputs["value"]
    assert np.mean((predicted - wide["y"]) ** 2) == pytest.approx(model.metrics.apparent["mse"])
    long["scanner"][0] = "B"
    with pytest.raises(InvalidInputError, match="'scanner' differs within one patient"):
        run(long, **options)
