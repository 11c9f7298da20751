"""The commands for FHIR, which are also the client's calls."""

import json
from pathlib import Path

import pytest

from tests.cli.test_commands import pathwise  # noqa: F401
from tests.service.hospital.bundles import BINDINGS, PATIENT, bundle, glucose
from tests.service.hospital.clinic import CASE, install, probability


def test_bindings_are_tried_stored_changed_and_used(pathwise, client):  # noqa: F811
    name = install(client)
    dead = bundle(glucose(), patient=PATIENT | {"deceasedDateTime": "2025"})
    for file, content in {"draft": BINDINGS, "alive": bundle(glucose()), "dead": dead}.items():
        Path(file).write_text(json.dumps(content))
    assert "Bundle.entry[3]" in pathwise("fhir", "try", name, "alive", "--bindings", "draft").out
    assert "mg/dL" in pathwise("fhir", "bind", name, "draft").out
    risk = pathwise("fhir", "predict", name, "alive", "--json")["prediction"][0]["probabilityDecimal"]
    assert risk == pytest.approx(100 * probability(CASE))
    assert "patient_deceased" in pathwise("fhir", "try", name, "dead", code=2).out
    assert "the patient has died" in pathwise("fhir", "predict", name, "dead", code=2).err
    assert "as of 2024-06-01" in pathwise("fhir", "predict", name, "dead", "--as-of", "2024-06-01").out

    install(client, name)
    pathwise("fhir", "bind", f"{name}:2", "--copy", f"{name}:1")
    pathwise("fhir", "bind", f"{name}:2", "--input", 'age={"source": "age", "whole": false}')
    first, second = (pathwise("fhir", "bindings", f"{name}:{version}", "--json")["inputs"] for version in (1, 2))
    assert second == first | {"age": first["age"] | {"whole": False}}
