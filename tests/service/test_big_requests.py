"""Big requests run in a child of the API. Here nearly everything counts as big, so small files will do."""

import gzip
import os
import re
import select
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import psutil
import pytest

from pathwise.data import WDBC
from tests.support import dicom
from tests.support.calls import WDBC_OUTCOME, eventually, upload
from tests.support.processes import is_alive
from tests.support.service import Service

pytestmark = pytest.mark.backend

SMALL = "x,y\n1,2\n3,5\n4,4\n"
HEADER, _, LINES = WDBC.read_bytes().partition(b"\n")


@pytest.fixture(scope="module")
def strict(service, wdbc_model, tmp_path_factory):
    """A second API on the session's database, so that its answers can be set beside the first one's."""
    shared = {name: service.values[name] for name in ("data_dir", "api_key", "database_url", "broker_url")}
    limits = {"small_request_bytes": 35_000, "request_processes": 1, "max_predict_records": 600, "max_cells": 10**6}
    with Service(tmp_path_factory.mktemp("strict"), **shared, **limits, max_model_bytes=10**6) as second:
        second.start_api()
        assert second.api.children() == []
        upload(second.client(), SMALL)
        assert second.api.children() == []
        yield second


@pytest.fixture(scope="module")
def api(strict):
    return strict.client()


def child_of(strict, api, wdbc):
    api.get(f"/datasets/{wdbc['id']}/summary?limit=1").raise_for_status()
    [child] = strict.api.children()
    return child


def test_a_child_gives_the_answers_that_a_thread_gives(strict, api, client, wdbc, wdbc_model):
    dataset, job = f"/datasets/{wdbc['id']}", f"/jobs/{wdbc_model['job_id']}"
    paths = [f"{dataset}/summary?by=diagnosis", f"{dataset}/correlations", f"{job}/path", f"{job}/path?format=csv"]
    for path in [*paths, f"{job}/cv", f"/models/{wdbc_model['id']}", f"/models/{wdbc_model['id']}/export"]:
        ours, theirs = api.get(path), client.get(path)
        assert (ours.status_code, ours.content) == (200, theirs.content), path
        for header in ("content-type", "content-disposition"):
            assert ours.headers.get(header) == theirs.headers.get(header)
    assert len(strict.api.children()) == 1
    ours, theirs = (each.post("/predict?model=wdbc", content=WDBC.read_bytes()).json() for each in (api, client))
    assert ours["predictions"] == theirs["predictions"]
    assert api.get(f"{dataset}/summary?by=nothing").json() == client.get(f"{dataset}/summary?by=nothing").json()


def test_what_a_child_makes_is_made_once(api, wdbc_model):
    sent = api.post("/datasets?name=made-by-a-child", content=gzip.compress(WDBC.read_bytes()))
    at = sent.headers["location"]
    assert api.get(at).json() == sent.json()
    derived = api.post(f"{at}/derive", json={"steps": [{"keep": {"column": "diagnosis", "values": ["M"]}}]}).json()
    assert derived["rows"] == 212
    assert api.post(f"{at}/join", json={"dataset_id": derived["id"], "on": "id"}).json()["rows"] == 212
    assert sum(each["name"] == "made-by-a-child" for each in api.get("/datasets").json()["items"]) == 3

    exported = api.get(f"/models/{wdbc_model['id']}/export").content
    assert api.post("/models/import?name=by-a-child", content=exported).json()["version"] == 1
    evaluated = api.post("/models/by-a-child:1/evaluate", json={"dataset_id": sent.json()["id"]}).json()
    assert (evaluated["n"], evaluated["on_training_data"]) == (569, True)
    spec = {"dataset_id": sent.json()["id"], "outcome": WDBC_OUTCOME, "penalty": {"lambda": 0.1}}
    job = api.post("/jobs", json=spec).json()
    assert api.get(f"/jobs/{job['id']}?wait=100").json()["status"] == "succeeded"
    report = dicom.encoded(dicom.report(dicom.group("a", dicom.diameter(10.0))))
    assert len(api.post("/models/wdbc/dicom-bindings/try", content=report).json()["groups"]) == 1


