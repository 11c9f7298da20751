"""The preprocessing of an update: that of its parent, with the same levels, steps, knots and features."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.families import Response
from pathwise.preprocessing.encoded import Declared, Encoded, Features, Kind
from pathwise.preprocessing.expansion import Expansion, StoredTerms
from pathwise.preprocessing.imputers import Imputing
from pathwise.preprocessing.inputs import Input
from pathwise.preprocessing.preprocessor import Preprocessor
from pathwise.preprocessing.step import Step, Training
from pathwise.preprocessing.terms import Combination, Derived, Terms, VisitPlan, interaction_name
from pathwise.spec.job import Prepare


@dataclass(frozen=True, eq=False, kw_only=True)
class Inherited(Encoded):
    """Rows as a stored model reads them. Its candidate features are those that the model uses."""

    steps: Sequence[Step]
    expansion: Expansion
    expanded: list[str]  # the names of the expansion's terms
    used: list[str]
    derived: Mapping[str, Derived]

    @classmethod
    def of(
        cls,
        values: Floats,
        rows: Indices,
        prepare: Prepare,
        *,
        inputs: Sequence[Input],
        steps: Sequence[Step],
        terms: StoredTerms,
        used: list[str],
        derived: Mapping[str, Derived],
    ) -> Self:
        expansion, expanded = terms.expansion(inputs)
        place = {item.name: at for at, item in enumerate(inputs)}
        pairs = [(place[first], place[second]) for first, second in terms.interactions if {first, second} <= {*place}]
        return cls(
            prepare,
            np.asfortranarray(values),
            rows,
            list(place),
            {at: tuple(item.levels) for at, item in enumerate(inputs) if item.levels},
            declared=Declared(interactions=pairs),
            steps=steps,
            expansion=expansion,
            expanded=expanded,
            used=used,
            derived=derived,
        )

    @cached_property
    def terms(self) -> Terms:
        return self.expansion.terms

    @cached_property
    def term_names(self) -> list[str]:
        return self.expanded

    @cached_property
    def labels(self) -> dict[int, str]:
        return {place: shape.label(self.inputs[place]) for place, shape in self.expansion.shapes.items()}

    @cached_property
    def combination(self) -> Combination:
        return Combination.from_json(self.used, self.derived, self.expanded)

    @cached_property
    def features(self) -> Features:
        made = self.combination
        plan = VisitPlan(np.where(made.weights != 0, made.terms, -1), np.isin(self.used, list(self.derived)))
        origins, kinds = zip(*map(self._origin, self.used, made.terms[:, 0].tolist()), strict=True)
        return Features(self.used, list(origins), list(kinds), plan)

    def _origin(self, feature: str, term: int) -> tuple[str, Kind]:
        if feature in self.derived:
            stem, _, kind = feature.rpartition("_")
            return stem or feature, "difference" if kind == "difference" else "average"
        source = int(self.terms.sources[term])
        if term >= self.terms.own:
            return interaction_name(self.inputs[source], self.inputs[self.terms.partners[term]]), "interaction"
        curved = source in self.expansion.shapes and self.expansion.shapes[source].knots
        return self.inputs[source], "level" if source in self.levels else "spline" if curved else "value"


class InheritedPreprocessor(Preprocessor):
    """It learns nothing, unless the job brings an imputer for a parent that has none."""

    def __init__(self, encoded: Inherited, rows: Indices | None, response: Response, seed: Sequence[int]) -> None:
        self.encoded, self.rows, self.weights = encoded, rows, response.weights
        values, everything = encoded.take(rows), np.ones(len(encoded.inputs), bool)
        self._training = Training(encoded, rows, response, seed, np.isnan(values).sum(axis=0), everything)
        self.steps = [Imputing.fit(self._training, [values])] if encoded.prepare.impute else [*encoded.steps]
        self.expansion, self.combination = encoded.expansion, encoded.combination
        self.kept = np.ones(len(encoded.used), bool)
        self.distinct = [self.transform(np.arange(len(values)) if rows is None else rows)]
