import csv
import io
import json
import math

import pytest

from tests.service.hospital.clinic import (
    CASE,
    IMPUTER,
    events,
    install,
    linear_predictor,
    predict,
    probability,
    refusal,
)

pytestmark = pytest.mark.backend

TABLE = "id,smoker,sex,age,systolic,glucose,ward\na,yes,M,61,140,126,7\n=1+1,no,F,35,110,90,8\n"
SECOND = {"glucose": 90, "systolic": 110, "age": 35, "sex": "F", "smoker": "no"}


def test_a_record_is_scored_and_the_answer_names_the_version(admin, model):
    answer = predict(admin, model, {"id": "case-1", "ward": 7, **CASE})
    body = answer.json()
    assert body["request_id"] == answer.headers["x-request-id"]
    assert body["model"] == {"id": admin.get(f"/models/{model}").json()["id"], "name": model, "version": 1}
    assert body["predictions"] == [
        {
            "id": "case-1",
            "probability": pytest.approx(probability(CASE), rel=1e-12),
            "label": "well",
            "linear_predictor": pytest.approx(linear_predictor(CASE), rel=1e-12),
            "warnings": [],
        }
    ]


def test_every_kind_of_reference_is_served(admin):
    name = install(admin)
    install(admin, name, promoted=False, intercept=-5.0)
    first = predict(admin, name).json()["model"]
    wanted = {first["id"]: 1, f"{name}:1": 1, f"{name}@production": 1, f"{name}:2": 2, f"{name}@latest": 2}
    assert {ref: predict(admin, ref).json()["model"]["version"] for ref in wanted} == wanted
    for ref in ("nothing", f"{name}:3", f"{name}@staging", "not a name", "\0"):
        assert refusal(predict(admin, ref)) == (404, "model_not_found")


def test_a_promotion_shows_at_once_in_the_process_that_made_it(admin):
    name = install(admin)
    predict(admin, name)
    install(admin, name, intercept=-5.0)
    assert predict(admin, name).json()["predictions"][0]["probability"] == pytest.approx(probability(CASE, -5))


def test_contributions_sum_to_the_linear_predictor(admin, model):
    (scored,) = predict(admin, model, explain=True).json()["predictions"]
    assert scored["baseline"] + sum(scored["contributions"].values()) == pytest.approx(linear_predictor(CASE))


def test_a_cox_model_gives_survival_in_the_order_asked(admin):
    (scored,) = predict(admin, install(admin, family="cox"), times=[6, 2]).json()["predictions"]
    risk = math.exp(linear_predictor(CASE))
    assert scored["survival"] == pytest.approx([math.exp(-0.4 * risk), math.exp(-0.1 * risk)])


def test_null_is_filled_and_flagged_only_with_an_imputer(admin, model):
    assert refusal(predict(admin, model, CASE | {"glucose": None})) == (422, "missing_values")
    (scored,) = predict(admin, install(admin, recipe=IMPUTER), CASE | {"glucose": None}).json()["predictions"]
    assert scored["probability"] == pytest.approx(probability(CASE | {"glucose": 100}))
    assert [warning["code"] for warning in scored["warnings"]] == ["imputed"]


@pytest.mark.parametrize("value", ["high", True, math.nan, math.inf, [1], {"a": 1}, 10**400])
def test_what_is_not_a_number_is_refused(admin, model, value):
    body = json.dumps({"model": model, "records": [CASE | {"glucose": value}]})
    assert refusal(admin.post("/predict", content=body))[0] == 422


@pytest.mark.parametrize(
    "change",
    [{"records": []}, {"records": [1]}, {"records": {}}, {"model": 3}, {"explain": "yes"}, {"times": [-1]}, {"x": 1}],
)
def test_a_malformed_body_is_refused(admin, model, change):
    answer = admin.post("/predict", json={"model": model, "records": [CASE]} | change)
    assert refusal(answer) == (422, "invalid_request")
    assert answer.headers["content-type"] == "application/problem+json"


def test_no_option_is_ignored(admin, model):
    body = {"model": model, "records": [CASE]}
    assert refusal(admin.post("/predict?explain=true", json=body)) == (422, "invalid_request")
    assert predict(admin, model, times=[1]).status_code == 422
    assert "?model=" in admin.post("/predict", content=TABLE, headers={"Content-Type": "text/csv"}).json()["detail"]


def test_a_batch_gives_what_single_records_give(admin, model):
    cases = [CASE | {"id": row, "glucose": 70 + row / 20} for row in range(3000)]
    scored = admin.post("/predict", json={"model": model, "records": cases}).json()["predictions"]
    assert [item["id"] for item in scored] == list(range(3000))
    assert [item["probability"] for item in scored] == pytest.approx(list(map(probability, cases)), rel=1e-12)
    assert len(events(admin, model=model, action="prediction")[0]["detail"]["inputs"]) == 3000


