"""Monitoring of served predictions, through the API, the page, the gauges and the command. Patients are simulated."""

import math
import time
import uuid
from datetime import UTC, datetime

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy.special import expit

from pathwise import Client
from pathwise.db import scores
from service.monitoring.actions import refresh_version
from tests.support.calls import ended, eventually, fit, upload
from tests.support.monitoring import BINOMIAL, COX, GAUSSIAN, steiner, store_scores

X = np.random.default_rng(1).normal(size=600).round(6)
EVERYONE = range(len(X))
RISK = expit(-1.5 + X)
CHANCE = np.random.default_rng(2).random(len(X))
CALIBRATED, TRIPLED = ((expit(-1.5 + X + math.log(odds)) > CHANCE).astype(int) for odds in (1, 3))


class Ward:
    """A model in production, with the calls that a hospital makes."""

    def __init__(self, client, equation=BINOMIAL, name=None):
        self.client, self.name = client, name or f"m{uuid.uuid4().hex[:12]}"
        self.id = self.add(equation, "production") if equation else client.get(f"/models/{name}").json()["id"]

    def add(self, equation, alias):
        model = self.client.post("/models/define", json=equation | {"name": self.name}).raise_for_status().json()
        self.client.put(f"/models/{self.name}/aliases/{alias}", json={"version": model["version"]}).raise_for_status()
        return model["id"]

    def score(self, rows=EVERYONE, x=X, **more):
        records = [{"id": f"p{row}", "x": x[row]} | {name: each[row] for name, each in more.items()} for row in rows]
        return self.client.post("/predict", json={"model": self.name, "records": records}).raise_for_status().json()

    def report(self, y, rows=EVERYONE, times=None):
        outcomes = [
            {"id": f"p{row}", "outcome": y[row].item()} | ({} if times is None else {"time": times[row]})
            for row in rows
        ]
        self.client.post("/outcomes", json={"model": self.name, "outcomes": outcomes}).raise_for_status()

    def read(self, client=None, **query):
        return (client or self.client).get(f"/models/{self.id}/monitoring", params=query).raise_for_status().json()

    def gauges(self):
        return {
            (
                family.name.removeprefix("pathwise_monitoring_"),
                *sorted({*sample.labels.values()} - {self.name, "1"}),
            ): sample.value
            for family in text_string_to_metric_families(self.client.get("/metrics").text)
            for sample in family.samples
            if family.name.startswith("pathwise_monitoring") and sample.labels["model"] == self.name
        }


@pytest.fixture(scope="module")
def alarmed(client):
    ward = Ward(client)
    ward.score()
    ward.report(TRIPLED)
    return ward


def csv(**columns):
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))])


def test_served_patients_give_what_their_table_gives(client, alarmed):
    found, dataset = alarmed.read(), upload(client, csv(x=X, y=TRIPLED, day=range(len(X))))
    past = client.post(f"/models/{alarmed.id}/evaluate", json={"dataset_id": dataset["id"], "date": "day"}).json()
    assert (found["predictions"], found["with_outcome"], found["waiting"]) == (600, 600, 0)
    for name in ("auc", "brier", "calibration_slope", "observed_expected_low"):
        assert found["metrics"][name] == pytest.approx(past[name])
    first = int(np.argmax(np.array(steiner(TRIPLED, RISK, 2)) > found["cusum"]["limit"])) + 1
    assert found["cusum"]["alarm"]["patient"] == past["cusum"]["alarm"]["patient"] == first
    assert found["cusum"]["alarm"]["direction"] == "risk_too_low"


def test_events_that_come_first_and_repeated_scores_raise_no_alarm(client):
    ward, events = Ward(client), np.flatnonzero(CALIBRATED)
    assert (ward.read()["predictions"], ward.read()["cusum"]["alarm"]) == (0, None)
    ward.score()
    ward.score(events, X + 2)
    client.post("/predict", json={"model": ward.name, "records": [{"x": 0}] * 400}).raise_for_status()
    ward.report(CALIBRATED, events)
    early = ward.read()
    assert (early["records"], early["predictions"]) == (1000 + len(events), 1000)
    assert early["waiting"] >= early["with_outcome"] - 2 == len(events) - 2
    assert early["cusum"]["alarm"] is None
    assert "outcomes_waiting" in [warning["code"] for warning in early["warnings"]]
    ward.report(CALIBRATED, range(0, 600, 2))
    assert ward.read()["cusum"]["patients"] < 20
    ward.report(CALIBRATED)
    late = ward.read()
    assert (late["cusum"]["patients"], late["cusum"]["alarm"]) == (600, None)
    assert late["metrics"]["observed_expected"] == pytest.approx(CALIBRATED.sum() / RISK.sum())


