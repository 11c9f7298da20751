"""Each part of a good request is replaced in turn. The answer may be a refusal, and must not be a server error."""

import json

import pytest
from fhir.resources.R4B.operationoutcome import OperationOutcome
from fhir.resources.R4B.riskassessment import RiskAssessment

from tests.service.hospital.bundles import BINDINGS, bundle, glucose
from tests.service.hospital.clinic import CASE, IMPUTER, document, events, install, predict

pytestmark = [pytest.mark.backend, pytest.mark.slow]

ODD = [None, "", "\0", "0001-01-01", -1, 1e308, 10**30, float("nan"), True, [], [[]], {}]


def damaged(value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield {name: other for name, other in value.items() if name != key}
            yield from (value | {key: changed} for changed in damaged(item))
    elif isinstance(value, list):
        for place, item in enumerate(value):
            yield from ([*value[:place], changed, *value[place + 1 :]] for changed in damaged(item))
    yield from ODD


def answers(client, method, path, good):
    assert client.request(method, path, json=good).is_success
    for body in map(json.dumps, damaged(good)):
        answer = client.request(method, path, content=body)
        assert answer.status_code < 500, body
        yield answer


def test_bundles(admin):
    name = install(admin)
    admin.put(f"/models/{name}/bindings", json=BINDINGS).raise_for_status()
    for answer in answers(admin, "POST", f"/fhir/RiskAssessment/$predict?model={name}", bundle(glucose())):
        (RiskAssessment if answer.is_success else OperationOutcome).model_validate_json(answer.content)


def test_records_and_tensors_and_every_answer_is_recorded(admin):
    name = install(admin, family="cox")
    records = {"model": name, "records": [CASE | {"id": 1}], "times": [2], "explain": True}
    inputs = [{"name": key, "shape": [1], "datatype": "FP64", "data": [value]} for key, value in CASE.items()]
    tensors = {"id": "a", "inputs": inputs, "outputs": [{"name": "survival"}], "parameters": {"times": "1,2"}}
    given = [*answers(admin, "POST", "/predict", records), *answers(admin, "POST", f"/v2/models/{name}/infer", tensors)]
    recorded = {event["request_id"] for event in events(admin, model=name)}
    assert {answer.headers["x-request-id"] for answer in given if answer.is_success} <= recorded


def test_a_model_that_imports_can_be_asked(admin):
    for answer in answers(admin, "POST", "/models/import?name=damaged", document(recipe=IMPUTER)):
        if answer.is_success:
            assert predict(admin, answer.json()["id"], CASE | {"age": None}, explain=True).status_code in (200, 422)
