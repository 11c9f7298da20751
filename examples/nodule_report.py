"""Writes nodules.dcm, a SIMULATED DICOM measurement report of a nodule and an aorta. It needs pydicom."""

from pydicom import Dataset, FileMetaDataset, uid
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code


def dataset(**elements):
    made = Dataset()
    made.update(elements)
    return made


def coded(code):
    return [dataset(CodeValue=code.value, CodingSchemeDesignator=code.scheme_designator, CodeMeaning=code.meaning)]


def item(kind, name, relationship="CONTAINS", **value):
    return dataset(RelationshipType=relationship, ValueType=kind, ConceptNameCodeSequence=coded(name), **value)


def container(name, children):
    return item("CONTAINER", name, ContinuityOfContent="SEPARATE", ContentSequence=children)


def group(number, name, finding, millimetres):
    size = dataset(NumericValue=millimetres, MeasurementUnitsCodeSequence=coded(Code("mm", "UCUM", "mm")))
    children = [
        item("TEXT", codes.DCM.TrackingIdentifier, "HAS OBS CONTEXT", TextValue=name),
        item("UIDREF", codes.DCM.TrackingUniqueIdentifier, "HAS OBS CONTEXT", UID=f"2.25.{number}"),
        item("CODE", codes.DCM.Finding, ConceptCodeSequence=coded(finding)),
        item("NUM", codes.SCT.Diameter, MeasuredValueSequence=[size]),
    ]
    return container(codes.DCM.MeasurementGroup, children)


groups = [group(1, "Nodule 1", codes.SCT.Nodule, 14), group(2, "Aorta", codes.SCT.Aorta, 31)]
report = container(codes.DCM.ImagingMeasurementReport, [container(codes.DCM.ImagingMeasurements, groups)])
del report.RelationshipType
report.update(dataset(SOPClassUID=uid.ComprehensiveSRStorage, SOPInstanceUID="2.25.100", Modality="SR"))
report.update(dataset(PatientID="SIMULATED", PatientSex="M", CompletionFlag="COMPLETE", VerificationFlag="UNVERIFIED"))
report.file_meta = FileMetaDataset(dataset(TransferSyntaxUID=uid.ExplicitVRLittleEndian))
report.save_as("nodules.dcm", enforce_file_format=True)
print("Wrote nodules.dcm, a SIMULATED report.")
