"""A retry of a request that release 0.1.0 took must find its job, however many options have been added since."""

import json

from pathwise.spec.job import JobSpec
from service.jobs.fingerprint import fingerprint

SENT = {
    "dataset_id": "d",
    "outcome": {"column": "y"},
    "prepare": {"impute": {"method": "knn"}, "visits": {"baseline": "a", "follow_up": "b"}},
    "tuning": {},
    "holdout": {"fraction": 0.2},
    "threshold": {"value": 0.3},
    "validation": {},
}
AS_RELEASED = json.loads("""
{"dataset_id": "d", "outcome": {"column": "y", "positive": null, "time": null, "ties": null, "transform": null},
"name": null, "method": "lasso", "columns": {"features": null, "exclude": [], "categorical": [], "id": null,
"patient": null}, "prepare": {"standardize": null, "clean": false, "max_missing": null, "median_normalize": false,
"drop_correlated": null, "impute": {"method": "knn", "copies": null}, "visits": {"column": null, "baseline": "a",
"follow_up": "b", "scale": false}}, "penalty": {"lambda": null, "n_lambda": null, "lambda_min_ratio": null,
"lambda_fusion": null, "n_lambda_fusion": null, "alpha": null, "l1_norm": null, "unpenalized": [], "edges": null},
"solver": "auto", "tuning": {"scheme": null, "folds": null, "repeats": null, "fold_column": null, "bootstraps": null,
"samples": null, "metric": null, "rule": "best", "refine": false}, "holdout": {"fraction": 0.2, "column": null,
"value": null}, "refit": false, "threshold": {"value": 0.3, "sensitivity": null, "rule": null},
"validation": {"bootstraps": 200}, "seed": 0}
""")


def test_a_request_keeps_its_fingerprint_until_it_uses_a_new_option():
    assert fingerprint(JobSpec.model_validate(SENT)) == AS_RELEASED
    assert fingerprint(JobSpec.model_validate(SENT | {"nested": False})) == AS_RELEASED | {"nested": False}
