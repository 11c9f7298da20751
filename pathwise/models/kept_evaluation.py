"""What may be kept of an evaluation once its dataset is gone: aggregates, and nothing about a single patient."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pathwise.errors import Notice, ranked
from pathwise.metrics.curves import round_times

FEWEST_ROWS = 5
TOO_FEW_ROWS = Notice(
    "not_stored", f"An evaluation of under {FEWEST_ROWS} rows would tell of single patients, so it is not stored."
)


def without_rows(evaluation: Mapping[str, Any]) -> dict[str, Any]:
    kept = {**evaluation, "curves": _coarse(evaluation["curves"])}
    if groups := evaluation.get("by"):
        hidden = _too_small({level: block["n"] for level, block in groups.items()})
        kept["by"] = {level: block for level, block in groups.items() if level not in hidden}
        if hidden:
            message = (
                f"{len(hidden)} of the {len(groups)} subgroups are not stored, so that none of under {FEWEST_ROWS} "
                "rows can be read or worked out. Evaluate again to see them."
            )
            kept["warnings"] = with_notices(kept["warnings"], [Notice("small_groups_withheld", message)])
    return kept


def with_notices(warnings: list[dict[str, Any]], more: list[Notice]) -> list[dict[str, Any]]:
    return [notice.as_json() for notice in ranked([*more, *warnings])]


def _too_small(sizes: Mapping[str, int]) -> set[str]:
    """The small groups, and as many of the next as it takes for the whole less the rest not to give them back."""
    hidden: set[str] = set()
    rows = 0
    for name in sorted(sizes, key=sizes.__getitem__):
        if sizes[name] < FEWEST_ROWS or 0 < rows < FEWEST_ROWS:
            hidden.add(name)
            rows += sizes[name]
    return hidden


def _coarse(curves: Mapping[str, Any]) -> dict[str, Any]:
    """A step of a survival curve is one patient's time, and the tail of a histogram one patient's risk."""
    groups = curves["risk_groups"]
    marks = round_times(max((group["time"][-1] for group in groups), default=0))
    return {
        **_without_small_points(curves),
        "risk_distribution": None,
        "risk_groups": [_points(group, np.isin(group["time"], marks)) for group in groups if group["n"] >= FEWEST_ROWS],
        "horizons": [_without_small_points(one) for one in curves["horizons"]],
    }


def _without_small_points(curves: Mapping[str, Any]) -> dict[str, Any]:
    points = curves["calibration"]
    return {**curves, "calibration": points and _points(points, np.array(points["n"]) >= FEWEST_ROWS)}


def _points(series: Mapping[str, Any], kept: Any) -> dict[str, Any]:
    places = np.flatnonzero(kept).tolist()
    return {name: [each[at] for at in places] if isinstance(each, list) else each for name, each in series.items()}
