"""A simulated table whose effects are not straight lines, and the terms that fit it."""

import numpy as np

TERMS = [
    {"column": "age", "spline": 4},
    {"column": "bili", "transform": "log"},
    {"column": "nodes", "clip": [None, 9], "spline": [0, 2, 6]},
    {"column": "stage", "reference": "II"},
    {"interaction": ["age", "stage"]},
]
PATIENT = {"age": 71.5, "bili": 2.4, "nodes": 14, "stage": "III"}


def curved(family="binomial", rows=300, seed=0):
    rng = np.random.default_rng(seed)
    age, bili = rng.uniform(30, 90, rows).round(2), np.exp(rng.normal(size=rows)).round(3)
    nodes, stage = rng.geometric(0.2, rows) - 1.0, rng.choice(["I", "II", "III"], rows)
    eta = ((age - 60) / 20) ** 2 + 0.7 * np.log(bili) + 0.1 * np.minimum(nodes, 9) + (stage == "III") * (age - 60) / 30
    columns = {"age": age, "bili": bili, "nodes": nodes, "stage": stage}
    if family == "gaussian":
        return columns | {"y": eta + rng.normal(size=rows)}
    if family == "binomial":
        return columns | {"y": (eta + rng.logistic(size=rows) > 1).astype(int)}
    return columns | {"y": (rng.random(rows) < 0.7).astype(int), "time": np.ceil(200 * rng.exponential(np.exp(-eta)))}
