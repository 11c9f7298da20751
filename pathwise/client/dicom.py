"""The client's calls for DICOM measurement reports."""

import io
import json
import os
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of
from pathwise.errors import InvalidInputError
from pathwise.local.files import opened

ReportSource = str | os.PathLike[str] | bytes


class DicomCalls:
    _service: Connection

    def upload_reports(self, reports: ReportSource | Iterable[ReportSource], *, name: str | None = None) -> Json:
        """Make a dataset with a row for each measurement group. A folder stands for the files in and below it."""
        given = [reports] if isinstance(reports, str | bytes | os.PathLike) else reports
        if not (files := [file for each in given for file in _files_of(each)]):
            raise InvalidInputError("file_required", "There is no file to send. Name the reports, or their folder.")
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            for number, file in enumerate(files, 1):  # by number, since a file is often named after its patient
                with opened(file) as (_, content):
                    archive.writestr(f"{number}.dcm", content.read())
        upload = {"file": ("reports.zip", packed.getvalue())}
        return self._service.call("POST", "datasets", files=upload, data={"name": name} if name else None)

    def bind_dicom(self, model: Ref, bindings: Mapping[str, Any]) -> Json:
        """Say which measurement or evaluation of a report each input of this version is."""
        return self._service.call("PUT", "models", id_of(model), "dicom-bindings", body=bindings)

    def dicom_bindings(self, model: Ref) -> Json:
        return self._service.call("GET", "models", id_of(model), "dicom-bindings")

    def try_dicom(self, model: Ref, report: ReportSource, bindings: Mapping[str, Any] | None = None) -> Json:
        """A report's codes, and what these bindings, or else the stored ones, read from it. No risk is given."""
        draft = None if bindings is None else {"bindings": json.dumps(bindings)}
        with opened(report) as (_, content):
            route = "models", id_of(model), "dicom-bindings", "try"
            return self._service.call("POST", *route, files={"file": ("report.dcm", content)}, data=draft)

    def predict_dicom(
        self,
        model: Ref,
        report: ReportSource,
        *,
        explain: bool = False,
        times: Sequence[float] | None = None,
        on_error: str | None = None,
    ) -> Json:
        """Score each measurement group that holds the inputs. The others are under `skipped`, with the reason."""
        query = {"model": id_of(model), "explain": explain, "times": times and list(times), "on_error": on_error}
        with opened(report) as (_, content):
            return self._service.call("POST", "dicom", "predict", query=query, files={"file": ("report.dcm", content)})


def _files_of(source: ReportSource) -> Sequence[ReportSource]:
    if isinstance(source, bytes) or not (folder := Path(source).expanduser()).is_dir():
        return [source]
    return sorted(path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
