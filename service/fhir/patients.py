"""Whom a Bundle is about, and whether that person can be scored."""

import re
from collections.abc import Iterable, Iterator
from typing import Literal

from pathwise.errors import InvalidInputError, Notice
from service.fhir.elements import Json, codings, part, parts, text
from service.fhir.entries import Entries, Entry
from service.fhir.references import Target, identifier_names, parse_reference
from service.fhir.resources import Cited, require_usable, validated
from service.fhir.times import Clock, roughly

Whose = Literal["own", "another patient", "no patient", "unknown"]

# What a `focus` can be and still be part of the patient, each with the element that says whose it is.
OWN_FOCUS = {"Condition": "subject", "BodyStructure": "patient", "Specimen": "subject"}
# A fetus is also recorded as a BodyStructure of its mother: by name, or by SNOMED CT's code for it.
_SOMEONE_ELSE = re.compile(r"\b(fo?etus(es)?|fo?etal|embryos?|twin|baby|donor|83418008)\b", re.IGNORECASE)


class Subject:
    """The one patient. Every Observation, and every resource of the other `kinds`, must not be of another."""

    def __init__(self, entries: Entries, kinds: Iterable[str]) -> None:
        self._entries = entries
        self._names: set[str] = set()
        self._known: dict[object, Whose] = {}
        about = {
            _way_of_referring(entry): entry
            for kind in dict.fromkeys(("Observation", *kinds))
            for entry in reversed(entries.current(kind))
        }
        referring = sorted(about.values(), key=lambda entry: (entry.container is not None, entry.path))
        self._records = [entry for entry in entries.of("Patient") if not entry.container]
        if self._records:
            self._records = [entry for entry in self._records if entries.is_current(entry)]
            if not self._records:
                raise InvalidInputError("missing_patient", "The Bundle's Patient was deleted. Send a current record.")
            self.patient: Entry | None = self._surviving_record()
            place, self.reference = self.patient.place, _cited(self.patient)
        else:
            place, self.patient, self.reference = self._first_named(referring)
        self._adopt_server(referring)
        for entry in referring:
            if not entry.container and self.whose(entry) == "another patient":
                raise _mixed(place, entry.place)
        self._place = place

    @property
    def id(self) -> str | None:
        """The id of the scored record, by which its outcome is matched."""
        if identifier := self.reference.get("identifier"):
            return f"{identifier['system']}|{identifier['value']}"
        return self.reference.get("reference")

    def whose(self, entry: Entry) -> Whose:
        if (way := _way_of_referring(entry)) not in self._known:
            self._known[way] = self._whose(entry.resource.get("subject"), entry)
        return self._known[way]

    def require_own(self, entry: Entry, name: str) -> None:
        if not entry.resource.get("subject"):
            raise InvalidInputError("missing_patient", f"{entry.place} has no `subject`. Say whose it is.", [name])
        if self.whose(entry) != "own":
            raise _mixed(self._place, entry.place)

    def owns_focus(self, observation: Entry) -> bool:
        """Whether each `focus` is the patient or part of them, as a tumour is, and not a fetus or a relative."""
        focus = parts(observation.resource["focus"])
        return bool(focus) and all(self._is_own_part(each, observation) for each in focus)

    def require_scorable(self, clock: Clock) -> None:
        """Refuse a patient who has died, and a record that was merged into another."""
        for record in self._records:
            require_usable(record)
            if not _is_alive(record.resource, clock):
                cure = "Only an `as_of` before a known date of death can be scored."
                raise InvalidInputError("patient_deceased", f"{record.place} says that the patient has died. {cure}")
        for record in self._entries.versions(self.patient) if self.patient else ():
            if _links(record, "replaced-by"):
                detail = f"{record.place} was replaced by another record. Send that one, with its resources."
                raise InvalidInputError("patient_replaced", detail)

    def notes(self) -> Iterator[Notice]:
        if self.patient is None:
            yield Notice("patient_not_sent", "The Bundle has no Patient, so a death or a merged record would not show.")
        elif self.patient.resource.get("active") is False:
            yield Notice("inactive_record", "The Patient is marked as not in active use. Check that it is current.")

    def _surviving_record(self) -> Entry:
        """Copies of the Patient are allowed, as a search returns them, and so are records that were merged into it."""
        patient = min(self._records, key=lambda record: bool(_links(record, "replaced-by")))
        copies = set(self._entries.versions(patient))
        self._names = {name for record in copies for name in _names(record)}
        self._names |= {target.name for target in _links(patient, "replaces")} - {""}
        for record in self._records:
            if record in copies:
                same = all(record.resource.get(key) == patient.resource.get(key) for key in ("birthDate", "gender"))
            else:
                replaced = any(target.name in self._names for target in _links(record, "replaced-by"))
                same = replaced or any(target.name in _names(record) for target in _links(patient, "replaces"))
            if not same:
                raise _mixed(patient.place, record.place)
        self._names.update(*map(_names, self._records))
        return patient

    def _first_named(self, referring: list[Entry]) -> tuple[str, Entry | None, Json]:
        """With no Patient among the entries, it is the first whom a `subject` names, or contains."""
        for entry in referring:
            target, found = self._entries.resolve(entry.resource.get("subject"), entry)
            if found and found.kind == "Patient":
                self._records, self._names = [found], _names(found)
                return entry.place, found, _cited(found)
            if not found and target.name and (_is_patient(target) or (target.identifier and not target.kind)):
                self._names = {target.name}
                return entry.place, None, _reference(target.name, entry, by_identifier=target.identifier)
        detail = "The Bundle names no patient. Add the Patient, and refer to it from each `subject`."
        raise InvalidInputError("missing_patient", detail)

    def _adopt_server(self, referring: list[Entry]) -> None:
        """A patient whose server is not stated is taken to be from the first one that is named."""
        targets = [parse_reference(entry.resource.get("subject"), entry.server) for entry in referring]
        servers = [*(record.server for record in self._records), *(t.server for t in targets if t.kind == "Patient")]
        own = [parse_reference({"reference": name}, "") for name in self._names]
        server = next(filter(None, [*(target.server for target in own if not self._records), *servers]), "")
        relative = {target.relative for target in own if target.kind == "Patient" and target.server in ("", server)}
        self._names |= relative | {server + name for name in relative}

    def _whose(self, reference: object, origin: Entry) -> Whose:
        target = parse_reference(reference, origin.server)
        if target.kind in ("", "Patient") and target.name in self._names:
            return "own"
        target, found = self._entries.resolve(reference, origin)
        if found and found.kind == "Patient" and target.name.startswith("#"):
            if found in self._records:
                return "own"
            # A contained Patient has no id of its own, so only an identifier can show who it is.
            names = {name for name in identifier_names(found.resource) if not name.startswith("*|")}
            if names & self._names or (self.patient and found.resource == self.patient.resource):
                self._records.append(found)
                return "own"
            return "another patient" if names else "unknown"
        if target.kind not in ("", "Patient"):
            return "no patient"
        return "another patient" if target.name and _is_patient(target) else "unknown"

    def _is_own_part(self, reference: Json, origin: Entry) -> bool:
        target, found = self._entries.resolve(reference, origin)
        if target.kind not in OWN_FOCUS:
            return self._whose(reference, origin) == "own"
        resource = found.resource if found else {}
        concepts = [each for key in ("code", "morphology", "location", "type") for each in parts(resource.get(key))]
        words = [reference.get("display"), resource.get("description"), *(each.get("text") for each in concepts)]
        words += [coding.get(key) for coding in codings(concepts) for key in ("code", "display")]
        if _SOMEONE_ELSE.search(" ".join(map(text, words))):
            return False
        if found is None:
            return target.kind != "Specimen"  # which is as likely to be a donor's
        return self._entries.is_current(found) and self._whose(resource.get(OWN_FOCUS[found.kind]), found) == "own"


