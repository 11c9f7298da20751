"""The tables that pages and the report share, as rows of finished text."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pathwise.families import Family
from pathwise.metrics.intervals import wilson
from pathwise.metrics.shapes import AT_HORIZON
from pathwise.models.format.model import Model
from pathwise.models.format.scoring import COMPETING
from pathwise.reports.wording import SCORES, UNDEFINED, discrimination, fixed, moment, number, p_value, percent


class Cell(NamedTuple):
    text: str
    aside: str = ""  # an interval or a share, shown in brackets


class Row(NamedTuple):
    label: str
    cells: list[Cell]
    is_level: bool = False


@dataclass(frozen=True)
class TextTable:
    corner: str
    header: list[Cell]
    rows: list[Row]


Format = Callable[[Any], str]
MEASURES: dict[str, tuple[str, Format]] = {
    "n": ("Rows", number),
    "events": ("Events", number),
    "auc": (SCORES["auc"], discrimination),
    "concordance": (SCORES["concordance"], discrimination),
    "uno_concordance": ("Uno's concordance", discrimination),
    "r2": ("R²", fixed),
    "mse": (SCORES["mse"], number),
    "mae": (SCORES["mae"], number),
    "sensitivity": ("Sensitivity", percent),
    "specificity": ("Specificity", percent),
    "ppv": ("Positive predictive value", percent),
    "npv": ("Negative predictive value", percent),
    "error": (SCORES["error"], percent),
    "specificity_at_full_sensitivity": ("Specificity at full sensitivity", percent),
    "brier": (SCORES["brier"], fixed),
    "scaled_brier": ("Scaled Brier score", fixed),
    "calibration_intercept": ("Calibration intercept", lambda value: fixed(value, 2)),
    "calibration_slope": ("Calibration slope", lambda value: fixed(value, 2)),
    "observed_expected": ("Observed / expected", lambda value: fixed(value, 2)),
    "ici": ("Calibration error (ICI)", fixed),
    "deviance": (SCORES["deviance"], fixed),
    "log_likelihood": ("Log-likelihood", lambda value: fixed(value, 1)),
}
# The cells of the confusion table that make up each share's denominator, for the blocks that 0.1.0 stored.
SHARE_OF = {
    "sensitivity": ("tp", "fn"),
    "specificity": ("tn", "fp"),
    "ppv": ("tp", "fp"),
    "npv": ("tn", "fn"),
    "error": ("tp", "fp", "tn", "fn"),
}


def measure(block: Mapping[str, Any], name: str) -> Cell:
    """One metric with its 95% interval, where there is one."""
    value, show = block.get(name), MEASURES[name][1]
    low, high = block.get(f"{name}_low"), block.get(f"{name}_high")
    if value is not None and low is None and name in SHARE_OF and "confusion" in block:
        total = sum(block["confusion"][cell] for cell in SHARE_OF[name])
        low, high = (round(float(end), 12) for end in wilson(np.array(value), np.array(total, float)))
    return Cell(show(value), "" if low is None or high is None else f"{show(low)} to {show(high)}")


def headlines(family: Family, block: Mapping[str, Any]) -> dict[str, Cell]:
    """A Cox model's include calibration at its first horizon."""
    shown = {MEASURES[name][0]: measure(block, name) for name in family.leading_metrics if name in block}
    for horizon in block.get("horizons", [])[:1]:
        shown |= {_by(name, horizon["time"]): measure(horizon, name) for name in ("observed_expected", "ici")}
    return dict(sorted(shown.items(), key=lambda item: item[0] == MEASURES["events"][0]))


def _by(name: str, time: float) -> str:
    return f"{MEASURES[name][0]} by {moment(time)}"


def _at(block: Mapping[str, Any], time: float | None) -> Mapping[str, Any]:
    """A block's metrics at a horizon, or without one the block itself."""
    return block if time is None else next((one for one in block.get("horizons", []) if one["time"] == time), {})


def leading(performance: Mapping[str, Any]) -> Cell:
    """A model's `performance`, for a list."""
    name = performance["metric"]
    shown = measure(
        {name: performance["value"], f"{name}_low": performance["low"], f"{name}_high": performance["high"]}, name
    )
    return Cell(f"{MEASURES[name][0]} {shown.text}", shown.aside)


