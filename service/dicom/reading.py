"""Turns each measurement group into a record. Messages quote nothing from the report, which could hold a name."""

from dataclasses import dataclass, field
from typing import Any

from pathwise.errors import InvalidInputError, listed
from pathwise.models.faults import Fault
from pathwise.models.format.scoring import ScoringModel
from pathwise.tables.formats.dicom.content import AGE, SEX, SHORTFALLS, Concept, Group, Item, Report, canonical
from service.dicom.bindings import DicomBindings, FromItem

# A group with one of these is simply about something else. Any other fault is one of the report or of the bindings.
NOT_FOR_THE_MODEL = ("missing_input", "other_finding")


@dataclass(frozen=True)
class Reading:
    group: Group
    values: dict[str, str | float] = field(default_factory=dict)
    fault: Fault | None = None

    @property
    def identity(self) -> dict[str, Any]:
        group = self.group
        return {
            "group": group.position,
            "tracking_id": group.tracking_id,
            "tracking_uid": group.tracking_uid,
            "time_point": group.time_point,
            "finding": ", ".join(each.meaning for each in group.findings) or None,
        }


def unmet_standing(report: Report, bindings: DicomBindings) -> Fault | None:
    for standing in report.lacks:
        if standing in bindings.require:
            notice = SHORTFALLS[standing]
            return Fault(notice.code, f"{notice.message} This model takes only a {standing} one.", ())
    return None


def read_group(group: Group, bindings: DicomBindings, model: ScoringModel) -> Reading:
    wanted = set(map(canonical, bindings.findings))
    if wanted and wanted.isdisjoint(each.code for each in group.findings):
        return Reading(group, fault=Fault("other_finding", f"Its Finding is not {' or '.join(bindings.findings)}.", ()))
    found = {name: _matches(group, binding) for name, binding in bindings.inputs.items()}
    required = [item.name for item in model.inputs]
    absent = [name for name in required if all(item.value is None for item in found[name])]
    # Age and sex come with every group, and do not make it one that the model is about.
    measured = any(item.concept not in (AGE, SEX) for name in required if name not in absent for item in found[name])
    lacking = [name for name in absent if not measured or bindings.inputs[name].if_missing == "refuse"]
    values, faults = {}, []
    for name, items in found.items():
        try:
            if any(item.value is not None for item in items):
                values[name] = _the_value(name, bindings.inputs[name], items)
        except InvalidInputError as error:
            faults.append(Fault(error.code, error.detail, (name,)))
    return Reading(group, values, _lacks(lacking, found) if lacking else next(iter(faults), None))


def _matches(group: Group, binding: FromItem) -> list[Item]:
    """A binding that names no Derivation does not take a Minimum or a Standard Deviation for the plain quantity."""
    codes, named = set(map(canonical, binding.codes)), set(map(canonical, binding.modifiers))
    return [
        item
        for item in group.items
        if item.concept.code in codes
        and {each.code for each in item.defining} <= named <= {each.value.code for each in item.modifiers}
    ]


def _lacks(names: list[str], found: dict[str, list[Item]]) -> Fault:
    detail = f"It has no value with the code and modifiers of {listed(names)}."
    if empty := [name for name in names if found[name]]:
        detail += f" The report says that {listed(empty)} could not be measured."
    return Fault("missing_input", detail, tuple(names))


def _the_value(name: str, binding: FromItem, items: list[Item]) -> str | float:
    values = {None if item.value is None else _value(name, binding, item) for item in items}
    if len(values) > 1 or (value := values.pop()) is None:
        raise InvalidInputError(
            "ambiguous_measurement",
            f"Items {', '.join(item.position or 'of the header' for item in items[:8])} all match {name!r}, and "
            "differ. Send one, or name in its `modifiers` the method or site that tells them apart.",
        )
    return value


def _value(name: str, binding: FromItem, item: Item) -> str | float:
    subject = f"Item {item.position or 'of the header'}, for {name!r},"
    if isinstance(item.value, Concept) and binding.values:
        meanings = {value for code, value in binding.values.items() if canonical(code) == item.value.code}
        if len(meanings) != 1:
            detail = f"{subject} has a code that its `values` {'map twice' if meanings else 'lack'}. Bind it once."
            raise InvalidInputError("unknown_level", detail)
        return meanings.pop()
    if not isinstance(item.value, float) or binding.unit is None:
        kind = "a measurement, and is bound as a code" if binding.values else "a code, and is bound as a measurement"
        raise InvalidInputError("invalid_value", f"{subject} is {kind}. Correct the binding.")
    if item.doubt:
        raise InvalidInputError("invalid_value", f"{subject} {item.doubt}. Measure it again.")
    if item.unit == binding.unit:
        return item.value
    if conversion := binding.conversions.get(item.unit or ""):
        return item.value * conversion.factor + conversion.offset
    units = " or ".join([binding.unit, *binding.conversions])
    raise InvalidInputError("unit_mismatch", f"{subject} is not in {units} (UCUM). Send that, or bind a conversion.")
