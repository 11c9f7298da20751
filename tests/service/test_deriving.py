"""Derived datasets, missing codes and bad rows, from the upload to the report and the audit trail."""

import csv
import io

import pytest

from tests.service.problem import refused
from tests.support.calls import eventually, fit, upload

ROWS = [f"P{n:02},{10 + n},{99 if n % 10 == 3 else n % 4},{n * 7 % 5 // 3}" for n in range(60)]
NORTH, SOUTH = ("id,age,smoke,y\n" + "\n".join(part) for part in (ROWS[:30], [*ROWS[30:], ROWS[59]]))
FEATURES = "feature,group,position\nage,1,1\nsmoke,1,2\n"


def made(client, dataset, route, **request):
    answer = client.post(f"/datasets/{dataset['id']}/{route}", **request)
    assert answer.status_code == 201, answer.text
    assert client.get(answer.headers["location"]).json() == answer.json()
    return answer.json()


@pytest.fixture(scope="module")
def cohort(client):
    north = upload(client, NORTH, "north")
    south = made(client, upload(client, SOUTH, "south"), "derive", json={"steps": [{"distinct": {}}]})
    steps = [
        {"keep": {"column": "age", "min": 18}},
        {"stack": {"dataset_ids": [south["id"]], "source": "site"}},
        {"missing": {"column": "smoke", "values": [99]}},
        {"drop": {"column": "id", "values": ["P40"]}},
    ]
    both = made(client, north, "derive", json={"steps": steps, "name": "both"})
    assert (both["source"], both["name"]) == (north["id"], "both")
    assert both["missing_codes"] == {"smoke": ["99"]}
    assert client.get(f"/datasets/{north['id']}").json() == north
    labs = upload(client, "id,crp\n" + "\n".join(f"P{n:02},{n % 7}" for n in range(58)), "labs")
    return made(client, both, "join", json={"dataset_id": labs["id"], "on": "id"})


@pytest.fixture(scope="module")
def model(client, cohort):
    spec = {"name": "derived", "method": "newton", "outcome": {"column": "y"}}
    spec |= {"columns": {"features": ["a*", "smoke"]}, "prepare": {"impute": {"method": "median"}}}
    job = fit(client, {"dataset_id": cohort["id"], **spec})
    assert job["status"] == "succeeded", job
    return client.get(f"/models/{job['model_id']}").json()


def test_the_lineage_reaches_the_model_and_its_report(client, cohort, model):
    flow = [(None, "keep", 30, 22), ("south", "distinct", 31, 30), (None, "stack", 22, 52), (None, "missing", 52, 52)]
    flow += [(None, "drop", 52, 51), (None, "join", 51, 49)]
    for steps in (cohort["steps"], model["participants"]["derivation"]):
        assert [(each["branch"], each["step"], each["rows_before"], each["rows_after"]) for each in steps] == flow
    assert cohort["steps"][-1]["removed_rows"] == [50, 51]
    report = client.get(f"/models/{model['id']}/report").text
    assert "is at least 18" in report
    assert "In south: Removed repeated rows" in report
    assert "P40" not in report + client.get(f"/models/{model['id']}/export").text


@pytest.mark.parametrize(
    ("step", "status", "code"),
    [
        ({"split": {"column": "age", "separator": "/", "names": ["a", "b"]}}, 422, "invalid_step"),
        ({"keep": {"column": "weight", "min": 1}}, 422, "unknown_column"),
        ({"stack": {"dataset_ids": ["0" * 32]}}, 404, "dataset_not_found"),
    ],
)
def test_a_bad_step_makes_no_dataset(client, cohort, step, status, code):
    newest = client.get("/datasets?limit=1").json()["items"]
    answer = client.post(f"/datasets/{cohort['id']}/derive", json={"steps": [{"distinct": {}}, step]})
    assert refused(answer, status, code).startswith(f"Step 2 (`{next(iter(step))}`)")
    assert client.get("/datasets?limit=1").json()["items"] == newest


def test_a_feature_table_is_attached_as_a_new_dataset(client, cohort):
    ordered = made(client, cohort, "features", content=FEATURES)
    assert ordered["detected"]["feature_table"] == {"features": 2, "groups": 1}
    assert (ordered["source"], ordered["steps"][:-1]) == (cohort["id"], cohort["steps"])
    assert client.get(f"/datasets/{cohort['id']}").json() == cohort
    refused(client.post(f"/datasets/{cohort['id']}/features", content=FEATURES + "other,1,3\n"), 422, "unknown_column")


def test_a_file_keeps_every_row_in_its_place(client, model):
    file, url = "age,smoke\n30,1\n,\nold,1\n30,99\n30,\n", f"/predict?model={model['id']}"
    assert "row 3" in refused(client.post(url, content=file), 422, "invalid_value")
    answer = client.post(f"{url}&on_error=report", content=file, headers={"Accept": "text/csv"})
    rows = list(csv.DictReader(io.StringIO(answer.text)))
    assert [(row["id"], row["error"], bool(row["probability"]), "imputed" in row["warnings"]) for row in rows] == [
        ("1", "", True, False),
        ("2", "", True, True),
        ("3", "invalid_value", False, False),
        ("4", "", True, True),
        ("5", "", True, True),
    ]
    assert rows[3]["probability"] == rows[4]["probability"]


def test_without_an_imputer_an_empty_row_is_an_error_in_its_place(client, cohort):
    spec = {"name": "plain", "method": "newton", "columns": {"features": ["age", "crp"]}, "outcome": {"column": "y"}}
    url = f"/predict?model={fit(client, {'dataset_id': cohort['id'], **spec})['model_id']}&on_error=report"
    predictions = client.post(url, content="age,crp\n30,1\n,\n40,1\n").json()["predictions"]
    errors = [(each["id"], each.get("error", {}).get("code")) for each in predictions]
    assert errors == [(1, None), (2, "missing_values"), (3, None)]


def test_a_reported_row_is_audited_and_counted(client, model):
    records = [{"id": "lacking", "age": 30}, {"id": "sound", "age": 30, "smoke": 1}]
    answer = client.post("/predict", json={"model": model["id"], "records": records, "on_error": "report"}).json()

    def audited():
        events = client.get("/audit", params={"action": "prediction"}).json()["items"]
        return next((event for event in events if event["request_id"] == answer["request_id"]), None)

    event = eventually(audited)
    assert event.get("detail", event)["outputs"] == answer["predictions"]
    assert event.get("detail", event)["inputs"] == [{}, {"age": 30, "smoke": 1}]
    assert 'pathwise_prediction_errors_total{code="missing_feature",model="derived"} 1.0' in client.get("/metrics").text
