"""Is a sparse model of breast cancer as good as the full one, and how many cancers does it miss?"""

import csv
from typing import Any

from pathwise.client.api import Client
from pathwise.client.connection import Json
from pathwise.data import WDBC

FEATURED = "Lasso, best deviance"
OUTCOME = {"column": "diagnosis", "positive": "M"}
MODELS: dict[str, dict[str, Any]] = {
    "Newton-Raphson": {"name": "wdbc-newton", "method": "newton", "prepare": {"drop_correlated": 0.9}},
    FEATURED: {"name": "wdbc"},
    "Lasso, minimax AUC": {"name": "wdbc-minimax", "tuning": {"metric": "auc", "rule": "minimax"}},
    "Minimax lasso, refit": {"name": "wdbc-refit", "tuning": {"metric": "auc", "rule": "minimax"}, "refit": True},
}
HOLDOUT_METRICS = ("auc", "sensitivity", "specificity")


def run_study(client: Client, *, seed: int, progress: bool) -> Json:
    """Fit every model on the same 80% of the cases, compare them on the rest, and score one case."""
    dataset = client.upload(WDBC, name="wdbc")
    alike: dict[str, Any] = {"columns": {"id": "id"}, "holdout": {"fraction": 0.2}, "seed": seed}
    models = {title: client.fit(dataset, OUTCOME, progress=progress, **alike, **spec) for title, spec in MODELS.items()}
    with WDBC.open() as file:
        case = next(csv.DictReader(file))
    record = {needed["name"]: float(case[needed["name"]]) for needed in models[FEATURED]["inputs"]}
    return {
        "models": models,
        "tests": client.compare(*models.values())["tests"],
        "diagnosis": case["diagnosis"],
        "prediction": client.predict(models[FEATURED], {"id": case["id"], **record}),
    }
