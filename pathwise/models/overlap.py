"""Whether an evaluation is on the data that the model was developed on, and so is no external validation."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc

from pathwise.errors import Notice
from pathwise.models.format.model import Model
from pathwise.tables.names import level_key, match_names
from pathwise.tables.table import Source, Table

# Of so many equal rows in patients who are all new.
LARGEST_CHANCE = 1e-3
# With more equal rows than this share, which chance could still explain, nothing can be said either way.
UNDECIDED_SHARE = 0.25
MOST_COLUMNS = 200
DIGITS = 6  # another file format may keep no more
TRAINING_DATA = "training_data"
OPTIMISTIC = "the model was developed on these patients"
NOT_EXTERNAL = "so this is no external validation, and its results are optimistic. Evaluate on other patients."


class Overlap(NamedTuple):
    """`found` is None where it cannot be known."""

    found: bool | None
    message: str = ""

    @property
    def notices(self) -> list[Notice]:
        return [Notice(TRAINING_DATA, self.message)] if self.message else []


def overlap(model: Model, evaluated: Source, block: Mapping[str, Any], training: Source | None) -> Overlap:
    """`block` is the model's performance on the evaluated dataset. `training` is its own, if that is still there."""
    table, own = evaluated.table, {model.spec.dataset_id, *([training.id] if training else [])}
    if evaluated.id in own or _repeats_own_results(model, block):
        return Overlap(True, f"These rows are from the data that the model was developed on, {NOT_EXTERNAL}")
    if _only_rows_of(own, table):
        return Overlap(True, f"This dataset was made from the one that the model was developed on, {NOT_EXTERNAL}")
    shared = shared_rows(model, table, training.table) if training else None
    if shared:
        count = f"All {shared:,}" if shared == table.rows else f"{shared:,} of the {table.rows:,}"
        return Overlap(True, f"{count} rows are also in the data that the model was developed on, {NOT_EXTERNAL}")
    if shared is None and _sources(evaluated) & (own | _sources(training) if training else own):
        message = (
            "This dataset shares an upload with the data that the model was developed on, and their rows cannot be "
            "compared. Unless it holds only other patients, its results are optimistic."
        )
        return Overlap(None, message)
    return Overlap(None if shared is None else False)


def _only_rows_of(dataset_ids: Collection[str], table: Table) -> bool:
    """Whether the table descends from one of these datasets, with no other's rows stacked under it since."""
    for change in reversed([change for change in table.lineage if change.branch is None]):
        if change.step == "stack":
            return False
        if change.dataset_id in dataset_ids:
            return True
    return False


def _sources(dataset: Source) -> set[str]:
    """Its id, and that of every dataset that went into it."""
    ids = {dataset.id}
    for change in dataset.table.lineage:
        joined = [change.options["dataset_id"]] if change.step == "join" else []
        ids |= {change.dataset_id, *joined, *(change.options["dataset_ids"] if change.step == "stack" else [])}
    return ids


def _repeats_own_results(model: Model, block: Mapping[str, Any]) -> bool:
    """The training rows give the training results, in any order and file format, and wherever the model is now."""
    for own in model.blocks.values():
        stored = dict[str, Any](own)
        names = [name for name in ("n", "events", "brier", "mse", "log_likelihood") if stored.get(name) is not None]
        values = np.array([[block.get(name), stored[name]] for name in names], float)
        if set(names) - {"n", "events"} and np.allclose(values[:, 0], values[:, 1], rtol=1e-7, atol=0):
            return True
    return False


def shared_rows(model: Model, table: Table, training: Table) -> int | None:
    """How many of the table's rows are in the training table, or None if its rows are too alike to tell.

    Rows are compared in the model's columns, which survives new ids. Where those are too few to tell patients apart,
    the ids or all the columns that both tables have may do it.
    """
    common = match_names(training.names, table.names)
    outcome = model.spec.outcome
    wanted = (outcome.column, outcome.time, *(item.name for item in model.inputs))
    own = [found for name in wanted if name and (found := training.find(name)) in common]
    ids = [name for name in common if training.column(name).type == "identifier"]
    keys = dict.fromkeys(tuple(names[:MOST_COLUMNS]) for names in (own, ids + own, [*common]) if names)
    counts = [_beyond_chance(table, training, names, common) for names in keys]
    return max((count for count in counts if count is not None), default=None)


def _beyond_chance(table: Table, training: Table, names: Sequence[str], spelling: Mapping[str, str]) -> int | None:
    """A new patient equals some training row about as often as a training row equals another (Good and Turing)."""
    known, rows = Counter(_rows(training, names)), _rows(table, [spelling[name] for name in names])
    if Counter(rows) == known:
        return len(rows)
    # Two more, since a small table without repeats does not show that there never are any.
    chance = (sum(count for count in known.values() if count > 1) + 2) / (training.rows + 2)
    # Another cohort may be numbered in the same way, and then only the other columns set its patients apart.
    if len(others := [name for name in names if not _numbers_rows(training, name)]) < len(names):
        alike = np.array([*Counter(_rows(training, others)).values()] if others else [training.rows])
        chance += float(np.sum((alike / training.rows) ** 2))
    # Twice as often, since another population may crowd where the training rows are most alike.
    chance = min(1.0, 2 * chance)
    equal = sum(row in known for row in rows)
    if equal and bdtrc(equal - 1, len(rows), chance) < LARGEST_CHANCE:
        return equal
    return None if equal > UNDECIDED_SHARE * len(rows) else 0


def _numbers_rows(table: Table, name: str) -> bool:
    values = table.values[:, table.position(name)]
    serial = np.array_equal(values, values.round()) and len(np.unique(values)) == table.rows
    return serial or table.column(name).type == "identifier"


def _rows(table: Table, names: Sequence[str]) -> list[int]:
    """A hash of each row, which does not depend on how its values are spelled or typed."""
    columns = []
    for name in names:
        codes, levels = table.codes(name)
        columns.append(np.array([*(hash(_spelling(level)) for level in levels), 0])[codes])
    return [hash(row.tobytes()) for row in np.column_stack(columns)]


def _spelling(level: str) -> str:
    try:
        number = float(level)
    except ValueError:
        return level_key(level)
    return f"{number:.17g}" if number.is_integer() else f"{number:.{DIGITS}g}"
