"""A client that openapi-python-client makes from /openapi.json. The generator has an environment of its own."""

import os
import subprocess

import pytest

from benchmarks.environments import peer_python
from pathwise.data import WDBC

PROGRAM = """
import sys

from generated import AuthenticatedClient
from generated.api.datasets import upload_dataset
from generated.api.jobs import get_job, submit_job
from generated.api.models import get_model
from generated.models import JobSpec, Outcome, UploadDatasetFilesBody
from generated.types import File

url, key, table = sys.argv[1:]
client = AuthenticatedClient(url, key, raise_on_unexpected_status=True, httpx_args={"trust_env": False})
dataset = upload_dataset.sync(client=client, body=UploadDatasetFilesBody(File(open(table, "rb"), "wdbc.csv")))
spec = JobSpec(dataset_id=dataset.id, outcome=Outcome(column="diagnosis", positive="M"), name="generated")
job = get_job.sync(submit_job.sync(client=client, body=spec).id, client=client, wait=300)
print(dataset.rows, job.status, job.spec["name"], get_model.sync(job.model_id, client=client).rows)
"""


@pytest.mark.slow
def test_it_is_made_without_a_warning_and_uploads_submits_and_reads_a_job(service, tmp_path):
    python = peer_python("generator")
    (tmp_path / "openapi.json").write_bytes(service.client("").get("/openapi.json").content)

    def run(*command):
        environment = os.environ | {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
        done = subprocess.run([python, *command], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    options = ["--path", "openapi.json", "--meta", "none", "--output-path", "generated", "--fail-on-warning"]
    run("-m", "openapi_python_client", "generate", *options)
    assert run("-c", PROGRAM, service.url, service.key, WDBC).split() == ["569", "succeeded", "generated", "569"]
