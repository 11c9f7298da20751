"""The full model, written so that someone can compute a prediction without Pathwise."""

from collections.abc import Mapping

import numpy as np

from pathwise.metrics.survival import step_at
from pathwise.models.format import ScoringModel

DIGITS = 10
BASELINE_TIMES = 12


def equation(model: ScoringModel) -> str:
    """Square brackets hold an input's value; for `[column=level]` that is 1 at that level and else 0."""
    parts = [_sum("LP", model.intercept, model.coefficients | dict.fromkeys(model.offsets, 1.0)), _link(model)]
    parts += [_sum(f"[{name}]", made.offset, made.weights) for name, made in model.recipe.derived.items()]
    parts[:0] = [text for step in model.recipe.steps if (text := step.instructions(model.inputs, DIGITS))]
    return "\n\n".join(parts)


def baseline_survival(model: ScoringModel) -> list[tuple[float, float]]:
    """A Cox model's survival at LP = 0, at round times."""
    hazard = model.baseline_hazard
    if hazard is None or not hazard.last_follow_up:
        return []
    unit = 10.0 ** np.floor(np.log10(hazard.last_follow_up / BASELINE_TIMES))
    step = next(size * unit for size in (1, 2, 5, 10) if size * unit * BASELINE_TIMES >= hazard.last_follow_up)
    times = step * np.arange(1, hazard.last_follow_up // step + 1)
    survival = np.exp(-step_at(np.array(hazard.time), np.array(hazard.cumulative), times))
    return list(zip(times.tolist(), survival.tolist(), strict=True))


def _sum(name: str, constant: float, weights: Mapping[str, float]) -> str:
    terms = (f"   {'-' if weight < 0 else '+'} {abs(weight):.{DIGITS}g} * [{term}]" for term, weight in weights.items())
    return "\n".join([f"{name} = {constant:.{DIGITS}g}", *terms])


def _link(model: ScoringModel) -> str:
    # Unrounded, since a rule puts the threshold a hair below one case's probability.
    label = "" if model.threshold is None else f"\npositive when probability >= {model.threshold!r}"
    return model.family.equation() + label
