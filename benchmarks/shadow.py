"""What a silent trial costs /predict, with the scores and the audit trail keeping up."""

import csv
import time

from sqlalchemy import func, select

from benchmarks.harness import Run, benchmark
from benchmarks.serving import CONNECTIONS, middle_load, take_turns
from benchmarks.wrk import Target, wrk
from pathwise.data import WDBC
from pathwise.db.scores import scores
from tests.support.calls import WDBC_OUTCOME, fit, upload
from tests.support.service import Service


@benchmark("shadow")
def shadow(run: Run) -> None:
    """/predict on the WDBC lasso, alone and with a second version as its shadow."""
    wrk()
    with Service(run.scratch / "pathwise") as service:
        admin = service.start().client()
        job = fit(admin, {"dataset_id": upload(admin, WDBC)["id"], "outcome": WDBC_OUTCOME, "name": "alone"})
        service.worker.stop()
        exported = admin.get(f"/models/{job['model_id']}/export").raise_for_status().json()
        for version, alias in enumerate(("production", "shadow"), 1):
            silent = admin.post("/models/import?name=trial", json=exported).raise_for_status().json()
            admin.put(f"/models/trial/aliases/{alias}", json={"version": version}).raise_for_status()
        with WDBC.open() as file:
            row = next(csv.DictReader(file))
        record = {"id": "case-1"} | {name: float(row[name]) for name in exported["selected"]}
        key = admin.post("/keys", json={"name": "wrk", "role": "predict"}).json()["key"]
        run.note(f"one record of {len(record) - 1} inputs, {CONNECTIONS} connections")
        names = ("alone", "trial")
        loads = take_turns(
            run, [Target(service.port, "/predict", {"model": m, "records": [record]}, key) for m in names]
        )
        time.sleep(1.5)
        scored = select(func.count(scores.c.linear_predictor)).where(scores.c.model_id == silent["id"])
        with service.database.read() as connection:
            stored = connection.scalar(scored) or 0
    alone, beside = middle_load(run, "alone", loads[0]), middle_load(run, "with a shadow", loads[1])
    answered = sum(load.requests for load in loads[1])
    run.figure("of the requests a second, with a shadow", beside.rate / alone.rate, at_least=0.85)
    run.figure(f"of {answered:,} answers with no shadow score 1.5 s later", max(answered - stored, 0), at_most=0)
