"""Learn every step of preparation from training rows alone, and apply it to other rows.

Every matrix has a column for each candidate feature. A dropped feature is a column of zeros, which solvers treat as
constant, so that all folds number their features alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices, Mask
from pathwise.families import Response
from pathwise.preprocessing.encoded import Encoded
from pathwise.preprocessing.imputation import MatchingImputer, MedianImputer, NeighbourImputer, Training
from pathwise.preprocessing.normalization import Normalizer
from pathwise.preprocessing.recipe import Step
from pathwise.preprocessing.terms import Combination, varies
from pathwise.tables.correlations import correlated_groups, correlated_pairs

COLLINEAR_ABOVE = 0.9999


@dataclass(frozen=True)
class Equation:
    """A linear predictor in terms of filled and normalised inputs. Only non-zero weights are kept."""

    intercept: float
    terms: Indices
    weights: Floats
    median: float | None  # what `median_normalize` moved each row to


class Learned:
    """`matrices` are the training rows' features, one per imputed copy; `kept` marks the features that survived."""

    def __init__(self, encoded: Encoded, rows: Indices | None, response: Response, seed: int | Sequence[int]) -> None:
        self.encoded, self.rows, self._response, self._seed = encoded, rows, response, seed
        self._imputer: MedianImputer | None = None
        self._log: list[tuple[str, int, list[str], Mask, Mask]] = []
        self._size = len(response.y)
        self.normalizer: Normalizer | None = None
        self.combination: Combination | None = None
        self.usable = np.ones(len(encoded.inputs), bool)

        values = encoded.take(rows)
        missing = np.isnan(values).sum(axis=0) if encoded.has_gaps else np.zeros(len(self.usable), np.intp)
        self._screen_inputs(missing)
        copies = self._normalize(self._impute(values, missing))
        copies = self._make_features([encoded.terms.expand(copy) for copy in copies])
        self._screen_features(copies)
        copies = [self._without_dropped(copy) for copy in copies]
        impute = encoded.prepare.impute
        self.matrices = copies * (((impute and impute.copies) or 1) // len(copies))

    def apply(self, rows: Indices) -> Floats:
        """These rows' features, made as a new patient's would be."""
        terms = self.encoded.terms.expand(self.completed(rows))
        return self._without_dropped(self.combination.combine(terms) if self.combination else terms)

    def completed(self, rows: Indices | None) -> Floats:
        """These rows' inputs, filled and normalised."""
        values = self.encoded.take(rows)
        if self.encoded.has_gaps and (gaps := np.isnan(values)).any():
            values = self.imputer().filler(np.flatnonzero(gaps.any(axis=0))).fill(values, gaps)
        return self.normalizer.normalize(values) if self.normalizer else values

    def imputer(self) -> MedianImputer:
        """Made when first needed. With no `impute`, a fold can still meet a gap in a column that the job drops."""
        if self._imputer is None:
            encoded, impute = self.encoded, self.encoded.prepare.impute
            training = Training(encoded.take(self.rows), self.usable, encoded.level_counts, encoded.siblings)
            if impute and impute.method == "pmm":
                rng = np.random.default_rng(self._seed)
                self._imputer = MatchingImputer(training, self._response, impute.copies or 1, rng)
            else:
                self._imputer = (NeighbourImputer if impute and impute.method == "knn" else MedianImputer)(training)
        return self._imputer

    def equation(self, intercept: float, coefficients: Floats) -> Equation:
        weights = coefficients
        if (combination := self.combination) is not None:
            intercept += float(coefficients @ combination.offsets)
            spread = coefficients[:, None] * combination.weights
            weights = np.bincount(combination.terms.ravel(), spread.ravel()).astype(float)
        terms = np.flatnonzero(weights)
        return Equation(float(intercept), terms, weights[terms], self.normalizer.median if self.normalizer else None)

    @property
    def steps(self) -> list[Step]:
        return [
            Step(step=step, rows=rows, columns=int(kept.sum()), dropped=[names[j] for j in np.flatnonzero(dropped)])
            for step, rows, names, kept, dropped in self._log
        ]

    def _screen_inputs(self, missing: Indices) -> None:
        prepare, n = self.encoded.prepare, self._size
        with_empty_rows = n + self.encoded.empty_rows
        if prepare.visits and prepare.visits.column is not None:
            self._keep_inputs("visits", rows=with_empty_rows)
        if prepare.clean or (prepare.impute and missing.max() == n):
            self._keep_inputs("empty_columns", missing < n, with_empty_rows)
        if prepare.clean:
            self._keep_inputs("empty_rows")
        if prepare.max_missing is not None:
            # With nothing to fill its gaps, a column that is sparse overall goes even if these rows have few of them.
            self._keep_inputs("sparse_columns", missing / n <= (prepare.max_missing if prepare.impute else 0))

    def _impute(self, values: Floats, missing: Indices) -> list[Floats]:
        if self.encoded.prepare.impute:
            self._keep_inputs("impute")
        if missing[self.usable].any():
            return self.imputer().completed()
        return [np.nan_to_num(values) if missing.any() else values]

    def _normalize(self, copies: list[Floats]) -> list[Floats]:
        if not self.encoded.prepare.median_normalize:
            return copies
        self._keep_inputs("median_normalize")
        if not len(among := np.flatnonzero(self.encoded.arrayed & self.usable)):
            return copies
        self.normalizer = Normalizer(among, among, float(np.median(_stacked(copies)[:, among])))
        return [self.normalizer.normalize(copy) for copy in copies]

    def _make_features(self, copies: list[Floats]) -> list[Floats]:
        encoded = self.encoded
        self.kept: Mask = self.usable[encoded.terms.sources]
        if len(encoded.terms.indicators):
            self._drop_absent_levels(copies[0])
        if encoded.features.plan is None:
            return copies
        assert encoded.prepare.visits is not None
        scale = encoded.prepare.visits.scale
        self.combination, possible = encoded.features.plan.learn(_stacked(copies), self.kept, scale)
        self.kept = np.ones(len(possible), bool)
        self._keep_features("visit_features", possible)
        return [self.combination.combine(copy) for copy in copies]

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
        X = _stacked(copies)
        if prepare.clean:
            self._keep_features("constant_columns", varies(X))
            columns, distinct = np.flatnonzero(self.kept), np.ones(len(self.kept), bool)
            for _, later, _ in correlated_pairs(X[:, columns], COLLINEAR_ABOVE):
                distinct[columns[later]] = False
            self._keep_features("collinear_columns", distinct)
        if prepare.drop_correlated is not None:
            columns, distinct = np.flatnonzero(self.kept), np.ones(len(self.kept), bool)
            for group in correlated_groups(X[:, columns], prepare.drop_correlated):
                distinct[columns[group.drop]] = False
            self._keep_features("correlated_columns", distinct)

    def _keep_inputs(self, step: str, keep: Mask | None = None, rows: int | None = None) -> None:
        before = self.usable
        self.usable = before if keep is None else before & keep
        self._log.append((step, rows or self._size, self.encoded.inputs, self.usable, before & ~self.usable))

    def _keep_features(self, step: str, keep: Mask) -> None:
        before = self.kept
        self.kept = before & keep
        self._log.append((step, self._size, self.encoded.names, self.kept, before & ~keep))

    def _without_dropped(self, X: Floats) -> Floats:
        return X if self.kept.all() else np.where(self.kept, X, 0.0)


def learn(encoded: Encoded, rows: Indices | None, response: Response, seed: int | Sequence[int]) -> Learned:
    """Learn from these `rows` of `encoded`, which may repeat; None is all. `response` is those rows' outcome."""
    return Learned(encoded, rows, response, seed)


def _stacked(copies: list[Floats]) -> Floats:
    return copies[0] if len(copies) == 1 else np.vstack(copies)
