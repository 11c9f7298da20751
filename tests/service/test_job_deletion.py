from sqlalchemy import select

from pathwise.db import jobs, schema
from pathwise.models.results import StoredCV
from tests.service.problem import refused
from tests.support.calls import WDBC_OUTCOME, fit, upload
from tests.support.rows import add_job


def test_a_deleted_job_takes_its_patients_and_leaves_its_model_whole(service, client, wdbc):
    spec = {"outcome": WDBC_OUTCOME, "holdout": {"fraction": 0.2}, "penalty": {"n_lambda": 5}, "nested": False}
    job = fit(client, {"dataset_id": wdbc["id"], "name": "jobless", **spec})
    before, export = client.get("/models/jobless").json(), client.get("/models/jobless/export").content
    assert StoredCV.from_bytes(jobs.result(service.database, job_id=job["id"], kind="cv")).ids

    assert client.delete(f"/jobs/{job['id']}").status_code == 204
    assert {client.get(f"/jobs/{job['id']}{part}").status_code for part in ("", "/cv", "/path")} == {404}
    assert client.get("/models/jobless").json() == before | {"job_id": None}
    assert client.get("/models/jobless/export").content == export
    assert all(client.get(f"/models/jobless/plots/{kind}.svg").is_success for kind in ("path", "cv", "selection"))
    with service.database.read() as connection:
        owners = schema.chunks.c.owner_id.in_([job["id"], job["model_id"]])
        left = {row.kind: row.content for row in connection.execute(select(schema.chunks).where(owners))}
    assert left.keys() == {"path", "cv"}
    assert (StoredCV.from_bytes(left["cv"]).ids, StoredCV.from_bytes(left["cv"]).predicted.size) == ([], 0)
    deleted = client.get("/audit?action=job.deleted").json()["items"][0]["detail"]
    assert (deleted["job_id"], deleted["model_id"]) == (job["id"], job["model_id"])


def test_a_job_must_end_first_and_the_setting_stops_automatic_promotion(make_service):
    service = make_service(auto_promote=False)
    client, waiting = service.client(), add_job(service.database)
    assert "cancel" in refused(client.delete(f"/jobs/{waiting.id}"), 409, "job_not_finished")
    client.post(f"/jobs/{waiting.id}/cancel")
    assert client.delete(f"/jobs/{waiting.id}").status_code == 204

    service.start_worker()
    dataset = upload(client, "x,y\n" + "".join(f"{n},{n * n % 17}.5\n" for n in range(40)))
    job = fit(client, {"dataset_id": dataset["id"], "outcome": {"column": "y"}, "method": "newton"})
    model = client.get(f"/models/{job['model_id']}").json()
    assert (model["converged"], model["aliases"]) == (True, [])
