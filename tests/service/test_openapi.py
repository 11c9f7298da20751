import re
import shutil

import jsonschema_rs
import pytest
from playwright.sync_api import sync_playwright

from pathwise.data import WDBC
from service.http.examples import DATASET_ID
from tests.support.calls import ended


@pytest.fixture(scope="module")
def document(service):
    return service.client("").get("/openapi.json?media_types=all").json()


def examples(document, path, method="post", kind="application/json"):
    content = document["paths"][path][method]["requestBody"]["content"][kind]
    return [example["value"] for example in content["examples"].values()]


def check(document, path, method, answer):
    """The answer is a success that the document describes."""
    assert answer.is_success, answer.text
    content = document["paths"][path][method]["responses"][str(answer.status_code)]["content"]
    schema = content[answer.headers["content-type"].partition(";")[0]]["schema"]
    jsonschema_rs.validate(schema | {"components": document["components"]}, answer.json())
    return answer.json()


def test_the_docs_page_loads_everything_from_the_service_without_a_key(service):
    anyone = service.client("")
    page = anyone.get("/docs").text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(links) >= 2
    assert "://" not in page
    assert {anyone.get(link).status_code for link in links} == {200}


def test_every_operation_says_whether_it_needs_a_key_and_how_it_refuses(document):
    operations = [(path, operation) for path, item in document["paths"].items() for operation in item.values()]
    open_paths = {"/health", "/ready", "/fhir/metadata", "/fhir/OperationDefinition/RiskAssessment-predict"}
    assert {path for path, operation in operations if not operation["security"]} == open_paths
    assert all(operation["responses"].keys() & {"4XX", "default"} for _, operation in operations)
    assert len({operation["operationId"] for _, operation in operations}) == len(operations)
    assert "HTTPValidationError" not in str(document)


@pytest.mark.slow
def test_the_examples_work_in_the_order_that_the_docs_give(document, make_service):
    client = make_service(worker=True).client()

    def call(method, path, body=None, **names):
        body = body and {key: dataset["id"] if value == DATASET_ID else value for key, value in body.items()}
        query = {}
        for parameter in document["paths"][path][method].get("parameters", []):
            for example in parameter.get("examples", {}).values():
                if parameter["required"]:
                    (names if parameter["in"] == "path" else query).setdefault(parameter["name"], example["value"])
        return check(document, path, method, client.request(method, path.format(**names), params=query, json=body))

    (table,) = examples(document, "/datasets", kind="text/csv")
    dataset = check(document, "/datasets", "post", client.post("/datasets", content=table))
    for path in ("/datasets", "/datasets/{dataset_id}/summary", "/datasets/{dataset_id}/correlations"):
        call("get", path, dataset_id=dataset["id"])
    (derive,) = examples(document, "/datasets/{dataset_id}/derive")
    assert call("post", "/datasets/{dataset_id}/derive", derive, dataset_id=dataset["id"])["rows"] < dataset["rows"]
    (join,) = examples(document, "/datasets/{dataset_id}/join")
    sites = client.post("/datasets", content="id,site\n1,north\n2,south\n3,north\n").json()
    assert call("post", "/datasets/{dataset_id}/join", join, dataset_id=sites["id"])["rows"] == 3

    for spec in examples(document, "/jobs"):
        job = ended(client, call("post", "/jobs", spec))
        assert job["status"] == "succeeded", job
        call("get", "/jobs/{job_id}/path", job_id=job["id"])
        if call("get", "/models/{ref}", ref=job["model_id"])["metrics"]["cv"]:
            call("get", "/jobs/{job_id}/cv", job_id=job["id"])

    for path in ("/jobs", "/models", "/models/{ref}"):
        call("get", path)
    assert call("get", "/compare")["tests"]
    for method, path in [("put", "/models/{name}/aliases/{alias}"), ("post", "/models/{ref}/evaluate")]:
        for body in examples(document, path, method):
            call(method, path, body)
    case = document["paths"]["/predict"]["post"]["requestBody"]["content"]["application/json"]["example"]
    assert call("post", "/predict", case)["predictions"][0]["label"] == "M"


@pytest.mark.browser
def test_a_browser_uploads_from_the_docs_page_with_no_outside_request(service):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto(f"{service.url}/docs")
        page.get_by_role("button", name="Authorize").first.click()
        page.locator(".auth-container input").fill(service.key)
        page.locator(".auth-container button.authorize").click()
        page.locator(".auth-container button.btn-done").click()
        operation = page.locator("#operations-datasets-upload_dataset")
        operation.locator(".opblock-summary-control").click()
        operation.locator("input[type=file]").first.set_input_files(WDBC)
        with page.expect_response(lambda answer: answer.request.method == "POST") as sent:
            operation.get_by_role("button", name="Execute").click()
        assert sent.value.status == 201, sent.value.text()
    assert all(url.startswith((service.url, "data:", "blob:")) for url in requested)