def _way_of_referring(entry: Entry) -> object:
    """Equal for entries whose subjects must be the same, so that thousands of them cost one look."""
    subject = part(entry.resource.get("subject"))
    url = subject.get("reference")
    if entry.wrapper is None or type(url) is not str or not url or url[0] == "#":
        return entry
    return url, "type" in subject and text(subject["type"]), entry.full_url.rpartition("/")[0]


def _is_patient(target: Target) -> bool:
    return target.kind == "Patient" or (not target.kind and not target.identifier and target.name.startswith("urn:"))


def _names(patient: Entry) -> set[str]:
    return {patient.full_url, patient.relative_url, *identifier_names(patient.resource)} - {""}


def _links(patient: Entry, kind: str) -> list[Target]:
    links = parts(patient.resource.get("link"))
    return [parse_reference(link.get("other"), patient.server) for link in links if link.get("type") == kind]


def _cited(patient: Entry) -> Json:
    identifiers = [name for name in identifier_names(patient.resource) if not name.startswith("*|")]
    if identifiers and (patient.container or not patient.url):
        return _reference(identifiers[0], patient, by_identifier=True)
    validated(Cited, patient.reference, patient)
    return patient.reference


def _reference(name: str, origin: Entry, *, by_identifier: bool) -> Json:
    system, _, value = name.partition("|")
    if by_identifier and system not in ("", "*"):
        identifier = {"system": system, "value": value}
        validated(Cited, identifier, origin)
        return {"identifier": identifier}
    reference = {"reference": f"Patient?identifier={value}" if by_identifier else name}
    validated(Cited, reference, origin)
    return reference


def _is_alive(patient: Json, clock: Clock) -> bool:
    if (died := patient.get("deceasedDateTime")) is not None:
        return clock.as_of is not None and clock.span.last < roughly(died).first
    flag = patient.get("deceasedBoolean")
    return (flag is None or flag is False) and patient.get("_deceasedDateTime") is None


def _mixed(one: str, other: str) -> InvalidInputError:
    return InvalidInputError(
        "mixed_patients", f"{one} and {other} do not refer to the same patient. Send one patient in each Bundle."
    )
