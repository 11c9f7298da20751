"""Monitoring in words and as tables of finished text."""

from collections.abc import Mapping
from typing import Any

from pathwise.families import Family
from pathwise.reports.tabulation import MEASURES, Cell, Row, TextTable, headlines, measure, performance
from pathwise.reports.wording import UNDEFINED, fixed, moment, number, p_value, percent

Json = Mapping[str, Any]

DIRECTIONS = {"risk_too_low": "Risks are too low", "risk_too_high": "Risks are too high"}
MOST_INPUTS = 30


def tracked(family: Family, horizon: float | None) -> dict[str, tuple[str, float | None]]:
    """The metrics that are followed from period to period, each with its label and its ideal."""
    ideals: dict[str, float | None] = {family.leading_metrics[0]: None, "calibration_slope": 1.0}
    if not family.has_events:
        ideals |= {"calibration_intercept": 0.0, "mae": None}
    elif not family.has_time or horizon is not None:
        ideals["observed_expected"] = 1.0
    by = {"observed_expected": "" if horizon is None else f" by {moment(horizon)}"}
    return {name: (MEASURES[name][0] + by.get(name, ""), ideal) for name, ideal in ideals.items()}


def first_horizon(found: Json) -> float | None:
    return next((one["time"] for each in found["periods"] for one in (each["metrics"] or {}).get("horizons", [])), None)


def flat(period: Json) -> Json:
    """A period's metrics, together with those at the first horizon."""
    block = period["metrics"] or {}
    return {**next(iter(block.get("horizons", [])), {}), **block}


def tiles(family: Family, found: Json) -> dict[str, Cell]:
    counts = {
        "Patients scored": Cell(number(found["predictions"])),
        "With an outcome": Cell(percent(found["share_with_outcome"]), number(found["with_outcome"])),
    }
    return counts | dict(list(headlines(family, found["metrics"] or {}).items())[:3])


def periods(family: Family, found: Json) -> TextTable:
    shown = tracked(family, first_horizon(found))
    counts = {"n": "Counted"} | ({"events": "Events"} if family.has_events else {})
    rows = [
        Row(
            each["period"],
            [
                Cell(number(each["predictions"])),
                Cell(percent(each["share_with_outcome"])),
                *(measure(flat(each), name) for name in (*counts, *shown)),
            ],
        )
        for each in reversed(found["periods"])
    ]
    header = ["Patients", "With an outcome", *counts.values(), *(label for label, _ in shown.values())]
    return TextTable(f"{found['period'].capitalize()} (95% interval)", list(map(Cell, header)), rows)


def inputs(found: Json) -> TextTable:
    """Every input that was flagged, and those that moved most."""
    whole = found["inputs"]
    rows = [
        Row(
            name,
            [
                _with_interval(each, "shift", "shift_"),
                Cell(percent(each["imputed"])),
                Cell(percent(each["out_of_range"])),
            ],
            is_level=each is not whole,
        )
        for place, (name, each) in enumerate([("All inputs", whole), *whole["by_input"].items()])
        if place <= MOST_INPUTS or each["imputed"] or each["out_of_range"]
    ]
    return TextTable("Input", [Cell("Shift", "95% interval"), Cell("Imputed"), Cell("Out of range")], rows)


def trial(found: Json) -> TextTable:
    return performance({f"{found[role]} ({role})": block for role, block in found["metrics"].items()})


def overall(found: Json) -> TextTable:
    return performance({"Complete follow-up": found["metrics"]})


def differences(found: Json) -> TextTable:
    def untested(label: str, text: str) -> Row:
        return Row(label, [Cell(text), Cell("")])

    rows = []
    if test := found["test"]:
        name = "auc" if test["concordance_difference"] is None else "concordance"
        rows.append(Row(MEASURES[name][0], [_with_interval(test, f"{name}_difference", ""), Cell(p_value(test["p"]))]))
    if loss := found["loss"]:
        rows.append(
            Row(MEASURES[loss["metric"]][0], [_with_interval(loss, "difference", ""), Cell(p_value(loss["p"]))])
        )
    rows.append(untested("Mean prediction", number(found["mean_difference"])))
    rows.append(untested("Predictions differ on average by", number(found["mean_absolute_difference"])))
    if found["labels_differ"] is not None:
        rows.append(untested("Patients with another label", percent(found["labels_differ"])))
    return TextTable("Measure", [Cell("Shadow less production", "95% interval"), Cell("p")], rows)


def _with_interval(fields: Json, name: str, prefix: str) -> Cell:
    low, high = fields.get(f"{prefix}low"), fields.get(f"{prefix}high")
    if fields[name] is None:
        return Cell(UNDEFINED)
    return Cell(fixed(fields[name]), "" if low is None or high is None else f"{fixed(low)} to {fixed(high)}")
