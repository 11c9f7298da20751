"""Reports as one table: a row for each measurement group, and a column for each thing that was measured or judged."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple, Self

from pathwise.errors import InvalidInputError, PathwiseError, listed
from pathwise.tables.formats.dicom import is_dicom, read_report
from pathwise.tables.formats.dicom.content import METHOD, Concept, Group, Item, Report, warnings_of
from pathwise.tables.formats.dicom.limits import claim_reports
from pathwise.tables.formats.raw_table import RawTable, from_values
from pathwise.tables.formats.report import Declared, ReadReport
from pathwise.tables.formats.unsupported import unsupported
from pathwise.tables.limits import ReadLimits
from pathwise.tables.names import numbered


class Quantity(NamedTuple):
    """What the values of one column have in common."""

    concept: Concept
    defining: tuple[Concept, ...]
    methods: tuple[Concept, ...]
    unit: str | None

    @classmethod
    def of(cls, item: Item) -> Self:
        methods = tuple(sorted({each.value for each in item.modifiers if each.kind == METHOD}))
        return cls(item.concept, item.defining, methods, item.unit)


def read_reports(files: Iterable[bytes], limits: ReadLimits, notes: ReadReport) -> RawTable:
    """Files are named by their number in messages, since a file is often named after its patient."""
    reports = _current(dict(_parsed(files, limits, notes)), notes)
    groups = [(report, group) for report in reports for group in report.groups]
    if not groups:
        raise no_groups()
    notes.detected |= {"format": "dicom", "reports": len(reports)}
    for notice in warnings_of(reports):
        notes.warn(notice.code, notice.message)
    items = [item for _, group in groups for item in group.items if item.value is not None]
    known = [_identity(report, group) for report, group in groups]
    leading = [name for name in known[0] if any(row[name] for row in known)]
    names, levels = _column_names(items, leading, notes), _level_names(items)
    limits.check_shape(len(groups) + 1, len(leading) + len(names))
    for quantity, item in {Quantity.of(item): item for item in items}.items():
        codes = " ".join(each.code for each in (quantity.concept, *quantity.defining))
        notes.declared[names[quantity]] = Declared(categorical=isinstance(item.value, Concept), label=codes)
    rows = (
        [*map(identity.get, leading), *_cells(group, names, levels, notes)]
        for identity, (_, group) in zip(known, groups, strict=True)
    )
    header = [*leading, *names.values()]
    return from_values(chain([header], rows), len(header), first_line=0, named=True)


def no_groups() -> InvalidInputError:
    return unsupported("DICOM, with no measurement group", "Send a structured report of measurements (TID 1500).")


def _parsed(files: Iterable[bytes], limits: ReadLimits, notes: ReadReport) -> Iterator[tuple[int, Report]]:
    others, size = [], 0
    for number, data in enumerate(files, 1):
        try:
            report = read_report(data, limits.dicom) if is_dicom(data) else None
        except PathwiseError as error:
            if error.code != "not_a_report":
                raise type(error)(error.code, f"File {number}: {error.detail}") from None
            report = None
        if report and report.groups:
            limits.check_bytes(size := size + report.size)
            claim_reports(size)
            yield number, report
        else:
            others.append(number)
    notes.skip("files", "file", others, "they are no DICOM reports with a measurement group.")


def _current(reports: dict[int, Report], notes: ReadReport) -> list[Report]:
    """A copy, or a report that a later one corrects, would count its lesions twice."""
    replaced = {uid for report in reports.values() for uid in report.replaces if uid != report.uid}
    kept: dict[Report, int] = {}
    for number, report in reports.items():
        if report.uid not in replaced:
            kept.setdefault(report, number)
    dropped = sorted(reports.keys() - kept.values())
    notes.skip("reports", "file", dropped, "another file is a copy of each, or names it as its predecessor.")
    return list(kept)


def _identity(report: Report, group: Group) -> dict[str, str | None]:
    return {
        "patient_id": report.patient_id,
        "study_date": report.study_date,
        "report_uid": report.uid,
        "tracking_id": group.tracking_id,
        "tracking_uid": group.tracking_uid,
        "time_point_id": group.time_point,
    }


def _column_names(items: list[Item], taken: list[str], notes: ReadReport) -> dict[Quantity, str]:
    """Values in different units, or by different methods, never share a column."""
    plain: dict[Quantity, str] = {}
    for item in items:
        plain.setdefault(Quantity.of(item), item.name)
    uses = Counter(plain.values())
    told_apart = [
        f"{name} ({', '.join(each.meaning for each in quantity.methods)})"
        if uses[name] > 1 and quantity.methods
        else name
        for quantity, name in plain.items()
    ]
    names = dict(zip(plain, numbered([*taken, *told_apart])[len(taken) :], strict=True))
    kinds = Counter((quantity.concept, quantity.defining) for quantity in names)
    if split := [name for quantity, name in names.items() if kinds[quantity.concept, quantity.defining] > 1]:
        message = f"One quantity comes in several units or by several methods, each in its own column: {listed(split)}."
        notes.warn("measurement_split", message, split)
    return names


def _level_names(items: list[Item]) -> dict[Concept, str]:
    """One name for each code, however its writers word it."""
    concepts = list(dict.fromkeys(item.value for item in items if isinstance(item.value, Concept)))
    uses = Counter(each.meaning.casefold() for each in concepts)
    return {
        each: each.meaning if each.meaning and uses[each.meaning.casefold()] == 1 else f"{each.meaning} ({each.code})"
        for each in concepts
    }


def _cells(
    group: Group, names: dict[Quantity, str], levels: dict[Concept, str], notes: ReadReport
) -> Iterator[str | float | None]:
    found = defaultdict(list)
    for item in group.items:
        if item.value is not None:
            found[Quantity.of(item)].append(item)
    for quantity, name in names.items():
        items = found[quantity]
        if len({item.value for item in items}) > 1 or any(item.doubt for item in items):
            message = "Where a group has two different values, a qualified one or no number, the cell was left empty."
            notes.warn("measurement_unusable", message, [name])
            items = []
        value = items[0].value if items else None
        yield levels[value] if isinstance(value, Concept) else value
