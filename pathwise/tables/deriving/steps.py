"""The table of steps, and a derivation from start to end."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from pathwise.errors import InvalidInputError, PathwiseError, listed
from pathwise.tables.deriving.columns import Coalesce, Duration, FillDown, Missing, Recode, Rename, Split, Trim
from pathwise.tables.deriving.draft import Draft
from pathwise.tables.deriving.rows import Distinct, Drop, Keep
from pathwise.tables.deriving.stacking import Stack
from pathwise.tables.deriving.step import Step
from pathwise.tables.limits import ReadLimits
from pathwise.tables.lineage import MOST_ROWS_LISTED, Change, bounded
from pathwise.tables.table import Source, Table

MOST_STEPS = 100
STEPS: dict[str, type[Step]] = {
    "missing": Missing,
    "keep": Keep,
    "drop": Drop,
    "distinct": Distinct,
    "fill_down": FillDown,
    "coalesce": Coalesce,
    "duration": Duration,
    "recode": Recode,
    "split": Split,
    "rename": Rename,
    "trim": Trim,
    "stack": Stack,
}


class Asked(NamedTuple):
    kind: str
    options: dict[str, Any]  # as they were sent
    step: Step


def parse_steps(sent: Sequence[Mapping[str, Any]]) -> list[Asked]:
    """Check every step's form, before any table is loaded."""
    steps = []
    for number, each in enumerate(sent, 1):
        kind, options = next(iter(each.items()), ("", None))
        if len(each) != 1 or kind not in STEPS or not isinstance(options, dict):
            detail = f"Step {number} must have one key, which holds an object of options: {listed(STEPS, len(STEPS))}."
            raise InvalidInputError("invalid_step", detail)
        with _blaming(number, kind):
            steps.append(Asked(kind, options, _validated(kind, options)))
    return steps


def derive(source: Source, steps: Sequence[Asked], load: Callable[[str], Source], limits: ReadLimits) -> Table:
    """The table that the steps make of the source, which stays as it is. `load` gives another dataset by its id."""
    draft = Draft(source, limits, load)
    for number, (kind, options, step) in enumerate(steps, 1):
        before = draft.row_numbers
        with _blaming(number, kind):
            summary = step.apply(draft)
            if not draft.rows:
                columns = [options["column"]] if "column" in options else []
                detail = f"None of the {len(before):,} rows would be left. Check the condition on {listed(columns)}."
                raise InvalidInputError("invalid_step", detail, columns)
        removed = before[~np.isin(before, draft.row_numbers)] if draft.rows < len(before) else before[:0]
        change = Change(
            step=kind,
            options=options,
            summary=summary,
            dataset_id=source.id,
            rows_before=len(before),
            rows_after=draft.rows,
            removed_rows=(removed[:MOST_ROWS_LISTED] + 1).tolist(),
        )
        draft.lineage.append(change)
    lineage = bounded(draft.lineage)
    columns_left, values, warnings = draft.finish()
    detected = {"decimal": source.table.detected.get("decimal", ".")}
    return Table(columns_left, values, warnings, detected, draft.feature_table, lineage=lineage)


def _validated(kind: str, options: dict[str, Any]) -> Step:
    try:
        return STEPS[kind].model_validate({"names": options} if kind == "rename" else options)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
    # Only the first part of the place is given, since the rest can be a cell's value.
    option = f"`{str(fault['loc'][0])[:100]}`: " if fault["loc"] and kind != "rename" else ""
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        known = [field.alias or name for name, field in STEPS[kind].model_fields.items()]
        message = f"this is not an option. The step takes {listed(known)}"
    raise InvalidInputError("invalid_step", f"{option}{message}.")


@contextmanager
def _blaming(number: int, kind: str) -> Iterator[None]:
    try:
        yield
    except PathwiseError as error:
        raise type(error)(error.code, f"Step {number} (`{kind}`): {error.detail}", error.columns) from None
