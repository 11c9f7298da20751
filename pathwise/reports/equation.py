"""The full model, written so that someone can compute a prediction without Pathwise."""

from collections.abc import Mapping

from pathwise.models.format import COMPETING, ScoringModel

DIGITS = 10
AALEN_JOHANSEN = """relative risk = exp(LP)
Start with risk = 0 and survival = 1. At each t in the table of baseline hazards, up to the time wanted:
   a = h1(t) * exp(LP) and b = h2(t) * exp(LP2); if a + b > 1, divide both by that sum
   risk = risk + survival * a
   survival = survival * (1 - a - b)"""


def equation(model: ScoringModel) -> str:
    """Square brackets hold an input's value; for `[column=level]` that is 1 at that level and else 0."""
    parts = [_sum("LP", model.intercept, model.coefficients | dict.fromkeys(model.offsets, 1.0)), _link(model)]
    if other := model.other_predictors.get(COMPETING):
        parts.insert(1, _sum("LP2", other.intercept, other.coefficients))
    parts += [_sum(f"[{name}]", made.offset, made.weights) for name, made in model.recipe.derived.items()]
    parts[:0] = [text for step in model.recipe.steps if (text := step.instructions(model.inputs, DIGITS))]
    return "\n\n".join(parts)


def _sum(name: str, constant: float, weights: Mapping[str, float]) -> str:
    terms = (f"   {'-' if weight < 0 else '+'} {abs(weight):.{DIGITS}g} * [{term}]" for term, weight in weights.items())
    return "\n".join([f"{name} = {constant:.{DIGITS}g}", *terms])


def _link(model: ScoringModel) -> str:
    # Unrounded, since a rule puts the threshold a hair below one case's probability.
    label = "" if model.threshold is None else f"\npositive when probability >= {model.threshold!r}"
    strata = f"\nUse the baseline of the patient's {model.spec.columns.strata}." if model.strata_hazards else ""
    return (AALEN_JOHANSEN if model.other_predictors else model.family.equation()) + label + strata
