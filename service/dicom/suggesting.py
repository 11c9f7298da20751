"""Bindings that a sample report suggests, since nobody knows the codes by heart."""

from typing import Any

from pathwise.models.format.scoring import ScoringModel
from pathwise.preprocessing.inputs import Input
from pathwise.tables.formats.dicom.content import Concept, Item, Report
from pathwise.tables.names import Levels


def described(item: Item) -> dict[str, Any]:
    """An item as a person reads it, with what a binding would say of it."""
    coded = item.value if isinstance(item.value, Concept) else None
    return {
        "position": item.position,
        "name": item.name,
        "code": item.concept.code,
        "modifiers": [vars(each) for each in dict.fromkeys(each.value for each in item.modifiers)],
        "unit": item.unit,
        "value": coded.meaning if coded else item.value,
        "value_code": coded and coded.code,
    }


def suggested(report: Report, model: ScoringModel) -> dict[str, Any]:
    """For the inputs that are named as the report's items are, as they are in a dataset that was made from reports."""
    items = [item for group in report.groups for item in group.items if item.value is not None]
    named = ((target, [item for item in items if item.name == target.name]) for target in model.all_inputs)
    return {"inputs": {target.name: _binding(target, found) for target, found in named if found}}


def _binding(target: Input, items: list[Item]) -> dict[str, Any]:
    first = items[0]
    binding: dict[str, Any] = {"codes": [first.concept.code]}
    if first.defining:
        binding["modifiers"] = [each.code for each in first.defining]
    if not isinstance(first.value, Concept):
        return binding | {"unit": first.unit}
    levels, seen = Levels(target.levels or []), (item.value for item in items if isinstance(item.value, Concept))
    return binding | {"values": {each.code: each.meaning for each in seen if levels.find(each.meaning) is not None}}
