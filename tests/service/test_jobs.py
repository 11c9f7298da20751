import asyncio
import io
import json

import httpx
import polars as pl
import psutil
import pytest

from pathwise.data import WDBC
from pathwise.spec.naming import model_name
from tests.service.problem import refused
from tests.support.calls import WDBC_OUTCOME, ended, fit, submit, upload


@pytest.fixture
def spec(wdbc):
    return {"dataset_id": wdbc["id"], "outcome": WDBC_OUTCOME, "name": "jobs", "penalty": {"lambda": 0.05}}


def test_a_job_is_accepted_waited_for_and_listed(client, spec):
    answer = client.post("/jobs", json=spec)
    assert (answer.status_code, answer.json()["status"]) == (202, "queued")
    job = client.get(answer.headers["location"], params={"wait": 100}).json()
    assert (job["status"], job["progress"], job["attempts"], job["error"]) == ("succeeded", 1, 1, None)
    assert job["timing"]["queued_seconds"] >= 0
    assert job["timing"]["fit_seconds"] > 0
    assert client.get("/jobs?status=succeeded&limit=1").json()["items"][0]["model_id"] == job["model_id"]
    refused(client.post(f"/jobs/{job['id']}/cancel"), 409, "job_ended")
    assert "tuning" in refused(client.get(f"/jobs/{job['id']}/cv"), 404, "no_tuning")


def test_a_body_is_json_even_as_curl_labels_it(client, spec):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    assert client.post("/jobs", content=json.dumps(spec), headers=headers).status_code == 202


@pytest.mark.parametrize(
    ("change", "status", "code"),
    [
        ({"dataset_id": "0" * 32}, 404, "dataset_not_found"),
        ({"outcome": {"column": "diagnosis"}}, 422, "positive_class_required"),
        ({"outcome": {"column": "diagnosys"}}, 422, "unknown_column"),
        ({"method": "newton"}, 422, None),
        ({"penalty": {"alpha": 0.3}}, 422, None),
        ({"solvr": "auto"}, 422, "invalid_request"),
    ],
)
def test_what_can_be_known_to_be_wrong_makes_no_job(client, spec, change, status, code):
    newest = [job["id"] for job in client.get("/jobs?limit=1").json()["items"]]
    refused(client.post("/jobs", json=spec | change), status, code)
    assert [job["id"] for job in client.get("/jobs?limit=1").json()["items"]] == newest


def test_an_idempotency_key_gives_one_job_and_refuses_another_body(client, spec):
    def send(body):
        return client.post("/jobs", json=body, headers={"Idempotency-Key": "test_jobs"})

    job = ended(client, send(spec).json())
    again = send(spec)
    assert (again.status_code, again.json()) == (202, job)
    refused(send(spec | {"seed": 1}), 409, "idempotency_key_reused")


def test_an_idempotency_key_gives_its_job_after_the_dataset_is_deleted(client, spec):
    def send(body, key="dataset-deleted"):
        return client.post("/jobs", json=body, headers={"Idempotency-Key": key})

    spec |= {"dataset_id": upload(client, WDBC)["id"], "name": "jobs-retried"}
    job = ended(client, send(spec).json())
    assert client.delete(f"/datasets/{spec['dataset_id']}").status_code == 204
    again = send(spec)
    assert (again.status_code, again.json()) == (202, job)
    refused(send(spec | {"seed": 1}), 409, "idempotency_key_reused")
    refused(send(spec, key="unused"), 404, "dataset_not_found")


@pytest.mark.parametrize(
    ("dataset", "model"),
    [("wdbc", "wdbc"), ("Étude 2 (final)", "Etude-2-final"), ("乳癌", "model"), ("a" * 32, "model")],
)
def test_the_default_name_comes_from_the_dataset(dataset, model):
    assert model_name(dataset) == model


def test_the_path_as_json_and_csv_agree(client, wdbc_model):
    route = f"/jobs/{wdbc_model['job_id']}/path"
    points = client.get(route).json()["points"]
    answer = client.get(route, params={"format": "csv"})
    table = pl.read_csv(io.BytesIO(answer.content), infer_schema_length=None)
    assert answer.headers["content-type"].startswith("text/csv")
    assert (len(points), points[0]["coefficients"]) == (100, {})
    assert max(point["kkt_residual"] for point in points) <= 1e-7
    assert table["lambda"].to_list() == [point["lambda"] for point in points]
    assert table["radius_worst"].to_list() == [point["coefficients"].get("radius_worst", 0) for point in points]

    top = client.get(route, params={"top": 3}).json()["points"]
    assert len({name for point in top for name in point["coefficients"]}) == 3
    refused(client.get(route, params={"copy": 2}), 422, "unknown_copy")
    refused(client.get(route, params={"format": "xml"}), 422, "invalid_request")


def test_cv_holds_the_choice_and_every_held_out_prediction(client, wdbc_model):
    route = f"/jobs/{wdbc_model['job_id']}/cv"
    cv = client.get(route).json()
    best = min(cv["points"], key=lambda point: point["scores"]["deviance"]["mean"])
    assert best["lambda"] == wdbc_model["lambda"]
    assert [row["observed"] for row in cv["predictions"]] == (pl.read_csv(WDBC)["diagnosis"] == "M").to_list()
    assert len(cv["fold_coefficients"]) == 5
    table = pl.read_csv(io.BytesIO(client.get(route, params={"format": "csv"}).content))
    assert table["deviance_mean"].min() == best["scores"]["deviance"]["mean"]


def test_a_failed_job_gives_its_reason_and_has_no_results(client):
    twins = "a,b,y\n" + "".join(f"{row % 7},{row % 7 * 2},{row % 2}\n" for row in range(30))
    job = fit(client, {"dataset_id": upload(client, twins)["id"], "outcome": {"column": "y"}, "method": "newton"})
    assert (job["status"], job["error"]["code"], job["model_id"]) == ("failed", "collinear_features", None)
    refused(client.get(f"/jobs/{job['id']}/path"), 409, "job_has_no_result")


def test_many_callers_wait_without_a_thread_each_until_the_job_is_cancelled(make_service):
    service = make_service()
    client = service.client()
    job = submit(client, {"dataset_id": upload(client, WDBC)["id"], "outcome": WDBC_OUTCOME})
    route = f"/jobs/{job['id']}"
    assert client.get("/ready").json()["status"] == "degraded"
    assert client.get(route, params={"wait": 0.05}).json()["status"] == "queued"
    refused(client.get(f"{route}/path"), 409, "job_not_finished")
    refused(client.delete(f"/datasets/{job['dataset_id']}"), 409, "dataset_in_use")
    api = psutil.Process(service.api.pid)
    threads = api.num_threads()

    async def wait_then_cancel():
        options = {"headers": client.headers, "limits": httpx.Limits(), "timeout": 60, "trust_env": False}
        async with httpx.AsyncClient(base_url=service.url, **options) as callers:
            waits = [asyncio.create_task(callers.get(route, params={"wait": 600})) for _ in range(100)]
            while len(api.net_connections()) < 100:
                await asyncio.sleep(0.05)
            assert (await callers.get("/jobs")).status_code == 200
            assert api.num_threads() < threads + 50
            assert not any(wait.done() for wait in waits)
            assert (await callers.post(f"{route}/cancel")).json()["status"] == "cancelled"
            return await asyncio.gather(*waits)

    assert {answer.json()["status"] for answer in asyncio.run(wait_then_cancel())} == {"cancelled"}
