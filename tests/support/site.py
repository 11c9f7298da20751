"""A service with WDBC uploaded, and jobs of known lengths to break things around."""

import uuid

from pathwise.data import WDBC
from tests.support.calls import WDBC_OUTCOME, ended, eventually, submit, upload

LEASE_SECONDS = 3
# Jobs stay in one piece, unless a test starts its workers with a shorter `split_seconds`.
SETTINGS = {"lease_seconds": LEASE_SECONDS, "worker_jobs": 1, "job_threads": 1, "max_fits": 10**10}
SETTINGS["split_seconds"] = 1e9
SPLIT = {"split_seconds": 0.01}

QUICK = {"penalty": {"n_lambda": 10}}
LASTING = {"validation": {"bootstraps": 30}}  # long enough to be caught in the middle
ENDLESS = {"validation": {"bootstraps": 2000}, "tuning": {"folds": 10, "repeats": 50}}


class Site:
    def __init__(self, service):
        self.service = service
        self.client = service.client()
        self.dataset = upload(self.client, WDBC, name="wdbc")

    def spec(self, length=QUICK, **more):
        name = f"m{uuid.uuid4().hex[:12]}"
        return {"dataset_id": self.dataset["id"], "outcome": WDBC_OUTCOME, "name": name, **length, **more}

    def submit(self, length=QUICK, **more):
        return submit(self.client, self.spec(length, **more))

    def look(self, job):
        return self.client.get(f"/jobs/{job['id']}").raise_for_status().json()

    def await_running(self, job, attempt=1):
        def running():
            now = self.look(job)
            assert now["status"] in ("queued", "running"), now
            return now["status"] == "running" and now["attempts"] == attempt and now

        return eventually(running)

    def ended(self, job):
        return ended(self.client, job)

    def models_of(self, job):
        models = self.client.get("/models", params={"limit": 100}).raise_for_status().json()["items"]
        return [model["id"] for model in models if model["job_id"] == job["id"]]

    def assert_succeeds_once(self, job, attempts=1):
        job = self.ended(job)
        assert (job["status"], job["attempts"]) == ("succeeded", attempts), job
        assert self.models_of(job) == [job["model_id"]]
        assert self.client.get(f"/jobs/{job['id']}/path").json()["points"]
        return job

    def results(self, job):
        """All that a job gave, but for what names the job, its model or a time."""
        job = self.ended(job)
        assert job["status"] == "succeeded", job
        model = self.client.get(f"/models/{job['model_id']}").json()
        model = {name: model[name] for name in model.keys() - {"id", "job_id", "version", "aliases", "created_at"}}
        return model, *(self.client.get(f"/jobs/{job['id']}/{kind}").json() for kind in ("path", "cv"))

    def clear(self):
        """Leave no worker and no open job for the next test."""
        for process in self.service.processes:
            if process is not self.service.api:
                process.kill()
        if not self.service.api.running:
            self.service.start_api()
        for job in self.client.get("/jobs").raise_for_status().json()["items"]:
            if job["status"] in ("queued", "running"):
                self.client.post(f"/jobs/{job['id']}/cancel").raise_for_status()
