"""Scores: one narrow row for each scored record, with its outcome once that is known.

They are fed from the audit journal, in the transaction of their events, and are read by monitoring.
"""

import base64
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from operator import attrgetter
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray
from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    Connection,
    Double,
    FromClause,
    Index,
    Integer,
    Select,
    String,
    Table,
    Text,
    bindparam,
    case,
    exists,
    func,
    insert,
    null,
    select,
    tuple_,
)

from pathwise.arrays import Floats, Indices, Mask
from pathwise.db.bulk import in_parts, unpacked
from pathwise.db.database import Database
from pathwise.db.schema import metadata, models
from pathwise.db.subjects import NO_SUBJECT
from pathwise.metrics.prognosis import Baseline, Prognosis
from pathwise.models.reported import COMPETING_EVENT

NEWEST_EXPLAINED, OLDEST_EXPLAINED = 20_000, 2000
# Few enough that turning them into arrays does not keep a request waiting for the GIL.
READ_AT_ONCE, PACKED_AT_ONCE = 1000, 10_000

scores = Table(
    "scores",
    metadata,
    Column("model_id", String(32), primary_key=True),
    Column("event_id", String(32), primary_key=True),
    Column("position", Integer, primary_key=True, autoincrement=False),  # of the record in its request
    Column("time", Double, nullable=False),
    Column("subject", BigInteger, nullable=False),  # a digest of the record's id, or NO_SUBJECT
    Column("linear_predictor", Double),  # null if a shadow could not score the record
    Column("prediction", Double),
    Column("stratum", Integer),
    Column("competing_predictor", Double),
    Column("imputed", Text),  # JSON: the names of the inputs
    Column("out_of_range", Text),
    Column("shadow_of", String(32)),  # the version that answered the caller, if this one did not
    Column("fault", Text),  # why a shadow could not score the record
    Column("outcome", Double),  # the value; or 1 for the event, 0 for none, and COMPETING_EVENT
    Column("follow_up", Double),
    Column("reported_at", Double),
    Column("contributions", Text),  # see `packed`
    Index(None, "subject"),
    sqlite_with_rowid=False,
)


@dataclass(slots=True)
class NewScore:
    model_id: str
    event_id: str
    position: int
    time: float
    subject: int
    shadow_of: str | None = None
    fault: str | None = None
    linear_predictor: float | None = None
    prediction: float | None = None
    stratum: int | None = None
    competing_predictor: float | None = None
    imputed: str | None = None
    out_of_range: str | None = None
    contributions: str | None = None

    def for_shadow(self, model_id: str, fault: str | None) -> "NewScore":
        return NewScore(model_id, self.event_id, self.position, self.time, self.subject, self.model_id, fault)

    def fail(self, code: str) -> None:
        """Only a shadow's can: the score that a caller got stands."""
        if self.shadow_of is not None:
            self.fault = code


@dataclass(frozen=True)
class Scores:
    """One score for each patient, in the order in which they were made. NaN stands for what is not known."""

    time: Floats  # Unix seconds
    subject: NDArray[np.int64]
    linear_predictor: Floats
    prediction: Floats  # the probability, the value or the relative risk
    stratum: Floats
    competing_predictor: Floats
    outcome: Floats  # the value, or 1 for the event and 0 for none
    competing: Mask  # follow-up ended in a competing event
    follow_up: Floats
    reported_at: Floats  # when the outcome was last changed
    imputed: NDArray[np.object_]  # None, or what `by_input` counts
    out_of_range: NDArray[np.object_]
    contributions: NDArray[np.object_]  # None, or what `explained` unpacks
    event_id: NDArray[np.object_]  # None, unless they were read `with_events`
    position: Indices

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Indices | Mask | slice) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def prognosis(self, baselines: Sequence[Baseline]) -> Prognosis:
        """For a Cox model, given its own baselines."""
        which = self.stratum.astype(np.intp) if len(baselines) > 1 else None
        other = None if baselines[0].competing is None else self.competing_predictor
        return Prognosis(baselines, self.linear_predictor, which, other)

    def explained(self) -> tuple[Indices, Floats]:
        """The scores whose contributions were read, and those: rows by the names in `Scorer.explained`."""
        rows = np.flatnonzero(self.contributions.astype(bool))
        values = np.frombuffer(b"".join(map(base64.b64decode, self.contributions[rows])), "<f4")
        return rows, values.astype(float).reshape(len(rows), -1 if len(rows) else 0)


@dataclass(frozen=True)
class Trial:
    """Two versions' scores of the same requests, row for row."""

    served: Scores
    shadow: Scores
    unscored: dict[str, int]  # the records that the shadow could not score, by the code of the error


def add(connection: Connection, new: Sequence[NewScore]) -> None:
    """Call this in the transaction that stores their events, for the events that were not there yet."""
    names = [field.name for field in fields(NewScore)]
    columns, row = [scores.c[name] for name in names], attrgetter(*names)
    for part in in_parts(new):
        connection.execute(insert(scores).from_select(columns, unpacked(connection, columns, list(map(row, part)))))


def packed(contributions: Floats) -> list[str]:
    """Each row in single precision, as text."""
    largest = np.finfo(np.float32).max
    rows = np.ascontiguousarray(np.clip(contributions, -largest, largest), "<f4")
    return [base64.b64encode(row).decode() for row in rows]


def by_input(flags: NDArray[np.object_]) -> Counter[str]:
    """How many scores name each input, in `Scores.imputed` or `Scores.out_of_range`."""
    counts = Counter[str]()
    for names, count in Counter(flags[flags.astype(bool)].tolist()).items():
        counts.update(dict.fromkeys(orjson.loads(names), count))
    return counts


