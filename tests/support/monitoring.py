"""Equations in one input, their scores, and Steiner's recursion as it is printed."""

import math

from sqlalchemy import insert

from pathwise.db.bulk import in_parts, unpacked
from pathwise.db.scores import packed, scores

_SHARED = {"name": "watched", "source": "simulated", "inputs": [{"name": "x"}], "coefficients": {"x": 1}}
BINOMIAL = _SHARED | {"family": "binomial", "outcome": {"column": "y"}, "intercept": -1.5}
GAUSSIAN = _SHARED | {"family": "gaussian", "outcome": {"column": "y"}, "intercept": 0}
COX = _SHARED | {
    "family": "cox",
    "outcome": {"column": "y", "time": "t"},
    "intercept": 0,
    "baseline_survival": {"5": 0.8},
}


def store_scores(database, model_id, times, x, y):
    """As if the binomial equation had scored one patient at each time, and outcomes had come a day later."""
    columns = {
        "model_id": [model_id] * len(x),
        "event_id": [f"{round(time * 1e6):014x}{row:018x}" for row, time in enumerate(times.tolist())],
        "position": [0] * len(x),
        "time": times.tolist(),
        "subject": range(1, len(x) + 1),
        "linear_predictor": (x + BINOMIAL["intercept"]).tolist(),
        "outcome": y.tolist(),
        "reported_at": (times + 86_400 + 0 * y).tolist(),
        "contributions": packed(x[:, None]),
    }
    targets = [scores.c[name] for name in columns]
    with database.write() as connection:
        for part in in_parts(list(zip(*columns.values(), strict=True))):
            connection.execute(insert(scores).from_select(targets, unpacked(connection, targets, part)))


def steiner(y, risk, ratio):
    values = [0.0]
    for event, p in zip(y, risk, strict=True):
        values.append(max(0.0, values[-1] + event * math.log(ratio) - math.log(1 - p + ratio * p)))
    return values[1:]
