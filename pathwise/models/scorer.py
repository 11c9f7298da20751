"""The one scoring path: read the inputs, pass them through the model's steps, and apply the model's equation."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pathwise.arrays import Floats, Indices, Mask, all_true, blocks
from pathwise.errors import InvalidInputError, Notice, listed
from pathwise.metrics.prognosis import Prognosis
from pathwise.models.faults import Fault, Faults, OnError, refusal
from pathwise.models.format.scoring import COMPETING, ScoringModel, Stability
from pathwise.models.horizons import only_at
from pathwise.models.predictions import Explanation, Predictions, Refused
from pathwise.models.records import Cells, Reader, Record
from pathwise.preprocessing.expansion import MovedKnots
from pathwise.preprocessing.inputs import Input, indicator_name
from pathwise.preprocessing.shapes import LARGEST_VALUE
from pathwise.preprocessing.terms import Combination, interaction_name
from pathwise.tables.names import Names, name_key
from pathwise.tables.table import Table

if TYPE_CHECKING:
    from pathwise.models.table_input import TableInput

STABILITY_QUANTILES = (0.025, 0.975)
MOST_TIMES = 1000
INPUTS_HELD = Notice(
    "inputs_held",
    "The risk is for a patient who is free of the event at time 0, and assumes that the inputs stay as given.",
)

Remark = TypeVar("Remark")


class Scorer:
    """Build one per model and keep it. It never changes, so threads can share it."""

    def __init__(self, model: ScoringModel) -> None:
        self.model, self._family, inputs = model, model.family, model.all_inputs
        self._required = len(model.inputs)
        codes = {
            item.name: own for item in inputs if (own := model.missing_codes.get(model.recipe.column_of(item.name)))
        }
        self._reader = Reader(model.inputs, inputs[self._required :], codes)
        self._steps = model.recipe.steps
        self._expansion, names = model.recipe.terms.expansion(inputs, model.stability.knots if model.stability else {})
        self._set_ranges(inputs)
        self._features = Combination.from_json(list(model.coefficients), model.recipe.derived, names)
        coefficients = np.array(list(model.coefficients.values()), float)
        self._intercept, self._weights = self._features.multiply_out(model.intercept, coefficients, len(names))
        self._offset_term = names.index(model.offsets[0]) if model.offsets else None
        if self._offset_term is not None:
            self._weights[self._offset_term] = 1.0
        self._set_explained(inputs, names)
        if stability := model.stability:
            self._set_bootstraps(stability, names)
        self._baselines, self._given_times, self._competing = model.baselines, model.given_times, None
        self._stratum = self._required - len(model.as_given) if model.spec.columns.strata else None
        if other := model.other_predictors.get(COMPETING):
            features = Combination.from_json(list(other.coefficients), model.recipe.derived, names)
            coefficients = np.array(list(other.coefficients.values()), float)
            self._competing = features.multiply_out(other.intercept, coefficients, len(names))
        self._labels = model.classes.labels if model.classes and model.family.has_threshold else None
        self._carried = tuple(model.carried_warnings)

    def _set_ranges(self, inputs: list[Input]) -> None:
        """Plausible values lie within the transforms' domains, so the usual record needs no second test."""
        domains = np.repeat([[-math.inf], [math.inf]], len(inputs), axis=1)
        for place, shape in self._expansion.shapes.items():
            domains[:, place] = shape.domain
        self._least, self._most = domains
        plausible = _given_range if self.model.defined else _plausible
        lowest, highest = np.array([plausible(item) for item in inputs]).reshape(-1, 2).T
        self._lowest, self._highest = np.maximum(lowest, self._least), np.minimum(highest, self._most)

    def _set_explained(self, inputs: list[Input], names: list[str]) -> None:
        """The runs of terms that are explained together: each required input's, and each used interaction's."""
        terms, means = self._expansion.terms, self.model.recipe.terms.means
        plain = (terms.sources == terms.partners) & ~np.isin(terms.sources, list(self._expansion.shapes))
        self._means = np.zeros(len(names))
        self._means[~plain] = [means.get(names[term], 0.0) for term in np.flatnonzero(~plain).tolist()]
        unshaped = (item for place, item in enumerate(inputs) if place not in self._expansion.shapes)
        self._means[plain] = [mean for item in unshaped for mean in _means(item, means)]
        self._starts = np.flatnonzero(np.diff(terms.sources, prepend=-1) | np.diff(terms.partners, prepend=-1))
        pairs = self.model.recipe.terms.interactions
        sizes = np.add.reduceat(np.abs(self._weights), self._starts[len(inputs) :]) if pairs else np.empty(0)
        self._interactions = [interaction_name(*pairs[at]) for at in np.flatnonzero(sizes).tolist()]
        self._explained = np.concatenate([np.arange(self._required), len(inputs) + np.flatnonzero(sizes)])

    def _set_bootstraps(self, stability: Stability, names: list[str]) -> None:
        number = {name: term for term, name in enumerate(names)}
        self._bootstrap_terms = np.array([number[name] for name in stability.terms], np.intp)
        self._bootstrap_weights, self._moved = stability.weights, None
        knots = {at: own for at, name in enumerate(self._reader.names) if (own := stability.knots.get(name))}
        if knots and (moved := MovedKnots(self._expansion.terms, self._bootstrap_terms, knots)).moved.any():
            self._moved, self._moved_weights = moved, stability.weights[:, moved.moved]
            self._bootstrap_weights = np.where(moved.moved, 0.0, stability.weights)

    def score_records(
        self,
        records: Sequence[Record],
        explain: bool = False,
        times: Sequence[float] | None = None,
        on_error: OnError = "refuse",
    ) -> Predictions:
        faults: Faults = {}
        values, ids = self._reader.read_records(records, faults), [record.get("id") for record in records]
        return self._score(values, ids, faults, explain, times, on_error)

    def score_columns(
        self,
        columns: Mapping[str, Cells],
        explain: bool = False,
        times: Sequence[float] | None = None,
        on_error: OnError = "refuse",
    ) -> Predictions:
        lengths = set(map(len, columns.values()))
        if len(lengths) != 1:
            raise InvalidInputError("invalid_value", "Send at least one column, and the same number of values in each.")
        count, others = lengths.pop(), columns.keys() - self._unlike_id
        id_key = Names(others).find("id") if others else None
        ids = [None] * count if id_key is None else columns[id_key]
        faults: Faults = {}
        values = self._reader.read_columns(columns, count, faults)
        return self._score(
            values, ids.tolist() if isinstance(ids, np.ndarray) else ids, faults, explain, times, on_error
        )

    def score_table(
        self, table: Table, explain: bool = False, times: Sequence[float] | None = None, on_error: OnError = "refuse"
    ) -> Predictions:
        """One prediction per row, or per patient if the table lists visits as the model's training table did."""
        from pathwise.models.table_input import table_input  # it brings the table reader, which a record does without

        return self.score_rows(table_input(self.model, table), explain, times, on_error)

    def score_rows(
        self,
        given: "TableInput",
        explain: bool = False,
        times: Sequence[float] | None = None,
        on_error: OnError = "refuse",
    ) -> Predictions:
        faults: Faults = {}
        values = self._reader.read_columns(given.columns(), len(given.rows), faults)
        predictions = self._score(values, given.ids(), faults, explain, times, on_error, given.rows)
        predictions.warn(*given.notices)
        return predictions

    @cached_property
    def _unlike_id(self) -> frozenset[str]:
        """The inputs that need not be searched for a loose spelling of `id`."""
        return frozenset(name for name in self._reader.names if name_key(name) != "id")

    @property
    def explained(self) -> list[str]:
        """What each column of the contributions belongs to: the required inputs, and then the interactions."""
        return [*self._reader.names[: self._required], *self._interactions]

    @property
    def training_mean(self) -> float | None:
        """Of the linear predictor. A defined model has none."""
        return None if self.model.defined else float(self._intercept + self._means @ self._weights)

    def read_rows(self, given: "TableInput") -> Floats:
        """The inputs as `score_rows` would read or refuse them, except that a gap is no fault."""
        faults: Faults = {}
        values = self._reader.read_columns(given.columns(), len(given.rows), faults)
        self._find_faults(values, faults, gaps_allowed=True)
        if faults:
            raise refusal(faults, given.rows)
        return values

    @cached_property
    def structure(self) -> tuple[list[int], list[tuple[int, int]]]:
        """The inputs that the linear predictor uses, and the pairs of them that interact."""
        terms, used = self._expansion.terms, np.flatnonzero(self._weights)
        products = used[used >= terms.own]
        pairs = zip(terms.sources[products].tolist(), terms.partners[products].tolist(), strict=True)
        return terms.inputs_of(used).tolist(), [*dict.fromkeys(pairs)]

    def features(self, prepared: Floats) -> Floats:
        """The selected features of complete rows of the required inputs, which have passed through the steps."""
        optional = len(self._reader.names) - self._required
        values = np.hstack([prepared, np.zeros((len(prepared), optional))])
        return self._features.transform(self._expansion.transform(values))

    def _score(
        self,
        values: Floats,
        ids: Sequence[Any],
        faults: Faults,
        explain: bool,
        times: Sequence[float] | None,
        on_error: OnError,
        rows: Indices | None = None,
    ) -> Predictions:
        # NaN fails both comparisons, so one test finds that nothing needs to be refused, filled or flagged.
        unusual = not all_true((values >= self._lowest) & (values <= self._highest))
        if unusual:
            self._find_faults(values, faults)
        if faults and on_error == "refuse":
            raise refusal(faults, rows)
        refused = None if on_error == "refuse" else {at: Refused(ids[at], fault) for at, fault in faults.items()}
        if faults:
            sound = [record for record in range(len(values)) if record not in faults]
            values, ids = values[sound], [ids[record] for record in sound]
        predictions = self._predict(values, ids, explain, times, unusual)
        predictions.refused = refused
        return predictions

    def _predict(
        self, values: Floats, ids: Sequence[Any], explain: bool, times: Sequence[float] | None, unusual: bool
    ) -> Predictions:
        warnings = [self._carried] * len(values)
        filled, lacks_optional = self._flag_rows(values, warnings) if unusual else (values, None)
        for step in self._steps:
            filled = step.transform(filled)
        terms = self._expansion.transform(filled)
        eta = terms @ self._weights + self._intercept
        outputs = {self._family.outputs[0]: self._family.predict(eta), "linear_predictor": eta}
        labels = None
        if self._labels:
            labels = [self._labels[p >= self.model.threshold] for p in outputs["probability"].tolist()]
        predictions = Predictions(ids, outputs, labels, warnings, self._reader.names, self._reader.categories, values)
        if self._baselines:
            strata = None if self._stratum is None else values[:, self._stratum].astype(np.intp)
            other = None if self._competing is None else terms @ self._competing[1] + self._competing[0]
            predictions.prognosis = Prognosis(self._baselines, eta, strata, other)
        if times is not None:
            self._add_risks(predictions, times)
        if stability := self.model.stability:
            predictions.stability = self._stability(stability, terms, lacks_optional)
        if explain:
            predictions.explanation = self._explain(terms)
        return predictions

    def _find_faults(self, values: Floats, faults: Faults, gaps_allowed: bool = False) -> None:
        required, names = values[:, : self._required], self._reader.names
        checks = [(np.abs(required) > LARGEST_VALUE, "invalid_value", "{} is too large to score. Check the value.")]
        if not self.model.recipe.imputes:
            message = "{} has no value, and this model has no imputer. Send one."
            checks.insert(0, (np.isnan(required), "missing_values", message))
        elif never_filled := self.model.never_filled:
            gaps = np.isnan(required) & [name in never_filled for name in names[: self._required]]
            checks.insert(0, (gaps, "missing_values", "{} has no value, and is never imputed. Send one."))
        for cells, code, message in checks[-1:] if gaps_allowed else checks:
            for record, fault in _by_row(cells, names, Fault, code, message):
                faults.setdefault(record, fault)
        if self._expansion.shapes:
            for record, place in np.argwhere(self._outside_domain(values)[:, : self._required]).tolist():
                detail = f"{self._expansion.shapes[place].requirement(names[place])}. Check {names[place]!r}."
                faults.setdefault(record, Fault("outside_domain", detail, (names[place],)))

    def _outside_domain(self, values: Floats) -> Mask:
        outside: Mask = (values < self._least) | (values > self._most)
        return outside

    def _flag_rows(self, values: Floats, warnings: list[tuple[Notice, ...]]) -> tuple[Floats, Mask]:
        """The values with 0 for an absent optional input, and the rows that lack one."""
        required, names = self._required, self._reader.names
        gaps = np.isnan(values)
        gaps[:, required:] |= np.abs(values[:, required:]) > LARGEST_VALUE
        if self._expansion.shapes:
            gaps |= self._outside_domain(values)
        filled, lacks_optional = values.copy(order="K"), np.asarray(gaps[:, required:].any(axis=1))
        filled[:, required:][gaps[:, required:]] = 0.0
        if (nulls := gaps[:, :required]).any():
            _flag(warnings, nulls, names, "imputed", "No value was sent for {}, so the model's imputer supplied one.")
        if (far := (values < self._lowest) | (values > self._highest)).any():
            far[lacks_optional, required:] = False
            where = (
                "Outside the range that the source gives" if self.model.defined else "Far outside the training range"
            )
            _flag(warnings, far, names, "out_of_range", where + ": {}. Check the unit.")
        return filled, lacks_optional

    def _add_risks(self, predictions: Predictions, times: Sequence[float]) -> None:
        if (prognosis := predictions.prognosis) is None:
            raise InvalidInputError("invalid_times", "Only a Cox model gives survival. Leave `times` out.")
        if len(times) > MOST_TIMES or not all(map(_is_time, times)):
            detail = f"`times` takes up to {MOST_TIMES} finite times from 0, in the unit of the training follow-up."
            raise InvalidInputError("invalid_times", detail)
        if self._given_times and not self._baselines[0].knows(np.array(times, float)).all():
            raise InvalidInputError("invalid_times", only_at(self._given_times, "`times`"))
        chances = prognosis.chances(np.array(times, float))
        predictions.outputs |= {"survival": chances.survival, "risk": chances.risk}
        predictions.times = times
        if self.model.spec.outcome.start is not None:
            predictions.warn(INPUTS_HELD)
        for place, baseline in enumerate(self._baselines):
            if max(times, default=0) > baseline.last_follow_up:
                predictions.warn(self._past_follow_up(baseline.last_follow_up), rows=prognosis.places == place)

    def _past_follow_up(self, last: float) -> Notice:
        reason = f"Training followed no one{' in this stratum' * (len(self._baselines) > 1)} past time {last:g}."
        if last == self.model.spec.outcome.censor_at:
            reason = f"The model was fitted on follow-up censored at time {last:g}."
        effect = "Survival at a later time repeats the value there, so it is too high, and the risk too low."
        return Notice("past_follow_up", f"{reason} {effect} Ask for an earlier time.")

    def _stability(self, stability: Stability, terms: Floats, lacks_optional: Mask | None) -> Floats:
        ranges = np.full((len(terms), 2), np.nan)
        rows = np.arange(len(terms)) if lacks_optional is None else np.flatnonzero(~lacks_optional)
        # The nearest order statistics on the outside, so that few bootstrap models do not make the range too narrow.
        last = len(stability.intercepts) - 1
        ends = [math.floor(STABILITY_QUANTILES[0] * last), math.ceil(STABILITY_QUANTILES[1] * last)]
        for part in blocks(len(rows), self._moved.cells if self._moved else len(stability.intercepts)):
            block = rows[part]
            etas = terms[block][:, self._bootstrap_terms] @ self._bootstrap_weights.T + stability.intercepts
            if self._moved:
                etas += np.vecdot(self._moved.transform(terms[block]), self._moved_weights)
            if self._offset_term is not None:
                etas += terms[block, self._offset_term, None]
            etas.sort(axis=1)
            ranges[block] = self._family.predict(etas[:, ends])
        return ranges

    def _explain(self, terms: Floats) -> Explanation:
        shifts = (terms - self._means) * self._weights
        contributions = (
            np.add.reduceat(shifts, self._starts, axis=1)[:, self._explained] if self._required else shifts[:, :0]
        )
        return Explanation(
            float(self._intercept + self._means @ self._weights), contributions + 0.0, self._interactions
        )


