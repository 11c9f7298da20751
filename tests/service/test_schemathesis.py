"""Seeded, generated requests to every operation: no server error, and no answer outside the OpenAPI document."""

import json
import subprocess
import sys

import pytest

from pathwise.data import WDBC
from tests.support.calls import WDBC_OUTCOME, fit, submit, upload

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["embedded", pytest.param("servers", marks=pytest.mark.servers)])
def test_generated_requests(make_service, backend, tmp_path):
    service = make_service(worker=True, backend=backend)
    client = service.client()
    spec = {"dataset_id": upload(client, WDBC, name="wdbc")["id"], "outcome": WDBC_OUTCOME}
    jobs = [fit(client, spec | {"holdout": {"fraction": 0.2}, "penalty": {"n_lambda": count}}) for count in (3, 4, 5)]
    service.worker.stop()
    submit(client, spec)  # it stays queued, which keeps the dataset from being deleted

    def run(*options, **parameters):
        settings = "".join(f"{json.dumps(name)} = {json.dumps(value)}\n" for name, value in parameters.items())
        (tmp_path / "schemathesis.toml").write_text(f"[parameters]\n{settings}")
        command = [sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"]
        command += [f"{service.url}/openapi.json?media_types=all"]
        command += ["--header", f"Authorization: Bearer {service.key}", *options]
        command += ["--checks", CHECKS, "--seed", "0", "--max-examples", "25", "--generation-allow-x00", "true"]
        command += ["--generation-database", "none", "--suppress-health-check", "all", "--no-shrink"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, "\n".join(line[:400] for line in (result.stdout + result.stderr).splitlines())

    # Made-up ids meet the checks at the door, and real ones the code behind it.
    real = {"path.dataset_id": spec["dataset_id"], "path.job_id": jobs[0]["id"], "path.ref": "wdbc"}
    real |= {"path.name": "wdbc", "path.version": "1", "body.version": 1}
    run("--phases", "fuzzing", **real, **{"body.dataset_id": spec["dataset_id"], "body.model": "wdbc"})
    run("--phases", "examples,coverage,fuzzing", **{"query.wait": 0})
    assert '"request failed"' not in service.log
