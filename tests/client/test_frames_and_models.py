import json

import polars as pl
import pytest

import pathwise
from pathwise.data import WDBC

FIXED = {"penalty": {"lambda": 0.05}}
CASES = pl.read_csv(WDBC)


@pytest.fixture(scope="module")
def api(service):
    with pathwise.Client(service.url, service.key) as client:
        yield client


def test_an_unnamed_frame_with_another_outcome_gets_another_name(make_service):
    service = make_service(worker=True)
    with pathwise.Client(service.url, service.key) as api:
        first = api.submit(CASES, "diagnosis", positive="M", **FIXED)
        others = [
            api.submit(CASES, "radius_mean", **FIXED),  # while the first has no model yet
            api.fit(api.upload(CASES), "diagnosis", positive="B", **FIXED),
            api.fit(CASES.head(400), "Diagnosis", positive=["M"], **FIXED),
            api.fit(api.upload(CASES)["id"], "radius_mean", **FIXED),
        ]
    assert first["name"] == "table"
    assert [each["name"] for each in others] == ["table-radius_mean", "table-diagnosis", "table", "table-radius_mean"]


def test_a_frame_stands_for_a_dataset_and_a_look_leaves_none_behind(api):
    before = {each["id"] for each in api.datasets()}
    assert api.correlations(CASES, threshold=0.99)["pairs"]
    with pytest.raises(pathwise.NotFoundError):
        api.evaluate("no-such-model", CASES)
    assert {each["id"] for each in api.datasets()} == before
    assert api.derive(CASES.head(100), [{"stack": {"dataset_ids": [CASES.tail(50)]}}])["rows"] == 150


def test_a_model_stands_for_its_job_and_prints_briefly(api, wdbc_model):
    model, expected = api.model(wdbc_model["id"]), api.path(wdbc_model["job_id"], top=2)
    for given in (model, model["id"], f"wdbc:{model['version']}", api.load_model(model)):
        assert api.path(given, top=2) == expected
    assert len(repr(model)) < 3000
    assert json.loads(json.dumps(model)).keys() == wdbc_model.keys()
    with pytest.raises(pathwise.NotFoundError, match="no job"):
        api.cv(api.import_model(api.load_model(model), name="client-jobless"))


def test_a_refused_option_is_named_as_python_writes_it(api):
    with pytest.raises(pathwise.InvalidInputError, match=r'`tuning\["folds"\]`'):
        api.fit(CASES, "diagnosis", positive="M", tuning={"folds": 1})
