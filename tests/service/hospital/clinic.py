"""Small invented models whose answers can be worked out with a formula, and the calls that install them."""

import math
import uuid

CASE = {"glucose": 126.0, "systolic": 140.0, "age": 61, "sex": "M", "smoker": "yes"}
COEFFICIENTS = {"glucose": 0.02, "systolic": 0.01, "age": 0.03, "sex=M": 0.4, "smoker=yes": 0.7}
INTERCEPT = -7.0
INPUTS = [
    {"name": "glucose", "type": "numeric", "min": 60, "max": 300, "mean": 110},
    {"name": "systolic", "type": "numeric", "min": 80, "max": 220, "mean": 125},
    {"name": "age", "type": "numeric", "min": 18, "max": 90, "mean": 50},
    {"name": "sex", "type": "categorical", "levels": ["F", "M"], "shares": [0.5, 0.5]},
    {"name": "smoker", "type": "categorical", "levels": ["no", "yes"], "shares": [0.8, 0.2]},
]
IMPUTER = {"imputation": {"method": "median", "centres": [100, 120, 50, 0, 0]}}


def linear_predictor(case, intercept=INTERCEPT):
    terms = {f"{name}={value}": 1 for name, value in case.items()} | case
    return intercept + sum(weight * terms.get(term, 0) for term, weight in COEFFICIENTS.items())


def probability(case, intercept=INTERCEPT):
    return 1 / (1 + math.exp(-linear_predictor(case, intercept)))


def document(family="binomial", **changes):
    by_family = {
        "binomial": {"classes": {"positive": ["ill"], "negative": ["well"]}, "threshold": 0.5},
        "gaussian": {},
        "cox": {"baseline_hazard": {"time": [1, 5], "cumulative": [0.1, 0.4], "last_follow_up": 10}},
    }
    outcome = {"column": "state", "time": "years" if family == "cox" else None}
    return {
        "format": 1,
        "spec": {"dataset_id": "invented", "outcome": outcome},
        "family": family,
        "method": "lasso",
        "rows": 100,
        "intercept": INTERCEPT,
        "coefficients": COEFFICIENTS,
        "standardized_coefficients": COEFFICIENTS,
        "selected": list(COEFFICIENTS),
        "inputs": INPUTS,
        "converged": True,
        "objective": 0.5,
        "kkt_residual": 0.0,
        "metrics": {"apparent": {}},
        **by_family[family],
        **changes,
    }


def install(admin, name=None, *, promoted=True, **changes):
    """Import a model, under a new name unless one is given, and return the name."""
    name = name or f"clinic-{uuid.uuid4().hex[:8]}"
    answer = admin.post("/models/import", params={"name": name}, json=document(**changes))
    assert answer.status_code == 201, answer.text
    if promoted:
        admin.put(f"/models/{name}/aliases/production", json={"version": answer.json()["version"]}).raise_for_status()
    return name


def new_key(admin, role, **more):
    answer = admin.post("/keys", json={"name": f"a {role} key", "role": role, **more})
    assert answer.status_code == 201, answer.text
    return answer.json()


def predict(client, model, case=CASE, **more):
    return client.post("/predict", json={"model": model, "records": [case], **more})


def events(admin, **filters):
    """Every page of the audit trail."""
    found, cursor = [], {}
    while True:
        page = admin.get("/audit", params={"limit": 1000} | filters | cursor).raise_for_status().json()
        found += page["items"]
        if page["next"] is None:
            return found
        cursor = {"cursor": page["next"]}


def refusal(answer):
    return answer.status_code, answer.json()["code"]
