"""One model with competing events and strata, on every route that scores. The cohort is simulated."""

import csv
import io
from datetime import date, timedelta

import polars as pl
import pytest

from tests.service.stories.steps import fit_model, predict, upload_frame
from tests.training.test_time_to_event import COMPETING, cohort

RECORD = {"x0": 0.5, "centre": "south"}


@pytest.fixture(scope="module")
def dataset(client):
    return upload_frame(client, pl.DataFrame(cohort()))


@pytest.fixture(scope="module")
def model(client, dataset):
    outcome, columns = COMPETING | {"censor_at": 30, "horizons": [20]}, {"strata": "centre", "features": ["x0"]}
    return fit_model(client, dataset, name="competing", outcome=outcome, columns=columns, method="newton")


@pytest.fixture(scope="module")
def risk(client, model):
    [answer] = predict(client, model, [RECORD], times=[20])
    assert answer["risk"][0] + answer["survival"][0] < 0.95
    return answer["risk"][0]


def test_a_file_and_tensors_get_the_risk(client, model, risk):
    asked = {"params": {"model": model["id"], "times": 20}, "headers": {"accept": "text/csv"}}
    answer = client.post("/predict", files={"file": ("one.csv", "x0,centre\n0.5,south\n")}, **asked)
    assert float(next(csv.DictReader(io.StringIO(answer.text)))["risk_20"]) == pytest.approx(risk)
    assert answer.text.splitlines()[0].endswith("survival_20,warnings,model,risk_20,model_id")
    inputs = [
        {"name": name, "shape": [1], "datatype": kind, "data": [RECORD[name]]}
        for name, kind in [("x0", "FP64"), ("centre", "BYTES")]
    ]
    body = {"inputs": inputs, "parameters": {"times": "20"}, "outputs": [{"name": "risk"}]}
    [output] = client.post("/v2/models/competing/versions/1/infer", json=body).json()["outputs"]
    assert (output["shape"], output["data"]) == ([1, 1], [risk])
    every = client.post("/v2/models/competing/versions/1/infer", json=body | {"outputs": []}).json()["outputs"]
    assert [one["name"] for one in every] == ["relative_risk", "survival", "linear_predictor", "warnings", "risk"]


def test_fhir_s_probability_is_the_risk(client, model):
    inputs = {"x0": {"source": "age"}, "centre": {"source": "sex", "values": {"male": "south", "female": "north"}}}
    client.put(f"/models/{model['id']}/bindings", json={"inputs": inputs, "time_unit": "mo"}).raise_for_status()
    born = {"resourceType": "Patient", "id": "p", "gender": "male", "birthDate": str(date.today() - timedelta(400))}
    bundle = {"resourceType": "Bundle", "type": "collection", "entry": [{"resource": born}]}
    answer = client.post("/fhir/RiskAssessment/$predict", params={"model": model["id"], "times": 20}, json=bundle)
    [expected] = predict(client, model, [RECORD | {"x0": 1}], times=[20])
    assert answer.json()["prediction"][0]["probabilityDecimal"] == pytest.approx(100 * expected["risk"][0])


def test_the_score_page_leads_with_the_risk(admin, model, risk):
    page = admin.submit(f"/ui/models/{model['id']}/score", {"input-0": "0.5", "input-1": "south"}).text
    assert "Risk of y = relapse by time = 20</h2>" in page
    assert f'class="answer">{risk:.1%}<' in page


def test_the_model_s_page_and_report_show_both_causes(admin, client, model):
    for page in (admin.get(f"/ui/models/{model['id']}"), client.get(f"/models/{model['id']}/report")):
        assert "Coefficients of the competing events" in page.text
    assert "Observed risk" in client.get(f"/models/{model['id']}/plots/kaplan_meier.svg").text
