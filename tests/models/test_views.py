import csv
import io
from dataclasses import replace

import pytest

from pathwise.errors import InvalidInputError
from pathwise.models import views
from pathwise.models.results import JobResult, StoredCV
from tests.support.jobs import cv_of, path_of, run, simulate, with_gaps


@pytest.fixture(scope="module")
def result():
    columns = with_gaps(simulate())
    columns |= {"=1+1": columns.pop("x0"), "lambda": columns.pop("x1"), "case": [f"c{row}" for row in range(80)]}
    options = {"prepare": {"impute": {"method": "pmm", "copies": 2}}, "holdout": {"fraction": 0.2}}
    return run(columns, penalty={"n_lambda": 8}, columns={"id": "case"}, **options)


def rows_of(chunks):
    return list(csv.DictReader(io.StringIO(b"".join(chunks).decode())))


def test_results_come_back_from_their_bytes(result):
    parts = [type(part).from_bytes(part.to_bytes()) for part in (result.path, result.cv, result.holdout)]
    restored = JobResult(result.model, *parts)
    for copy in (None, 2):
        assert path_of(restored, copy=copy) == path_of(result, copy=copy)
        assert cv_of(restored, copy=copy) == cv_of(result, copy=copy)
    assert restored.holdout.linear_predictors.tolist() == result.holdout.linear_predictors.tolist()


def test_without_its_rows_a_result_keeps_its_scores_and_nothing_of_one_patient(result):
    stripped = replace(result, cv=StoredCV.from_bytes(result.cv.without_rows().to_bytes()))
    for copy in (None, 2):
        assert cv_of(stripped, copy=copy) == cv_of(result, copy=copy) | {"predictions": []}
    loo = run(simulate(rows=20), penalty={"lambda": 0.1}, tuning={"scheme": "loo"})
    left = cv_of(replace(loo, cv=loo.cv.without_rows()))
    assert (list(left["points"][0]["scores"]["deviance"]), left["fold_coefficients"]) == (["mean", "se"], None)


def test_the_path_starts_most_penalised_and_lists_only_non_zero_coefficients(result):
    points = path_of(result)["points"]
    assert [point["lambda"] for point in points] == sorted((point["lambda"] for point in points), reverse=True)
    for point in points:
        assert len(point["coefficients"]) == point["n_selected"]
        assert point["l1_norm"] == pytest.approx(sum(map(abs, point["standardized_coefficients"].values())))


def test_predictions_cover_the_training_rows_in_order(result):
    expected = [f"c{row}" for row in range(80) if row not in result.holdout.rows]
    assert [row["id"] for row in cv_of(result)["predictions"]] == expected


def test_top_keeps_the_largest_features(result):
    last = path_of(result, top=2)["points"][-1]
    assert (set(last["coefficients"]), last["n_selected"]) == ({"=1+1", "lambda"}, 5)
    assert [list(fold) for fold in cv_of(result, top=1)["fold_coefficients"]] == [["=1+1"]] * 5


def test_csv_holds_the_same_numbers_and_keeps_names_as_text(result):
    row, point = rows_of(views.path_csv(result.path))[-1], path_of(result)["points"][-1]
    assert float(row["lambda"]) == point["lambda"]
    assert float(row["lambda (coefficient)"]) == point["coefficients"]["lambda"]
    assert float(row["'=1+1"]) == point["coefficients"]["=1+1"]
    [chosen] = [row for row in rows_of(views.cv_csv(result.cv)) if row["chosen"] == "true"]
    assert float(chosen["lambda"]) == result.model.lambda_
    assert float(chosen["auc_se"]) == result.cv.scores["auc"].se[result.cv.chosen]


def test_a_long_answer_comes_in_chunks(result, monkeypatch):
    whole = b"".join(views.cv_json(result.cv))
    monkeypatch.setattr(views, "CHUNK_BYTES", 500)
    chunks = list(views.cv_json(result.cv))
    assert len(chunks) > 5
    assert b"".join(chunks) == whole


@pytest.mark.parametrize("options", [{"copy": 0}, {"copy": 3}, {"top": 0}])
def test_a_bad_option_is_refused_before_streaming(result, options):
    with pytest.raises(InvalidInputError):
        views.path_json(result.path, **options)


def test_lars_gives_every_knot_whatever_norm_was_asked_for():
    path = path_of(run(simulate("gaussian"), method="lars", penalty={"l1_norm": 0.1}))
    assert path["actions"][:2] == ["+x0", "+x1"]
    assert [point["n_selected"] for point in path["points"]] == [0, 1, 2, 3, 4, 5]


def test_newton_gives_its_iterations():
    objectives = [step["objective"] for step in path_of(run(simulate(), method="newton"))["iterations"]]
    assert len(objectives) > 3
    assert objectives[-1] == pytest.approx(min(objectives))
