"""/predict under load, in one API process with a stored key, the audit trail, metrics and the access log all on."""

import csv
import itertools
import json
import statistics
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import httpx
from sqlalchemy import func, select

from benchmarks.environments import peer_python
from benchmarks.harness import Run, benchmark
from benchmarks.wrk import Load, Target, wrk
from pathwise.data import WDBC
from pathwise.db.audit import audit_events
from tests.support.calls import WDBC_OUTCOME, fit, upload
from tests.support.processes import Process, free_port
from tests.support.service import Service

CONNECTIONS = 16
ROUNDS = 7


@contextmanager
def wdbc_served(run: Run) -> Iterator[tuple[Service, dict[str, Any], list[dict[str, float]], Target]]:
    """A service with a ridge model of all 30 WDBC inputs; that model; the cases; and a request for the last one."""
    wrk()
    with Service(run.scratch / "pathwise") as service:
        admin = service.start().client()
        job = {"dataset_id": upload(admin, WDBC)["id"], "outcome": WDBC_OUTCOME, "name": "wdbc"}
        fit(admin, job | {"method": "ridge", "penalty": {"lambda": 0.01}})
        service.worker.stop()
        model = admin.get("/models/wdbc").raise_for_status().json()
        with WDBC.open() as file:
            cases = [{name: float(row[name]) for name in model["selected"]} for row in csv.DictReader(file)]
        key = admin.post("/keys", json={"name": "wrk", "role": "predict"}).json()["key"]
        yield service, model, cases, Target(service.port, "/predict", {"model": "wdbc", "records": [cases[-1]]}, key)


@benchmark("serving-single")
def serving_single(run: Run) -> None:
    """One record of 30 inputs, through our JSON route and our V2 route, each against MLServer's V2 route."""
    with wdbc_served(run) as (service, model, cases, single):
        admin, case = service.client(), cases[-1]
        tensors = [{"name": name, "shape": [1], "datatype": "FP64", "data": [value]} for name, value in case.items()]
        v2 = replace(
            single, path="/v2/models/wdbc/infer", body={"inputs": tensors, "outputs": [{"name": "probability"}]}
        )
        run.note(f"one record of {len(case)} inputs, {CONNECTIONS} connections")
        expected = admin.post(single.path, json=single.body).json()["predictions"][0]["probability"]
        if admin.post(v2.path, json=v2.body).json()["outputs"][0]["data"] != [expected]:
            raise RuntimeError("The two routes disagree on the probability.")
        with ExitStack() as stack:
            peers = [stack.enter_context(_mlserver(run, model, case, expected))] if run.peers else []
            *peer_loads, json_loads, v2_loads = take_turns(run, [*peers, single, v2])
            _check_audit(run, service, 2 + sum(load.requests for load in json_loads + v2_loads))
    as_json, as_v2 = middle_load(run, "pathwise, /predict", json_loads), middle_load(run, "pathwise, V2", v2_loads)
    if peer_loads:
        theirs = middle_load(run, "MLServer, V2", peer_loads[0])
        run.figure("times MLServer's V2 rate, through /predict", as_json.rate / theirs.rate, at_least=5)
        run.figure("times MLServer's V2 rate, through our V2 route", as_v2.rate / theirs.rate, at_least=2)
        run.figure("times MLServer's 99th percentile, through /predict", as_json.p99_ms / theirs.p99_ms, at_most=1)


@benchmark("serving-batch")
def serving_batch(run: Run) -> None:
    """/predict on 30 inputs: a batch, and single records during batches and during uploads."""
    with wdbc_served(run) as (service, _, cases, single):
        admin = service.client()
        rows = run.size(10_000, tiny=200)
        batch = json.dumps({"model": "wdbc", "records": list(itertools.islice(itertools.cycle(cases), rows))}).encode()
        timing = run.time(f"a batch of {rows:,}", lambda: admin.post("/predict", content=batch).raise_for_status())
        run.figure("rows a second in a batch", rows / timing.seconds)

        header, _, lines = WDBC.read_bytes().partition(b"\n")
        table = header + b"\n" + lines * run.size(400, tiny=2)
        run.note("one record at a time, one connection")
        run.note(f"{'alone':<28}{single.load(run.scratch, connections=1, seconds=run.size(2, tiny=1))}")
        during(run, single, "batches", lambda: admin.post("/predict", content=batch))
        during(run, single, f"{len(table) / 1e6:.0f} MB uploads", lambda: admin.post("/datasets", content=table))


