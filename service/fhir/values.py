"""The value of an Observation, or of a component, in the model's unit or as the model's level."""

import math
from typing import NamedTuple

from pathwise.errors import InvalidInputError, listed
from service.fhir.bindings import FromObservation, Value
from service.fhir.elements import Json, part, text, tokens
from service.fhir.entries import Entry
from service.fhir.resources import Measurement, Quantity, validated

UCUM = "http://unitsofmeasure.org"
# The code systems that say why there is no value.
ABSENT = (
    "http://terminology.hl7.org/CodeSystem/data-absent-reason|",
    "http://terminology.hl7.org/CodeSystem/v3-NullFlavor|",
)


class Measured(NamedTuple):
    value: Value
    comparator: str | None = None


def has_value(measurement: Json, binding: FromObservation) -> bool:
    if (quantity := measurement.get("valueQuantity")) is not None:
        return "value" in part(quantity) or not part(quantity).keys() & {"extension", "_value"}
    if stated := tokens(measurement.get("valueCodeableConcept")):
        return any(token in (binding.values or ()) or not token.startswith(ABSENT) for token in stated)
    return any(key.startswith("value") and value is not None for key, value in measurement.items())


def measured(name: str, binding: FromObservation, element: Json, entry: Entry) -> Measured:
    measurement = validated(Measurement, element, entry)
    if binding.values is not None:
        stated = tokens(element.get("valueCodeableConcept"))
        if measurement.value_boolean is not None:
            stated.add("true" if measurement.value_boolean else "false")
        meanings = {binding.values[token] for token in stated if token in binding.values}
        if len(meanings) != 1:
            needs = f"must be exactly one of {listed(binding.values)}, or else be bound"
            raise InvalidInputError("unknown_level", f"The value for {name!r} in {entry.place} {needs}.", [name])
        return Measured(meanings.pop())
    quantity = measurement.value_quantity or Quantity()
    if measurement.value_integer is not None:
        quantity = Quantity(value=measurement.value_integer, system=UCUM, code="1")
    return Measured(_converted(name, binding, quantity, entry), quantity.comparator)


def _converted(name: str, binding: FromObservation, quantity: Quantity, entry: Entry) -> float:
    if quantity.value is None:
        detail = f"{name!r} needs a valueQuantity with a value in {entry.place}."
        raise InvalidInputError("invalid_value", detail, [name])
    # A text never overrules a UCUM code.
    coded = quantity.system == UCUM and quantity.code
    unit = coded or binding.unit_texts.get(text(quantity.unit) or quantity.code or "")
    if unit == binding.unit:
        return quantity.value
    if conversion := binding.conversions.get(unit or ""):
        if math.isfinite(value := quantity.value * conversion.factor + conversion.offset):
            return value
        raise InvalidInputError("invalid_value", f"The value for {name!r} in {entry.place} is too large.", [name])
    cure = "add a conversion to the binding" if coded else "list its text in the binding's `unit_texts`"
    raise InvalidInputError(
        "unit_mismatch",
        f"The unit for {name!r} in {entry.place} is not one of {listed([binding.unit, *binding.conversions])} "
        f"(as `code`, with `system` {UCUM}). Send it in one of those, or {cure}.",
        [name],
    )
