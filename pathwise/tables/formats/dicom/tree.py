"""Finds the measurement groups by walking the content tree, since some reports lack template ids."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from pathwise.errors import InvalidInputError, PathwiseError
from pathwise.tables.formats.archives import damaged
from pathwise.tables.formats.dicom.content import (
    AGE,
    CIRCUMSTANCES,
    SEX,
    Concept,
    Group,
    Item,
    Modifier,
    Report,
    Standing,
    canonical,
)
from pathwise.tables.formats.dicom.elements import Elements, Tally, open_report
from pathwise.tables.formats.dicom.limits import too_large
from pathwise.tables.limits import DicomLimits

GROUP, IMAGE_LIBRARY, LANGUAGE = "DCM|125007", "DCM|111028", "DCM|121049"
TRACKING_ID, TRACKING_UID, TIME_POINT = "DCM|112039", "DCM|112040", "UMLS|C2348792"
SUBJECT_CLASS, PATIENT = "DCM|121024", Concept("DCM|121025")
SEXES = {"F": Concept("DCM|F", "Female"), "M": Concept("DCM|M", "Male"), "O": Concept("DCM|121102", "Other")}
AGE_UNITS = {"Y": "a", "M": "mo", "W": "wk", "D": "d"}
ITEM_KINDS = ("NUM", "CODE")
MODIFIES = "HAS CONCEPT MOD"
DERIVATION = "DCM|121401"
MODIFIERS = CIRCUMSTANCES | {DERIVATION}


@dataclass(frozen=True)
class Node:
    """A content item."""

    elements: Elements
    position: str
    relationship: str | None
    kind: str | None  # its value type
    concept: Concept
    children: tuple["Node", ...]

    @property
    def coded(self) -> Concept | None:
        return _concept(self.elements.item("ConceptCodeSequence")) if self.kind == "CODE" else None

    @property
    def modifies(self) -> bool:
        """Writers differ in how they attach a method or a site, so the known modifiers go by their name."""
        code = self.concept.code
        return self.kind == "CODE" and code != LANGUAGE and (self.relationship == MODIFIES or code in MODIFIERS)

    def text_of(self, code: str, keyword: str = "TextValue") -> str | None:
        return next((child.elements.text(keyword) for child in self.children if child.concept.code == code), None)


def parse_report(data: bytes, limits: DicomLimits) -> Report:
    tally = Tally(limits)
    try:
        return _report(*open_report(data, tally))
    except (PathwiseError, MemoryError):
        raise
    except RecursionError:
        fault: PathwiseError = _too_deep(limits)
    except Exception:  # pydicom raises many kinds, and their texts can quote a patient's name
        fault = tally.fault or damaged("DICOM")
    raise fault


def _report(header: Elements, size: int) -> Report:
    root = _node(header, "1")
    if not root.children:
        raise damaged("DICOM")
    reached: dict[Standing, bool] = {
        "complete": header.text("CompletionFlag") == "COMPLETE",
        "verified": header.text("VerificationFlag") == "VERIFIED",
        "final": header.text("PreliminaryFlag") != "PRELIMINARY",
    }
    predecessors = (
        _uid(instance.text("ReferencedSOPInstanceUID"))
        for study in header.items("PredecessorDocumentsSequence")
        for series in study.items("ReferencedSeriesSequence")
        for instance in series.items("ReferencedSOPSequence")
    )
    date = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", header.text("StudyDate") or "")
    return Report(
        uid=_uid(header.text("SOPInstanceUID")),
        replaces=frozenset(filter(None, predecessors)),
        patient_id=header.text("PatientID"),
        study_date="-".join(date.groups()) if date else None,
        lacks=tuple(standing for standing, has in reached.items() if not has),
        groups=tuple(_groups(root, tuple(_age_and_sex(header)))),
        size=size,
    )


def _node(elements: Elements, position: str) -> Node:
    if position.count(".") >= elements.tally.limits.depth:
        raise _too_deep(elements.tally.limits)
    concept = _concept(elements.item("ConceptNameCodeSequence")) or Concept("")
    # The library describes images, and can be most of the file.
    below = [] if concept.code == IMAGE_LIBRARY else elements.items("ContentSequence")
    children = tuple(_node(child, f"{position}.{number}") for number, child in enumerate(below, 1))
    return Node(elements, position, elements.text("RelationshipType"), elements.text("ValueType"), concept, children)


def _groups(node: Node, of_subject: tuple[Item, ...]) -> Iterator[Group]:
    if any(child.concept.code == SUBJECT_CLASS and child.coded != PATIENT for child in node.children):
        of_subject = ()  # what follows is about a fetus or a specimen
    # The header gives only the default: an age or a sex in the tree holds for all that is below it.
    stated = [_item(child, ()) for child in node.children if child.concept in (AGE, SEX) and child.kind in ITEM_KINDS]
    of_subject = (*stated, *(each for each in of_subject if all(each.concept != own.concept for own in stated)))
    if _is_group(node):
        uid = _uid(node.text_of(TRACKING_UID, "UID"))
        items = (*(each for each in _items(node, ()) if each.concept not in (AGE, SEX)), *of_subject)
        yield Group(node.position, node.text_of(TRACKING_ID), uid, node.text_of(TIME_POINT), items)
    for child in node.children:
        yield from _groups(child, of_subject)


def _is_group(node: Node) -> bool:
    return node.kind == "CONTAINER" and node.concept.code == GROUP


def _items(container: Node, inherited: tuple[Modifier, ...]) -> Iterator[Item]:
    """A measurement's own children, such as its normal range or what it was inferred from, are no items."""
    inherited = _modifiers(container, inherited)
    for node in container.children:
        if node.modifies:  # such as the finding site, and below it the laterality
            yield from (Item(each.position, each.concept, each.coded) for each in _with_modifiers(node))
        elif node.kind in ITEM_KINDS and node.concept.code != LANGUAGE:
            yield _item(node, inherited)
        elif node.kind == "CONTAINER" and not _is_group(node):  # its heading says what its measurements are of
            yield from _items(node, (*inherited, Modifier(node.position, node.concept)))


