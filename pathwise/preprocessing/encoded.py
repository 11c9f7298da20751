"""A job's inputs as one matrix, and the candidate features that they make."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.errors import Notice
from pathwise.preprocessing.shapes import Shape
from pathwise.preprocessing.terms import Terms, VisitPlan, interaction_name
from pathwise.spec.job import Prepare
from pathwise.spec.terms import Term

Kind = Literal["value", "level", "average", "difference", "spline", "interaction"]


@dataclass(frozen=True)
class Declared:
    """The job's `terms`, by input."""

    shaped: dict[int, Term] = field(default_factory=dict)
    references: dict[int, int] = field(default_factory=dict)  # level codes
    interactions: list[tuple[int, int]] = field(default_factory=list)

    @staticmethod
    def knot_count(term: Term) -> int:
        return len(term.spline) if isinstance(term.spline, list) else term.spline or 0

    @cached_property
    def knot_counts(self) -> dict[int, int]:
        """Of every spline, before any knots merge."""
        return {place: self.knot_count(term) for place, term in self.shaped.items() if term.spline}

    @cached_property
    def at_quantiles(self) -> dict[int, int]:
        """The knot counts of the splines whose knots are learned."""
        return {place: term.spline for place, term in self.shaped.items() if isinstance(term.spline, int)}

    @cached_property
    def shapes(self) -> dict[int, Shape]:
        """Without the knots that are learned."""
        return {place: Shape.of(term) for place, term in self.shaped.items()}


@dataclass(frozen=True, eq=False)
class Encoded:
    prepare: Prepare
    values: Floats  # rows by inputs: numbers and level codes, with NaN in the gaps
    rows: Indices  # each row's place in the table; for a long table, the patient's first
    inputs: list[str]
    levels: dict[int, tuple[str, ...]]  # of the categorical inputs
    ordered: Collection[str] | None = None  # the columns in the dataset's feature table
    visit_of: dict[int, tuple[str, int]] = field(default_factory=dict)  # per-visit inputs: their stem and visit
    empty_rows: int = 0  # left out by `clean`
    notices: tuple[Notice, ...] = ()
    batch: int | None = None  # the input that `harmonize` reads. It makes no feature, and -1 stands for none
    declared: Declared = field(default_factory=Declared)

    @cached_property
    def level_counts(self) -> Indices:
        counts = np.zeros(len(self.inputs), np.intp)
        counts[list(self.levels)] = [len(levels) for levels in self.levels.values()]
        return counts

    @cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.values).any())

    @cached_property
    def terms(self) -> Terms:
        # A column of one level has no term.
        declared, counts = self.declared, np.where(np.arange(len(self.inputs)) == self.batch, 1, self.level_counts)
        return Terms.of(counts, declared.references, declared.knot_counts, declared.interactions)

    @cached_property
    def labels(self) -> dict[int, str]:
        """The names of the transformed inputs."""
        return {place: shape.label(self.inputs[place]) for place, shape in self.declared.shapes.items()}

    @property
    def interaction_names(self) -> list[str]:
        return [interaction_name(self.inputs[a], self.inputs[b]) for a, b in self.declared.interactions]

    @cached_property
    def term_names(self) -> list[str]:
        return self.terms.names(self.inputs, self.levels, self.labels)

    @cached_property
    def columns(self) -> list[str]:
        """Each input's column in the table."""
        if self.prepare.visits is None or self.prepare.visits.column is None:
            return self.inputs
        return [self.visit_of.get(place, (name,))[0] for place, name in enumerate(self.inputs)]

    @cached_property
    def arrayed(self) -> Mask:
        """What `median_normalize` moves: the numeric inputs, or those of them in the feature table."""
        numeric: Mask = self.level_counts == 0
        return numeric if self.ordered is None else numeric & [column in self.ordered for column in self.columns]

    @cached_property
    def harmonized(self) -> Mask:
        """What `harmonize` may adjust: the numeric inputs, or those of them that it names."""
        numeric: Mask = self.level_counts == 0
        if self.prepare.harmonize is None or self.prepare.harmonize.features is None:
            return numeric
        named = set(self.prepare.harmonize.features)
        return numeric & [column in named for column in self.columns]

    @cached_property
    def measurements(self) -> dict[str, list[int]]:
        """Per stem, its numeric input at each visit, or -1. Without a baseline, nothing can be derived from a stem."""
        stems: dict[str, list[int]] = {}
        for place, (stem, visit) in self.visit_of.items():
            assert self.prepare.visits is not None
            if place not in self.levels:
                stems.setdefault(stem, [-1] * (len(self.prepare.visits.baselines) + 1))[visit] = place
        return {stem: places for stem, places in stems.items() if max(places[:-1]) >= 0}

    @cached_property
    def siblings(self) -> Indices | None:
        if not self.measurements:
            return None
        members = np.array(list(self.measurements.values()))
        siblings = np.full((len(self.inputs), members.shape[1]), -1)
        siblings[members[members >= 0]] = members[np.nonzero(members >= 0)[0]]
        return siblings

    @cached_property
    def features(self) -> "Features":
        return _visit_features(self) if self.measurements else _plain_features(self)

    @cached_property
    def first_terms(self) -> Indices:
        """Each feature's term, or one of those that it combines."""
        plan = self.features.plan
        return np.arange(len(self.names)) if plan is None else plan.terms.max(axis=1)

    @property
    def names(self) -> list[str]:
        return self.features.names

    @property
    def origins(self) -> list[str]:
        return self.features.origins

    @property
    def kinds(self) -> list[Kind]:
        return self.features.kinds

    def take(self, rows: Indices | None) -> Floats:
        """These rows, column-major like the whole; None is all of them, uncopied."""
        return self.values if rows is None else self.values.T.take(rows, axis=1).T


