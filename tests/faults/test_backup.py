"""The manual's commands for backup and restore, run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from pathwise.data import WDBC
from tests.support.calls import ended
from tests.support.site import LASTING, SETTINGS, Site

MANUAL = Path(__file__).parents[2] / "docs" / "operations.md"


def run(service, script, folder):
    environment = service.environment() | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", script], env=environment, cwd=folder, check=True)


def scores(client, model):
    return client.post("/predict", params={"model": model}, content=WDBC.read_bytes()).json()["predictions"]


def test_backup_of_a_running_service_restores_models_and_finishes_open_jobs(make_service, backend, tmp_path):
    section = MANUAL.read_text().split("## Backup and restore")[1].split("\n## ")[0]
    blocks = re.findall(r"```sh\n(.*?)```", section, re.S)
    back_up, restore = blocks[:2] if backend == "servers" else blocks[2:]

    old = Site(make_service(backend=backend, worker=True, **SETTINGS))
    finished = old.assert_succeeds_once(old.submit(name="kept"))
    before = scores(old.client, "kept")
    open_jobs = [old.await_running(old.submit(LASTING)), old.submit()]
    run(old.service, back_up, tmp_path)
    old.service.worker.kill()
    old.service.api.kill()

    new = make_service(backend=backend, start=False, data_dir=tmp_path / "restored", **SETTINGS)
    shutil.rmtree(new.settings.data_dir, ignore_errors=True)
    run(new, restore, tmp_path)
    client = new.start().client()
    assert scores(client, "kept") == before
    assert client.get(f"/jobs/{finished['id']}").json() == finished
    assert [ended(client, job)["status"] for job in open_jobs] == ["succeeded"] * 2
