"""Picks the value of one input among a Bundle's Observations.

If the value that should be picked cannot be used, that is a refusal: another never stands in for it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pathwise.errors import InvalidInputError, Notice
from service.fhir.bindings import FromObservation, Value
from service.fhir.elements import Json, codings, part, parts, text
from service.fhir.entries import REVISED, Entries, Entry
from service.fhir.findings import Finding, MissingInputError, PassedOverError, missing
from service.fhir.patients import Subject
from service.fhir.resources import Observation, require_usable, validated
from service.fhir.times import Clock, Span, roughly
from service.fhir.values import Measured, has_value, measured

SETTLED = ("final", *REVISED)
Located = tuple[Entry, Json]  # an Observation, and itself or one of its components


def by_token(entries: Entries, wanted: Iterable[str]) -> dict[str, list[Located]]:
    """The measurements that have each `system|code`. This is the one pass over all Observations."""
    found: dict[str, list[Located]] = defaultdict(list)
    codes = {token.partition("|")[2] for token in wanted}
    for entry in entries.of("Observation"):
        resource = entry.resource
        for measurement in (resource, *parts(resource["component"])) if "component" in resource else (resource,):
            try:
                stated = [coding for coding in measurement["code"]["coding"] if coding["code"] in codes]
            except (KeyError, TypeError):  # the forgiving way is several times slower
                stated = codings(measurement.get("code"))
            for coding in stated:
                found[f"{coding.get('system')}|{coding.get('code')}"].append((entry, measurement))
    return found


@dataclass(slots=True)
class Candidate:
    entry: Entry
    measurement: Json
    time: object
    when: Span

    @property
    def issued(self) -> Span:
        return roughly(self.entry.resource.get("issued"))

    @property
    def began(self) -> Span:
        start = part(self.entry.resource.get("effectivePeriod")).get("start")
        return roughly(start) if start else self.when


@dataclass
class Search:
    """The search for one input."""

    name: str
    binding: FromObservation
    entries: Entries
    subject: Subject
    clock: Clock

    def __post_init__(self) -> None:
        self._window = self.clock.window(self.binding.max_age_days, self.binding.min_age_days)

    def among(self, measurements: dict[str, list[Located]]) -> Finding:
        coded = [
            self._candidate(entry, measurement)
            for token in self.binding.codes
            for entry, measurement in measurements.get(token, ())
            if self.entries.is_current(entry)
        ]
        timely = [each for each in coded if each.when.overlaps(self._window)]
        usable, passed_over = [], []
        for each in timely:
            if reason := self._why_passed_over(each):
                passed_over.append((each, reason))
            else:
                usable.append(each)
        passed_over += ((each, "has the code in another system") for each in self._lookalikes(measurements, coded))
        if not usable:
            raise self._missing(coded, passed_over)
        best = self._by_time(usable) if self.binding.pick in ("newest", "first") else self._by_size(usable)
        value = self._exact(best)
        if self.clock.is_future(best.began):  # a mistyped year would stay the newest for ever
            detail = f"The value for {self.name!r} in {best.entry.place} is dated in the future. Correct its time."
            raise InvalidInputError("invalid_value", detail, [self.name])
        if not best.when.within(self._window):
            raise self._vague(best, usable)
        # Two versions of one Observation cannot be ordered by time, since a correction can move it either way.
        versions = set(self.entries.versions(best.entry)) - {best.entry}
        for other in coded:
            if other.entry in versions and not self._why_passed_over(other):
                self._require_agreement(best, other, value)
        return Finding(value, best.entry, text(best.time) or None, [*self._notes(best, usable, passed_over)])

    def _lookalikes(self, measurements: dict[str, list[Located]], coded: list[Candidate]) -> Iterator[Candidate]:
        """Some systems name LOINC by its OID, or not at all. Such a value is never used, but it may be the newest."""
        codes = {token.partition("|")[2] for token in self.binding.codes}
        others = [
            token for token in measurements if token.partition("|")[2] in codes and token not in self.binding.codes
        ]
        known = {id(each.measurement) for each in coded} if others else set()
        for entry, measurement in (located for token in others for located in measurements[token]):
            if id(measurement) not in known and self.entries.is_current(entry):
                candidate = self._candidate(entry, measurement)
                if candidate.when.overlaps(self._window):
                    yield candidate

    def _candidate(self, entry: Entry, measurement: Json) -> Candidate:
        resource = entry.resource
        time = resource.get("effectiveDateTime") or resource.get("effectiveInstant")
        period = {} if time else part(resource.get("effectivePeriod"))
        time = time or period.get("end") or period.get("start") or resource.get("issued")
        candidate = Candidate(entry, measurement, time, roughly(time))
        # A state, such as smoking, holds throughout its period. A quantity is not known until its period ends.
        if period and self.binding.values and candidate.began.last <= self._window.last < candidate.when.last:
            candidate.when = Span(min(candidate.when.first, self._window.last), self._window.last)
        return candidate

    def _why_passed_over(self, candidate: Candidate) -> str | None:
        entry = candidate.entry
        if self.subject.whose(entry) == "no patient":
            return "is not about a patient"
        if entry.resource.get("focus") and not self.subject.owns_focus(entry):
            return "has a `focus` that is not known to be part of the patient"
        if entry.resource.get("status") not in SETTLED:
            return "is not final, amended or corrected"
        return None if has_value(candidate.measurement, self.binding) else "has no value"

    def _by_time(self, usable: list[Candidate]) -> Candidate:
        when = (max if self.binding.pick == "newest" else min)(each.when for each in usable)
        best = max((each for each in usable if each.when == when), key=lambda each: each.issued)
        value = self._exact(best)
        for rival in usable:
            if rival is not best and not self._precedes(best, rival):
                self._require_agreement(best, rival, value)
        return best

    def _precedes(self, best: Candidate, other: Candidate) -> bool:
        """Whether `best` is known to be the one to pick. Of two at the same time, the later issued is a correction."""
        if best.when == other.when:
            return best.issued.first > other.issued.last
        return best.when.first > other.when.last if self.binding.pick == "newest" else best.when.last < other.when.first

    def _by_size(self, usable: list[Candidate]) -> Candidate:
        sign, beyond = (1, ">") if self.binding.pick == "highest" else (-1, "<")
        issued: dict[object, float] = {}
        for each in usable:
            issued[_sampling(each)] = max(issued.get(_sampling(each), each.issued.first), each.issued.first)

        def rank(candidate: Candidate) -> tuple[bool, float, bool, bool]:
            """A bound such as `<5` does no harm among the highest, as long as a measured value reaches it."""
            value, comparator = self._measured(candidate)
            unbounded = comparator is not None and (beyond in comparator or comparator[:1] not in ("<", ">"))
            return unbounded, sign * float(value), comparator is None, candidate.when.within(self._window)

        return max((each for each in usable if each.issued.last >= issued[_sampling(each)]), key=rank)

    def _measured(self, candidate: Candidate) -> Measured:
        entry = candidate.entry
        require_usable(entry, candidate.measurement)
        self.subject.require_own(entry, self.name)
        validated(Observation, entry.resource, entry)
        return measured(self.name, self.binding, candidate.measurement, entry)

    def _exact(self, candidate: Candidate) -> Value:
        value, comparator = self._measured(candidate)
        if comparator is not None:
            place = candidate.entry.place
            detail = f"The value for {self.name!r} in {place} has a comparator, so it is only a bound."
            raise InvalidInputError("value_with_comparator", f"{detail} Send a measured value.", [self.name])
        return value

    def _require_agreement(self, best: Candidate, rival: Candidate, value: Value) -> None:
        if self._exact(rival) != value:
            raise InvalidInputError(
                "ambiguous_observations",
                f"{best.entry.place} and {rival.entry.place} give different values for {self.name!r}, and their times "
                "do not show which is newer. Give each an effectiveDateTime, or send only one.",
                [self.name],
            )

    def _vague(self, best: Candidate, usable: list[Candidate]) -> InvalidInputError:
        if best.when.first < self._window.first and not any(each.when.within(self._window) for each in usable):
            return self._untimely(best)
        detail = (
            f"The time of {best.entry.place} does not show whether it is {self._window_in_words}, so {self.name!r} "
            "cannot be read. Give it an exact effectiveDateTime, or leave it out."
        )
        return InvalidInputError("ambiguous_observations", detail, [self.name])

    def _missing(self, coded: list[Candidate], passed_over: list[tuple[Candidate, str]]) -> MissingInputError:
        if coded and not passed_over:
            return self._untimely(max(coded, key=lambda each: each.when))
        needs = f"a final, amended or corrected Observation with a value, coded {' or '.join(self.binding.codes)}"
        if not passed_over:
            return missing(self.name, needs)
        other, why = passed_over[0]
        return PassedOverError("missing_input", f"{self.name!r} needs {needs}. {other.entry.place} {why}.", [self.name])

    def _untimely(self, nearest: Candidate) -> MissingInputError:
        return missing(self.name, f"a value dated {self._window_in_words}, and {nearest.entry.place} is not")

    @property
    def _window_in_words(self) -> str:
        oldest, newest = self.binding.max_age_days, self.binding.min_age_days
        end = "`as_of`" if self.clock.as_of else "now"
        if newest:
            return f"{newest:g} {f'to {oldest:g}' if oldest else 'or more'} days before {end}"
        if oldest:
            return f"in the {oldest:g} days up to {end}" if self.clock.as_of else f"in the last {oldest:g} days"
        return f"no later than {end}"

    def _notes(
        self, best: Candidate, usable: list[Candidate], passed_over: list[tuple[Candidate, str]]
    ) -> Iterator[Notice]:
        name, pick = self.name, self.binding.pick
        for other, reason in passed_over:
            if pick in ("lowest", "highest") or not self._precedes(best, other):
                message = f"{name!r} is read from {best.entry.place}. {other.entry.place} might be the {pick}, but it "
                yield Notice("value_passed_over", f"{message}{reason}.", (name,))
                break
        focused = (parts(each.entry.resource["focus"]) for each in usable if each.entry.resource.get("focus"))
        if len({tuple(text(one.get("reference")) for one in focus) for focus in focused}) > 1:
            message = f"The values for {name!r} differ in `focus`, as those of two tumours do. The {pick} is used."
            yield Notice("several_foci", message, (name,))


def _sampling(candidate: Candidate) -> object:
    """Equal for a result and its correction: one instant and one focus. A day can hold many samples."""
    when = candidate.when
    return (when, str(candidate.entry.resource.get("focus"))) if when.first == when.last else id(candidate)
