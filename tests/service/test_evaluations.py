"""Stored evaluations and statements. The patients are simulated."""

import html
import uuid

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from pathwise import Client, NotFoundError
from tests.service.problem import refused
from tests.support.calls import fit, upload


def patients(rows, seed):
    random = np.random.default_rng(seed)
    x, z = random.normal(size=(2, rows)).round(4)
    return pl.DataFrame(
        {
            "id": [f"patient-{seed}-{number}" for number in range(rows)],
            "x": x,
            "z": z,
            "ill": (random.random(rows) < 1 / (1 + np.exp(-x))).astype(int),
            "days": (random.exponential(300, rows) * np.exp(-x / 2)).round(3) + 1.0005,
            "seen": (np.datetime64("2020-01-01") + random.integers(0, 700, rows)).astype(str),
        }
    )


@pytest.fixture(scope="module")
def api(service):
    with Client(service.url, service.key) as api:
        yield api


def stored(client, table, name="local"):
    return upload(client, table.write_csv(), name)


def train(client, dataset, **outcome):
    spec = {"outcome": {"column": "ill", **outcome}, "columns": {"features": ["x", "z"]}, "method": "newton"}
    job = fit(client, {"dataset_id": dataset["id"], "name": f"judged-{uuid.uuid4().hex[:8]}", **spec})
    return job["model_id"]


def define(client):
    equation = {"inputs": [{"name": "x"}], "intercept": 0, "coefficients": {"x": 1}, "outcome": {"column": "ill"}}
    about = {"name": f"published-{uuid.uuid4().hex[:8]}", "source": "Made up", "family": "binomial"}
    return client.post("/models/define", json=equation | about).raise_for_status().json()


def codes(found):
    return [warning["code"] for warning in found["warnings"]]


def test_an_evaluation_is_stored_once_and_outlives_its_dataset(client, api):
    model, local = train(client, stored(client, patients(200, 1))), patients(150, 2)
    first, again = stored(client, local, "St <b>Elsewhere"), stored(client, local, "St <b>Elsewhere")
    found = api.evaluate(model, first)
    assert (found["on_training_data"], codes(found)) == (False, [])
    assert api.evaluate(model, first)["id"] == api.evaluate(model, again)["id"] == found["id"]
    dated = api.evaluate(model, first, date="seen", period="year")
    for dataset in (first, again):
        api.delete_dataset(dataset)

    newest, kept = api.evaluations(model)
    assert (newest["periods"], newest["cusum"]) == (dated["periods"], dated["cusum"])
    assert kept == api.evaluation(model, found)
    assert [kept[name] for name in ("n", "auc", "confusion")] == [150, found["auc"], found["confusion"]]
    assert all(api.plot(model, kind, evaluation=kept) for kind in ("roc", "calibration", "decision"))
    with pytest.raises(NotFoundError, match="It has: roc, calibration, decision"):
        api.plot(model, "path", evaluation=kept)
    report = api.report(model)
    assert all(text in report for text in (html.escape("On St <b>Elsewhere"), f"AUC {found['auc']:.3f}", "CUSUM"))
    assert "no external validation" not in report
    assert len(list(api.audit(action="model.evaluated", model=api.model(model)["name"]))) == 2
    refused(client.get(f"/models/{define(client)['id']}/evaluations/{found['id']}"), 404, "evaluation_not_found")


def test_what_is_stored_tells_of_no_single_patient(client, api):
    model = train(client, stored(client, patients(200, 3)), time="days")
    local = patients(120, 4).with_columns(ward=pl.Series(["lone"] + ["few"] * 9 + ["many"] * 110))
    dataset = stored(client, local)
    answered = api.evaluate(model, dataset, by="ward")
    kept = api.evaluation(model, answered)
    assert ([*answered["by"]], [*kept["by"]]) == (["few", "lone", "many"], ["many"])
    assert "small_groups_withheld" in codes(kept)
    api.evaluate(model, dataset, by="id")
    api.evaluate(model, dataset, date="seen", period="day")
    text = client.get(f"/models/{model}/evaluations").text
    assert any(f"{days}," in str(answered["curves"]) for days in local["days"])
    assert not any(f"{days}," in text or f"{days}]" in text for days in local["days"])
    assert "patient-" not in text
    assert not any(day in text for day in local["seen"])
    assert api.plot(model, "kaplan_meier", evaluation=kept)

    few = api.evaluate(define(client), stored(client, local.head(3)))
    assert (few["id"], few["n"], "not_stored" in codes(few)) == (None, 3, True)


