import errno

import pytest

from service.http.problems import refusal_of
from tests.service.problem import refused
from tests.support.calls import WDBC_OUTCOME, fit

SECRET = "Jane-Doe-1961"
ODD_IDS = ["%FF%FE", "%20", "'%20OR%201=1", "9" * 40, "a:" + "9" * 40, "é" * 900]


def test_unknown_paths_and_methods_are_problems(client):
    refused(client.get("/nothing"), 404, "not_found")
    answer = client.put("/health")
    refused(answer, 405, "method_not_allowed")
    assert "GET" in answer.headers["allow"]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"method": SECRET}, "`method`"),
        ({"seed": SECRET}, "`seed`"),
        ({"tuning": {"fold": SECRET}}, "`tuning.fold` is not a known option"),
        ({"penalty": {"lambda": [0.1, SECRET]}}, "`penalty.lambda"),
        ({"outcome": {"positive": SECRET}}, "`outcome.column` is required"),
        ({"holdout": {"value": SECRET}}, "either `fraction`"),
    ],
)
def test_a_validation_error_names_the_field_and_not_its_value(client, wdbc, change, named):
    answer = client.post("/jobs", json={"dataset_id": wdbc["id"], "outcome": WDBC_OUTCOME} | change)
    assert named in refused(answer, 422, "invalid_request")
    assert SECRET not in answer.text


def test_a_misspelt_query_option_is_refused(client, wdbc):
    assert "'by'" in refused(client.get(f"/datasets/{wdbc['id']}/summary?group=diagnosis"), 422, "invalid_request")
    assert "'separator'" in refused(client.post("/datasets?seperator=tab", content=b"a\n1\n"), 422, "invalid_request")


@pytest.mark.parametrize("odd", ["%00", "a%00b", *ODD_IDS])
def test_odd_ids_name_nothing(client, odd):
    for route in ("/datasets/{}", "/datasets/{}/summary", "/jobs/{}?wait=1", "/jobs/{}/path", "/models/{}"):
        refused(client.get(route.format(odd)), 404)
    refused(client.delete(f"/datasets/{odd}"), 404)
    refused(client.post(f"/jobs/{odd}/cancel"), 404)


@pytest.mark.parametrize("odd", ODD_IDS)
def test_odd_filters_find_nothing(client, odd):
    refused(client.get(f"/compare?models={odd},{odd}"), 404)
    refused(client.get(f"/jobs?cursor={odd}"), 422, "invalid_cursor")
    for route in ("/models?name={}", "/jobs?dataset_id={}"):
        assert client.get(route.format(odd)).json() == {"items": [], "next": None}


def test_a_nul_character_in_a_query_is_refused(client):
    assert "NUL" in refused(client.get("/models?name=a%00"), 422, "invalid_request")


def test_nul_characters_inside_a_table_pass_through_the_database(client):
    rows = [{"dose\0mg": row % 7, "ward": "a\0" if row % 3 else "b", "y": row % 2} for row in range(30)]
    dataset = client.post("/datasets", json=rows).json()
    job = fit(client, {"dataset_id": dataset["id"], "outcome": {"column": "y"}, "method": "newton", "name": "nul"})
    assert job["status"] == "succeeded"
    assert client.post("/predict", json={"model": job["model_id"], "records": rows}).status_code == 200


def test_a_nul_character_in_a_body_is_refused_but_its_escaped_spelling_is_text(client, wdbc):
    def submit(column):
        return client.post("/jobs", json={"dataset_id": wdbc["id"], "outcome": {"column": column}})

    assert "NUL" in refused(submit("a\0"), 422, "invalid_request")
    refused(submit("a\\u0000"), 422, "unknown_column")


@pytest.mark.parametrize(
    ("error", "status", "code"),
    [
        (OSError(errno.ENOSPC, SECRET), 503, "storage_full"),
        (MemoryError(SECRET), 503, "out_of_memory"),
        (KeyError(SECRET), 500, "internal_error"),
    ],
)
def test_the_text_of_an_unexpected_error_is_withheld(error, status, code):
    got, refusal = refusal_of(error)
    assert (got, refusal.code) == (status, code)
    assert SECRET not in refusal.detail
