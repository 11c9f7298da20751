"""The manual's commands for backup and restore, run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest

from pathwise.data import WDBC
from tests.service.hospital.clinic import install, predict
from tests.support.calls import ended, eventually
from tests.support.servers import Postgres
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


@pytest.mark.servers
def test_recovery_to_a_point_in_time_reuses_a_version_but_no_id(make_service):
    archive, back_up, recover = re.findall(r"```sh\n(.*?)```", (MANUAL.parent / "recovery.md").read_text(), re.S)

    def as_postgres(script, **more):
        place = {"PGDATA": server.folder / "data", "BACKUPS": server.folder, "PGPORT": str(server.port)}
        environment = os.environ | place | {"PGHOST": "127.0.0.1", "PGUSER": "postgres", **more}
        subprocess.run(["sh", "-ec", script], env=environment, check=True, **server.options)

    def ask(query):
        with psycopg.connect(server.url()) as connection:
            return connection.execute(query).fetchone()[0]

    def new_version():
        return predict(service.client(), install(service.client(), "sepsis", promoted=False) + ":2").json()["model"]

    with Postgres() as server:
        server.stop()
        as_postgres(archive)
        server.start()
        service = make_service(backend="embedded", database_url=server.new_url())
        as_postgres(back_up)
        install(service.client(), "sepsis")
        target = ask("SELECT now()::text")
        lost = new_version()
        service.api.stop()
        server.stop()

        as_postgres(recover, TARGET=target)
        server.start()
        eventually(lambda: not ask("SELECT pg_is_in_recovery()"))
        service.start_api()
        assert predict(service.client(), "sepsis:1").is_success
        assert predict(service.client(), lost["id"]).status_code == 404
        again = new_version()
        assert (again["version"], again["id"] == lost["id"]) == (lost["version"], False)
        service.api.stop()