def test_a_child_makes_pages(strict, wdbc):
    with httpx.Client(base_url=strict.url, trust_env=False, timeout=120, follow_redirects=True) as browser:
        token = {
            "csrf": re.search(r'"csrf" value="(\w+)"', browser.post("/ui/sign-in", data={"key": strict.key}).text)[1]
        }
        page = browser.post("/ui/datasets", data=token, files={"file": WDBC.read_bytes()})
        assert "radius_mean" in page.text
        assert token["csrf"] in page.text
        at, dataset = page.url.path, {"dataset_id": page.url.path.rpartition("/")[2]}
        answers = [
            browser.get(f"{at}/fit"),
            browser.get(f"{at}/correlations.svg"),
            browser.post(f"{at}/derive", data=token | {"action": "undo"}),
            browser.post("/ui/models/wdbc/evaluate", data=token | dataset),
            browser.post("/ui/models/wdbc/score-file", data=token, files={"file": WDBC.read_bytes()}),
            browser.post(f"{at}/join", data=token),
            browser.post("/ui/models/wdbc/update", data=token | dataset | {"update.method": "none such"}),
        ]
    assert [answer.status_code for answer in answers] == [200] * 5 + [422] * 2


def test_a_child_sees_only_the_callers_project(strict, api, wdbc):
    ward = strict.client(api.post("/keys", json={"name": "big", "role": "train", "project": "big-ward"}).json()["key"])
    own = upload(ward, WDBC)
    assert own["project"] == "big-ward"
    # Its own table is loaded first, so the other is looked for in the child.
    refused = ward.post(f"/datasets/{own['id']}/join", json={"dataset_id": wdbc["id"], "on": "id"})
    assert refused.json()["code"] == "dataset_not_found"
    assert [each["id"] for each in ward.get("/datasets").json()["items"]] == [own["id"]]


@pytest.mark.parametrize(
    ("ending", "status", "code"), [(signal.SIGKILL, 413, "memory_limit"), (signal.SIGSEGV, 503, "process_lost")]
)
def test_a_stuck_child_delays_no_small_request_and_its_death_is_a_clear_error(strict, api, wdbc, ending, status, code):
    child = child_of(strict, api, wdbc)
    child.suspend()
    with ThreadPoolExecutor(6) as pool:
        big = [pool.submit(api.get, f"/datasets/{wdbc['id']}/summary") for _ in range(6)]
        eventually(lambda: waiting_bytes(child))
        small = upload(api, SMALL)
        assert api.get(f"/datasets/{small['id']}/summary").status_code == 200
        assert api.post("/predict?model=wdbc", content=HEADER + b"\n" + LINES.split()[0]).status_code == 200
        assert not any(each.done() for each in big)
        child.send_signal(ending)
        with suppress(psutil.NoSuchProcess):
            child.resume()
        answers = sorted((each.result() for each in big), key=lambda answer: answer.status_code)
    assert [answer.status_code for answer in answers] == [200] * 5 + [status]
    assert answers[-1].json()["code"] == code


def waiting_bytes(child):
    """Whether a call lies unread in the child's standard input."""
    with open(f"/proc/{child.pid}/fd/0", "rb", opener=lambda path, flags: os.open(path, flags | os.O_NONBLOCK)) as pipe:
        return bool(select.select([pipe], [], [], 0)[0])


def test_limits_hold_in_a_child(api):
    cells = api.post("/datasets", content=gzip.compress(b"a,b\n" + b"0,1\n" * 500_001)).json()
    assert (cells["code"], "PATHWISE_MAX_CELLS" in cells["detail"]) == ("too_many_cells", True)
    assert api.post("/predict?model=wdbc", content=HEADER + b"\n" + LINES * 2).json()["code"] == "too_many_records"
    assert "PATHWISE_MAX_MODEL_BYTES" in api.post("/models/import", content=b" " * (10**6 + 1)).json()["detail"]


@pytest.mark.slow
def test_a_child_is_held_to_its_memory_and_ends_with_the_api(make_service):
    service = make_service(max_request_memory_bytes="700MiB", small_request_bytes=5000)
    api = service.client()
    refused = api.post("/datasets", content=gzip.compress(b"a,b\n" + b"0,1\n" * 30_000_000, 1)).json()
    assert (refused["code"], "PATHWISE_MAX_REQUEST_MEMORY_BYTES" in refused["detail"]) == ("memory_limit", True)
    assert upload(api, WDBC)["rows"] == 569
    [child] = service.api.children()
    psutil.Process(child.ppid()).kill()
    eventually(lambda: not is_alive(child))