def _plausible(item: Input) -> tuple[float, float]:
    """The training range, widened by half its width on each side."""
    if item.min is None or item.max is None:
        return 0, math.inf
    margin = (item.max - item.min) / 2
    # A wrong unit makes a positive quantity small, not negative. One that stays well clear of 0 may fall by half.
    floor = item.min / 2 if item.min > item.max / 50 > 0 else -math.inf
    return max(item.min - margin, floor), item.max + margin


def _given_range(item: Input) -> tuple[float, float]:
    return -LARGEST_VALUE if item.min is None else item.min, LARGEST_VALUE if item.max is None else item.max


def _means(item: Input, means: Mapping[str, float]) -> list[float]:
    """Of its terms. A defined model has none but the centres that it was given, so the others count from 0."""
    if not item.levels:
        return [item.mean or 0.0]
    return item.shares or [means.get(indicator_name(item.name, level), 0.0) for level in item.levels]


def _is_time(time: object) -> bool:
    return isinstance(time, int | float) and not isinstance(time, bool) and 0 <= time <= LARGEST_VALUE


def _flag(warnings: list[tuple[Notice, ...]], cells: Mask, names: list[str], code: str, message: str) -> None:
    for row, notice in _by_row(cells, names, Notice, code, message):
        warnings[row] += (notice,)


def _by_row(
    cells: Mask, names: list[str], kind: Callable[[str, str, tuple[str, ...]], Remark], code: str, message: str
) -> Iterator[tuple[int, Remark]]:
    """A warning or a fault for each row that has such cells. Rows with the same columns share one."""
    remarks: dict[bytes, Remark] = {}
    for row in np.flatnonzero(cells.any(axis=1)).tolist():
        if (pattern := cells[row].tobytes()) not in remarks:
            columns = tuple(names[place] for place in np.flatnonzero(cells[row]).tolist())
            remarks[pattern] = kind(code, message.format(listed(columns)), columns)
        yield row, remarks[pattern]
