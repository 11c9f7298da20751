import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pathwise
from pathwise.data import WDBC
from pathwise.settings import Settings
from tests.support.processes import eventually, free_port
from tests.support.service import Service

FIXED = {"positive": "M", "penalty": {"lambda": 0.05}}


@pytest.fixture(scope="module")
def api(service):
    with pathwise.Client(service.url, service.key) as client:
        yield client


@pytest.fixture(scope="module")
def model(api):
    return api.fit(WDBC, "diagnosis", name="client", **FIXED)


@pytest.mark.parametrize(
    "read", [pl.read_csv, pd.read_csv, lambda path: pd.read_csv(path, index_col="id").convert_dtypes()]
)
def test_a_frame_gives_the_files_model_and_predictions(api, model, read):
    frame = read(WDBC)
    assert api.fit(frame, "diagnosis", **FIXED)["coefficients"] == pytest.approx(model["coefficients"], rel=1e-9)
    scored, expected = (api.predict(model, table)["predictions"] for table in (frame, WDBC))
    assert [each["id"] for each in scored] == [each["id"] for each in expected]
    assert [each["probability"] for each in scored] == pytest.approx([each["probability"] for each in expected])


def test_pandas_types_gaps_and_row_labels_survive(api):
    columns = {
        "count": pd.array([1, None, 3, 3], dtype="Int64"),
        "size": [0.5, np.nan, 1.5, 2.5],
        "site": pd.Categorical(["a", "b", None, "a"]),
        "seen": pd.to_datetime(["2020-01-31", None, "2020-03-01", "2020-03-01"]),
    }
    dataset = api.upload(pd.DataFrame(columns, index=["p1", "p2", "p3", "p4"]))
    assert [(column["name"], column["type"], column["missing"]) for column in dataset["columns"]] == [
        ("id", "identifier", 0),
        ("count", "numeric", 1),
        ("size", "numeric", 1),
        ("site", "categorical", 1),
        ("seen", "date", 1),
    ]


@pytest.mark.parametrize(
    ("table", "code"),
    [
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "repeated_columns"),
        (np.zeros((2, 2)), "not_a_table"),
        ("no-such-file.csv", "unreadable_file"),
    ],
)
def test_what_is_no_table_is_refused(api, table, code):
    with pytest.raises(pathwise.InvalidInputError) as refusal:
        api.upload(table)
    assert refusal.value.code == code


def test_numpy_values_are_sent_and_infinity_is_not_taken_for_missing(api, model):
    record = {each["name"]: np.float32(1) for each in model["inputs"]}
    expected = model["intercept"] + sum(model["coefficients"].values())
    assert api.predict(model, record)["predictions"][0]["linear_predictor"] == pytest.approx(expected)
    with pytest.raises(pathwise.InvalidInputError) as refusal:
        api.predict(model, [record | {model["selected"][0]: np.inf}])
    assert refusal.value.code == "invalid_value"


def test_a_refused_fit_leaves_no_rows_behind_but_keeps_a_callers_dataset(api):
    with pytest.raises(pathwise.InvalidInputError) as refusal:
        api.fit(WDBC, "diagnosis", name="client-refused")
    assert refusal.value.code == "positive_class_required"
    assert "client-refused" not in [dataset["name"] for dataset in api.datasets()]

    dataset = api.upload(WDBC)
    with pytest.raises(pathwise.InvalidInputError):
        api.fit(dataset, "diagnosis")
    assert api.dataset(dataset)["rows"] == 569


def test_a_fit_refused_for_a_full_queue_leaves_no_rows_behind(tmp_path):
    with Service(tmp_path, max_queued_jobs=1) as service:
        service.start(worker=False)
        with pathwise.Client(service.url, service.key) as api:
            api.submit(WDBC, "diagnosis", name="waiting", **FIXED)
            with pytest.raises(pathwise.TooManyError):
                api.submit(WDBC, "diagnosis", name="refused", **FIXED)
            assert [dataset["name"] for dataset in api.datasets()] == ["waiting"]


def test_a_failed_job_raises_its_reason(api):
    frame = pl.read_csv(WDBC).select("diagnosis", "radius_mean", twice=pl.col("radius_mean") * 2)
    with pytest.raises(pathwise.JobError) as failure:
        api.fit(frame, "diagnosis", positive="M", method="newton")
    assert failure.value.code == "collinear_features"


