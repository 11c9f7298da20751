"""A Cox model's baseline hazards, as the table that completes its equation."""

import numpy as np

from pathwise.metrics.survival import step_at
from pathwise.models.format.scoring import ScoringModel
from pathwise.reports.equation import DIGITS
from pathwise.reports.tabulation import Cell, Row, TextTable
from pathwise.reports.wording import UNDEFINED, fixed, number
from pathwise.round_numbers import round_step

ROUND_TIMES = 12
MOST_STEPS = 2000


def round_times(end: float | None) -> list[float]:
    """A dozen at most, evenly spaced up to `end`."""
    if not end:
        return []
    step = round_step(end / ROUND_TIMES)
    return [float(f"{step * count:.12g}") for count in range(1, int(end // step) + 1)]


def baseline_table(model: ScoringModel) -> TextTable | None:
    """None if the model has no baseline, or too many steps to print."""
    if not (times := model.given_times or round_times(model.last_follow_up)):
        return None
    corner, baselines = f"t ({model.spec.outcome.time})", model.baselines
    strata = [f"{model.spec.columns.strata} = {level}" for level in model.strata_hazards] or [""]
    if model.other_predictors:
        return _steps(model, corner, strata) if sum(len(one.time) for one in baselines) <= MOST_STEPS else None
    if (end := model.spec.outcome.censor_at) and end == model.last_follow_up:
        times = sorted({*times, end})
    survival = np.exp([-step_at(one.time, one.event, np.array(times)) for one in baselines])
    rows = [
        Row(
            f"{time:.15g}" if model.given_times else number(time, 6),
            [
                Cell(fixed(value, DIGITS) if time <= one.last_follow_up else UNDEFINED)
                for one, value in zip(baselines, values, strict=True)
            ],
        )
        for time, values in zip(times, survival.T.tolist(), strict=True)
    ]
    return TextTable(corner, [Cell("Baseline survival S0(t)", name) for name in strata], rows)


def _steps(model: ScoringModel, corner: str, strata: list[str]) -> TextTable:
    """The product of two hazards cannot be had from their sums at round times, so every step is given."""
    rows = []
    for name, one in zip(strata, model.baselines, strict=True):
        assert one.competing is not None
        for time, *rises in zip(one.time, *np.diff([one.event, one.competing], prepend=0), strict=True):
            rows.append(Row(f"{name}: " * bool(name) + f"{time:.10g}", [Cell(f"{rise:.8g}") for rise in rises]))
    return TextTable(corner, [Cell("h1(t)", "event"), Cell("h2(t)", "competing")], rows)
