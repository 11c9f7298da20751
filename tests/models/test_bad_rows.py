"""Missing codes, true and 1, and rows that cannot be scored."""

import numpy as np
import pytest

from pathwise.errors import InvalidInputError
from pathwise.models.evaluation import evaluate
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading import read_table
from tests.support.jobs import run, simulate, table_of, with_gaps


def study():
    random, lines = np.random.default_rng(0), ["bmi,smoke,site,flag,share,sure,y"]
    for row in range(90):
        bmi, share = -999 if row % 9 == 0 else round(random.normal(25, 3), 1), row % 5 / 4
        smoke, site = random.choice([0, 1, 2, 99]), random.choice(["a", "b", "lost"])
        y = 9 if row == 5 else random.integers(2)
        lines.append(f"{bmi},{smoke},{site},{random.integers(2)},{share},{random.choice(['TRUE', 'FALSE'])},{y}")
    return "\n".join(lines).encode()


CODED = read_table(study(), ReadOptions(missing=["-999", "lost"], missing_in=["smoke:99", "y:9"]))
RECORD = {"bmi": 25.0, "smoke": 1, "site": "a", "flag": 1, "share": 0.5, "sure": True}


@pytest.fixture(scope="module")
def model():
    result = run(CODED, method="newton", columns={"categorical": ["smoke"]}, prepare={"impute": {"method": "median"}})
    return load_model(result.model.model_dump_json())


def scores(model, *changes, **options):
    return Scorer(model.for_scoring()).score_records([RECORD | change for change in changes], **options).records()


@pytest.mark.parametrize(
    ("name", "code"), [("bmi", -999), ("bmi", "-999.0"), ("bmi", "Lost"), ("smoke", 99.0), ("site", "lost")]
)
def test_a_missing_code_scores_as_null(model, name, code):
    coded, null = scores(model, {name: code}, {name: None})
    assert coded == null
    assert "imputed" in [warning["code"] for warning in coded["warnings"]]


def test_one_columns_code_is_a_value_in_another(model):
    assert "imputed" not in [warning["code"] for warning in scores(model, {"bmi": 99})[0]["warnings"]]


def test_a_file_with_its_codes_undeclared_scores_and_evaluates_as_the_dataset_does(model):
    raw, scorer = read_table(study()), Scorer(model)
    assert scorer.score_table(raw).records() == scorer.score_table(CODED).records()
    assert evaluate(model, raw) == evaluate(model, CODED)
    assert evaluate(model, raw)["n"] == 89


def test_without_an_imputer_a_code_is_refused_and_never_scored():
    columns = simulate()
    text = "x0,y\n" + "\n".join(f"{x},{y}" for x, y in zip(columns["x0"], columns["y"], strict=True))
    scorer = Scorer(run(read_table(text.encode(), ReadOptions(missing=["-999"])), method="newton").model)
    for score, rows in [(scorer.score_records, [{"x0": -999}]), (scorer.score_columns, {"x0": np.array([-999])})]:
        with pytest.raises(InvalidInputError, match="has no value"):
            score(rows)


@pytest.mark.parametrize("name", ["flag", "sure"])
def test_true_and_1_agree_for_a_two_valued_input(model, name):
    yes = scores(model, *({name: value} for value in (True, 1, 1.0, "1", "true", "TRUE")))
    no = scores(model, *({name: value} for value in (False, 0, "0.0", "False")))
    assert (yes, no) == ([yes[0]] * 6, [no[0]] * 4)
    assert yes[0]["probability"] != no[0]["probability"]


@pytest.mark.parametrize("change", [{"share": True}, {"smoke": True}, {"sure": 2}])
def test_true_is_no_number_or_level_elsewhere(model, change):
    assert "error" in scores(model, change, on_error="report")[0]


BATCH = [{"id": "a"}, {"id": "b", "site": "secret"}, {"bmi": 30}, {"bmi": "secret"}, {"bmi": 1e200}, {"bmi": []}]


def test_report_answers_every_record_in_its_place(model):
    records = [*(RECORD | change for change in BATCH), {"id": "g"}]
    predictions = Scorer(model).score_records(records, explain=True, on_error="report")
    answers, columns = predictions.records(), predictions.columns()
    errors = [None, "unknown_level", None, *["invalid_value"] * 3, "missing_feature"]
    assert [answer.get("error", {}).get("code") for answer in answers] == columns["error"] == errors
    assert [answers[0], answers[2]] == scores(model, BATCH[0], BATCH[2], explain=True)
    assert answers[1].keys() == {"id", "error", "warnings"}
    assert columns["id"] == [answer["id"] for answer in answers] == ["a", "b", None, None, None, None, "g"]
    assert columns["probability"] == [answer.get("probability") for answer in answers]
    assert [given.get("bmi") for given in predictions.inputs()] == [25, None, 30, None, None, None, None]
    assert "secret" not in str(answers)


def test_a_refusal_lists_the_bad_rows_up_to_a_stated_number(model):
    with pytest.raises(InvalidInputError, match=r"^Record 4: 'bmi'.*Record 2: 'site'.*Record 5.*Record 6") as refusal:
        scores(model, *BATCH)
    assert (refusal.value.code, refusal.value.columns) == ("invalid_value", ["bmi"])
    with pytest.raises(InvalidInputError, match=r"99, 100: 'bmi'.*150 cannot be scored, of which 100 are listed"):
        scores(model, *[{"bmi": "x"}] * 150)


@pytest.mark.parametrize("method", ["median", "knn", "pmm"])
def test_a_batch_in_which_every_row_is_bad_is_answered(method):
    options = {"prepare": {"impute": {"method": method}, "median_normalize": True}, "validation": {"bootstraps": 10}}
    columns = with_gaps(simulate("cox"))
    scorer = Scorer(run(columns, outcome={"column": "y", "time": "time"}, method="newton", **options).model)
    bad = table_of({name: ["x", "x"] for name in columns})
    predictions = scorer.score_table(bad, explain=True, times=[1], on_error="report")
    assert [answer["id"] for answer in predictions.records()] == [1, 2]
    assert predictions.columns()["survival_1"] == [None, None]
