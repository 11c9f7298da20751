"""How each column enters a model, in words."""

from pathwise.models.format.model import Model
from pathwise.preprocessing.shapes import Shape
from pathwise.reports.wording import number
from pathwise.spec.terms import Term, by_column

TRANSFORMS = {"log": "its natural logarithm", "log1p": "the natural logarithm of 1 plus it", "sqrt": "its square root"}


def how_columns_enter(model: Model) -> str:
    terms = model.spec.terms
    if not terms:
        return "Numbers enter the model linearly, and categories as indicators against their first level."
    said = [_column(name, term, model.recipe.terms.shapes.get(name)) for name, term in by_column(terms).items()]
    said += [
        f"The interaction of {term.interaction[0]} and {term.interaction[1]} adds every product of their features."
        for term in terms
        if term.interaction
    ]
    said.append("Any other number enters linearly, and any other category as indicators against its first level.")
    return " ".join(said)


def _column(name: str, term: Term, stored: Shape | None) -> str:
    if term.reference is not None:
        return f"The levels of {name} are compared with {term.reference}."
    low, high = term.clip or (None, None)
    limits = [
        f"{word} {number(limit, 6)}" for word, limit in [("at least", low), ("at most", high)] if limit is not None
    ]
    held = f", held to {' and '.join(limits)}," if limits else ""
    value = None if term.transform is None else TRANSFORMS.get(str(term.transform)) or f"its power {term.transform:g}"
    if term.spline is None or (stored and not stored.knots):
        return f"Column {name}{held} enters {f'as {value}' if value else 'linearly'}."
    knots = stored.knots if stored else term.spline
    where = f"knots at {', '.join(number(knot, 4) for knot in knots)}" if isinstance(knots, list) else f"{knots} knots"
    placed = " (Harrell's quantiles of the training rows)" * isinstance(term.spline, int)
    return (
        f"Column {name}{held} enters as a restricted cubic spline{f' of {value}' * bool(value)}, with {where}{placed}."
    )
