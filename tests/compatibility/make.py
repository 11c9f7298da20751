"""Store a small database and its exported models, with the answers they give: `python -m tests.compatibility.make`.

Run this once for each release, and keep every earlier folder as it is: later releases must still read them.
"""

import gzip
import json
import sqlite3
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np
import polars as pl

from tests.support.calls import fit, upload
from tests.support.service import Service

SHARED = {"columns": {"features": ["age", "marker", "site"]}, "prepare": {"impute": {"method": "median"}}}
SPECS = {
    "classes": {"outcome": {"column": "event"}, "holdout": {"fraction": 0.25}, "validation": {"bootstraps": 5}},
    "continuous": {
        "outcome": {"column": "months", "transform": "log"},
        "method": "ridge",
        "prepare": {"impute": {"method": "pmm", "copies": 2}},
    },
    "survival": {"outcome": {"column": "event", "time": "months"}},
}
RECORDS = [{"age": 61, "marker": 1.5, "site": "b"}, {"age": 48, "marker": None, "site": "c"}]


def simulated_csv(rows=80):
    random = np.random.default_rng(0)
    age, marker = random.normal(60, 10, rows).round(), random.normal(0, 1, rows).round(2)
    site = random.choice(["a", "b", "c"], rows)
    risk = (age - 60) / 10 + marker + (site == "b")
    columns = {
        "age": age,
        "marker": np.where(random.random(rows) < 0.1, np.nan, marker),
        "site": site,
        "months": (1 + random.exponential(24 * np.exp(-risk))).round(1),
        "event": (random.logistic(size=rows) < 2 * risk).astype(int),
    }
    return pl.DataFrame(columns, nan_to_null=True).write_csv().encode()


def describe(client, dataset_id, name):
    """Fit one model, and note what it answers."""
    job = fit(client, {"dataset_id": dataset_id, "name": name, "penalty": {"n_lambda": 5}, **SHARED, **SPECS[name]})
    assert job["status"] == "succeeded", job
    request = {"records": RECORDS, **({"times": [6, 24]} if name == "survival" else {})}
    answer = client.post("/predict", json={"model": name, **request}).raise_for_status().json()
    results = {kind: client.get(f"/jobs/{job['id']}/{kind}").raise_for_status().json() for kind in ("path", "cv")}
    return {"job_id": job["id"], "request": request, "predictions": answer["predictions"], **results}


def main():
    target = Path(__file__).parent / version("pathwise")
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        client = service.start().client()
        dataset_id = upload(client, simulated_csv(), name="simulated")["id"]
        expected = {name: describe(client, dataset_id, name) for name in SPECS}
        for name in SPECS:
            (target / f"{name}.json").write_bytes(client.get(f"/models/{name}/export").raise_for_status().content)
        (target / "expected.json").write_text(json.dumps(expected) + "\n")
        service.worker.stop()
        service.api.stop()
        copy = Path(folder) / "copy.db"
        with closing(sqlite3.connect(service.database.url.database)) as connection:
            connection.execute("VACUUM INTO ?", [str(copy)])
        (target / "pathwise.db.gz").write_bytes(gzip.compress(copy.read_bytes(), mtime=0))


if __name__ == "__main__":
    main()
