import copy
import math
import struct
import sys

import highdicom
import numpy as np
import pytest
from pydicom import Dataset, uid
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from pathwise.errors import PathwiseError
from pathwise.tables.formats.dicom import read_report
from pathwise.tables.formats.dicom.content import Concept, canonical
from pathwise.tables.limits import DicomLimits, ReadLimits
from pathwise.tables.reading.reader import read_table
from tests.support.dicom import (
    NAME,
    OLD_MEAN,
    SMOOTH,
    SPICULATED,
    diameter,
    encoded,
    group,
    groups_of,
    numbers_of,
    report,
    suv,
    zipped,
)

SYNTAXES = [
    uid.ExplicitVRLittleEndian,
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.DeflatedExplicitVRLittleEndian,
]


def column(table, name):
    place = table.position(name)
    levels = table.columns[place].levels
    return [None if math.isnan(cell) else levels[int(cell)] if levels else cell for cell in table.values[:, place]]


def refused(read, *arguments, **options):
    with pytest.raises(PathwiseError) as caught:
        read(*arguments, **options)
    assert "Quixote" not in caught.value.detail
    return caught.value.code


def numbers(data):
    return [[item.value for item in each.items if item.unit == "mm"] for each in read_report(data).groups]


@pytest.mark.parametrize("name", ["sr_multiple_groups.dcm", "sr_pet_lesion.dcm"])
def test_published_reports_give_what_highdicom_finds(shared, name):
    path = shared / "data" / "as-published" / name
    find, root = highdicom.sr.utils.find_content_items, highdicom.sr.srread(path)
    theirs = find(root, name=codes.DCM.MeasurementGroup, recursive=True)
    ours, table = read_report(path.read_bytes()).groups, read_table(path)
    assert len(ours) == len(theirs) == table.rows > 0
    for row, (own, their) in enumerate(zip(ours, theirs, strict=True)):
        assert own.tracking_id == find(their, name=codes.DCM.TrackingIdentifier)[0].value
        assert own.tracking_uid == find(their, name=codes.DCM.TrackingUniqueIdentifier)[0].value
        measured = [item for item in own.items if item.unit and item.position]
        expected = [(item.value, item.unit.value) for item in find(their, value_type="NUM")]
        assert [(item.value, item.unit) for item in measured] == expected != []
        assert [column(table, item.name)[row] for item in measured] == [value for value, _ in expected]


@pytest.mark.parametrize("delimited", [False, True])
@pytest.mark.parametrize("syntax", SYNTAXES)
def test_every_encoding_is_read_whole_or_not_at_all(syntax, delimited):
    data = encoded(report(group("a", diameter(1 / 3)), group("b", diameter(12.0))), syntax, delimited=delimited)
    assert numbers(data) == [[1 / 3], [12.0]]
    # The last two bytes of a deflated file may be padding.
    cuts = [*range(400, len(data) - 40, 97), *range(len(data) - 40, len(data) - 1, 3)]
    assert {refused(read_report, data[:cut]) for cut in cuts} == {"damaged_file"}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damage_is_never_a_crash():
    data, random = encoded(report(group("a", diameter(10.0), suv(3.0)))), np.random.default_rng(1)
    refusals = []
    for _ in range(100):
        changed = np.frombuffer(data, np.uint8).copy()
        changed[random.integers(132, len(data), 6)] = random.integers(0, 256, 6)
        try:
            read_table(changed.tobytes())
        except PathwiseError as error:
            refusals.append(error.detail)
    assert refusals
    assert "Quixote" not in str(refusals)


def test_limits_on_size_elements_and_depth():
    document = report(group("a", diameter(10.0)))
    plain = encoded(document)
    start = plain.index(b"\x40\x00\x30\xa7SQ")
    level = b"\x40\x00\x30\xa7SQ\0\0\xff\xff\xff\xff\xfe\xff\x00\xe0\xff\xff\xff\xff"
    end = struct.pack("<HHLHHL", 0xFFFE, 0xE00D, 0, 0xFFFE, 0xE0DD, 0)
    assert read_report(plain[:start] + level * 31 + end * 31).groups == ()
    for depth in (32, 5000):
        assert refused(read_report, plain[:start] + level * depth + end * depth) == "report_too_large"

    document.EncapsulatedDocument = bytes(16 * 2**20)
    small = encoded(document, uid.DeflatedExplicitVRLittleEndian)
    assert len(small) < 2**16
    assert refused(read_report, small) == refused(read_report, encoded(document)) == "report_too_large"
    document.EncapsulatedDocument = bytes(2**20)
    twice = zipped(*[encoded(document, uid.DeflatedExplicitVRLittleEndian)] * 2)
    assert refused(read_table, twice, limits=ReadLimits(bytes=2**21)) == "upload_too_large"

    for lowered in [{"elements": 100}, {"depth": 2}, {"value_bytes": 8}, {"bytes": 1000}]:
        assert refused(read_table, plain, limits=ReadLimits(dicom=DicomLimits(**lowered))) == "report_too_large"


def test_without_pydicom_the_error_says_what_to_install(monkeypatch):
    data = encoded(report(group("a", diameter(10.0))))
    monkeypatch.setitem(sys.modules, "pydicom", None)
    with pytest.raises(PathwiseError, match="pip install pydicom"):
        read_table(data)