def sites(model: Model) -> TextTable | None:
    """Each site when it was left out, their summary, and what to expect at a new one."""
    nested = model.metrics.nested or {}
    if "by" not in nested:
        return None
    pooled: Mapping[str, Any] = nested.get("pooled", {})
    names: list[tuple[str, float | None]] = [(name, None) for name in MEASURES if name in pooled]
    names += [(name, one["time"]) for one in pooled.get("horizons", [])[:1] for name in MEASURES if name in one]
    columns = [(name, None) for name in ("n", "events") if name in nested] + names

    def at_new_site(name: str, time: float | None) -> Cell:
        low, high = (MEASURES[name][1](_at(pooled, time).get(f"{name}_prediction_{end}")) for end in ("low", "high"))
        return Cell(low if low == high == UNDEFINED else f"{low} to {high}")

    rows = [Row(site, [measure(_at(one, time), name) for name, time in columns]) for site, one in nested["by"].items()]
    blank = [Cell("")] * (len(columns) - len(names))
    rows.append(Row("Pooled", blank + [measure(_at(pooled, time), name) for name, time in names]))
    rows.append(Row("A new site", blank + [at_new_site(name, time) for name, time in names]))
    header = [Cell(MEASURES[name][0] if time is None else _by(name, time)) for name, time in columns]
    return TextTable("Site (95% interval)", header, rows)


def performance(blocks: Mapping[str, Mapping[str, Any]]) -> TextTable:
    rows = [
        Row(label, [measure(block, name) for block in blocks.values()])
        for name, (label, _) in MEASURES.items()
        if any(name in block for block in blocks.values())
    ]
    for time in dict.fromkeys(one["time"] for block in blocks.values() for one in block.get("horizons", [])):
        rows += [
            Row(_by(name, time), [measure(_at(block, time), name) for block in blocks.values()]) for name in AT_HORIZON
        ]
    if any("confusion" in block for block in blocks.values()):
        for name, label in [("fn", "Missed cases"), ("fp", "False alarms")]:
            rows.append(Row(label, [Cell(number(block.get("confusion", {}).get(name))) for block in blocks.values()]))
    return TextTable("Measure (95% interval)", [Cell(label) for label in blocks], rows)


def proportional_hazards(model: Model) -> TextTable | None:
    if (test := model.proportional_hazards) is None:
        return None
    rows = [Row(name, [Cell(fixed(one.change, 2)), Cell(p_value(one.p))]) for name, one in test.features.items()]
    header = [Cell("Change over the follow-up", "log hazard ratio per SD"), Cell("p")]
    return TextTable("Feature", header, [*rows, Row("All together", [Cell(""), Cell(p_value(test.p))])])


def competing_coefficients(model: Model, most: int | None = None) -> TextTable:
    """The same table as `coefficients`, for the model of the competing events. It has no rows if there is none."""
    if (other := model.other_predictors.get(COMPETING)) is None:
        return TextTable("Feature", [], [])
    sizes = other.standardized_coefficients
    ranking = sorted(sizes, key=lambda name: -abs(sizes[name]))
    own = {"ranking": ranking, "selected": ranking, "inference": model.competing and model.competing.inference}
    return coefficients(model.model_copy(update=dict(other) | own), most)


def coefficients(model: Model, most: int | None = None) -> TextTable:
    """The selected features, the weightiest first, with inference where the model has it."""
    ratio = model.family.ratio
    if model.defined:
        return _given_coefficients(model, most)
    header = [Cell("Coefficient"), Cell("Standardised")]
    profiled = any(each.profile for each in (model.inference or {}).values())
    if model.inference:
        interval = "95% profile interval" if profiled else "95% interval"
        header += [Cell((ratio or "estimate").replace("_", " ").capitalize(), interval), Cell("p")]
    rows = []
    for name in (model.ranking or model.selected)[:most]:
        cells = [Cell(number(model.coefficients[name], 4)), Cell(number(model.standardized_coefficients[name]))]
        if model.inference and (wald := model.inference.get(name)):
            estimate = getattr(wald, ratio) if ratio else model.coefficients[name]
            best, mark = wald.profile or wald, ", Wald" if profiled and not wald.profile else ""
            bounds = f"{number(best.low, 4)} to {number(best.high, 4)}{mark}"
            cells += [Cell(number(estimate, 4), bounds), Cell(p_value(best.p))]
        rows.append(Row(name, cells + [Cell(UNDEFINED)] * (len(header) - len(cells))))
    return TextTable("Feature", header, rows)


def _given_coefficients(model: Model, most: int | None) -> TextTable:
    """In the source's order, with the ratios that a reader would check against it."""
    ratio = model.family.ratio
    header = [Cell("Coefficient"), *([Cell(ratio.replace("_", " ").capitalize())] if ratio else [])]
    rows = [
        Row(name, [Cell(number(value, 6)), Cell(number(float(np.exp(min(value, 700))), 4))][: len(header)])
        for name, value in list(model.with_zeros(model.coefficients).items())[:most]
    ]
    return TextTable("Feature", header, rows)


def joint_tests(model: Model, most: int | None = None) -> TextTable:
    """Empty if no test covers several features, since the coefficients' table then has them all."""
    tests = model.joint_tests or {}
    shown = sorted(tests, key=lambda name: tests[name].df == 1) if any(test.df > 1 for test in tests.values()) else []
    rows = [Row(name, [Cell(str(tests[name].df)), Cell(p_value(tests[name].p))]) for name in shown[:most]]
    return TextTable("Column or interaction", [Cell("Degrees of freedom"), Cell("p")], rows)
