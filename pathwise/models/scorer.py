"""The one scoring path: read the inputs, fill and normalise them, and apply the model's equation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pathwise.arrays import Floats, Mask
from pathwise.errors import InvalidInputError, Notice, listed
from pathwise.metrics.survival import predicted_survival, step_at
from pathwise.models.format import Model
from pathwise.models.predictions import Explanation, Predictions
from pathwise.models.records import Cells, Reader, Record, RecordError
from pathwise.models.table_input import TableInput, table_input
from pathwise.preprocessing.normalization import Normalizer
from pathwise.preprocessing.recipe import Input
from pathwise.preprocessing.storing import restore_filler
from pathwise.preprocessing.terms import Terms
from pathwise.tables.names import Names
from pathwise.tables.table import Table

# Every caller must see these warnings when they concern the model itself, and not just its resamples.
CARRIED = ("separation", "not_converged")
STABILITY_QUANTILES = (0.025, 0.975)
MOST_TIMES = 1000
LARGEST_VALUE = 1e100


class Scorer:
    """Build one per model and keep it. It never changes, so threads can share it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        recipe, stability = model.recipe, model.stability
        self._reader = Reader(model.inputs, stability.inputs if stability else [])
        inputs = self._reader.inputs
        self._required = len(model.inputs)
        self._lowest, self._highest = np.array([_plausible(item) for item in inputs]).reshape(-1, 2).T.copy()
        self._filler = restore_filler(model.inputs, recipe.imputation) if recipe.imputation else None
        self._normalizer = None
        if stored := recipe.normalization:
            self._normalizer = Normalizer(
                np.array(stored.inputs), np.array(stored.inputs + stored.also_shifted), stored.median
            )
        self._terms = Terms.of(np.array([len(item.levels or ()) for item in inputs], np.intp), first_level=0)
        self._means = np.array([mean for item in inputs for mean in item.shares or [item.mean or 0.0]])
        place = {term: number for number, term in enumerate(term for item in inputs for term in item.terms)}
        self._intercept, self._weights = _equation(model, place)
        if stability:
            self._bootstrap_terms = np.array([place[term] for term in stability.terms], np.intp)
            self._bootstrap_weights = np.array(stability.weights).T.copy()
            self._bootstrap_intercepts = np.array(stability.intercepts)
        if hazard := model.baseline_hazard:
            self._hazard = np.array(hazard.time), np.array(hazard.cumulative)
        self._labels = model.classes.labels if model.classes and model.family.has_threshold else None
        doubtful = model.separated or not model.converged
        self._carried = tuple(notice for notice in model.warnings if doubtful and notice.code in CARRIED)
        self._family = model.family

    def score_records(
        self, records: Sequence[Record], explain: bool = False, times: Sequence[float] | None = None
    ) -> Predictions:
        return self._score(self._reader.read_records(records), [record.get("id") for record in records], explain, times)

    def score_columns(
        self, columns: Mapping[str, Cells], explain: bool = False, times: Sequence[float] | None = None
    ) -> Predictions:
        lengths = {len(cells) for cells in columns.values()}
        if len(lengths) != 1:
            raise InvalidInputError("invalid_value", "Send at least one column, and the same number of values in each.")
        count, id_key = lengths.pop(), Names(columns).find("id")
        ids = [None] * count if id_key is None else columns[id_key]
        values = self._reader.read_columns(columns, count)
        return self._score(values, ids.tolist() if isinstance(ids, np.ndarray) else ids, explain, times)

    def score_table(self, table: Table, explain: bool = False, times: Sequence[float] | None = None) -> Predictions:
        """One prediction per row, or per patient if the table lists visits as the model's training table did."""
        return self.score_rows(table_input(self.model, table), explain, times)

    def score_rows(self, given: TableInput, explain: bool = False, times: Sequence[float] | None = None) -> Predictions:
        try:
            values = self._reader.read_columns(given.columns(), len(given.rows))
            predictions = self._score(values, given.ids(), explain, times)
        except RecordError as error:
            raise error.in_row(int(given.rows[error.record])) from None
        predictions.warn(*given.notices)
        return predictions

    def _score(self, values: Floats, ids: Sequence[Any], explain: bool, times: Sequence[float] | None) -> Predictions:
        warnings = [self._carried] * len(values)
        filled, lacks_optional = values, None
        # NaN fails both comparisons, so one test finds that nothing below is needed.
        if np.count_nonzero((values >= self._lowest) & (values <= self._highest)) < values.size:
            filled, lacks_optional = self._fill_and_flag(values, warnings)
        terms = self._terms.expand(self._normalizer.normalize(filled) if self._normalizer else filled)
        eta = terms @ self._weights + self._intercept
        outputs = {self._family.outputs[0]: self._family.predict(eta), "linear_predictor": eta}
        labels = None
        if self._labels:
            labels = [self._labels[p >= self.model.threshold] for p in outputs["probability"].tolist()]
        predictions = Predictions(ids, outputs, labels, warnings, self._reader.inputs, values)
        if times is not None:
            self._add_survival(predictions, times)
        if self.model.stability:
            predictions.stability = self._stability(terms, lacks_optional)
        if explain:
            predictions.explanation = self._explain(terms)
        return predictions

    def _fill_and_flag(self, values: Floats, warnings: list[tuple[Notice, ...]]) -> tuple[Floats, Mask]:
        """The values with no gaps, and the rows that lack an optional input."""
        required, names = self._required, self._reader.names
        gaps = np.isnan(values)
        gaps[:, required:] |= np.abs(values[:, required:]) > LARGEST_VALUE
        filled, lacks_optional = np.where(gaps, 0.0, values), np.asarray(gaps[:, required:].any(axis=1))
        if (nulls := gaps[:, :required]).any():
            if self._filler is None:
                raise _refusal(
                    nulls, names, "missing_values", "{} has no value, and this model has no imputer. Send one."
                )
            _flag(warnings, nulls, names, "imputed", "No value was sent for {}, so the model's imputer supplied one.")
        if (far := (values < self._lowest) | (values > self._highest)).any():
            if (huge := np.abs(filled) > LARGEST_VALUE).any():
                raise _refusal(huge, names, "invalid_value", "{} is too large to score. Check the value.")
            far[lacks_optional, required:] = False
            _flag(warnings, far, names, "out_of_range", "Far outside the training range: {}. Check the unit.")
        if self._filler and nulls.any():
            filled[:, :required] = self._filler.fill(values[:, :required], nulls)
        return filled, lacks_optional

    def _add_survival(self, predictions: Predictions, times: Sequence[float]) -> None:
        if (hazard := self.model.baseline_hazard) is None:
            raise InvalidInputError("invalid_times", "Only a Cox model gives survival. Leave `times` out.")
        if len(times) > MOST_TIMES or not all(map(_is_time, times)):
            detail = f"`times` takes up to {MOST_TIMES} finite times from 0, in the unit of the training follow-up."
            raise InvalidInputError("invalid_times", detail)
        cumulative = step_at(*self._hazard, np.array(times, float))
        predictions.outputs["survival"] = predicted_survival(cumulative, predictions.outputs["linear_predictor"])
        predictions.times = times
        if max(times, default=0) > hazard.last_follow_up:
            message = (
                f"Training followed no one past time {hazard.last_follow_up:g}. "
                "Survival at a later time repeats the value there, so it is too high."
            )
            predictions.warn(Notice("past_follow_up", message))

    def _stability(self, terms: Floats, lacks_optional: Mask | None) -> Floats:
        ranges = np.full((len(terms), 2), np.nan)
        rows = np.arange(len(terms)) if lacks_optional is None else np.flatnonzero(~lacks_optional)
        # The nearest order statistics on the outside, so that few bootstrap models do not make the range too narrow.
        last = len(self._bootstrap_intercepts) - 1
        ends = [math.floor(STABILITY_QUANTILES[0] * last), math.ceil(STABILITY_QUANTILES[1] * last)]
        for start in range(0, len(rows), 4096):
            block = rows[start : start + 4096]
            etas = terms[block][:, self._bootstrap_terms] @ self._bootstrap_weights + self._bootstrap_intercepts
            etas.sort(axis=1)
            ranges[block] = self._family.predict(etas[:, ends])
        return ranges

    def _explain(self, terms: Floats) -> Explanation:
        starts = self._terms.sources.searchsorted(np.arange(self._required))
        shifts = (terms - self._means) * self._weights
        contributions = np.add.reduceat(shifts, starts, axis=1) if self._required else shifts[:, :0]
        return Explanation(float(self._intercept + self._means @ self._weights), contributions + 0.0)


