"""Match a job's `terms` to its inputs, and refuse those that cannot be fitted as they are declared."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import InvalidInputError, listed
from pathwise.preprocessing.encoded import Declared, Encoded
from pathwise.preprocessing.shapes import LARGEST_VALUE, Shape
from pathwise.preprocessing.terms import Terms
from pathwise.spec.terms import FEWEST_KNOTS, MOST_INTERACTIONS, MOST_PRODUCTS, Term, by_column
from pathwise.splines import quantile_knots, restricted_cubic
from pathwise.tables.limits import claim_table
from pathwise.tables.names import Levels
from pathwise.tables.table import name_rows


def with_terms(encoded: Encoded, terms: Sequence[Term], training: Mask) -> Encoded:
    """`terms` spell columns as the table does. Every row must be in a transform's domain, held out or not."""
    finder = _InputFinder(encoded)
    shaped, references = dict[int, Term](), dict[int, int]()
    for column, term in by_column(terms).items():
        if term.shapes:
            shaped[finder.numeric(column)] = term
        if term.reference is not None:
            references |= {at: _reference(encoded, at, term, training) for at in finder.categorical(column)}
    pairs = [(finder.single(first), finder.single(second)) for first, second in _interactions(terms)]
    for place, term in shaped.items():
        _require_domain(encoded, place, Shape.of(term))
        _require_unmoved(encoded, place, Shape.of(term))
        _require_spread(encoded.values[training, place], term)
    encoded = replace(encoded, declared=Declared(shaped, references, pairs))
    _require_few_products(encoded)
    _require_moderate_products(encoded)
    _require_distinct_names(encoded)
    return encoded


def _invalid(detail: str, *columns: str) -> InvalidInputError:
    return InvalidInputError("invalid_term", detail, columns)


def _interactions(terms: Sequence[Term]) -> list[tuple[str, str]]:
    """Each pair once, whichever way round and however often it is given."""
    pairs: dict[frozenset[str], tuple[str, str]] = {}
    for first, second in (term.interaction for term in terms if term.interaction):
        if first == second:
            raise _invalid(f"An interaction names {first!r} twice. For a curve, give it a `spline`.", first)
        pairs.setdefault(frozenset((first, second)), (first, second))
    if len(pairs) > MOST_INTERACTIONS:
        raise _invalid(f"`terms` has {len(pairs):,} interactions, and a job may have {MOST_INTERACTIONS}. Keep fewer.")
    return list(pairs.values())


class _InputFinder:
    def __init__(self, encoded: Encoded) -> None:
        self._encoded, self._places = encoded, defaultdict(list)
        for place, column in enumerate(encoded.columns):
            if place != encoded.batch:
                self._places[column].append(place)
        self._measured = {place for places in encoded.measurements.values() for place in places}

    def _all(self, column: str) -> list[int]:
        if column not in self._places:
            detail = f"`terms` names {column!r}, which is not one of this job's features."
            raise _invalid(f"{detail} Make it one in `columns`, or remove its term.", column)
        return self._places[column]

    def single(self, column: str) -> int:
        """The one input of a column whose values reach its terms unmoved."""
        encoded, (place, *others) = self._encoded, self._all(column)
        if others or place in self._measured:
            detail = (
                f"{column!r} is measured at each visit, and `prepare.visits` takes averages and differences of it as "
                "it is. Give terms only to columns with one value for each patient."
            )
            raise _invalid(detail, column)
        if encoded.prepare.median_normalize and encoded.arrayed[place]:
            detail = (
                f"`prepare.median_normalize` shifts {column!r} by each row's median, so limits, knots and products "
                "would not be in its own units. Remove its term or that step, or leave it out of the feature table."
            )
            raise _invalid(detail, column)
        return place

    def numeric(self, column: str) -> int:
        if self._all(column)[0] in self._encoded.levels:
            detail = f"{column!r} is categorical, and `clip`, `transform` and `spline` need numbers."
            raise _invalid(f"{detail} Remove them, or use the column as a number.", column)
        return self.single(column)

    def categorical(self, column: str) -> list[int]:
        if (places := self._all(column))[0] not in self._encoded.levels:
            detail = f"{column!r} has no levels, so it has no `reference`."
            raise _invalid(f"{detail} If its numbers are codes, list it in `columns.categorical`.", column)
        return places


def _reference(encoded: Encoded, place: int, term: Term, training: Mask) -> int:
    code, column = Levels(encoded.levels[place]).position(term.reference), encoded.columns[place]
    if code is None or code not in encoded.values[training, place]:
        detail = f"No training row of {column!r} has the `reference` level. Check it against that column's summary."
        raise InvalidInputError("unknown_level", detail, [column])
    return code


