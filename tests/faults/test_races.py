import threading
from concurrent.futures import ThreadPoolExecutor

from pathwise.data import WDBC
from tests.support.calls import upload
from tests.support.site import ENDLESS


def together(*calls):
    barrier = threading.Barrier(len(calls))

    def run(call):
        barrier.wait()
        return call()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))


def test_eight_jobs_finishing_together_get_eight_versions(site):
    jobs = [site.submit(name="crowd") for _ in range(8)]
    site.service.start_worker(worker_jobs=8)
    ids = [site.assert_succeeds_once(job)["model_id"] for job in jobs]
    assert sorted(site.client.get(f"/models/{each}").json()["version"] for each in ids) == list(range(1, 9))
    assert site.client.get("/models/crowd").json()["version"] == 1


def test_one_idempotency_key_sent_at_once_makes_one_job(site):
    spec, headers = site.spec(), {"Idempotency-Key": "sent-at-once"}
    answers = together(*[lambda: site.client.post("/jobs", json=spec, headers=headers)] * 8)
    assert {answer.status_code for answer in answers} == {202}
    assert len({answer.json()["id"] for answer in answers}) == 1

    other = site.client.post("/jobs", json=spec | {"seed": 1}, headers=headers)
    assert (other.status_code, other.json()["code"]) == (409, "idempotency_key_reused")
    assert sum(job["status"] == "queued" for job in site.client.get("/jobs").json()["items"]) == 1


def test_dataset_cannot_be_deleted_while_a_job_uses_it(site):
    address = f"/datasets/{(dataset_id := upload(site.client, WDBC)['id'])}"
    job = site.submit(ENDLESS, dataset_id=dataset_id)
    assert site.client.delete(address).json()["code"] == "dataset_in_use"
    site.service.start_worker()
    site.await_running(job)
    assert site.client.delete(address).status_code == 409
    site.client.post(f"/jobs/{job['id']}/cancel")
    assert site.client.delete(address).is_success


def test_deletion_and_submission_at_once_never_both_succeed(site):
    for _ in range(10):
        dataset_id = upload(site.client, WDBC)["id"]
        spec = site.spec(dataset_id=dataset_id)
        submitted, deleted = together(
            lambda spec=spec: site.client.post("/jobs", json=spec),
            lambda dataset_id=dataset_id: site.client.delete(f"/datasets/{dataset_id}"),
        )
        assert submitted.is_success != deleted.is_success
        assert max(submitted.status_code, deleted.status_code) < 500
