"""Each limit is named in a quick refusal. The API runs under a cap on memory, and the client under one on time."""

import gzip
import http.client
import io
import json
import zipfile

import openpyxl
import polars as pl
import psutil
import pytest

from tests.conftest import BACKEND, new_urls
from tests.service.problem import refused
from tests.support.calls import submit, upload
from tests.support.service import Service

MIB = 2**20
SPARE_MEMORY = 384 * MIB
SECONDS = 30
LIMITS = {
    "max_upload_bytes": 4 * MIB,
    "max_json_bytes": MIB,
    "max_model_bytes": MIB,
    "max_cells": 10_000,
    "max_columns": 500,
    "max_levels": 5,
    "max_fits": 1000,
    "max_queued_jobs": 2,
}
SMALL = "x,ward,y\n" + "".join(f"{row},w{row % 6},{row % 2}\n" for row in range(60))


def workbook(cells, padding=0):
    """An xlsx file whose sheet ends with `padding` MiB of spaces."""
    book, plain, padded = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for place, value in cells.items():
        book.active[place] = value
    book.save(plain)
    with (
        zipfile.ZipFile(plain) as source,
        zipfile.ZipFile(padded, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            with target.open(name, "w") as member:
                member.write(source.read(name))
                for _ in range(padding * name.endswith("sheet1.xml")):
                    member.write(b" " * MIB)
    return padded.getvalue()


def parquet(frame):
    frame.write_parquet(stream := io.BytesIO())
    return stream.getvalue()


@pytest.fixture(scope="module")
def capped(request, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("limits"), **new_urls(request, BACKEND), **LIMITS) as service:
        service.scratch = tmp_path_factory.mktemp("scratch")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TMPDIR", str(service.scratch))
            service.start(worker=False)
        for content in (SMALL, workbook({"A1": "a", "A2": 1}), parquet(pl.DataFrame({"a": [1]}))):
            upload(service.client(), content)  # so that the cap does not have to cover loading the readers
        if hasattr(psutil, "RLIMIT_DATA"):
            api = psutil.Process(service.api.pid)
            api.rlimit(psutil.RLIMIT_DATA, (api.memory_info().data + SPARE_MEMORY,) * 2)
        yield service


@pytest.fixture
def client(capped):
    client = capped.client()
    client.timeout = SECONDS
    yield client
    assert client.get("/health").status_code == 200
    assert not list(capped.scratch.glob("pathwise-upload-*"))


def unfinished(service, route, headers, sent=b""):
    """The answer to a request whose body never ends, which can only come from a server that stops reading."""
    connection = http.client.HTTPConnection("127.0.0.1", service.port, timeout=SECONDS)
    try:
        connection.request("POST", route, headers={"Authorization": f"Bearer {service.key}"} | headers)
        connection.send(sent)
        answer = connection.getresponse()
        return answer.status, json.load(answer)["detail"]
    finally:
        connection.close()


@pytest.mark.usefixtures("client")
@pytest.mark.parametrize(
    ("route", "kind", "setting"),
    [
        ("/datasets", "text/csv", "PATHWISE_MAX_UPLOAD_BYTES"),
        ("/datasets", "multipart/form-data; boundary=b", "PATHWISE_MAX_UPLOAD_BYTES"),
        ("/jobs", "application/json", "PATHWISE_MAX_JSON_BYTES"),
        ("/predict", "application/json", "PATHWISE_MAX_JSON_BYTES"),
        ("/models/import", "application/json", "PATHWISE_MAX_MODEL_BYTES"),
    ],
)
def test_a_body_is_refused_by_its_declared_size_or_else_while_it_streams(capped, route, kind, setting):
    start = b'--b\r\nContent-Disposition: form-data; name="file"\r\n\r\n' + b"1,2\n" * (5 * MIB // 4)
    for framing, sent in [
        ({"Content-Length": str(2**40)}, b""),
        ({"Transfer-Encoding": "chunked"}, b"%x\r\n%b\r\n" % (len(start), start)),
    ]:
        status, detail = unfinished(capped, route, {"Content-Type": kind} | framing, sent)
        assert status == 413
        assert setting in detail


def test_a_body_without_a_key_is_not_read(capped):
    assert unfinished(capped, "/datasets", {"Authorization": "", "Content-Length": "1000"})[0] == 401


@pytest.mark.parametrize(
    ("make", "setting"),
    [
        (lambda: gzip.compress(b"a\n") + gzip.compress(b"1" * 8 * MIB) * 256, "UPLOAD_BYTES"),
        (lambda: workbook({"A1": "a", "A2": 1}, padding=64), "UPLOAD_BYTES"),
        (lambda: parquet(pl.select(a=pl.repeat("x" * MIB, 2000, dtype=pl.Categorical))), "UPLOAD_BYTES"),
        (lambda: parquet(pl.select(a=pl.repeat(True, 100_000_000))), "CELLS"),
        (lambda: workbook({"A1": "a", "SF1048576": 1}), "CELLS"),
        (lambda: b"a,b\n" + b"1,2\n" * 6000, "CELLS"),
        (lambda: b"," * 400 + b"a\n" + b"1\n" * MIB, "CELLS"),
        (lambda: b"1," * MIB + b"1\n", "COLUMNS"),
        (lambda: json.dumps([{f"c{row}": 1} for row in range(50_000)]).encode(), "CELLS"),
    ],
    ids=["gzip", "xlsx", "Parquet text", "Parquet rows", "far cell", "cells", "short rows", "columns", "JSON keys"],
)
def test_a_small_file_cannot_become_a_huge_table(client, make, setting):
    content = make()
    assert len(content) < LIMITS["max_upload_bytes"]
    assert f"PATHWISE_MAX_{setting}" in refused(client.post("/datasets", content=content), 413)


def test_a_join_cannot_pass_the_limit_on_cells(client):
    tall = upload(client, "key,x\n" + "1,2\n" * 4000)
    wide = upload(client, "key," + ",".join(f"c{column}" for column in range(400)) + "\n" + "1," * 400 + "1\n")
    answer = client.post(f"/datasets/{tall['id']}/join", json={"dataset_id": wide["id"], "on": "key"})
    assert "PATHWISE_MAX_CELLS" in refused(answer, 413)


@pytest.mark.parametrize("route", ["/jobs", "/predict", "/models/import"])
def test_deep_json(client, route):
    answer = client.post(route, content=b"[" * (MIB - 1), headers={"Content-Type": "application/json"})
    assert "PATHWISE_MAX_JSON_DEPTH" in refused(answer, 422, "json_too_deep")


@pytest.mark.parametrize(
    "tuning", [{"samples": [[None] * 150_000]}, dict.fromkeys(range(50_000), 1)], ids=["list", "keys"]
)
def test_a_body_full_of_faults_is_refused_at_the_first(client, tuning):
    body = {"dataset_id": "a", "outcome": {"column": "y"}, "tuning": tuning}
    assert "more faults" not in refused(client.post("/jobs", json=body), 422, "invalid_request")


def test_levels_fits_and_queued_jobs(capped, client):
    spec = {"dataset_id": upload(client, SMALL)["id"], "outcome": {"column": "y"}}
    assert "PATHWISE_MAX_LEVELS" in refused(client.post("/jobs", json=spec), 422)

    spec |= {"columns": {"features": ["x"]}}
    endless = {"tuning": {"repeats": 10_000}, "validation": {"bootstraps": 10_000}}
    assert "PATHWISE_MAX_FITS" in refused(client.post("/jobs", json=spec | endless), 422)

    queued = [submit(client, spec) for _ in range(2)]
    answer = client.post("/jobs", json=spec)
    assert "PATHWISE_MAX_QUEUED_JOBS" in refused(answer, 429, "too_many_queued_jobs")
    assert answer.headers["retry-after"]
    submit(capped.client(client.post("/keys", json={"name": "other", "role": "train"}).json()["key"]), spec)
    client.post(f"/jobs/{queued[0]['id']}/cancel")
    submit(client, spec)