def test_an_interrupt_cancels_the_job(api, service):
    def running():
        with pathwise.Client(service.url, service.key) as other:
            return [job for job in other.jobs(status="running") if job["name"] == "client-interrupted"]

    seen = []
    interrupter = threading.Thread(
        target=lambda: (seen.extend(eventually(running)), os.kill(os.getpid(), signal.SIGINT))
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    try:
        interrupter.start()
        with pytest.raises(KeyboardInterrupt):
            api.fit(WDBC, "diagnosis", positive="M", name="client-interrupted", validation={"bootstraps": 2000})
    finally:
        interrupter.join()
        signal.signal(signal.SIGINT, before)
    with pytest.raises(pathwise.JobError, match="cancelled"):
        api.wait(seen[0])


@pytest.mark.slow
def test_waiting_outlasts_a_restart_of_the_api(make_service):
    service = make_service(worker=False)
    api = pathwise.Client(service.url, service.key)
    job = api.submit(WDBC, "diagnosis", **FIXED)
    with ThreadPoolExecutor() as thread:
        waiting = thread.submit(api.wait, job)
        eventually(lambda: service.log.count("/jobs/") >= 2 or waiting.done())
        service.api.kill()
        service.start_api()
        api.cancel(job)
        assert waiting.exception().code == "job_cancelled"


def test_a_reference_cannot_reach_another_route(api):
    with pytest.raises(pathwise.NotFoundError):
        api.model("../keys")
    with pytest.raises(pathwise.InvalidInputError):
        api.model("..")


def test_exploring_and_evaluating(api, model):
    dataset = model["dataset_id"]
    assert api.summary(dataset, by="diagnosis")["groups"] == {"B": 357, "M": 212}
    assert all(abs(pair["r"]) > 0.99 for pair in api.correlations(dataset, threshold=0.99)["pairs"])
    assert api.evaluate(model, dataset)["auc"] == pytest.approx(model["metrics"]["apparent"]["auc"])
    assert len(api.path(model["job_id"], top=1)["points"][0]["coefficients"]) == 1
    assert next(api.models(name="client"))["id"] == model["id"]


def test_lists_go_past_the_first_page(api, model):
    record = {each["name"]: 1 for each in model["inputs"]}
    asked = {api.predict(model, record)["request_id"] for _ in range(3)}
    eventually(lambda: asked <= {entry["request_id"] for entry in api.audit(model="client", limit=1)})


@pytest.fixture
def stranger():
    """A web server on this machine that is not Pathwise. It keeps the Authorization headers that it is sent."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.keys.append(self.headers["Authorization"])
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"<html>")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.keys, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_embedded_key_goes_only_to_this_machine(stranger, monkeypatch, tmp_path):
    monkeypatch.setenv("PATHWISE_DATA_DIR", str(tmp_path))
    key = Settings().admin_key(create=True)
    with pytest.raises(pathwise.UnavailableError, match="not as Pathwise does"):
        pathwise.Client(stranger.url).model("wdbc")
    monkeypatch.setattr("pathwise.client.connection.THIS_MACHINE", ())
    monkeypatch.setenv("no_proxy", "*")
    with pytest.raises(pathwise.UnavailableError):
        pathwise.Client(stranger.url).model("wdbc")
    assert stranger.keys == [f"Bearer {key}", None]


def test_no_server_and_no_address_name_the_cure():
    with pytest.raises(pathwise.UnavailableError, match="pathwise serve") as refusal:
        pathwise.Client(f"http://me:secret@127.0.0.1:{free_port()}").model("wdbc")
    assert "secret" not in str(refusal.value)
    with pytest.raises(pathwise.InvalidInputError, match="PATHWISE_URL"):
        pathwise.Client("localhost:8000")


def test_the_points_table_covers_the_inputs_and_reaches_the_report(api, model):
    table = api.points(model)
    assert [item["input"] for item in table["items"]] == [item["name"] for item in model["inputs"]]
    assert table["exact"]["auc"] == model["metrics"]["apparent"]["auc"]
    assert table["totals"][0]["probability"] < table["totals"][-1]["probability"]
    assert "What rounding to points costs" in api.report(model)
    with pytest.raises(pathwise.InvalidInputError, match="only to a Cox model"):
        api.points(model, time=1)