@dataclass(frozen=True)
class Features:
    """Every candidate feature, whether or not a later step drops it."""

    names: list[str]
    origins: list[str]  # the table's column, the stem of a visit's columns, or an interaction's name
    kinds: list[Kind]
    plan: VisitPlan | None = None


def _plain_features(encoded: Encoded) -> Features:
    terms, columns, splines = encoded.terms, encoded.columns, encoded.declared.knot_counts
    sources = terms.sources[: terms.own].tolist()
    origins = [columns[source] for source in sources]
    origins += [interaction_name(origins[first], origins[second]) for first, second in terms.factors.tolist()]
    kinds: list[Kind] = ["level" if at in encoded.levels else "spline" if at in splines else "value" for at in sources]
    kinds += ["interaction"] * len(terms.factors)
    return Features(encoded.term_names, origins, kinds)


def _visit_features(encoded: Encoded) -> Features:
    """Averages take the place of their columns among the other features, and the differences follow."""
    plain, sources = _plain_features(encoded), encoded.terms.sources.tolist()
    term_of = {source: term for term, source in enumerate(sources)} | {-1: -1}
    unused = [-1] * (len(next(iter(encoded.measurements.values()))) - 1)
    made: list[tuple[str, str, Kind, list[int]]] = []
    differences: list[tuple[str, str, Kind, list[int]]] = []
    for term, source in enumerate(sources):
        stem = encoded.visit_of.get(source, ("",))[0]
        members = encoded.measurements.get(stem, [])
        if source not in members:
            made.append((plain.names[term], plain.origins[term], plain.kinds[term], [term, *unused]))
        elif source == next(member for member in members if member >= 0):
            terms = [term_of[member] for member in members]
            made.append((f"{stem}_average", stem, "average", [*terms[:-1], -1]))
            if terms[-1] >= 0:
                differences.append((f"{stem}_difference", stem, "difference", terms))
    names, origins, kinds, places = zip(*made, *differences, strict=True)
    plan = VisitPlan(np.array(places), np.isin(kinds, ("average", "difference")))
    return Features(list(names), list(origins), list(kinds), plan)
