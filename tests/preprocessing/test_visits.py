import numpy as np
import pytest

from pathwise.errors import InvalidInputError
from pathwise.models.evaluation import evaluate
from pathwise.models.scorer import Scorer
from pathwise.training.recipe import summarize_steps
from tests.support.jobs import run, warnings_of
from tests.support.simulated_models import make_model, prepared, spec_of, table_of

NAMES = ["b1", "b2", "fu"]
N = 40
_RNG = np.random.default_rng(0)
SCANS = _RNG.normal(size=(N, 1, 2)) + 0.1 * _RNG.normal(size=(N, 3, 2))
AGE, PFS = _RNG.uniform(40, 80, N), _RNG.exponential(size=N)


def long_columns():
    return {
        "patient": np.repeat([f"P{number}" for number in range(N)], 3).tolist(),
        "visit": NAMES * N,
        "u": SCANS[:, :, 0].ravel().tolist(),
        "age": np.repeat(AGE, 3).tolist(),
        "v": SCANS[:, :, 1].ravel().tolist(),
        "pfs": np.repeat(PFS, 3).tolist(),
    }


def wide_columns():
    measured = {f"{x}_{name}": SCANS[:, visit, j] for j, x in enumerate("uv") for visit, name in enumerate(NAMES)}
    return measured | {"age": AGE, "pfs": PFS}


def spec(long=True, scale=False, **prepare):
    visits = {"column": "visit" if long else None, "baseline": ["b1", "b2"], "follow_up": "fu", "scale": scale}
    return spec_of(
        {"column": "pfs"}, columns={"patient": "patient"} if long else {}, prepare={"visits": visits, **prepare}
    )


def without(columns, rows):
    return {name: np.delete(cells, rows).tolist() for name, cells in columns.items()}


@pytest.mark.parametrize("long", [True, False])
@pytest.mark.parametrize("scale", [True, False])
def test_averages_and_differences(long, scale):
    preprocessor = prepared(table_of(long_columns() if long else wide_columns()), spec(long, scale))[0]
    got = dict(zip(preprocessor.encoded.names, preprocessor.matrices[0].T, strict=True))
    u = (SCANS[:, :, 0] - SCANS[:, :, 0].mean(axis=0)) / SCANS[:, :, 0].std(axis=0) if scale else SCANS[:, :, 0]
    assert got.keys() == {"u_average", "v_average", "age", "u_difference", "v_difference"}
    assert got["u_average"] == pytest.approx(u[:, :2].mean(axis=1))
    assert got["u_difference"] == pytest.approx(u[:, 2] - u[:, :2].mean(axis=1))
    assert got["age"] == pytest.approx(AGE)


def test_a_dropped_visit_leaves_what_can_still_be_derived():
    columns = wide_columns() | {"u_b2": np.full(N, np.nan), "v_fu": np.full(N, np.nan)}
    preprocessor = prepared(table_of(columns), spec(long=False, clean=True))[0]
    assert {step.step: step.dropped for step in summarize_steps(preprocessor)}["visit_features"] == ["v_difference"]
    assert preprocessor.matrices[0][:, 0] == pytest.approx(SCANS[:, 0, 0])


@pytest.mark.parametrize(
    ("column", "row", "value", "code", "words"),
    [
        ("visit", 4, "b1", "duplicate_visit", "rows 4, 5"),
        ("visit", 4, None, "invalid_visits", "row 5"),
        ("pfs", 4, 99.0, "inconsistent_outcome", "rows 4, 5, 6"),
    ],
)
def test_faults_name_their_rows(column, row, value, code, words):
    columns = long_columns()
    columns[column][row] = value
    with pytest.raises(InvalidInputError, match=words) as refusal:
        prepared(table_of(columns), spec())
    assert refusal.value.code == code


@pytest.mark.parametrize("long", [True, False])
def test_a_visit_that_no_one_has_is_refused(long):
    columns = without(long_columns(), range(2, 3 * N, 3))
    columns = columns if long else {name: cells for name, cells in wide_columns().items() if "_fu" not in name}
    with pytest.raises(InvalidInputError, match="fu'"):
        prepared(table_of(columns), spec(long))


def test_other_visits_are_left_out_with_a_warning():
    columns = long_columns()
    columns["visit"][1] = "screening"
    made = make_model(table_of(columns), spec(impute={"method": "median"}), {"u_average": 1})
    [notice] = made.preprocessor.encoded.notices
    assert (notice.code, "row 2" in notice.message) == ("other_visits", True)
    assert notice in Scorer(made.model).score_table(table_of(columns)).warnings[0]


def test_a_patient_with_a_whole_scan_missing_is_scored():
    table = table_of(without(long_columns(), [1, 5, 9]))
    made = make_model(
        table, spec(scale=True, impute={"method": "pmm", "copies": 2}), {"u_average": 1, "v_difference": 1}
    )
    scorer = Scorer(made.model)
    record = {name: cells[30] for name, cells in wide_columns().items()}
    whole, partial = scorer.score_records([record, record | {"u_b2": None, "v_b2": None}]).records()
    assert whole["value"] == pytest.approx(made.eta[30])
    assert partial["value"] == pytest.approx(whole["value"], abs=0.25)
    assert partial["warnings"][0]["columns"] == ["u_b2", "v_b2"]

    from_file = scorer.score_table(table)
    assert from_file.ids[:2] == ["P0", "P1"]
    assert from_file.outputs["value"] == pytest.approx(made.eta)
    assert evaluate(made.model, table)["mse"] == pytest.approx(made.model.metrics.apparent["mse"])
    assert evaluate(made.model, table_of(wide_columns()))["n"] == N


@pytest.mark.parametrize("column", ["age", "flat"])
def test_a_held_out_patient_does_not_decide_what_is_measured_at_each_visit(column):
    """Held-out patients alone would make `age` vary between visits, or `flat` between patients."""
    columns = long_columns() | {"flat": [1.0] * (3 * N), "held": [True] * 15 + [False] * (3 * N - 15)}
    changed = columns | {column: {"age": [50.0, 50.0, 51.0], "flat": [2.0] * 3}[column] + columns[column][3:]}
    options = spec().model_dump(include={"outcome", "columns", "prepare"})
    options |= {"method": "ridge", "penalty": {"lambda": 0.1}, "holdout": {"column": "held", "value": True}}
    before, after = (run(table_of(table), **options) for table in (columns, changed))
    assert "age" in after.model.coefficients
    assert (after.model.features, after.model.coefficients) == (before.model.features, before.model.coefficients)
    warning = warnings_of(after).get("holdout_varies_by_visit")
    assert (warning and warning.columns) == (("age",) if column == "age" else None)
