"""Monitoring for a reader who may not see patients: no figure rests on so few that it would give one away."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pathwise.arrays import Indices
from pathwise.errors import Notice, ranked
from pathwise.models.disclosure import SMALLEST_CELL, is_small, withheld_groups, without_small_cells
from pathwise.models.monitoring.shapes import Drift

Json = Mapping[str, Any]

FEWEST_PATIENTS = 10
NO_DRIFT = dict.fromkeys(Drift.__annotations__)
WITHHELD = Notice(
    "small_counts_withheld",
    f"Figures that rest on under {FEWEST_PATIENTS} patients, or on 1 to {SMALLEST_CELL - 1} of one outcome, are left "
    "out, with any from which they could be worked out. Choose a longer `period`, or ask an admin.",
)


def guarded(found: Json) -> dict[str, Any]:
    """Of monitoring, or of an evaluation by date. Counts of predictions and the alarm always stay."""
    kept, periods = dict(found), found["periods"]
    without_metrics = withheld_groups({each["period"]: _counts(each["metrics"]) for each in periods}, _too_few)
    without_drift = withheld_groups({each["period"]: [each["predictions"]] for each in periods}, _too_few)
    kept["periods"] = [
        {**each, "metrics": None if each["period"] in without_metrics else _block(each["metrics"])}
        | (NO_DRIFT if each["period"] in without_drift else {})
        for each in periods
    ]
    if 0 < found["predictions"] < FEWEST_PATIENTS:
        kept["inputs"] = found["inputs"] | NO_DRIFT | {"mean_linear_predictor": None, "explained": 0, "by_input": {}}
    if "metrics" in found:
        kept["metrics"] = _block(found["metrics"])
    if (cusum := found["cusum"]) and _too_few(sum((_counts(each["metrics"]) for each in periods), _counts(None))):
        kept["cusum"] = cusum | {"chart": {name: [] for name in cusum["chart"]}}
    if trial := found.get("shadow"):
        kept["shadow"] = _trial(trial, found["metrics"])
    if without_metrics or without_drift or _too_few(_counts(found.get("metrics"))):
        kept["warnings"] = [notice.as_json() for notice in ranked([*found["warnings"], WITHHELD])]
    return kept


def _counts(block: Json | None) -> Indices:
    """Patients, events and non-events."""
    patients, events = (block or {}).get("n", 0), (block or {}).get("events")
    return np.array([patients, 0, 0] if events is None else [patients, events, patients - events])


def _too_few(counts: Indices) -> bool:
    return bool(0 < counts[0] < FEWEST_PATIENTS or any(map(is_small, counts[1:])))


def _block(block: Json | None) -> Json | None:
    return None if block is None or _too_few(_counts(block)) else without_small_cells(block)


def _trial(trial: Json, overall: Json | None) -> Json:
    kept = {**trial, "metrics": {role: _block(block) for role, block in trial["metrics"].items()}}
    if None in kept["metrics"].values():
        kept |= {"metrics": {}, "test": None, "loss": None, "untested": "Too few patients have an outcome."}
    elif any(_too_few(_counts(overall) - _counts(block)) for block in trial["metrics"].values()):
        kept["metrics"] = {}  # the few patients outside the trial would follow by subtraction
    if trial["predictions"] < FEWEST_PATIENTS:
        kept |= dict.fromkeys(("mean_difference", "mean_absolute_difference", "labels_differ"))
    return kept
