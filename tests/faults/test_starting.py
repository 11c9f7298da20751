import re
import signal

import httpx
import pytest
from sqlalchemy import text

from pathwise.db import jobs, migrating
from tests.support.processes import eventually, free_port, is_alive
from tests.support.site import ENDLESS, LASTING, SETTINGS, Site


def serve(service):
    process = service.run("serve", "--port", service.port)
    process.await_ready(lambda: "Sign in" in process.log and "is ready" in process.log, seconds=900)
    return process


def test_two_migrations_at_once_do_no_harm(make_service, backend):
    service = make_service(backend=backend, start=False)
    processes = [service.run("migrate") for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0], service.log
    assert sorted("already" in process.log for process in processes) == [False, True]
    migrating.require_current(service.database)


def test_two_serve_at_once_share_one_installation_and_a_third_finds_its_port_taken(make_service, backend):
    service = make_service(backend=backend, start=False)
    other_port = free_port()
    both = [service.run("serve", "--port", port) for port in (service.port, other_port)]
    for process in both:
        process.await_ready(lambda process=process: "Sign in" in process.log, seconds=900)
    third = service.run("serve", "--port", service.port)
    assert third.wait() != 0
    assert "Address already in use" in third.log

    site = Site(service)
    for job in [site.submit() for _ in range(4)]:
        site.assert_succeeds_once(job)
    assert len(site.client.get(f"http://127.0.0.1:{other_port}/models").json()["items"]) == 4
    assert [process.stop() for process in both] == [0, 0]
    assert "Starting another" not in service.log


def test_database_from_a_newer_release_is_refused(make_service, backend):
    service = make_service(backend=backend, start=False)
    migrating.migrate(service.database)
    with service.database.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    for command in (["migrate"], ["worker"], ["api", "--port", service.port], ["serve", "--port", service.port]):
        process = service.run(*command)
        assert process.wait() != 0
        assert "newer release" in " ".join(process.log.split())
        assert "Traceback" not in process.log


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
def test_serve_leaves_no_process_and_hands_its_job_back(make_service, number):
    service = make_service(backend="embedded", start=False, **SETTINGS)
    process = serve(service)
    site = Site(service)
    job = site.await_running(site.submit(ENDLESS))
    family = process.children(recursive=True)
    assert len(family) == 3  # the API, the worker and its pool child

    process.signal_group(number)  # as a terminal sends Ctrl-C
    if number == signal.SIGKILL:
        eventually(lambda: not any(map(is_alive, family)))
    else:
        assert process.wait() == 0
        assert not any(map(is_alive, family))
    job = jobs.get(service.database, job_id=job["id"])
    assert (job.status, job.attempts) == ("queued", 0)
    assert "Traceback" not in process.log


@pytest.mark.slow
def test_serve_restarts_its_api_and_its_worker(make_service):
    service = make_service(backend="embedded", start=False, **SETTINGS)
    process = serve(service)
    site = Site(service)
    job = site.await_running(site.submit(LASTING))
    for child in process.children():
        child.kill()
    site.client = service.client()
    site.assert_succeeds_once(job, attempts=2)


@pytest.mark.slow
def test_first_start_makes_a_private_key_and_prints_a_link_without_it(make_service):
    service = make_service(backend="embedded", start=False, api_key=None)
    process = serve(service)
    printed = service.run("key")
    assert printed.wait() == 0
    key = printed.log.strip()
    assert service.client(key).get("/models").status_code == 200
    assert key not in process.log
    assert re.search(rf"{service.url}/ui/sign-in#\S{{20,}}", process.log)
    folder = service.settings.data_dir
    assert [path.stat().st_mode & 0o077 for path in (folder, folder / "admin.key", folder / "pathwise.db")] == [0, 0, 0]


@pytest.mark.slow
def test_several_api_processes_share_a_port_and_stop_together(make_service):
    service = make_service(start=False)
    migrating.migrate(service.database)
    api = service.start_api("--processes", 2)
    first, second = api.children()
    first.kill()
    eventually(lambda: len(api.children()) == 2 and first not in api.children())
    assert httpx.get(f"{service.url}/health", trust_env=False).is_success
    family = api.children()
    assert second in family
    assert api.stop() == 0
    assert not any(map(is_alive, family))
