"""A published model's whole life in one hospital, on simulated patients whose odds are three times the model's."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import httpx
import numpy as np
import pytest
from scipy.special import expit
from sqlalchemy import select

from pathwise.db.scores import scores
from tests.service.hospital.clinic import events
from tests.support.calls import ended, eventually, upload

pytestmark = pytest.mark.servers

NAME, INTERCEPT, SLOPE, ODDS = "loop", -1.5, 0.8, 3
PUBLISHED = {
    "name": NAME,
    "source": "Invented for this test",
    "family": "binomial",
    "outcome": {"column": "died"},
    "inputs": [{"name": "x"}],
    "intercept": INTERCEPT,
    "coefficients": {"x": SLOPE},
}


def patients(seed, number):
    random = np.random.default_rng(seed)
    x = random.normal(size=number)
    died = random.random(number) < expit(INTERCEPT + SLOPE * x + np.log(ODDS))
    return [{"id": f"{seed}-{at}", "x": float(x[at]), "died": int(died[at])} for at in range(number)]


def serve(service, ward, *, kill_after):
    """Four callers, each of which tries again until it has an answer. Returns the request id of each answer."""
    answered, attempts, halfway = [], count(), threading.Event()
    client = service.client()

    def attempt(patient):
        body, request_id = {"model": NAME, "records": [{"id": patient["id"], "x": patient["x"]}]}, next(attempts)
        try:
            answer = client.post("/predict", json=body, headers={"X-Request-ID": f"{patient['id']}.{request_id}"})
        except httpx.TransportError:
            return False
        assert answer.raise_for_status().json()["model"]["version"] == 1
        answered.append(answer.json()["request_id"])
        if len(answered) >= kill_after:
            halfway.set()
        return True

    with ThreadPoolExecutor(4) as callers:
        done = [callers.submit(eventually, lambda one=one: attempt(one), every=0.2) for one in ward]
        assert halfway.wait(120)
        service.api.kill()
        assert len(answered) < len(ward)
        service.start_api()
        for one in done:
            one.result()
    return answered


def test_define_evaluate_serve_detect_update_shadow_and_promote(make_service):
    service = make_service(worker=True, backend="servers")
    admin = service.client()

    def call(method, path, body=None):
        answer = admin.request(method, path, json=body)
        assert answer.is_success, answer.text
        return answer.json()

    def report(ward):
        outcomes = [{"id": one["id"], "outcome": one["died"]} for one in ward]
        receipt = call("POST", "/outcomes", {"model": NAME, "outcomes": outcomes})
        assert (receipt["added"], receipt["unmatched"]) == (len(ward), [])

    published = call("POST", "/models/define", PUBLISHED)
    past = upload(admin, "x,died\n" + "".join(f"{one['x']},{one['died']}\n" for one in patients(1, 300)))
    assert call("POST", f"/models/{NAME}:1/evaluate", {"dataset_id": past["id"]})["auc"] > 0.6
    call("PUT", f"/models/{NAME}/aliases/production", {"version": 1})

    first = patients(2, 500)
    answered = serve(service, first, kill_after=200)
    report(first)
    watched = call("GET", f"/models/{NAME}/monitoring")
    assert (watched["predictions"], watched["with_outcome"]) == (500, 500)
    assert watched["cusum"]["alarm"]["direction"] == "risk_too_low"

    job = ended(admin, call("POST", f"/models/{NAME}/monitoring/closed-test", {}))
    assert job["status"] == "succeeded", job
    updated = call("GET", f"/models/{job['model_id']}")
    assert (updated["version"], updated["aliases"]) == (2, [])
    assert updated["intercept"] == pytest.approx(INTERCEPT + np.log(ODDS), abs=0.3)

    call("PUT", f"/models/{NAME}/aliases/shadow", {"version": 2})
    second = patients(3, 400)
    answered += serve(service, second, kill_after=150)
    report(second)
    trial = call("GET", f"/models/{NAME}/monitoring")["shadow"]
    assert trial["predictions"] == 400
    assert trial["metrics"]["shadow"]["brier"] < trial["metrics"]["production"]["brier"]

    # A request that died with the API may be there without its answer, but nothing is there twice.
    trail = events(admin, action="prediction")
    requests = Counter(event["request_id"] for event in trail)
    assert set(requests.values()) == {1}
    assert set(answered) <= requests.keys()
    assert len(answered) == 900 <= len(trail) <= 900 + 2 * 4
    with service.database.read() as connection:
        stored = Counter(map(tuple, connection.execute(select(scores.c.model_id, scores.c.event_id))))
    shadowed = [(updated["id"], event["id"]) for event in trail if event["request_id"].startswith("3-")]
    assert stored == Counter([(published["id"], event["id"]) for event in trail] + shadowed)

    call("PUT", f"/models/{NAME}/aliases/production", {"version": 2})
    assert call("POST", "/predict", {"model": NAME, "records": [{"id": "next", "x": 0}]})["model"]["version"] == 2
    assert call("GET", f"/models/{NAME}/monitoring")["predictions"] == 401
