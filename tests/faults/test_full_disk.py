"""A cap on file size makes the database's writes fail partway, as a full disk does, and needs no privileges."""

import gzip
import resource

import numpy as np
import psutil
import pytest
from sqlalchemy import select

from pathwise.data import WDBC
from pathwise.db import schema
from pathwise.errors import UnavailableError
from tests.support.calls import upload
from tests.support.servers import Postgres
from tests.support.simulated import logistic_csv

CAP_BYTES = 12 * 2**20


@pytest.fixture(scope="module")
def large():
    """A small upload that is several chunks once stored, so that the cap is met in the database and not before."""
    return gzip.compress(logistic_csv(40_000, 100, np.random.default_rng(0)), compresslevel=1)


def assert_refused_whole(service, large, code):
    client = service.client()
    kept = upload(client, WDBC)
    answer = client.post("/datasets", content=large)
    assert answer.status_code == 503, answer.text
    assert answer.json()["code"] == code
    assert [dataset["id"] for dataset in client.get("/datasets").json()["items"]] == [kept["id"]]
    with service.database.read() as connection:
        assert connection.scalars(select(schema.chunks.c.owner_id).distinct()).all() == [kept["id"]]


@pytest.mark.slow
def test_full_disk_leaves_no_half_written_dataset_embedded(make_service, large):
    service = make_service(backend="embedded")
    api = psutil.Process(service.api.pid)
    api.rlimit(resource.RLIMIT_FSIZE, (CAP_BYTES, resource.RLIM_INFINITY))
    assert_refused_whole(service, large, "storage_full")
    api.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    assert service.client().post("/datasets", content=large).status_code == 201


@pytest.mark.servers
def test_full_disk_leaves_no_half_written_dataset_on_postgresql(make_service, large):
    with Postgres("--wal-segsize=1") as postgres:
        postgres.stop()
        postgres.options["preexec_fn"] = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (CAP_BYTES, CAP_BYTES))
        postgres.start()
        service = make_service(backend="servers", database_url=postgres.new_url())
        assert_refused_whole(service, large, "database_unavailable")  # PostgreSQL has no code for a capped file
        with pytest.raises(UnavailableError, match="disk is full"), service.database.write() as connection:
            connection.exec_driver_sql("DO $$ BEGIN RAISE disk_full; END $$")