def read(database: Database, *, model_id: str, since: float = 0, with_events: bool = False) -> tuple[Scores, int]:
    """A version's scores, those made as a shadow among them, and their number before repeats were left out.

    Only the newest and the oldest come with their contributions.
    """
    event = scores.c.event_id
    own = scores.c.model_id == model_id, scores.c.linear_predictor.is_not(None), scores.c.time >= since
    with database.read() as connection:
        recent, early = (
            connection.scalar(select(event).where(*own).order_by(order).offset(count).limit(1)) or ""
            for order, count in [(event.desc(), NEWEST_EXPLAINED), (event.asc(), OLDEST_EXPLAINED)]
        )
        explained = case(((event >= recent) | (event <= early), scores.c.contributions))
        columns = _columns(scores, contributions=explained, event_id=event if with_events else null())
        found = _scores(_arrays(connection, select(*columns).where(*own)))
    return found.take(first_of_each(found)), len(found)


def read_trial(database: Database, *, shadow_id: str, served_id: str, since: float = 0) -> Trial:
    """The patients whom one version scored for a caller, and the other as its shadow."""
    served = scores.alias()
    own = scores.c.model_id == shadow_id, scores.c.shadow_of == served_id, scores.c.time >= since
    same_record = (served.c.event_id == scores.c.event_id) & (served.c.position == scores.c.position)
    pairs = (
        select(*(one for table in (served, scores) for one in _columns(table, contributions=null(), event_id=null())))
        .join_from(scores, served, (served.c.model_id == served_id) & same_record)
        .where(*own, scores.c.linear_predictor.is_not(None))
    )
    faults = select(scores.c.fault, func.count()).where(*own, scores.c.fault.is_not(None)).group_by(scores.c.fault)
    with database.read() as connection:
        arrays = _arrays(connection, pairs)
        first, second = _scores(arrays), _scores(arrays)
        unscored = dict(connection.execute(faults).all())
    counted = first_of_each(first)
    return Trial(first.take(counted), second.take(counted), unscored)


def stamp(database: Database, *, model_id: str) -> tuple[Any, ...]:
    """It changes whenever the version's scores or outcomes do, so it can be the key of a cache."""
    summary = func.count(), func.max(scores.c.event_id), func.count(scores.c.outcome), func.max(scores.c.reported_at)
    with database.read() as connection:
        return tuple(connection.execute(select(*summary).where(scores.c.model_id == model_id)).one())


def scored_models(database: Database) -> list[str]:
    """The ids of the versions that have scores."""
    with database.read() as connection:
        return list(connection.scalars(select(models.c.id).where(exists().where(scores.c.model_id == models.c.id))))


_READ = {
    "time": float,
    "subject": np.int64,
    "linear_predictor": float,
    "prediction": float,
    "stratum": float,
    "competing_predictor": float,
    "outcome": float,
    "follow_up": float,
    "reported_at": float,
    "imputed": object,
    "out_of_range": object,
    "contributions": object,
    "event_id": object,
    "position": np.intp,
}


def _columns(table: FromClause, **instead: ColumnElement[Any]) -> list[ColumnElement[Any]]:
    return [instead.get(name, table.c[name]).label(None) for name in _READ]


def _arrays(connection: Connection, query: Select[Any]) -> Iterator[NDArray[Any]]:
    """One array for each column of a query that selects `_columns` once or more, in the order of the scores."""
    kinds = [*_READ.values()] * (len(query.selected_columns) // len(_READ))
    parts: list[list[NDArray[Any]]] = [[np.empty(0, kind)] for kind in kinds]
    for columns in _in_columns(connection, query.order_by(scores.c.event_id, scores.c.position)):
        for part, kind, cells in zip(parts, kinds, columns, strict=True):
            part.append(np.array(cells, kind))
    return map(np.concatenate, parts)


def _in_columns(connection: Connection, query: Select[Any]) -> Iterator[Iterable[Sequence[Any]]]:
    """Python's SQLite driver gives up the GIL at every row and must wait for it again, so SQLite packs them first."""
    if connection.dialect.name != "sqlite":
        yield from (zip(*rows, strict=True) for rows in connection.execute(query).partitions(READ_AT_ONCE))
        return
    key = scores.c.event_id, scores.c.position
    later = query.add_columns(func.printf("%s %010d", *key).label("key"))
    later = later.where(tuple_(*key) > tuple_(bindparam("after_event"), bindparam("after_position")))
    *columns, keys = later.limit(PACKED_AT_ONCE).subquery().c
    packing, last = select(func.max(keys), *map(func.json_group_array, columns)), " -1"
    while last:
        event_id, position = last.split(" ")
        last, *packs = connection.execute(packing, {"after_event": event_id, "after_position": int(position)}).one()
        yield map(orjson.loads, packs)


def _scores(arrays: Iterator[NDArray[Any]]) -> Scores:
    columns = {name: next(arrays) for name in _READ}
    competing = (columns["outcome"] == COMPETING_EVENT) & ~np.isnan(columns["follow_up"])
    columns["outcome"][competing] = 0
    return Scores(competing=competing, **columns)


def first_of_each(found: Scores) -> Indices:
    """Each patient's first score that has an outcome, or else the first. A record with no id is a patient."""
    order = np.argsort(np.isnan(found.outcome), kind="stable")
    counted = found.subject == NO_SUBJECT
    counted[order[np.unique(found.subject[order], return_index=True)[1]]] = True
    return np.flatnonzero(counted)
