"""The commands work in a project that has packages named like Pathwise's own."""

import pytest


@pytest.fixture
def project(tmp_path):
    for name in ("migrations", "service", "workers"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text(f"raise SystemExit('imported the project\\'s {name}')")
    return tmp_path


def test_migrate_api_and_worker(make_service, project):
    service = make_service(backend="embedded", start=False)
    assert service.run("migrate", cwd=project).wait() == 0, service.log
    worker = service.run("worker", cwd=project)
    service.start_api(cwd=project)
    service.await_worker(worker)
    assert service.client().get("/ready").json()["database"] == "up"


@pytest.mark.slow
def test_serve(make_service, project):
    service = make_service(backend="embedded", start=False)
    serve = service.run("serve", "--port", service.port, cwd=project)
    serve.await_ready(lambda: "Sign in" in serve.log and "is ready" in serve.log, seconds=900)
    assert service.answers()
