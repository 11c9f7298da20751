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
        """Make a dataset of DICOM measurement reports, with a row for each measurement group.

        Args:
            reports: Paths or bytes. A folder stands for the files in and below it.
            name: The dataset's name.

        Returns:
            The dataset.

        Raises:
            InvalidInputError: There is no file, or one is no such report.

        Example:
            >>> client.upload_reports("nodules.dcm")["rows"]
            2
        """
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
        """Say which measurement or evaluation of a report each input of a version is.

        Args:
            model: The version.
            bindings: The `inputs`, and any `findings` that a group must have.

        Returns:
            The bindings as they are stored.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: An input is unknown, or has no binding.

        Example:
            >>> size = {"codes": ["SCT|81827009"], "unit": "mm"}
            >>> client.bind_dicom("nodule", {"inputs": {"size": size}, "findings": ["SCT|27925004"]})["findings"]
            ['SCT|27925004']
        """
        return self._service.call("PUT", "models", id_of(model), "dicom-bindings", body=bindings)

    def dicom_bindings(self, model: Ref) -> Json:
        """Fetch a version's DICOM bindings.

        Args:
            model: The version.

        Returns:
            What `bind_dicom` stored.

        Raises:
            NotFoundError: There is no such model, or it has no bindings.

        Example:
            >>> client.dicom_bindings("nodule")["inputs"]["size"]["unit"]
            'mm'
        """
        return self._service.call("GET", "models", id_of(model), "dicom-bindings")

    def try_dicom(self, model: Ref, report: ReportSource, bindings: Mapping[str, Any] | None = None) -> Json:
        """See what bindings read from a report. No risk is given.

        Args:
            model: The version.
            report: A path or bytes.
            bindings: A draft. Default: the stored ones.

        Returns:
            The report's `groups`, with their codes and the values that were read.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: The file is no measurement report.

        Example:
            >>> len(client.try_dicom("nodule", "nodules.dcm")["groups"])
            2
        """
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
        """Score each measurement group of a report that holds the inputs.

        Args:
            model: A version with DICOM bindings.
            report: A path or bytes.
            explain: Add each input's contribution to the linear predictor.
            times: For a Cox model: the times by which to give the risk.
            on_error: "report" skips a group that cannot be read, and scores the others.

        Returns:
            The `predictions`, and the groups that were `skipped` with the reason.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: No group can be scored, or one has a wrong unit.

        Example:
            >>> client.predict_dicom("nodule", "nodules.dcm")["predictions"][0]["tracking_id"]
            'Nodule 1'
        """
        query = {"model": id_of(model), "explain": explain, "times": times and list(times), "on_error": on_error}
        with opened(report) as (_, content):
            return self._service.call("POST", "dicom", "predict", query=query, files={"file": ("report.dcm", content)})


def _files_of(source: ReportSource) -> Sequence[ReportSource]:
    if isinstance(source, bytes) or not (folder := Path(source).expanduser()).is_dir():
        return [source]
    return sorted(path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
