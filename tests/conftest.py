"""Fixtures that every test may use.

The service is embedded. With PATHWISE_TEST_BACKEND=servers it runs on a PostgreSQL and a Redis that the tests start,
and reaches PostgreSQL through PgBouncer. A test that asks for `backend="servers"` itself connects directly.
"""

import contextlib
import os
from pathlib import Path

import pytest

from pathwise.data import WDBC
from pathwise.db.database import Database
from pathwise.db.migrating import migrate
from pathwise.settings import Settings
from tests.support.calls import WDBC_OUTCOME, fit, upload
from tests.support.servers import PgBouncer, Postgres, Redis
from tests.support.service import Service

BACKEND = os.environ.get("PATHWISE_TEST_BACKEND", "embedded")
if BACKEND not in ("embedded", "servers"):
    raise pytest.UsageError("PATHWISE_TEST_BACKEND must be embedded or servers")
if BACKEND == "servers":
    BACKEND = "pooled"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark what depends on PATHWISE_TEST_BACKEND, so that CI can repeat just that."""
    for item in items:
        if {"service", "make_service", "settings"} & set(item.fixturenames) and "faults" not in item.path.parts:
            item.add_marker("backend")


@pytest.fixture(scope="session", autouse=True)
def _own_installation_untouched(tmp_path_factory):
    """No test may reach the database or the data folder of whoever runs it."""
    with pytest.MonkeyPatch.context() as patch:
        for name in Settings.model_fields:
            patch.delenv(f"PATHWISE_{name.upper()}", raising=False)
        patch.setenv("PATHWISE_DATA_DIR", str(tmp_path_factory.mktemp("default-data")))
        yield


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs ../shared")
    return folder


@pytest.fixture(scope="session")
def _postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def _pgbouncer(_postgres):
    with PgBouncer(_postgres) as server:
        yield server


@pytest.fixture(scope="session")
def _redis():
    with Redis() as server:
        yield server


@pytest.fixture
def postgres(_postgres):
    """The server behind `backend="servers"`. A test may stop it; it is started again afterwards."""
    yield _postgres
    _postgres.start()


@pytest.fixture
def redis(_redis):
    """Likewise."""
    yield _redis
    _redis.start()


def new_urls(request, backend):
    if backend == "embedded":
        return {}
    return {
        "database_url": request.getfixturevalue("_pgbouncer" if backend == "pooled" else "_postgres").new_url(),
        "broker_url": request.getfixturevalue("_redis").new_url(),
    }


@pytest.fixture
def settings(request, tmp_path):
    """The settings of a new, migrated installation in which no process runs."""
    settings = Settings(data_dir=tmp_path / "data", api_key="test-admin-key", **new_urls(request, BACKEND))
    with contextlib.closing(Database(settings)) as database:
        migrate(database)
    return settings


@pytest.fixture
def database(settings):
    with contextlib.closing(Database(settings)) as database:
        yield database


@pytest.fixture
def make_service(request, tmp_path_factory):
    """Make a service of the test's own. With `start=False` nothing is migrated or started."""
    with contextlib.ExitStack() as stack:

        def make(*, worker=False, backend=None, start=True, **settings):
            urls = new_urls(request, backend or BACKEND)
            service = stack.enter_context(Service(tmp_path_factory.mktemp("service"), **urls | settings))
            return service.start(worker=worker) if start else service

        yield make


@pytest.fixture(scope="session")
def service(request, tmp_path_factory):
    """One API and one worker for the whole session. Give your models names of their own."""
    with Service(tmp_path_factory.mktemp("service"), **new_urls(request, BACKEND)) as service:
        yield service.start()


@pytest.fixture(scope="session")
def client(service):
    return service.client()


@pytest.fixture(scope="session")
def wdbc(client):
    return upload(client, WDBC, name="wdbc")


@pytest.fixture(scope="session")
def wdbc_model(client, wdbc):
    """The cross-validated lasso, under the name "wdbc"."""
    job = fit(client, {"dataset_id": wdbc["id"], "outcome": WDBC_OUTCOME, "name": "wdbc"})
    assert job["status"] == "succeeded", job
    return client.get(f"/models/{job['model_id']}").json()