def test_the_training_data_are_recognised_however_they_come_back(client, api):
    table = patients(200, 5)
    dataset = stored(client, table)
    model = train(client, dataset)
    subset = api.derive(dataset, [{"keep": {"column": "x", "min": 0}}])
    shuffled = stored(client, table.reverse().drop("id"))
    mixed = stored(client, pl.concat([table.head(40), patients(100, 6)]).drop("id"))
    for each in (dataset, stored(client, table), subset, shuffled, mixed):
        found = api.evaluate(model, each)
        assert (found["on_training_data"], codes(found)[0]) == (True, "training_data")
    assert found["warnings"][0]["message"].startswith("40 of the 140 rows")
    assert "no external validation (items" in api.report(model)

    for each in api.datasets():
        if each["sha256"] == dataset["sha256"]:
            api.delete_dataset(each)
    assert api.evaluate(model, mixed)["on_training_data"] is True  # as was found before
    exported = api.export_model(model)
    exported["spec"]["dataset_id"] = "of another installation"
    imported = api.import_model(exported)
    assert [api.evaluate(imported, each)["on_training_data"] for each in (shuffled, mixed)] == [True, None]
    stored(client, table)
    assert api.evaluate(imported, mixed)["on_training_data"] is True


def test_the_other_half_of_an_upload_is_not_the_training_data_but_the_whole_is(client, api):
    whole = stored(client, patients(300, 7))
    early, late = (api.derive(whole, [{kind: {"column": "z", "max": 0}}]) for kind in ("keep", "drop"))
    model = train(client, early)
    assert [api.evaluate(model, each)["on_training_data"] for each in (late, whole)] == [False, True]


def test_an_updated_model_knows_the_data_of_its_retired_parent(client, api):
    first, second = stored(client, patients(200, 10)), stored(client, patients(200, 11))
    parent = api.model(train(client, first))
    job = fit(
        client, {"dataset_id": second["id"], "update": {"model": parent["id"], "method": "slope"}, "nested": False}
    )
    api.remove_alias(parent["name"], "production")
    api.retire(parent)
    cohorts = (first, second, stored(client, patients(100, 12)))
    assert [api.evaluate(job["model_id"], each)["on_training_data"] for each in cohorts] == [True, True, False]


def test_a_defined_model_shows_no_performance_until_it_is_evaluated(client, api):
    model, local = define(client), patients(150, 8)

    def leading():
        shown = [
            (each["headline"], each["performance"]) for each in (api.model(model), *api.models(name=model["name"]))
        ]
        assert shown[0] == shown[1]
        return shown[0]

    assert leading() == (None, None)
    found = api.evaluate(model, stored(client, local))
    headline, performance = leading()
    assert (headline, performance["value"]) == ("evaluation", pytest.approx(roc_auc_score(local["ill"], local["x"])))
    api.delete_evaluation(model, found)
    assert leading() == (None, None)


def test_another_projects_dataset_leaves_nothing_on_the_model(service, client, api):
    model = define(client)
    with Client(service.url, service.key, project="cardiology") as other:
        found = api.evaluate(model, other.upload(patients(50, 9)))
    assert (found["id"], list(api.evaluations(model))) == (None, [])


def test_statements_are_stored_and_a_query_changes_only_its_copy(client, api, wdbc_model):
    model = api.import_model(api.export_model(wdbc_model), name="stated")
    api.statements(model, intended_use="Triage <now>", setting="One ward", ethics="Approved")
    assert {name for name, text in api.statements(model, ethics="").items() if text} == {"intended_use", "setting"}
    report = api.report(model, setting="Two wards")
    assert ["Triage &lt;now&gt;" in report, "Two wards" in report, "One ward" in report] == [True, True, False]
    assert api.statements(model)["setting"] == "One ward"
    assert next(api.audit(action="model.described"))["detail"] == {"statements": ["ethics"]}
    for wrong in ({"settings": "A ward"}, {"setting": "x" * 5001}):
        refused(client.patch(f"/models/{model['id']}/statements", json=wrong), 422, "invalid_request")