@benchmark("serving-spline")
def serving_spline(run: Run) -> None:
    """/predict on a model with splines, and on one with every kind of term, beside a linear one of the same inputs."""
    wrk()
    record = {"radius_mean": 14.2, "texture_mean": 19.6, "smoothness_mean": 0.1, "area_se": 35.0, "symmetry_mean": 0.18}
    splines = [{"column": name, "spline": 4} for name in ("radius_mean", "texture_mean", "smoothness_mean")]
    others = [
        {"column": "area_se", "clip": [None, 200], "transform": "log"},
        {"interaction": ["radius_mean", "symmetry_mean"]},
    ]
    models = {"linear": [], "splines": splines, "every-term": [*splines, *others]}
    with Service(run.scratch / "pathwise") as service:
        admin = service.start().client()
        job = {"dataset_id": upload(admin, WDBC)["id"], "outcome": WDBC_OUTCOME, "columns": {"features": [*record]}}
        for name, terms in models.items():
            fit(admin, job | {"name": name, "terms": terms, "method": "ridge", "penalty": {"lambda": 0.01}})
            admin.post("/predict", json={"model": name, "records": [record]}).raise_for_status()
        service.worker.stop()
        key = admin.post("/keys", json={"name": "wrk", "role": "predict"}).json()["key"]
        run.note(f"one record of {len(record)} inputs, {CONNECTIONS} connections")
        loads = take_turns(
            run, [Target(service.port, "/predict", {"model": name, "records": [record]}, key) for name in models]
        )
    linear, curved, every = (middle_load(run, name, own).rate for name, own in zip(models, loads, strict=True))
    run.figure("of the linear model's requests a second, with three splines", curved / linear, at_least=0.9)
    run.figure("of them with limits, a logarithm and an interaction too", every / linear)


def take_turns(run: Run, targets: list[Target]) -> list[list[Load]]:
    """Each target's loads, of which the first is a warm-up. They take turns, since a machine's speed drifts."""
    loads: list[list[Load]] = [[] for _ in targets]
    for seconds in run.size([1] + [3] * ROUNDS, tiny=[1, 1]):
        for target, done in zip(targets, loads, strict=True):
            done.append(target.load(run.scratch, connections=CONNECTIONS, seconds=seconds))
    return loads


def middle_load(run: Run, side: str, loads: list[Load]) -> Load:
    timed = sorted(loads[1:], key=lambda load: load.rate)
    middle = timed[len(timed) // 2]
    run.note(f"{side:<28}{middle}  (the middle of {len(timed)})")
    return middle


def _check_audit(run: Run, service: Service, answered: int) -> None:
    """A drain that fell behind would flatter the rate, so nothing is asked that would hurry it."""
    time.sleep(1.5)
    with service.database.read() as connection:
        recorded = connection.scalar(select(func.count()).where(audit_events.c.action == "prediction")) or 0
    run.figure(f"of {answered:,} answers not in the audit table 1.5 s later", max(answered - recorded, 0), at_most=0)


def during(run: Run, single: Target, name: str, heavy: Callable[[], httpx.Response], seconds: int = 5) -> None:
    """If heavy requests stalled single ones, those would wait about as long as a heavy one takes."""
    answers: list[httpx.Response] = []
    stopping = threading.Event()

    def keep_sending() -> None:
        while not stopping.is_set():
            answers.append(heavy())

    sender = threading.Thread(target=keep_sending)
    sender.start()
    try:
        load = single.load(run.scratch, connections=1, seconds=run.size(seconds, tiny=1))
    finally:
        stopping.set()
        sender.join()
    heavy_ms = 1000 * statistics.median(answer.raise_for_status().elapsed.total_seconds() for answer in answers)
    run.note(f"{'during ' + name:<28}{load}  (each of those takes {heavy_ms:,.0f} ms)")
    run.figure(f"of the time of one of the {name} is the 99th percentile", load.p99_ms / heavy_ms, at_most=0.5)


@contextmanager
def _mlserver(run: Run, model: dict[str, Any], case: dict[str, float], expected: float) -> Iterator[Target]:
    """The same equation, at MLServer's quickest settings for one process: no worker pool and no access log."""
    python, folder, port = peer_python("mlserver"), run.scratch / "mlserver", free_port()
    folder.mkdir()
    equation = json.dumps([model["intercept"], *(model["coefficients"][name] for name in case)])
    script = Path(__file__).parent / "peers" / "mlserver_model.py"
    subprocess.run([python, script], input=equation, text=True, cwd=folder, check=True)
    ports = {"http_port": port, "grpc_port": free_port(), "metrics_port": free_port()}
    settings = {"host": "127.0.0.1", "debug": False, "parallel_workers": 0, **ports}
    (folder / "settings.json").write_text(json.dumps(settings))
    served = {"name": "wdbc", "implementation": "mlserver_sklearn.SKLearnModel", "parameters": {"uri": "model.joblib"}}
    (folder / "model-settings.json").write_text(json.dumps(served))
    tensor = {"name": "x", "shape": [1, len(case)], "datatype": "FP64", "data": list(case.values())}
    target = Target(port, "/v2/models/wdbc/infer", {"inputs": [tensor], "outputs": [{"name": "predict_proba"}]})

    def outputs() -> Any:
        try:
            answer = httpx.post(f"http://127.0.0.1:{port}{target.path}", json=target.body, trust_env=False)
        except httpx.TransportError:
            return None
        return answer.is_success and answer.json()["outputs"]

    server = Process([python.with_name("mlserver"), "start", "."], log_file=folder / "log", cwd=folder)
    try:
        if abs(server.await_ready(outputs)[0]["data"][1] / expected - 1) > 1e-9:
            raise RuntimeError("MLServer and Pathwise disagree on the probability.")
        yield target
    finally:
        server.stop()
