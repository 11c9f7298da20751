"""The full model, written so that someone can compute a prediction without Pathwise."""

from collections.abc import Mapping

from pathwise.models.format.scoring import COMPETING, ScoringModel
from pathwise.preprocessing.terms import PRIME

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
    parts = [*_limits(model), *parts, *_definitions(model)]
    parts[:0] = [text for step in model.recipe.steps if (text := step.instructions(model.inputs, DIGITS))]
    return "\n\n".join(parts)


def _definitions(model: ScoringModel) -> list[str]:
    """Each product, piece of a spline and transform that the model uses, in terms of those after it."""
    expansion, names = model.recipe.terms.expansion(model.inputs)
    terms, lines = expansion.terms, []
    used = {name for one in model.predictors for name in one.coefficients}
    for name, (first, second) in zip(names[terms.own :], terms.factors.tolist(), strict=True):
        if name in used:
            lines.append(f"[{name}] = [{names[first]}] * [{names[second]}]")
            used |= {names[first], names[second]}
    parts = ["\n".join(lines)] if lines else []
    for place, shape in expansion.shapes.items():
        straight, name = int(terms.sources[: terms.own].searchsorted(place)), model.inputs[place].name
        pieces = range(1, len(shape.knots or ()) - 1)
        lines = [_piece(names[straight], shape.knots or [], j) for j in pieces if names[straight + j] in used]
        if shape.transform is not None and (lines or names[straight] in used):
            value = f"[{name}]"
            made = (
                f"{shape.transform}({value})" if isinstance(shape.transform, str) else f"{value}^({shape.transform!r})"
            )
            lines.append(f"[{names[straight]}] = {f'log(1 + {value})' if shape.transform == 'log1p' else made}")
        parts += ["\n".join(lines)] if lines else []
    return parts


def _piece(name: str, knots: list[float], piece: int) -> str:
    """Knots are unrounded, since the cubes nearly cancel."""
    inner, s, t, first = (
        f"({knot!r})" if knot < 0 else repr(knot) for knot in (knots[piece - 1], *knots[-2:], knots[0])
    )
    cubes = [f"max([{name}] - {knot}, 0)^3" for knot in (inner, s, t)]
    return (
        f"[{name}{PRIME * piece}] = ({cubes[0]}\n"
        f"   - {cubes[1]} * ({t} - {inner}) / ({t} - {s})\n"
        f"   + {cubes[2]} * ({s} - {inner}) / ({t} - {s})\n"
        f"   ) / ({t} - {first})^2"
    )


def _limits(model: ScoringModel) -> list[str]:
    lines = []
    for item in model.inputs:
        if (shape := model.recipe.terms.shapes.get(item.name)) and shape.clip:
            value = f"[{item.name}]"
            for function, limit in zip(("max", "min"), shape.clip, strict=True):
                value = value if limit is None else f"{function}({value}, {limit!r})"
            lines.append(f"Replace [{item.name}] by {value}")
    return ["\n".join(lines)] if lines else []


def _sum(name: str, constant: float, weights: Mapping[str, float]) -> str:
    terms = (f"   {'-' if weight < 0 else '+'} {abs(weight):.{DIGITS}g} * [{term}]" for term, weight in weights.items())
    return "\n".join([f"{name} = {constant:.{DIGITS}g}", *terms])


def _link(model: ScoringModel) -> str:
    # Unrounded, since a rule puts the threshold a hair below one case's probability.
    label = "" if model.threshold is None else f"\npositive when probability >= {model.threshold!r}"
    strata = f"\nUse the baseline of the patient's {model.spec.columns.strata}." if model.strata_hazards else ""
    return (AALEN_JOHANSEN if model.other_predictors else model.family.equation()) + label + strata
