"""The acceptance cases that are jobs, through `pathwise.fit` in place of a service."""

import json
import runpy
from pathlib import Path
from urllib.parse import parse_qs

import polars as pl
import pytest

import pathwise
from pathwise.local.reading import read_dataset
from pathwise.models.defining import define
from pathwise.models.views import cv_json, path_json
from pathwise.spec.definition import Definition
from pathwise.tables.deriving import derive, parse_steps
from pathwise.tables.limits import ReadLimits
from pathwise.tables.table import Source

FOLDER = Path(__file__).parents[3] / "shared" / "acceptance"
FILES = [file for name in ("cases.json", "additions.json") if (file := FOLDER / name).is_file()]
# What is expected of a FHIR answer is the service's alone.
CASES = [
    case for file in FILES for case in json.loads(file.read_text()) if "job" in case and "answer" not in case["expect"]
]


def table_of(case, runner):
    content = (FOLDER / case["file"]).read_bytes()
    if "derive" in case:
        source = Source("", "", read_dataset(content, None).table)
        table = derive(source, parse_steps(case["derive"]), None, ReadLimits())
        return pl.DataFrame({name: table.cells(name) for name in table.names}, strict=False)
    return runner["with_cycles"](content, case["cycles"]) if "cycles" in case else content


def answers(case, runner):
    job, table, models, got = dict(case["job"]), table_of(case, runner), {}, {}
    if "define" in case:
        defined = define(Definition.model_validate({"name": "paper", **case["define"]}))
        models["defined"] = pathwise.load_model(defined.model_dump(mode="json"))
        job["update"] = job["update"] | {"model": models["defined"]}
    features = FOLDER / case["features"] if "features" in case else None
    models["model"] = model = pathwise.fit(table, **job, feature_table=features, reading=parse_qs(case.get("query")))
    got["model"] = model.details
    # The cases speak of the service's JSON, which has more than the frames.
    if "path" in case["expect"]:
        got["path"] = json.loads(b"".join(path_json(model._path)))
    if "cv" in case["expect"]:
        got["cv"] = json.loads(b"".join(cv_json(model._cv)))
    model = pathwise.load_model(json.dumps(model._export()).encode())
    if asked := dict(case.get("predict", {})):
        got["predict"] = {"predictions": model.predict(asked.pop("records"), **asked)}
    for label, (_, route, body) in case.get("send", {}).items():
        if route.endswith("/evaluate"):
            other = FOLDER / case["other"]["file"] if body["dataset_id"] == "{other}" else table
            got[label] = models[route.split("/")[2].strip("{}")].evaluate(other, horizons=body.get("horizons"))
        else:
            got[label] = {"predictions": model.predict(FOLDER / body).to_dicts()}
    return got


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_a_case(case, shared):
    runner = runpy.run_path(str(FOLDER / "run.py"))
    try:
        got = answers(case, runner)
    except pathwise.InvalidInputError as refusal:
        if "refused" not in case["expect"]:
            raise
        got = {"refused": refusal.code}
    assert list(runner["differences"](case["expect"], got, "")) == []
