"""Disclosure control: what a model's aggregates must leave out or round, so that they show no one patient."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pathwise.arrays import Indices
from pathwise.models.format.description import Characteristic, Profile, Spread
from pathwise.models.format.model import Model
from pathwise.preprocessing.inputs import Input
from pathwise.round_numbers import round_step, rounded_down, rounded_up, to_multiple

# The mean of fewer patients than this would give their values away.
SMALLEST_GROUP = 3
# Quartiles are single patients' values, and with the mean and SD they would give away all of a smaller group.
SMALLEST_FOR_QUARTILES = 10
QUARTILES = ("q1", "median", "q3")
# A count of fewer patients than this, other than none, is a small cell.
SMALLEST_CELL = 5
STEPS_IN_A_RANGE = 10
# Each of these gives a cell of the confusion matrix back.
AT_THRESHOLD = ("confusion", "chi_squared", "error", "sensitivity", "specificity", "ppv", "npv")


def is_small(count: float) -> bool:
    return 0 < count < SMALLEST_CELL


def without_small_cells(block: Mapping[str, Any]) -> dict[str, Any]:
    """A block of metrics, less what one patient decides and the rates from which a small cell follows."""
    small = any(map(is_small, block.get("confusion", {}).values()))
    hidden = ("specificity_at_full_sensitivity", *AT_THRESHOLD * small)
    return {name: value for name, value in block.items() if not name.startswith(hidden)}


def withheld_groups(
    groups: Mapping[str, ArrayLike], too_few: Callable[[Indices], bool] = lambda counts: is_small(counts[0])
) -> set[str]:
    """The small groups, and as many of the next as it takes for the whole less the rest not to give them back.

    Each group has one or more counts, of which the first is its size.
    """
    counts = {name: np.atleast_1d(each) for name, each in groups.items()}
    hidden = {name for name, own in counts.items() if too_few(own)}
    for name in sorted(counts, key=lambda name: counts[name][0]):
        if hidden and counts[name][0] and too_few(np.sum([counts[one] for one in hidden], axis=0)):
            hidden.add(name)
    return hidden


def without_small_groups(profile: Profile, *, few_patients: bool = False) -> Profile:
    """A model keeps each input's overall mean, so beside a small group the other group must be withheld as well.

    `few_patients` says that some group has enough rows, but from too few patients.
    """
    few_patients |= any(0 < rows < SMALLEST_GROUP for rows in profile.groups.values())
    characteristics = {name: _characteristic(row, few_patients) for name, row in profile.characteristics.items()}
    class_means = {} if few_patients else profile.class_means
    return profile.model_copy(update={"characteristics": characteristics, "class_means": class_means})


def without_small_groups_of_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Format 1 withheld a small group alone. The result is still of that format."""
    stored = Profile.model_validate(document.get("profile", {}))
    if (safe := without_small_groups(stored)) == stored:
        return document
    return document | {"profile": safe.model_dump(mode="json", exclude_unset=True, exclude_none=True)}


def _characteristic(row: Characteristic, few_patients: bool) -> Characteristic:
    smallest = min((one.n for one in row.by.values() if one.n), default=0)
    withheld = few_patients or smallest < SMALLEST_GROUP

    def stored(one: Spread, hidden: bool) -> Spread:
        if hidden:
            return Spread(n=one.n)
        return one if smallest >= SMALLEST_FOR_QUARTILES else one.model_copy(update=dict.fromkeys(QUARTILES))

    by = {group: stored(one, withheld) for group, one in row.by.items()}
    overall = row.overall and stored(row.overall, row.overall.n < SMALLEST_GROUP)
    return row.model_copy(update={"by": by, "overall": overall, "p": None if withheld else row.p})


def rare_levels(model: Model, item: Input) -> list[str]:
    """The levels that fewer than `SMALLEST_CELL` training patients had."""
    if item.name in model.profile.rare_levels:
        return model.profile.rare_levels[item.name]
    patients = _patients_with(model, item)
    shares = zip(item.levels or (), item.shares or (), strict=False)
    return [level for level, share in shares if patients and share * patients < SMALLEST_CELL - 0.5]


def _patients_with(model: Model, item: Input) -> float:
    """About how many had a value, where some have several rows."""
    if not model.rows:
        return 0
    patients = (model.participants and model.participants.patients) or model.rows
    return (model.rows - item.missing) * min(patients / model.rows, 1)


def rounded_range(low: float, high: float) -> tuple[float, float]:
    """Round numbers outside two patients' values. An end that is not 0 keeps its sign, and so a logarithm's domain."""
    step = round_step((high - low or abs(high) or 1) / STEPS_IN_A_RANGE)
    return _below(low, step), -_below(-high, step) + 0.0


def _below(value: float, step: float) -> float:
    rounded = rounded_down(value, step)
    return rounded if rounded or value <= 0 else rounded_down(value, 10.0 ** math.floor(math.log10(value)))


def with_rounded_range(item: Input) -> Input:
    if item.min is None or item.max is None:
        return item
    low, high = rounded_range(item.min, item.max)
    # A range that only now is 0 to 1 must not make false and true into numbers.
    only_now = (low, high) == (0, 1) != (item.min, item.max)
    return replace(item, min=low, max=high, zero_or_one=False if only_now else item.zero_or_one)


def for_outsiders(model: Model, item: Input) -> Input:
    """The input with a rounded range, and with no share or count from which a small cell follows."""
    if model.defined:  # its range is its source's, and no patient's
        return item
    item, patients = with_rounded_range(item), _patients_with(model, item)
    if not patients:
        return item
    step = min(round_step(2 * SMALLEST_CELL / patients), 1)
    if item.shares and rare_levels(model, item):
        item = replace(item, shares=to_multiple(np.array(item.shares), step).tolist())
    if item.mean is not None and item.min is not None and item.max is not None:
        # The mean of a flag or a dose that nearly everyone lacks counts the few who have it.
        width = item.max - item.min
        if 0 < min(abs(item.mean - item.min), abs(item.max - item.mean)) * patients < SMALLEST_CELL * width:
            item = replace(item, mean=float(to_multiple(np.array(item.mean), round_step(step * width))))
    return replace(item, missing=int(rounded_up(item.missing, SMALLEST_CELL))) if is_small(item.missing) else item