def test_the_forms_of_a_number():
    def read(**forms):
        document = report(group("a", diameter(0.33)))
        measured = numbers_of(document)[0].MeasuredValueSequence[0]
        del measured.FloatingPointValue
        measured.update(forms)
        return next(item for item in read_report(encoded(document)).groups[0].items if item.unit == "mm")

    assert read().value == 0.33
    assert read(FloatingPointValue=0.3333).value == 0.3333
    assert read(RationalNumeratorValue=1, RationalDenominatorValue=3).value == 1 / 3
    for forms in ({"FloatingPointValue": 33.0}, {"NumericValue": ["1", "2"]}, {"RationalNumeratorValue": 1}):
        assert read(**forms).doubt


def test_long_codes_references_and_other_subjects():
    document = report(group("a", diameter(10.0)), group("b", diameter(11.0)))
    long = numbers_of(document)[0].ConceptNameCodeSequence[0]
    del long.CodeValue
    long.LongCodeValue = "123456789012345678"
    by_reference = Dataset()
    by_reference.update({"RelationshipType": "CONTAINS", "ReferencedContentItemIdentifier": [1, 1]})
    groups_of(document)[0].ContentSequence._list.append(by_reference)
    fetus = highdicom.sr.CodeContentItem(codes.DCM.SubjectClass, codes.DCM.Fetus, "HAS OBS CONTEXT")
    groups_of(document)[1].ContentSequence.append(fetus)
    own, other = (
        {item.concept.code: item.value for item in each.items} for each in read_report(encoded(document)).groups
    )
    assert (own["SCT|123456789012345678"], own["DCM|121033"], own["DCM|121032"]) == (10, 61, Concept("DCM|F"))
    assert other.keys().isdisjoint({"DCM|121033", "DCM|121032"})


def test_the_tree_outranks_the_header_and_a_heading_is_a_modifier():
    document = report(group("a", diameter(10.0)))
    age = highdicom.sr.NumContentItem(codes.DCM.SubjectAge, 58, Code("a", "UCUM", "year"), None, "HAS OBS CONTEXT")
    document.ContentSequence.insert(0, age)
    section = highdicom.sr.ContainerContentItem(Code("1", "99X", "Earlier scan"), relationship_type="CONTAINS")
    section.ContentSequence = diameter(7.0)
    groups_of(document)[0].ContentSequence.append(section)
    found = [(item.name, item.value) for item in read_report(encoded(document)).groups[0].items if item.unit]
    assert found == [("Diameter [mm]", 10), ("Diameter, Earlier scan [mm]", 7), ("Subject Age [a]", 58)]


@pytest.mark.parametrize("scheme", ["SRT", "SNM3", "99SDM"])
def test_retired_snomed_codes_are_recognised(scheme):
    """PS3.16, sections 8.1 and 8.3."""
    assert canonical(f"{scheme}|R-00317") == f"SCT|{codes.SCT.Mean.value}"


def test_several_reports_become_one_table():
    reworded = Code(SPICULATED.value, SPICULATED.scheme_designator, "spiculated margin")
    table = read_table(
        zipped(
            report(group("a", diameter(10.5), suv(3.0), margin=SPICULATED), group("b", diameter(4.0), margin=SMOOTH)),
            report(group("a", suv(5.0, OLD_MEAN), suv(9.0, codes.SCT.Maximum), margin=reworded), patient="007"),
        )
    )
    assert (table.detected["format"], table.detected["reports"], table.warnings) == ("dicom", 2, ())
    assert column(table, "patient_id") == ["P1", "P1", "007"]
    assert column(table, "Diameter [mm]") == [10.5, 4, None]
    assert column(table, "SUVbw, Mean [{SUVbw}g/ml]") == [3, None, 5]
    assert column(table, "SUVbw, Maximum [{SUVbw}g/ml]") == [None, None, 9]
    assert column(table, "Margins") == ["Spiculated", "Smooth", "Spiculated"]
    assert {each.type for each in table.columns[:5]} == {"identifier", "date"}
    assert "Quixote" not in repr((table.columns, table.detected))


def test_what_a_table_cannot_hold_is_said():
    first = report(group("a", diameter(10.0)))
    corrected = report(group("a", diameter(11.0)), previous_versions=[first])
    image = copy.deepcopy(first)
    image.SOPClassUID = uid.CTImageStorage
    others = report(group("cm", diameter(1.2, "cm")), group("two", diameter(5.0), diameter(6.0)), signed=False)
    table = read_table(zipped(first, corrected, corrected, image, b"notes", others))
    assert column(table, "Diameter [mm]") == [11, None, None]
    assert column(table, "Diameter [cm]") == [None, 1.2, None]
    assert {each["what"]: each["files"] for each in table.detected["skipped"]} == {"files": [4, 5], "reports": [1, 3]}
    assert {each.code for each in table.warnings} == {
        *("skipped_files", "skipped_reports", "measurement_split", "measurement_unusable"),
        *("report_partial", "report_unverified", "report_preliminary"),
    }
    assert NAME not in repr(table.warnings)
    with pytest.raises(PathwiseError, match=r"File 2: .* cut short"):
        read_table(zipped(first, encoded(first)[:-10]))