def test_without_outcomes_the_shift_is_split_by_input(client):
    z, name = np.random.default_rng(3).normal(size=len(X)).round(6), f"m{uuid.uuid4().hex[:12]}"
    dataset = upload(client, csv(x=X, z=z, y=np.exp(X - z + CHANCE)))
    spec = {
        "outcome": {"column": "y", "transform": "log"},
        "method": "newton",
        "prepare": {"impute": {"method": "median"}},
    }
    fit(client, {"dataset_id": dataset["id"], "name": name, **spec})
    ward, slopes = Ward(client, None, name), client.get(f"/models/{name}").json()["coefficients"]
    moved = np.r_[[50.0] * 6, X[6:] + 0.5]
    ward.score(x=moved, z=[None] * 30 + z[30:].tolist())
    found = ward.read()
    x, other = found["inputs"]["by_input"]["x"], found["inputs"]["by_input"]["z"]
    assert x["shift"] == pytest.approx(slopes["x"] * (moved.mean() - X.mean()))
    assert found["inputs"]["shift"] == pytest.approx(x["shift"] + other["shift"])
    assert (x["out_of_range"], x["imputed"], other["imputed"]) == (0.01, 0, 0.05)
    assert (found["metrics"], found["cusum"], found["share_with_outcome"]) == (None, None, 0)
    eta = [one["linear_predictor"] for one in ward.score(x=moved, z=[None] * 30 + z[30:].tolist())["predictions"]]
    ward.report(np.exp(np.array(eta) + 0.25))
    assert ward.read()["metrics"]["mae"] == pytest.approx(0.25)


def test_a_cox_model_with_strata_and_competing_events(client):
    random, name = np.random.default_rng(4), f"m{uuid.uuid4().hex[:12]}"
    site = random.choice(["a", "b"], len(X))
    times = random.exponential([8 / np.exp(X + (site == "a")), 12 * np.exp(X / 2), np.full(len(X), 15)]).round(4) + 0.01
    status, days = np.array(["relapse", "death", "alive"])[times.argmin(axis=0)], times.min(axis=0)
    dataset = upload(client, csv(x=X, site=site, status=status, days=days, day=range(len(X))))
    outcome = {"column": "status", "positive": "relapse", "competing": "death", "time": "days", "horizons": [3]}
    spec = {"outcome": outcome, "method": "newton", "columns": {"strata": "site", "features": ["x"]}}
    assert fit(client, {"dataset_id": dataset["id"], "name": name, **spec})["status"] == "succeeded"
    ward = Ward(client, None, name)
    ward.score(site=site)
    ward.report(status, times=days)
    found = ward.read()
    past = client.post(f"/models/{name}/evaluate", json={"dataset_id": dataset["id"], "date": "day"}).json()
    assert found["metrics"]["concordance"] == pytest.approx(past["concordance"])
    assert found["metrics"]["horizons"][0] == pytest.approx(past["horizons"][0])
    assert (found["cusum"]["alarm"], found["cusum"]["chart"]) == (None, past["cusum"]["chart"])

    job = ended(client, client.post(f"/models/{name}/monitoring/closed-test", json={}).raise_for_status().json())
    assert client.get(f"/models/{job['model_id']}").json()["update"]["chosen"] == "intercept"


def test_the_button_on_an_alarm_updates_the_model_on_its_own_patients(client, admin, alarmed):
    page = admin.get(f"/ui/models/{alarmed.id}/monitoring").text
    assert "Alarm: risks are too low" in page
    assert (page.count("<figure"), page.count("Start the closed test")) == (4, 1)
    started = admin.submit(f"/ui/models/{alarmed.id}/monitoring/closed-test", {"dataset_id": ""})
    job = ended(client, {"id": started.headers["location"].rpartition("/")[2]})
    new = client.get(f"/models/{job['model_id']}").json()
    assert (new["update"]["chosen"], new["rows"], new["aliases"]) == ("intercept", 600, [])
    assert expit(-1.5 + X + new["update"]["intercept"]).sum() == pytest.approx(TRIPLED.sum())
    assert [column["name"] for column in client.get(f"/datasets/{job['dataset_id']}").json()["columns"]] == ["x", "y"]


