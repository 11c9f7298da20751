"""Store what a release keeps, on SQLite and on PostgreSQL, with the answers that it gives.

Run this once for each release: `python -m tests.compatibility.make`. It writes only what is missing, since later
releases must read the earlier files as they are. For an earlier release, go to its checkout and run this file by its
path, with that release's Python and `PYTHONPATH=.`.

    VERSION/, VERSION-postgresql/   a database, its exported models, and their predictions and results
    descriptions/                   what GET /models/{name} answers for each folder's stored and imported models
"""

import gzip
import json
import re
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path

import numpy as np
import polars as pl
import psycopg
from fastapi.testclient import TestClient

from pathwise.db.database import Database
from pathwise.db.migrating import migrate
from pathwise.settings import Settings
from service.app import create_app
from tests.support.calls import fit, upload
from tests.support.servers import Postgres, program
from tests.support.service import Service

RELEASES_FOLDER = Path(__file__).parent
SQLITE_DUMP, POSTGRESQL_DUMP = "pathwise.db.gz", "pathwise.sql"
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


def fit_and_ask(client, dataset_id, name):
    """Fit one model, and note what it answers."""
    job = fit(client, {"dataset_id": dataset_id, "name": name, "penalty": {"n_lambda": 5}, **SHARED, **SPECS[name]})
    assert job["status"] == "succeeded", job
    request = {"records": RECORDS, **({"times": [6, 24]} if name == "survival" else {})}
    answer = client.post("/predict", json={"model": name, **request}).raise_for_status().json()
    results = {kind: client.get(f"/jobs/{job['id']}/{kind}").raise_for_status().json() for kind in ("path", "cv")}
    return {"job_id": job["id"], "request": request, "predictions": answer["predictions"], **results}


def store(target, database_url=None):
    with tempfile.TemporaryDirectory() as folder, Service(folder, database_url=database_url) as service:
        client = service.start().client()
        dataset_id = upload(client, simulated_csv(), name="simulated")["id"]
        expected = {name: fit_and_ask(client, dataset_id, name) for name in SPECS}
        target.mkdir()
        for name in SPECS:
            (target / f"{name}.json").write_bytes(client.get(f"/models/{name}/export").raise_for_status().content)
        (target / "expected.json").write_text(json.dumps(expected) + "\n")
        service.worker.stop()
        service.api.stop()
        if database_url:
            (target / POSTGRESQL_DUMP).write_text(dump_postgresql(database_url))
        else:
            (target / SQLITE_DUMP).write_bytes(dump_sqlite(service.database.url.database, Path(folder) / "copy.db"))


def dump_sqlite(file, copy):
    with closing(sqlite3.connect(file)) as connection:
        connection.execute("VACUUM INTO ?", [str(copy)])
    return gzip.compress(copy.read_bytes(), mtime=0)


def dump_postgresql(url):
    """Plain SQL, without the commands that only psql knows."""
    dump = subprocess.check_output([program("pg_dump"), "--no-owner", "--no-privileges", "--inserts", url], text=True)
    return re.sub(r"^\\(un)?restrict .*\n", "", dump, flags=re.MULTILINE)


def restore(stored, data_dir, database_url=None):
    """Restore a folder's database as its release left it, and give the settings. PostgreSQL's needs an empty one."""
    settings = Settings(data_dir=data_dir, api_key="key", database_url=database_url)
    if database_url:
        with psycopg.connect(database_url) as connection:
            connection.execute((stored / POSTGRESQL_DUMP).read_text())
    else:
        settings.data_path("pathwise.db").write_bytes(gzip.decompress((stored / SQLITE_DUMP).read_bytes()))
    return settings


@contextmanager
def reopen(stored, data_dir, database_url=None):
    """Restore and migrate a folder's database, and give an admin's client."""
    settings = restore(stored, data_dir, database_url)
    with closing(Database(settings)) as database:
        migrate(database)
    with TestClient(create_app(settings), headers={"Authorization": "Bearer key"}) as client:
        yield client


def describe_models(client, stored):
    """GET /models/{name} for each stored model and for an import of it, without the fields that have to differ."""

    def get(reference, *left_out):
        answer = client.get(f"/models/{reference}").raise_for_status().json()
        return {field: value for field, value in answer.items() if field not in left_out}

    described = {}
    for name in json.loads((stored / "expected.json").read_text()):
        exported = json.loads((stored / f"{name}.json").read_text())
        client.post("/models/import", params={"name": f"imported-{name}"}, json=exported).raise_for_status()
        described[name] = get(name, "format")
        described[f"imported-{name}"] = get(f"imported-{name}:1", "format", "id", "created_at")
    return described


def descriptions_file(stored):
    return stored.parent / "descriptions" / f"{stored.name}.json"


def main():
    with Postgres() as postgres:
        for suffix, new_url in (("", lambda: None), ("-postgresql", postgres.new_url)):
            target = RELEASES_FOLDER / (version("pathwise") + suffix)
            if not target.exists():
                store(target, new_url())
            if not (file := descriptions_file(target)).exists():
                file.parent.mkdir(exist_ok=True)
                with tempfile.TemporaryDirectory() as folder, reopen(target, folder, new_url()) as client:
                    file.write_text(json.dumps(describe_models(client, target)) + "\n")


if __name__ == "__main__":
    main()
