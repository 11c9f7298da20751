"""The full model, written so that someone can compute a prediction without Pathwise."""

from collections.abc import Mapping

import numpy as np

from pathwise.metrics.survival import step_at
from pathwise.models.format import Model

DIGITS = 10
BASELINE_TIMES = 12


def equation(model: Model) -> str:
    """Square brackets hold an input's value; for `[column=level]` that is 1 at that level and else 0."""
    weights = {name: model.coefficients[name] for name in model.selected}
    parts = [_sum("LP", model.intercept, weights), _link(model)]
    parts += [_sum(f"[{name}]", made.offset, made.weights) for name, made in model.recipe.derived.items()]
    if normalization := model.recipe.normalization:
        shifted = ", ".join(f"[{model.inputs[position].name}]" for position in normalization.inputs)
        parts.insert(
            0,
            f"First subtract the patient's median of these inputs from each of them, "
            f"and add {normalization.median:.{DIGITS}g}:\n{shifted}",
        )
    return "\n\n".join(parts)


def baseline_survival(model: Model) -> list[tuple[float, float]]:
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


def _link(model: Model) -> str:
    # Unrounded, since a rule puts the threshold a hair below one case's probability.
    label = "" if model.threshold is None else f"\npositive when probability >= {model.threshold!r}"
    return model.family.equation() + label