@pytest.mark.parametrize("named", [{}, {"negative": ["well", "moved"]}])
def test_an_update_on_monitored_patients_takes_the_outcomes_that_its_parent_took(client, named):
    ward = Ward(client, BINOMIAL | {"outcome": {"column": "y", "positive": ["ill", "dead"], **named}})
    y, old = np.where(TRIPLED, "ill", "well"), client.get(f"/models/{ward.id}").json()
    ward.score()
    ward.report(y)
    job = ended(client, client.post(f"/models/{ward.id}/monitoring/closed-test", json={}).raise_for_status().json())
    assert client.get(f"/models/{job['model_id']}").json()["classes"] == old["classes"]
    assert client.put(f"/models/{ward.name}/aliases/production", json={"version": 2}).json()["changes"] == []
    ward.score()
    ward.report(y)
    assert client.get(f"/models/{ward.name}/monitoring").json()["metrics"]["events"] == TRIPLED.sum()


def test_only_an_admin_turns_served_patients_into_a_dataset(service, client, alarmed, new_key):
    analyst, path = service.client(new_key("train")["key"]), f"/models/{alarmed.id}/monitoring/closed-test"
    assert analyst.post(path, json={}).status_code == 403
    job = analyst.post(path, json={"dataset_id": upload(client, csv(x=X, y=CALIBRATED))["id"]}).json()
    assert client.get(f"/models/{ended(client, job)['model_id']}").json()["update"]["chosen"] == "original"


def test_with_hashed_inputs_the_alarm_works_and_the_closed_test_asks_for_a_dataset(make_service):
    ward = Ward(make_service(audit_inputs="hash").client())
    ward.score()
    ward.report(TRIPLED)
    found = ward.read()
    assert found["cusum"]["alarm"]["direction"] == "risk_too_low"
    assert (found["inputs"]["explained"], found["inputs"]["by_input"]["x"]["shift"]) == (0, None)
    refused = ward.client.post(f"/models/{ward.id}/monitoring/closed-test", json={})
    assert (refused.status_code, refused.json()["code"]) == (409, "inputs_not_kept")
    assert ward.client.get("/datasets").json()["items"] == []


@pytest.mark.parametrize("equation", [BINOMIAL, GAUSSIAN, COX], ids=lambda equation: equation["family"])
def test_a_shadow_is_compared_on_the_patients_that_both_scored(client, admin, equation):
    ward, z = Ward(client, equation), np.random.default_rng(5).normal(size=len(X))
    ward.score(range(100))
    ward.add(equation | {"inputs": [{"name": "x"}, {"name": "z"}], "coefficients": {"x": 1, "z": 2}}, "shadow")
    ward.score(range(100, 110))
    ward.score(range(110, 600), z=z)
    y = X + CHANCE if equation is GAUSSIAN else CALIBRATED
    ward.report(y, times=np.where(y == 1, 2.0, 9.0) if equation is COX else None)
    trial = ward.read()["shadow"]
    assert (trial["predictions"], sum(trial["unscored"].values())) == (490, 10)
    predict = {
        "binomial": lambda eta: expit(eta - 1.5),
        "gaussian": np.array,
        "cox": lambda eta: 1 - 0.8 ** np.exp(eta),
    }
    before, after = (predict[equation["family"]](eta)[110:] for eta in (X, X + 2 * z))
    gaps = (y[110:] - after) ** 2 - (y[110:] - before) ** 2
    assert trial["loss"]["difference"] == pytest.approx(gaps.mean())
    assert trial["loss"]["low"] == pytest.approx(gaps.mean() - 1.96 * gaps.std() / math.sqrt(490), rel=1e-3)
    if equation is not GAUSSIAN:
        leading = "auc" if equation is BINOMIAL else "concordance"
        production, shadow = (trial["metrics"][role][leading] for role in ("production", "shadow"))
        assert trial["test"]["auc_difference"] == pytest.approx(shadow - production)
        assert trial["test"]["high"] < 0
    if equation is COX:
        assert "Shadow less production" in admin.get(f"/ui/models/{ward.id}/monitoring").text


