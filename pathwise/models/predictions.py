"""What scoring answers, held in arrays, and its views as records and as columns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pathwise.arrays import Floats, Mask, all_true
from pathwise.errors import Notice, ranked
from pathwise.metrics.prognosis import Prognosis
from pathwise.models.faults import Fault
from pathwise.tables.writing import write_csv

BY_TIME = ("survival", "risk")  # the outputs that have a value for each of `times`
LAST = ("risk",)  # in CSV and tensors it follows the others, so that they keep the places that 0.1.0 gave them


@dataclass(slots=True)
class Explanation:
    baseline: float  # the linear predictor at the training means
    contributions: Floats  # rows by required inputs, and then interactions
    interactions: Sequence[str] = ()


class Refused(NamedTuple):
    id: Any
    fault: Fault

    def as_json(self) -> dict[str, Any]:
        return {"id": self.id, "error": self.fault.as_json(), "warnings": []}


@dataclass(slots=True)
class Predictions:
    """The arrays hold the records that were scored. The views have the refused ones too, each in its place."""

    ids: Sequence[Any]  # None where a record has none
    outputs: dict[str, Floats]
    labels: list[str] | None
    warnings: list[tuple[Notice, ...]]
    names: Sequence[str]  # of the inputs that were read
    categories: Mapping[str, Sequence[str]]  # the levels of those that have some
    values: Floats  # rows by `names`, as they were sent
    times: Sequence[float] = ()
    stability: Floats | None = None  # rows by low and high; NaN where a record lacks the columns
    explanation: Explanation | None = None
    prognosis: Prognosis | None = None  # of a Cox model
    refused: dict[int, Refused] | None = None  # by place in the request; None unless errors are to be reported

    def __len__(self) -> int:
        return len(self.ids)

    def warn(self, *notices: Notice, rows: Mask | None = None) -> None:
        """Add warnings that concern these rows, or else every record."""
        if notices:
            merged = {own: tuple(ranked(own + notices)) for own in set(self.warnings)}
            chosen = [True] * len(self) if rows is None else rows.tolist()
            self.warnings = [merged[own] if add else own for own, add in zip(self.warnings, chosen, strict=True)]

    def records(self) -> list[dict[str, Any]]:
        records: list[dict[str, Any]] = [{"id": one} for one in self.ids]
        for name, column in self._answers().items():
            for record, value in zip(records, column, strict=True):
                record[name] = value
        if self.stability is not None:
            for record, (low, high) in zip(records, _plain(self.stability), strict=True):
                if low is not None:
                    record["stability"] = {"low": low, "high": high}
        if self.explanation:
            names = self._explained()
            for record, row in zip(records, self.explanation.contributions.tolist(), strict=True):
                record["baseline"] = self.explanation.baseline
                record["contributions"] = dict(zip(names, row, strict=True))
        for record, notices in zip(records, self.warnings, strict=True):
            record["warnings"] = [notice.as_json() for notice in notices] if notices else []
        return self.in_place(records, Refused.as_json)

    def columns(self, model: str | None = None) -> dict[str, list[Any]]:
        """One flat column per answer, for a spreadsheet, and one with the `model`'s name if that is given."""
        columns = {"id": list(self.ids), **self._answers()}
        by_time = [output for output in BY_TIME if columns.pop(output, None) is not None]
        columns |= self._by_time(output for output in by_time if output not in LAST)
        if self.stability is not None:
            columns["stability_low"], columns["stability_high"] = _plain(self.stability.T)
        if self.explanation:
            columns["baseline"] = [self.explanation.baseline] * len(self)
            names = [f"contribution_{name}" for name in self._explained()]
            columns.update(zip(names, self.explanation.contributions.T.tolist(), strict=True))
        columns["warnings"] = ["; ".join(map(_in_brief, notices)) for notices in self.warnings]
        columns |= {} if model is None else {"model": [model] * len(self)}
        columns |= self._by_time(output for output in by_time if output in LAST)
        if self.refused is not None:
            blank = [None] * len(self)
            columns = {name: self.in_place(cells, lambda _: None) for name, cells in columns.items()} | {
                "id": self.in_place(columns["id"], lambda one: one.id),
                **({} if model is None else {"model": self.in_place(columns["model"], lambda _: model)}),
                "error": self.in_place(blank, lambda one: one.fault.code),
                "error_detail": self.in_place(blank, lambda one: one.fault.as_json()["detail"]),
            }
        return columns

    def csv(self, model: str, model_id: str | None) -> bytes:
        """A restored database gives out version numbers again, so only the model's id is certain."""
        columns = self.columns(model)
        columns["model_id"] = [model_id] * len(columns["id"])
        return write_csv(columns, zip(*columns.values(), strict=True))

    def _by_time(self, outputs: Iterable[str]) -> dict[str, list[Any]]:
        return {
            f"{output}_{time:.15g}": column
            for output in outputs
            for time, column in zip(self.times, self.outputs[output].T.tolist(), strict=True)
        }

    def inputs(self) -> list[dict[str, Any]]:
        """Each record's values as they were understood, under the model's names; null where there was none.

        A refused record has none, since no answer rests on them.
        """
        records = [dict(zip(self.names, row, strict=True)) for row in _plain(self.values)]
        for name, levels in self.categories.items():
            for record in records:
                record[name] = None if record[name] is None else levels[int(record[name])]
        return self.in_place(records, lambda _: {})

    def in_place(self, scored: list[Any], instead: Callable[[Refused], Any]) -> list[Any]:
        """One item for each record of the request, from one for each that was scored."""
        if not (refused := self.refused):
            return scored
        rest = iter(scored)
        return [instead(refused[at]) if at in refused else next(rest) for at in range(len(scored) + len(refused))]

    def _answers(self) -> dict[str, list[Any]]:
        answers = {name: _plain(values) for name, values in self.outputs.items()}
        if self.labels is not None:
            answers = {"probability": answers["probability"], "label": self.labels, **answers}
        return answers

    def _explained(self) -> list[str]:
        assert self.explanation is not None
        inputs = self.explanation.contributions.shape[1] - len(self.explanation.interactions)
        return [*self.names[:inputs], *self.explanation.interactions]


def _plain(values: Floats) -> list[Any]:
    """As lists, with null for what is not finite."""
    finite = np.isfinite(values)
    plain: list[Any] = (values if all_true(finite) else np.where(finite, values, np.array(None))).tolist()
    return plain


def _in_brief(notice: Notice) -> str:
    return f"{notice.code} ({', '.join(notice.columns)})" if notice.columns else notice.code