def _require_domain(encoded: Encoded, place: int, shape: Shape) -> None:
    (least, most), x, name = shape.domain, encoded.values[:, place], encoded.inputs[place]
    if len(rows := encoded.rows[(x < least) | (x > most)]):
        detail = (
            f"{shape.requirement(name)}, and column {name!r} has others, in {name_rows(rows)}. "
            "Correct them or mark them as missing, give the term a `clip`, or choose another transform."
        )
        raise InvalidInputError("outside_domain", detail, [name])


def _require_unmoved(encoded: Encoded, place: int, shape: Shape) -> None:
    if encoded.prepare.harmonize and encoded.harmonized[place] and shape.has_floor:
        name = encoded.inputs[place]
        detail = (
            f"{shape.requirement(name)}, and `prepare.harmonize` can move {name!r} below that. "
            "Give the term a lower `clip`, or leave the column out of `prepare.harmonize.features`."
        )
        raise _invalid(detail, name)


def _require_spread(x: Floats, term: Term) -> None:
    x, [name] = Shape.of(term).apply(x[~np.isnan(x)]), term.columns
    distinct, count = np.unique(x), Declared.knot_count(term)
    if len(distinct) < count:
        why = f"has only {len(distinct)} distinct values in the training rows, too few for {count} knots"
        cure = "Use fewer knots, or no spline"
    elif isinstance(term.spline, int) and len(quantile_knots(x, count)) < FEWEST_KNOTS:
        why = f"has one value in so many training rows that fewer than {FEWEST_KNOTS} of its quantiles differ"
        cure = "List the knots yourself, or use no spline"
    elif isinstance(term.spline, list) and not _spans(distinct, np.array(term.spline)):
        why = "has too few distinct training values between its knots to fit the curve"
        cure = "Place the knots among the values, as they are after `clip` and `transform`"
    elif term.clip and len(distinct) == 1:
        why, cure = "has one value in every training row once it is clipped", "Widen `clip`"
    else:
        return
    raise InvalidInputError("too_few_values", f"Column {name!r} {why}. {cure}.", [name])


def _spans(x: Floats, knots: Floats) -> bool:
    """Whether the spline's features are linearly independent on these values."""
    basis = restricted_cubic(x, knots)
    basis -= basis.mean(axis=0)
    sizes = np.abs(basis).max(axis=0)
    return bool(sizes.all() and np.linalg.matrix_rank(basis / sizes, rtol=1e-11) == len(sizes))


def _require_few_products(encoded: Encoded) -> None:
    declared = encoded.declared
    sizes: Indices = np.bincount(
        Terms.of(encoded.level_counts, {}, declared.knot_counts).sources, minlength=len(encoded.inputs)
    )
    added = sum(count - 2 for count in declared.knot_counts.values())
    for pair in declared.interactions:
        names, size = [encoded.inputs[place] for place in pair], int(sizes[list(pair)].prod())
        if not size:
            raise _invalid(f"One of {listed(names)} has a single level, so they cannot interact. Remove that.", *names)
        if size > MOST_PRODUCTS:
            detail = (
                f"The interaction of {listed(names)} has {size:,} features, and one may have {MOST_PRODUCTS}. "
                "Merge levels, or use fewer knots."
            )
            raise InvalidInputError("interaction_too_large", detail, names)
        added += size
    claim_table(len(encoded.values), added)


def _require_moderate_products(encoded: Encoded) -> None:
    def largest(place: int) -> float:
        x = encoded.values[:, place]
        return float(np.fmax.reduce(np.abs(encoded.declared.shapes.get(place, Shape()).apply(x))))

    for pair in encoded.declared.interactions:
        if largest(pair[0]) * largest(pair[1]) > LARGEST_VALUE:
            names = [encoded.inputs[place] for place in pair]
            raise _invalid(f"Products of {listed(names)} are too large to fit. Rescale the columns.", *names)


def _require_distinct_names(encoded: Encoded) -> None:
    """A stored model has a term for every level, the reference too, and explains an interaction under its name."""
    declared = encoded.declared
    every = Terms.of(encoded.level_counts, None, declared.knot_counts, declared.interactions)
    derived = [
        name for name, kind in zip(encoded.names, encoded.kinds, strict=True) if kind in ("average", "difference")
    ]
    terms = every.names(encoded.inputs, encoded.levels, encoded.labels)
    stems = list(encoded.measurements.keys() - set(encoded.inputs))
    for names in (terms + derived, encoded.inputs + stems + encoded.interaction_names):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            detail = (
                f"`terms` makes {listed(twice)}, which is already a name. Rename or exclude the column that has it."
            )
            raise InvalidInputError("feature_name_clash", detail, twice)