def past_scores(service, ward, days_ago, y):
    rows = np.resize(np.arange(len(X)), len(y))
    store_scores(service.database, ward.id, time.time() - 86_400 * np.asarray(days_ago), X[rows], np.array(y, float))


def test_small_counts_are_for_admins(service, client, new_key):
    ward, analyst = Ward(client), service.client(new_key("train")["key"])
    past_scores(service, ward, [30] * 300 + [20] * 297 + [10] * 3, CALIBRATED)
    assert [each["metrics"]["n"] for each in ward.read(period="day")["periods"]] == [300, 297, 3]
    found = ward.read(analyst, period="day")
    # The whole less the first two periods would give the third back.
    assert [(bool(each["metrics"]), each["shift"] is not None) for each in found["periods"]] == [(True, True)] + [
        (False, False)
    ] * 2
    assert found["metrics"]["n"] == 600
    assert "small_counts_withheld" in [warning["code"] for warning in found["warnings"]]

    lone = Ward(client)
    lone.score([0])
    lone.report(CALIBRATED, [0])
    found = lone.read(analyst)
    assert (found["metrics"], found["inputs"]["mean_linear_predictor"], found["predictions"]) == (None, None, 1)
    assert {key[0] for key in lone.gauges()} & {"performance", "shift", "cusum"} == set()


def test_a_plan_says_how_long_to_wait_and_where_to_begin(service, client, admin):
    ward = Ward(client)
    past_scores(service, ward, np.linspace(60, 0.1, 600), np.where(np.arange(600) % 3, np.nan, TRIPLED))
    assert ward.read()["waiting"] > 150
    assert admin.submit(f"/ui/models/{ward.id}/monitoring", {"follow_up_days": "-1"}).status_code == 422
    assert admin.submit(f"/ui/models/{ward.id}/monitoring", {"follow_up_days": "14.95"}).status_code == 303
    found = ward.read()
    assert (found["cusum"]["patients"], found["cusum"]["alarm"]["direction"]) == (151, "risk_too_low")
    assert "outcomes_missing" in [warning["code"] for warning in found["warnings"]]
    with Client(service.url, service.key) as python:
        python.set_monitoring(ward.name, since=datetime.now(UTC).date())
        found = python.monitoring(ward.name)
    assert (found["cusum"]["alarm"], found["plan"]["follow_up_days"]) == (None, None)
    assert found["predictions"] <= 10
    assert len(client.get("/audit", params={"action": "monitoring.set", "model_id": ward.id}).json()["items"]) == 2


def test_more_scores_than_are_read_at_once_keep_their_order(service, client):
    ward, count = Ward(client), scores.PACKED_AT_ONCE + 50
    past_scores(service, ward, np.linspace(9, 1, count), np.resize(TRIPLED, count))
    found, records = scores.read(service.database, model_id=ward.id)
    assert (records, found.subject.tolist()) == (count, list(range(1, count + 1)))
    assert found.linear_predictor == pytest.approx(np.resize(X, count) - 1.5, abs=1e-12)


def test_gauges_are_refreshed_with_nobody_looking_and_leave_with_their_version(service, client):
    ward = Ward(client)
    past_scores(service, ward, np.linspace(9, 1, 600), TRIPLED)
    refresh_version(service.database, ward.id)
    gauges = eventually(ward.gauges)  # the service's own round may have begun first
    assert (gauges["alarm", "risk_too_low"], gauges["alarm", "risk_too_high"], gauges["patients",]) == (1, 0, 600)
    assert gauges["performance", "all", "observed_expected"] == pytest.approx(TRIPLED.sum() / RISK.sum())
    refresh_version(service.database, ward.id)
    assert ward.gauges() == gauges, "they are not due again yet"
    ward.add(BINOMIAL, "production")
    ward.client.delete(f"/models/{ward.id}").raise_for_status()
    assert ward.gauges() == {}


def test_the_command_shows_the_alarm(service, alarmed):
    command = service.run("monitoring", alarmed.name)
    assert command.wait() == 0, command.log
    assert "ALARM (risk_too_low)" in command.log
