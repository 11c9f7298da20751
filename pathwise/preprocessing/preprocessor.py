"""Learn all preprocessing from training rows alone, and apply it to other rows.

Every matrix has a column for each candidate feature. A dropped feature is a column of zeros, which solvers treat as
constant, so that all folds number their features alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.families import Response
from pathwise.preprocessing.encoded import Encoded
from pathwise.preprocessing.expansion import Expansion
from pathwise.preprocessing.shapes import Shape
from pathwise.preprocessing.step import Learned, Screening, Step, Training
from pathwise.preprocessing.steps import FITS
from pathwise.preprocessing.terms import Combination, varies
from pathwise.splines import quantile_knots
from pathwise.tables.correlations import correlated_groups, correlated_pairs
from pathwise.weighting import for_correlations, mean

COLLINEAR_ABOVE = 0.9999


@dataclass(frozen=True)
class Equation:
    """A linear predictor in the terms, with only its non-zero weights.

    The intercept takes in the constants that the steps add, so that the equation can be served behind other steps.
    """

    intercept: float
    terms: Indices
    weights: Floats
    knots: dict[int, list[float] | None]  # by input, those that were learned


class Preprocessor:
    """Inputs are screened and pass through the steps, then become terms and features, which are screened in turn."""

    def __init__(self, encoded: Encoded, rows: Indices | None, response: Response, seed: int | Sequence[int]) -> None:
        """Learn from these `rows` of `encoded`, which may repeat; None is all. `response` is those rows' outcome."""
        self.encoded, self.rows, self.weights = encoded, rows, response.weights
        values, count = encoded.take(rows), len(encoded.inputs)
        missing = np.isnan(values).sum(axis=0) if encoded.has_gaps else np.zeros(count, np.intp)
        self._training = Training(encoded, rows, response, seed, missing, np.ones(count, bool))
        self._screen_inputs()

        self.steps: list[Learned] = []
        copies = [values]
        for fit in FITS:
            if (step := fit(self._training, copies)) is not None:
                self.steps.append(step)
                copies = step.transform_training(copies)

        terms, usable = encoded.terms, self._training.usable
        self.expansion = Expansion(terms, self._learn_shapes(copies), count)
        self.kept: Mask = usable[terms.sources] & usable[terms.partners]  # the features that no step dropped
        self.combination: Combination | None = None
        copies = self._make_features([self.expansion.transform(copy) for copy in copies])
        self._screen_features(copies)
        # The training rows' features: one matrix per imputed copy, or just one if there was nothing to draw.
        self.distinct = [self._without_dropped(copy) for copy in copies]

    @property
    def matrices(self) -> list[Floats]:
        """The training rows' features, once for each imputed copy that the job asks for."""
        return self.distinct * (self.encoded.prepare.copies // len(self.distinct))

    @property
    def log(self) -> list[Screening]:
        return self._training.log

    def transform(self, rows: Indices) -> Floats:
        """These rows' features, made as a new patient's would be."""
        terms = self.expansion.transform(self.transform_inputs(rows))
        return self._without_dropped(self.combination.transform(terms) if self.combination else terms)

    def transform_inputs(self, rows: Indices | None) -> Floats:
        """These rows' inputs after every step."""
        values = self.encoded.take(rows)
        for step in self.steps:
            values = step.transform(values)
        return values

    def equation(self, intercept: float, coefficients: Floats) -> Equation:
        sources, weights = self.encoded.terms.sources, coefficients
        if self.combination is not None:
            intercept, weights = self.combination.multiply_out(intercept, coefficients, len(sources))
        terms = np.flatnonzero(weights)
        added = sum(step.constants(sources[terms]) @ weights[terms] for step in self.steps if isinstance(step, Step))
        knots = {place: self.expansion.shapes[place].knots for place in self.encoded.declared.at_quantiles}
        return Equation(float(intercept + added), terms, weights[terms], knots)

    def _screen_inputs(self) -> None:
        prepare, training = self.encoded.prepare, self._training
        n, missing = len(training.response), training.missing
        with_empty_rows = n + self.encoded.empty_rows
        if prepare.visit_column is not None:
            training.note("visits", rows=with_empty_rows)
        if prepare.clean or (prepare.impute and missing.max() == n):
            training.note("empty_columns", missing < n, with_empty_rows)
        if prepare.clean:
            training.note("empty_rows")
        if prepare.max_missing is not None:
            # With nothing to fill its gaps, a column that is sparse overall goes even if these rows have few of them.
            shares = (
                missing / n
                if self.weights is None
                else mean(np.isnan(self.encoded.take(self.rows)), self.weights, axis=0)
            )
            training.note("sparse_columns", shares <= (prepare.max_missing if prepare.impute else 0))

    def _learn_shapes(self, copies: list[Floats]) -> dict[int, Shape]:
        """Imputed copies share their knots, since their coefficients are to be averaged."""
        declared, shapes = self.encoded.declared, dict(self.encoded.declared.shapes)
        for place, count in declared.at_quantiles.items():
            x = shapes[place].apply(np.array([copy[:, place] for copy in copies]))
            shapes[place] = Shape.of(declared.shaped[place], quantile_knots(x, count, self.weights).tolist())
        return shapes

    def _make_features(self, copies: list[Floats]) -> list[Floats]:
        encoded = self.encoded
        if len(encoded.terms.indicators):
            self._drop_absent_levels(copies[0])
        if encoded.declared.shaped or encoded.declared.interactions:
            self.kept = encoded.terms.with_parents(self.kept & self.expansion.made)
            copies = [self._without_dropped(copy) for copy in copies]
        if encoded.features.plan is None:
            return copies
        assert encoded.prepare.visits is not None
        scale = encoded.prepare.visits.scale
        self.combination, possible = encoded.features.plan.fit(_stacked(copies), self.kept, scale, self.weights)
        self.kept = np.ones(len(possible), bool)
        self._keep_features("visit_features", possible)
        return [self.combination.transform(copy) for copy in copies]

    def _drop_absent_levels(self, terms: Floats) -> None:
        """The first level that these rows have is the reference, even if other rows have an earlier one."""
        indicators = self.encoded.terms.indicators
        counts, sources = terms[:, indicators].sum(axis=0), self.encoded.terms.sources[indicators]
        present = np.flatnonzero(counts)
        inputs, first = np.unique(sources[present], return_index=True)
        lacks_reference = np.bincount(sources, counts)[inputs] == len(terms)
        self.kept[indicators[counts == 0]] = False
        self.kept[indicators[present[first[lacks_reference]]]] = False

    def _screen_features(self, copies: list[Floats]) -> None:
        """Decided once for all copies, whose coefficients are to be averaged."""
        prepare = self.encoded.prepare
        if not prepare.clean and prepare.drop_correlated is None:
            return
        X = for_correlations(_stacked(copies), self.weights)
        if prepare.clean:
            self._keep_features("constant_columns", varies(_stacked(copies)))
            columns, distinct = self._screened(), np.ones(len(self.kept), bool)
            for _, later, _ in correlated_pairs(X[:, columns], COLLINEAR_ABOVE):
                distinct[columns[later]] = False
            self._keep_features("collinear_columns", distinct)
        if prepare.drop_correlated is not None:
            columns, distinct = self._screened(), np.ones(len(self.kept), bool)
            for group in correlated_groups(X[:, columns], prepare.drop_correlated):
                distinct[columns[group.drop]] = False
            self._keep_features("correlated_columns", distinct)

    def _screened(self) -> Indices:
        """Pieces and products correlate with their parents by design, so they go only when those do."""
        terms, at = self.encoded.terms, self.encoded.first_terms
        return np.flatnonzero(self.kept & (terms.pieces[at] == 0) & (at < terms.own))

    def _keep_features(self, step: str, keep: Mask) -> None:
        before, terms, at = self.kept, self.encoded.terms, self.encoded.first_terms
        alive = np.zeros(len(terms.sources), bool)
        alive[at[before & keep]] = True
        self.kept = before & keep & terms.with_parents(alive)[at]
        self.log.append(
            Screening(step, len(self._training.response), self.encoded.names, self.kept, before & ~self.kept)
        )

    def _without_dropped(self, X: Floats) -> Floats:
        return X if self.kept.all() else np.where(self.kept, X, 0.0)


def _stacked(copies: list[Floats]) -> Floats:
    return copies[0] if len(copies) == 1 else np.vstack(copies)
