"""The examples in /docs. They follow one study, on the WDBC data that ships with Pathwise."""

from typing import Any

from fastapi.openapi.models import Example

from pathwise.data import WDBC

DATASET_ID = "paste the id that POST /datasets gave"

_STUDY = {"dataset_id": DATASET_ID, "name": "wdbc", "outcome": {"column": "diagnosis", "positive": "M"}}


def one(value: Any) -> dict[str, Example]:
    return {"wdbc": Example(value=value)}


TABLES = {
    "wdbc": Example(
        summary="Wisconsin breast cancer data (Wolberg, Street and Mangasarian; UCI repository)",
        value=WDBC.read_text(),
    )
}
JOINS = one({"dataset_id": DATASET_ID, "on": "id"})
DERIVATIONS = one({"name": "large", "steps": [{"keep": {"column": "radius_mean", "min": 12}}, {"distinct": {}}]})
FEATURE_TABLES = one("feature,group,position\nradius_mean,radius,1\nradius_worst,radius,2\n")
JOBS = {
    "lasso": Example(summary="A cross-validated lasso", value=_STUDY),
    "holdout": Example(
        summary="A sparser lasso with a holdout, and a threshold that misses few cancers",
        value=_STUDY | {"tuning": {"rule": "one_se"}, "holdout": {"fraction": 0.2}, "threshold": {"sensitivity": 0.98}},
    ),
    "newton": Example(
        summary="Odds ratios for three features, with no penalty",
        value=_STUDY
        | {
            "method": "newton",
            "columns": {"features": ["radius_worst", "texture_worst", "smoothness_worst"]},
            "holdout": {"fraction": 0.2},
        },
    ),
    "continuous": Example(
        summary="A continuous outcome on the log scale, by LARS",
        value=_STUDY | {"name": "area", "outcome": {"column": "area_worst", "transform": "log"}, "method": "lars"},
    ),
}
