"""Finds the newest settled value of one input among a Bundle's Observations."""

from collections import defaultdict
from dataclasses import dataclass

from pathwise.errors import InvalidInputError, listed
from service.fhir.bindings import FromObservation
from service.fhir.resources import Located, Measurement, Modifiable, Observation, Quantity
from service.fhir.times import DAY, UNKNOWN, Span

UCUM = "http://unitsofmeasure.org"
REVISED = ("amended", "corrected")
SETTLED = ("final", *REVISED)
WITHDRAWN = ("entered-in-error", "cancelled")


@dataclass(frozen=True)
class Candidate:
    observation: Located[Observation]
    measurement: Measurement  # the Observation itself, or a component
    when: Span

    @property
    def issued(self) -> Span:
        issued = self.observation.resource.issued
        return Span.of(issued) if issued else UNKNOWN

    def supersedes(self, other: "Candidate") -> bool:
        """Whether this value was measured later, or at the same time but issued later, as a correction is."""
        if self.when == other.when:
            return self.issued.first > other.issued.last
        # Two versions of one Observation cannot be ordered by time, since a correction can move it either way.
        url = self.observation.url
        return self.when.first > other.when.last and (url is None or url != other.observation.url)


class Observations:
    def __init__(self, observations: list[Located[Observation]]) -> None:
        # A Bundle of history holds earlier versions of a withdrawn result, and they still say "final".
        withdrawn = {item.relative_url or item.full_url for item in observations if item.resource.status in WITHDRAWN}
        self._by_token: dict[str, list[Candidate]] = defaultdict(list)
        for item in _latest_versions(observations):
            observation, url = item.resource, item.relative_url or item.full_url
            # With a `focus` it describes someone else, such as a fetus or a donor.
            if observation.status in SETTLED and not observation.focus and not (url and url in withdrawn):
                for measurement in (observation, *observation.component):
                    for token in measurement.code.tokens if measurement.has_value else ():
                        self._by_token[token].append(Candidate(item, measurement, observation.when))

    def has(self, binding: FromObservation) -> bool:
        return any(token in self._by_token for token in binding.codes)

    def newest(self, name: str, binding: FromObservation, now: float) -> tuple[str | float, Located[Observation]]:
        """If the newest value cannot be used that is a refusal: an older one never stands in for it."""
        candidates = [candidate for token in binding.codes for candidate in self._by_token.get(token, ())]
        best = max(candidates, key=lambda candidate: (candidate.when, candidate.issued))
        value, place = _value(name, binding, best), best.observation.place
        # A mistyped year would stay the newest for ever. One day is allowed, since a date has no time zone.
        if best.observation.resource.began.first > now + DAY:
            detail = f"The value for {name!r} in {place} is dated in the future. Correct its time."
            raise InvalidInputError("invalid_value", detail, [name])
        for rival in candidates:
            if not best.supersedes(rival) and _value(name, binding, rival) != value:
                raise InvalidInputError(
                    "ambiguous_observations",
                    f"{place} and {rival.observation.place} give different values for {name!r}, and their times do "
                    "not show which is newer. Give each an effectiveDateTime, or send only one.",
                    [name],
                )
        if binding.max_age_days is not None and best.when.first < now - binding.max_age_days * DAY:
            detail = f"{name!r} needs a value dated in the last {binding.max_age_days:g} days, and {place} is not."
            raise InvalidInputError("missing_input", detail, [name])
        return value, best.observation


def _latest_versions(observations: list[Located[Observation]]) -> list[Located[Observation]]:
    """Without the versions that are known to be replaced. A correction may change the time, the code or the value."""
    versions = defaultdict(list)
    for item in observations:
        versions[item.url or item.place].append(item)
    latest = []
    for items in versions.values():
        saved = [Span.of(time) if (time := item.resource.meta.last_updated) else UNKNOWN for item in items]
        newest = max(span.first for span in saved)
        current = [item for item, span in zip(items, saved, strict=True) if span.last >= newest]
        revised = any(item.resource.status in REVISED for item in current)
        latest += [item for item in current if not (revised and item.resource.status == "final")]
    return latest


def refuse_modifiers(place: str, *elements: Modifiable) -> None:
    if any(element.modifier_extension for element in elements):
        detail = f"{place} has a modifierExtension, which may change its meaning. Send it without one."
        raise InvalidInputError("unknown_modifier", detail)


def _value(name: str, binding: FromObservation, candidate: Candidate) -> str | float:
    place, measurement = candidate.observation.place, candidate.measurement
    refuse_modifiers(place, measurement, candidate.observation.resource)
    if candidate.observation.resource.subject is None:
        raise InvalidInputError("missing_patient", f"{place} has no `subject`. Say whose it is.", [name])
    if binding.values is not None:
        return _coded(name, binding.values, measurement, place)
    if measurement.value_integer is not None:
        return _quantity(name, binding, Quantity(value=measurement.value_integer, system=UCUM, code="1"), place)
    return _quantity(name, binding, measurement.value_quantity or Quantity(), place)


def _quantity(name: str, binding: FromObservation, quantity: Quantity, place: str) -> float:
    if quantity.value is None:
        raise InvalidInputError("invalid_value", f"{name!r} needs a valueQuantity with a value in {place}.", [name])
    if quantity.comparator is not None:
        detail = f"The value for {name!r} in {place} has a comparator, so it is only a bound. Send a measured value."
        raise InvalidInputError("value_with_comparator", detail, [name])
    if quantity.system == UCUM and quantity.code == binding.unit:
        return quantity.value
    if quantity.system == UCUM and (conversion := binding.conversions.get(quantity.code or "")):
        return quantity.value * conversion.factor + conversion.offset
    raise InvalidInputError(
        "unit_mismatch",
        f"The unit for {name!r} in {place} is not one of {listed([binding.unit, *binding.conversions])} "
        f"(as `code`, with `system` {UCUM}). Send it in one of those, or add a conversion to the binding.",
        [name],
    )


def _coded(name: str, values: dict[str, str | float], measurement: Measurement, place: str) -> str | float:
    tokens = measurement.value_codeable_concept.tokens if measurement.value_codeable_concept else set()
    if measurement.value_boolean is not None:
        tokens.add("true" if measurement.value_boolean else "false")
    meanings = {values[token] for token in tokens if token in values}
    if len(meanings) != 1:
        detail = f"The value for {name!r} in {place} must be exactly one of {listed(values)}, or else be bound."
        raise InvalidInputError("unknown_level", detail, [name])
    return meanings.pop()
