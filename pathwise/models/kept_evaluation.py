"""What may be kept of an evaluation once its dataset is gone: aggregates, and nothing about a single patient."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from pathwise.errors import Notice, ranked
from pathwise.metrics.curves import round_times
from pathwise.models.disclosure import SMALLEST_CELL, withheld_groups
from pathwise.models.format.model import Model


@dataclass(frozen=True)
class KeptEvaluation:
    id: str
    dataset_id: str
    dataset_name: str
    dataset_sha256: str
    created_at: datetime
    on_training_data: bool | None
    options: dict[str, Any]
    performance: dict[str, Any]
    result: dict[str, Any]

    def describe(self) -> dict[str, Any]:
        """As the API answers it."""
        return {name: value for name, value in vars(self).items() if name != "result"} | self.result


def without_rows(evaluation: Mapping[str, Any], model: Model) -> dict[str, Any]:
    kept, withheld = {**evaluation, "curves": _coarse(evaluation["curves"], model.given_times or ())}, []
    if groups := evaluation.get("by"):
        hidden = withheld_groups({level: block["n"] for level, block in groups.items()})
        kept["by"] = {level: block for level, block in groups.items() if level not in hidden}
        withheld += [f"{len(hidden)} of the {len(groups)} subgroups"] if hidden else []
    if periods := evaluation.get("periods"):
        hidden = withheld_groups({each["period"]: each["predictions"] for each in periods})
        unjudged = withheld_groups({each["period"]: each["metrics"]["n"] for each in periods if each["metrics"]})
        shown = (each for each in periods if each["period"] not in hidden)
        kept["periods"] = [each | {"metrics": None} if each["period"] in unjudged else each for each in shown]
        withheld += [f"{len(hidden | unjudged)} of the {len(periods)} periods"] if hidden | unjudged else []
    if withheld:
        message = (
            f"The results of {' and '.join(withheld)} are not stored, so that no group of under {SMALLEST_CELL} rows "
            "can be read or worked out. Evaluate again to see them."
        )
        kept["warnings"] = with_notices(kept["warnings"], [Notice("small_groups_withheld", message)])
    return kept


def with_notices(warnings: list[dict[str, Any]], more: list[Notice]) -> list[dict[str, Any]]:
    return [notice.as_json() for notice in ranked([*more, *warnings])]


def _coarse(curves: Mapping[str, Any], given_times: Sequence[float]) -> dict[str, Any]:
    """A step of a survival curve is one patient's time, and the tail of a histogram one patient's risk."""
    groups = [group for group in curves["risk_groups"] if group["n"] >= SMALLEST_CELL]
    marks = np.union1d(round_times(max((group["time"][-1] for group in groups), default=0)), given_times)
    return {
        **_without_small_points(curves),
        "risk_distribution": None,
        "risk_groups": [_points(group, np.isin(group["time"], marks)) for group in groups],
        "horizons": [_without_small_points(one) for one in curves["horizons"]],
    }


def _without_small_points(curves: Mapping[str, Any]) -> dict[str, Any]:
    points = curves["calibration"]
    return {**curves, "calibration": points and _points(points, np.array(points["n"]) >= SMALLEST_CELL)}


def _points(series: Mapping[str, Any], kept: Any) -> dict[str, Any]:
    places = np.flatnonzero(kept).tolist()
    return {name: [each[at] for at in places] if isinstance(each, list) else each for name, each in series.items()}