def test_too_many_records_are_refused_by_name_of_the_limit(admin, model):
    rows = "glucose,systolic,age,sex,smoker\n" + "126,140,61,M,yes\n" * 3001
    for answer in (
        admin.post("/predict", json={"model": model, "records": [{}] * 3001}),
        admin.post("/predict", params={"model": model}, content=rows),
    ):
        assert refusal(answer) == (413, "too_many_records")
        assert "PATHWISE_MAX_PREDICT_RECORDS" in answer.json()["detail"]


@pytest.mark.parametrize("body", [{"content": TABLE}, {"files": {"file": ("cases.csv", TABLE)}}])
def test_a_file_is_scored_row_by_row(admin, model, body):
    scored = admin.post("/predict", params={"model": model}, **body).json()["predictions"]
    assert [item["id"] for item in scored] == ["a", "=1+1"]
    assert [item["probability"] for item in scored] == pytest.approx([probability(CASE), probability(SECOND)])


def test_csv_answers_keep_text_from_becoming_a_formula(admin, model):
    options = {"model": model, "separator": "pipe", "explain": True}
    answer = admin.post("/predict", params=options, content=TABLE.replace(",", "|"), headers={"Accept": "text/csv"})
    first, second = csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig")))
    assert answer.headers["content-type"].startswith("text/csv")
    assert float(first["probability"]) == pytest.approx(probability(CASE), rel=1e-12)
    assert first["model"] == f"{model}:1"
    assert "baseline" in first
    assert second["id"] == "'=1+1"


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("", "json"),
        ("*/*", "json"),
        ("text/html", "json"),
        ("text/*, */*", "json"),
        ("application/json, text/csv", "json"),
        ("application/json, text/plain, */*", "json"),
        ("text/html, image/gif, *; q=.2, */*; q=.2", "json"),
        ("text/csv;q=0", "json"),
        ("text/csv; charset=utf-8; Q=0.000, text/*", "json"),
        ("text/csv;q=0.5, application/json", "json"),
        ("text/csv;q=0.5, */*", "json"),
        ("text/csv-schema", "json"),
        ('text/plain;note="a, text/csv"', "json"),
        ('";;=,/', "json"),
        ("text/csv", "csv"),
        ("TEXT/CSV", "csv"),
        ("text/*", "csv"),
        ("text/csv; header=present", "csv"),
        ("text/csv;q=0.1", "csv"),
        ("text/csv;q=high", "csv"),
        ("text/csv, application/json", "csv"),
        ("*/*, text/csv", "csv"),
        ("application/*, text/csv", "csv"),
        ("application/json;q=0.5, text/csv", "csv"),
        ("application/json;q=0, */*", "csv"),
    ],
)
def test_the_accept_header_chooses_json_or_csv(admin, model, accept, expected):
    for request in ({"json": {"model": model, "records": [CASE]}}, {"params": {"model": model}, "content": TABLE}):
        answer = admin.post("/predict", headers={"Accept": accept}, **request).raise_for_status()
        assert answer.headers["content-type"].startswith({"json": "application/json", "csv": "text/csv"}[expected])


def test_several_accept_headers_are_one_list(admin, model):
    headers = [("Accept", "application/json;q=0.1"), ("Accept", "text/csv")]
    answer = admin.post("/predict", json={"model": model, "records": [CASE]}, headers=headers)
    assert answer.headers["content-type"].startswith("text/csv")


def test_a_file_that_lacks_an_input_is_refused(admin, model):
    answer = admin.post("/predict", params={"model": model}, content=TABLE.replace("glucose", "glucos"))
    assert refusal(answer) == (422, "missing_feature")


@pytest.mark.parametrize("option", [{"model": "another:7"}, {"explain": True}, {"times": [1]}])
def test_an_option_in_the_body_is_never_dropped_for_a_model_in_the_query(admin, model, option):
    answer = admin.post("/predict", params={"model": model}, json={"records": [CASE], **option})
    assert refusal(answer) == (422, "invalid_request")
    assert repr(*option) in answer.json()["detail"]
    export = {"records": [CASE], "ward": 7}
    scored = admin.post("/predict", params={"model": model}, json=export).json()["predictions"]
    assert scored[0]["probability"] == pytest.approx(probability(CASE))


def test_only_a_query_option_that_takes_a_list_may_repeat(admin, model):
    twice = admin.post("/predict", params={"model": ["another", model]}, content=TABLE)
    assert refusal(twice) == (422, "invalid_request")
    assert refusal(admin.get("/audit", params={"model": ["another", model]})) == (422, "invalid_request")
    assert admin.post("/predict", params={"model": model, "missing": ["-9", "-99"]}, content=TABLE).status_code == 200
