"""What Pathwise takes from a report. It has no field for a person's name."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pathwise.errors import Notice

FINDING = "DCM|121071"
METHOD = "SCT|370129005"
# These say how or where a quantity was measured: method, finding site, laterality, topographical modifier and
# algorithm family. Any other modifier, such as the derivation Mean, makes it another quantity.
CIRCUMSTANCES = frozenset({METHOD, "SCT|363698007", "SCT|272741003", "SCT|106233006", "DCM|111000"})

Standing = Literal["complete", "verified", "final"]
SHORTFALLS: dict[Standing, Notice] = {
    "complete": Notice("report_partial", "A DICOM report is not marked complete, so it may lack measurements."),
    "verified": Notice("report_unverified", "A DICOM report is not marked as verified by a responsible person."),
    "final": Notice("report_preliminary", "A DICOM report is marked preliminary, so its values may still change."),
}


@dataclass(frozen=True, order=True)
class Concept:
    code: str  # SCHEME|VALUE
    meaning: str = field(default="", compare=False)  # its wording differs between writers, so it identifies nothing


AGE, SEX = Concept("DCM|121033", "Subject Age"), Concept("DCM|121032", "Subject Sex")


class Modifier(NamedTuple):
    kind: str  # the code of its name, such as that of Derivation
    value: Concept


@dataclass(frozen=True)
class Item:
    """A measurement or a coded evaluation."""

    position: str | None  # in the content tree, as in 1.6.2.4; None for what the header says of the patient
    concept: Concept
    value: float | Concept | None  # None: the report says that there is none
    unit: str | None = None  # a UCUM code, or else SCHEME|VALUE
    modifiers: tuple[Modifier, ...] = ()  # with those that it inherits from its group
    doubt: str | None = None  # why the value cannot be taken as it stands

    @property
    def defining(self) -> tuple[Concept, ...]:
        """The modifiers that are part of what was measured."""
        return tuple(sorted({each.value for each in self.modifiers if each.kind not in CIRCUMSTANCES}))

    @property
    def name(self) -> str:
        """As a column of a dataset is named."""
        words = ", ".join(each.meaning or each.code for each in (self.concept, *self.defining))
        return words if self.unit in (None, "1") else f"{words} [{self.unit}]"


@dataclass(frozen=True)
class Group:
    """A measurement group: what was found of one lesion, organ or image."""

    position: str
    tracking_id: str | None
    tracking_uid: str | None
    time_point: str | None
    items: tuple[Item, ...]

    @property
    def findings(self) -> list[Concept]:
        return [item.value for item in self.items if item.concept.code == FINDING and isinstance(item.value, Concept)]


@dataclass(frozen=True)
class Report:
    uid: str | None
    replaces: frozenset[str]  # the UIDs of its predecessors
    patient_id: str | None
    study_date: str | None
    lacks: tuple[Standing, ...]
    groups: tuple[Group, ...]
    size: int  # bytes, once inflated


def warnings_of(reports: Iterable[Report]) -> list[Notice]:
    lacking = {standing for report in reports for standing in report.lacks}
    return [notice for standing, notice in SHORTFALLS.items() if standing in lacking]


def canonical(code: str) -> str:
    """One spelling for a concept: SNOMED's retired codes, such as SRT|R-00317, become SCT ones."""
    scheme, _, value = code.partition("|")
    if scheme not in ("SRT", "SNM3", "99SDM"):
        return code
    from pydicom.sr._snomed_dict import mapping  # pydicom compares codes by this table, and has no public name for it

    return f"SCT|{mapping['SRT'][value]}" if value in mapping["SRT"] else f"SRT|{value}"
