"""What a model's own metrics say against it, as warnings."""

from collections.abc import Iterator, Mapping
from typing import Any

from pathwise.errors import Notice
from pathwise.models.format.model import Model

# A pooled AUC that is lower than this because of its pooling is not shown first.
TOLERABLE_BIAS = 0.02
# A calibration slope, or observed over expected, outside this range changes decisions.
WELL_CALIBRATED = (0.8, 1.25)
NAMES = {"auc": "AUC", "concordance": "concordance", "r2": "R²"}
BLOCKS = {"holdout": "the holdout", "nested": "nested cross-validation", "cv": "cross-validation"}


def biased_pooling(bias: float) -> Iterator[Notice]:
    if bias > TOLERABLE_BIAS:
        message = (
            f"The AUC in `cv` is about {bias:.2f} too low, because leaving out an event lowers its own prediction and "
            "the folds are then pooled. Its ROC curve and chi-squared test mislead too. Read `nested` or a holdout."
        )
        yield Notice("pooled_score_biased", message)


def judge(model: Model, pooling_bias: float) -> Iterator[Notice]:
    """A model that may have no signal has no calibration worth remarking on."""
    assert model.performance is not None
    metric, low = model.performance.metric, model.performance.low
    # The training rows lead when `cv` is biased, but `cv` without its bias still says more about chance.
    if model.headline == "apparent" and isinstance(pooled := (model.metrics.cv or {}).get(f"{metric}_low"), float):
        low = pooled + pooling_bias
    if low is not None and low <= model.family.chance:
        message = (
            f"The 95% interval of the {NAMES[metric]} reaches down to {low:.2f}, and guessing gives "
            f"{model.family.chance:g}, so these data do not show that the model predicts anything. "
            "Do not use it on patients. Collect more data, or choose fewer and better features."
        )
        yield Notice("no_better_than_chance", message)
        return
    blocks = {name: block for name, block in model.blocks.items() if name in BLOCKS}
    found = ((name, fault) for name, block in blocks.items() for fault in _faults(block, bool(model.update)))
    if first := next(found, None):
        yield Notice("miscalibrated", f"In {BLOCKS[first[0]]}, {first[1]}")


def _faults(block: Mapping[str, Any], updated: bool) -> Iterator[str]:
    if (slope := _clearly_off(block, "calibration_slope")) is not None:
        fault, cure = ("extreme", "a stronger penalty") if slope < 1 else ("cautious", "a weaker penalty or `ridge`")
        cure = f"Tune by the default `tuning.metric` and `rule`, or use {cure}"
        yield (
            f"the calibration slope is {slope:.2f} where 1 is right, so predictions are too {fault}. "
            f"{'Update with the method `slope`, or on more data' if updated else cure}."
        )
    if (ratio := _clearly_off(block, "observed_expected")) is not None:
        yield (
            f"{ratio:.2f} times as many events were observed as expected, so risks are too "
            f"{'high' if ratio < 1 else 'low'}. Check how those rows differ from the others, and fit on rows like them."
        )
    for horizon in block.get("horizons", ()):
        yield from (f"by time {horizon['time']:.10g}, {fault}" for fault in _faults(horizon, updated))


def _clearly_off(block: Mapping[str, Any], name: str) -> float | None:
    """The metric, if it is far from 1 and its interval excludes 1."""
    value, low, high = (block.get(name + end) for end in ("", "_low", "_high"))
    if value is None or low is None or high is None or low <= 1 <= high:
        return None
    return None if WELL_CALIBRATED[0] <= value <= WELL_CALIBRATED[1] else float(value)
