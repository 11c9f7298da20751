"""Monitoring as gauges. They are computed in the background and stored, so a scrape reads one row for each version."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from pathwise.db import monitoring
from pathwise.db.database import Database
from pathwise.metrics.cusum import ODDS_RATIOS

Json = Mapping[str, Any]

METRICS = ("auc", "concordance", "r2", "mae", "brier", "calibration_slope", "observed_expected")
# Each one's help text, and its labels after `model` and `version`.
GAUGES: dict[str, tuple[str, tuple[str, ...]]] = {
    "patients": ("Patients scored, each counted once.", ()),
    "with_outcome": ("Patients whose outcome is known.", ()),
    "waiting": ("Known outcomes that are not counted yet.", ()),
    "alarm": ("Whether the CUSUM has passed its limit, in this direction first.", ("direction",)),
    "cusum": ("The CUSUM's highest value among the latest patients.", ("direction",)),
    "cusum_limit": ("The CUSUM's limit.", ()),
    "performance": ("A metric on the patients whose follow-up is complete.", ("window", "metric")),
    "shift": ("The shift in the mean linear predictor.", ("window",)),
    "imputed": ("The share of patients with an imputed value.", ("window",)),
    "out_of_range": ("The share of patients with a value out of range.", ("window",)),
}


def gauge_values(found: Json) -> dict[str, list[list[Any]]]:
    """For each gauge its samples: their labels, and then the value."""
    values: dict[str, list[list[Any]]] = {name: [] for name in GAUGES}
    for name, field in [("patients", "predictions"), ("with_outcome", "with_outcome"), ("waiting", "waiting")]:
        values[name].append([found[field]])
    if cusum := found["cusum"]:
        values["cusum_limit"].append([cusum["limit"]])
        for side in ODDS_RATIOS:
            values["alarm"].append([side, int((cusum["alarm"] or {}).get("direction") == side)])
            values["cusum"] += [[side, last] for last in cusum["chart"][side][-1:]]
    newest_first = found["periods"][::-1]
    latest = next((each["metrics"] for each in newest_first if each["metrics"]), None)
    for window, block in [("all", found["metrics"] or {}), ("latest", latest or {})]:
        flat = next(iter(block.get("horizons", [])), {}) | block
        values["performance"] += [[window, name, flat.get(name)] for name in METRICS]
    drifted: Json = next((each for each in newest_first if each["shift"] is not None), {})
    for window, drift in [("all", found["inputs"]), ("latest", drifted)]:
        for name in ("shift", "imputed", "out_of_range"):
            values[name].append([window, drift.get(name)])
    return {name: [sample for sample in samples if sample[-1] is not None] for name, samples in values.items()}


def model_gauges(database: Database) -> Iterator[Metric]:
    versions = monitoring.gauges(database).values()
    for name, (text, labels) in GAUGES.items():
        family = GaugeMetricFamily(f"pathwise_monitoring_{name}", text, labels=["model", "version", *labels])
        for one in versions:
            for *own, value in one.values.get(name, []):
                family.add_metric([one.name, str(one.version), *own], value)
        yield family
    text = "When the other gauges were last brought up to date."
    checked = GaugeMetricFamily("pathwise_monitoring_timestamp_seconds", text, labels=["model", "version"])
    for one in versions:
        checked.add_metric([one.name, str(one.version)], one.checked_at)
    yield checked
