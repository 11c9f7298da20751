"""Invented DICOM measurement reports, written by highdicom."""

import io
import zipfile

import highdicom
from highdicom import sr
from pydicom import Dataset, dcmwrite, uid
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

NAME = "Quixote^Alonso"
SUV = Code("126401", "DCM", "SUVbw")
MARGIN, SPICULATED, SMOOTH = (
    Code("111037", "DCM", "Margins"),
    Code("1", "99X", "Spiculated"),
    Code("2", "99X", "Smooth"),
)
OLD_MEAN = Code("R-00317", "SRT", "Mean")


def measurement(name, value, unit, **more):
    return sr.Measurement(name=name, value=value, unit=Code(unit, "UCUM", unit), **more)


def diameter(value, unit="mm", **more):
    return measurement(codes.SCT.Diameter, value, unit, **more)


def suv(value, derivation=codes.SCT.Mean):
    return measurement(SUV, value, "{SUVbw}g/ml", derivation=derivation)


def group(name, *measurements, margin=None, finding=codes.SCT.Nodule, **more):
    return sr.MeasurementsAndQualitativeEvaluations(
        tracking_identifier=sr.TrackingIdentifier(uid=uid.generate_uid(), identifier=name),
        finding_type=finding,
        measurements=list(measurements),
        qualitative_evaluations=[sr.QualitativeEvaluation(MARGIN, margin)] if margin else None,
        **more,
    )


def report(*groups, patient="P1", signed=True, **more):
    image = Dataset()
    image.update(dict.fromkeys(["AccessionNumber", "StudyID", "StudyTime", "PatientBirthDate"], ""))
    image.update({name: uid.generate_uid() for name in ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")})
    image.update({"PatientName": NAME, "PatientID": patient, "PatientSex": "F", "PatientAge": "061Y"})
    image.update({"SOPClassUID": uid.CTImageStorage, "StudyDate": "20240517"})
    content = sr.MeasurementReport(sr.ObservationContext(), codes.LN.CTUnspecifiedBodyRegion, list(groups))
    signature = {"verifying_observer_name": "Panza^Sancho", "verifying_organization": "Invented"} if signed else {}
    flags = dict.fromkeys(("is_complete", "is_final", "is_verified"), signed)
    return highdicom.sr.ComprehensiveSR(
        [image], content, uid.generate_uid(), 1, uid.generate_uid(), 1, **flags, **signature, **more
    )


def groups_of(document):
    return document.ContentSequence[-1].ContentSequence


def numbers_of(document, place=0):
    return [item for item in groups_of(document)[place].ContentSequence if item.ValueType == "NUM"]


def encoded(document, syntax=uid.ExplicitVRLittleEndian, *, delimited=False):
    """With `delimited`, sequences and items have no stated length, as many writers prefer."""
    for element in document.iterall():
        if element.VR == "SQ":
            element.is_undefined_length = delimited
            for item in element.value:
                item.is_undefined_length_sequence_item = delimited
    document.file_meta.TransferSyntaxUID = syntax
    file = io.BytesIO()
    dcmwrite(file, document, enforce_file_format=True)
    return file.getvalue()


def zipped(*files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, file in enumerate(files):
            archive.writestr(f"{NAME}/{number}", file if isinstance(file, bytes) else encoded(file))
    return content.getvalue()