def _equation(model: Model, place: dict[str, int]) -> tuple[float, Floats]:
    """The intercept and one weight per term, with visit averages and differences multiplied out."""
    intercept, weights = model.intercept, np.zeros(len(place))
    for feature in model.selected:
        coefficient = model.coefficients[feature]
        if derived := model.recipe.derived.get(feature):
            intercept += coefficient * derived.offset
        for term, weight in derived.weights.items() if derived else [(feature, 1.0)]:
            weights[place[term]] += coefficient * weight
    return intercept, weights


def _plausible(item: Input) -> tuple[float, float]:
    """The training range, widened by half its width on each side."""
    if item.min is None or item.max is None:
        return 0, math.inf
    margin = (item.max - item.min) / 2
    # A wrong unit makes a positive quantity small, not negative. One that stays well clear of 0 may fall by half.
    floor = item.min / 2 if item.min > item.max / 50 > 0 else -math.inf
    return max(item.min - margin, floor), item.max + margin


def _is_time(time: object) -> bool:
    return isinstance(time, int | float) and not isinstance(time, bool) and 0 <= time <= LARGEST_VALUE


def _refusal(cells: Mask, names: list[str], code: str, fault: str) -> RecordError:
    record = int(cells.any(axis=1).argmax())
    columns = [names[place] for place in np.flatnonzero(cells[record])]
    return RecordError(code, record, fault.format(listed(columns)), columns)


def _flag(warnings: list[tuple[Notice, ...]], cells: Mask, names: list[str], code: str, message: str) -> None:
    notices: dict[bytes, Notice] = {}
    for row in np.flatnonzero(cells.any(axis=1)).tolist():
        if (pattern := cells[row].tobytes()) not in notices:
            columns = tuple(names[place] for place in np.flatnonzero(cells[row]).tolist())
            notices[pattern] = Notice(code, message.format(listed(columns)), columns)
        warnings[row] += (notices[pattern],)