def _item(node: Node, inherited: tuple[Modifier, ...]) -> Item:
    if node.kind == "NUM":
        return _measurement(node, _modifiers(node, inherited))
    headings = tuple(each for each in inherited if each.kind not in CIRCUMSTANCES)
    return Item(node.position, node.concept, node.coded, modifiers=_modifiers(node, headings))


def _modifiers(node: Node, inherited: tuple[Modifier, ...]) -> tuple[Modifier, ...]:
    """Its own method or site replaces that of its group."""
    own = [
        Modifier(child.concept.code, value)
        for child in node.children
        if child.modifies
        for each in _with_modifiers(child)
        if (value := each.coded)
    ]
    stated = {each.kind for each in own}
    return (*own, *(each for each in inherited if each.kind not in stated))


def _with_modifiers(node: Node) -> list[Node]:
    return [node, *(child for child in node.children if child.modifies)]


def _measurement(node: Node, modifiers: tuple[Modifier, ...]) -> Item:
    if (measured := node.elements.item("MeasuredValueSequence")) is None:
        return Item(node.position, node.concept, None, modifiers=modifiers)
    unit, value = _concept(measured.item("MeasurementUnitsCodeSequence")), _number(measured)
    doubt = None
    if node.elements.item("NumericValueQualifierCodeSequence"):
        doubt = "has a qualifier, such as 'value out of range'"
    elif not math.isfinite(value):
        doubt = "is not one finite number"
    ucum = unit.code.removeprefix("UCUM|") if unit else None
    return Item(node.position, node.concept, value, ucum, modifiers, doubt)


def _number(measured: Elements) -> float:
    """The decimal text has at most 16 characters, so a more exact form is used. NaN if the forms disagree."""
    try:
        written = Decimal(measured.text("NumericValue") or "NaN")
        exact = measured.value("FloatingPointValue")
        if exact is None and (numerator := measured.value("RationalNumeratorValue")) is not None:
            exact = numerator / measured.value("RationalDenominatorValue")
        if exact is None:
            return float(written)
        last_digit = 10.0 ** int(written.as_tuple().exponent)
        # Some writers make the text from a number of single precision.
        return float(exact) if math.isclose(exact, written, rel_tol=1e-6, abs_tol=last_digit) else math.nan
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _age_and_sex(header: Elements) -> Iterator[Item]:
    age = re.fullmatch(r"([0-9]{1,3})([YMWD])", header.text("PatientAge") or "")
    if age and (int(age[1]) or age[2] == "D"):  # de-identification writes 000Y
        yield Item(None, AGE, float(age[1]), AGE_UNITS[age[2]])
    if sex := SEXES.get(header.text("PatientSex") or ""):
        yield Item(None, SEX, sex)


def _concept(code: Elements | None) -> Concept | None:
    if code is None:
        return None
    scheme, value = code.text("CodingSchemeDesignator"), code.text("CodeValue") or code.text("LongCodeValue")
    if value is None and (urn := code.text("URNCodeValue")):
        scheme, value = "URN", urn
    if not (scheme and value):
        raise InvalidInputError("invalid_report", "The DICOM report has a code with no value or no scheme. Correct it.")
    return Concept(canonical(f"{scheme}|{value}"), code.text("CodeMeaning") or "")


def _uid(text: str | None) -> str | None:
    """UIDs go into the audit trail, so no other text may pass for one."""
    return text if text and re.fullmatch(r"[0-9.]{1,64}", text) else None


def _too_deep(limits: DicomLimits) -> PathwiseError:
    return too_large(f"is nested more than {limits.depth} deep", "PATHWISE_MAX_DICOM_DEPTH")
