"""A large FHIR Bundle is answered over HTTP, beside parsing its JSON and nothing else."""

import uuid
from datetime import UTC, datetime, timedelta
from typing import Any

import orjson

from benchmarks.harness import Run, benchmark
from tests.service.hospital.bundles import BINDINGS, PATIENT, PRESSURE, SMOKER, concept, glucose, observation, quantity
from tests.service.hospital.clinic import install
from tests.support.service import Service

CATEGORY = concept("laboratory", "http://terminology.hl7.org/CodeSystem/observation-category")
OTHER_TESTS = 17


@benchmark("fhir-bundle")
def fhir_bundle(run: Run) -> None:
    """A simulated 1 MB Bundle of Observations alone gets its RiskAssessment; so does a Synthea patient."""
    with Service(run.scratch / "pathwise") as service:
        admin = service.start(worker=False).client()
        name = install(admin)

        def compare(title: str, body: bytes, bindings: dict[str, Any], **query: str) -> None:
            admin.put(f"/models/{name}/bindings", json=bindings).raise_for_status()
            run.note(f"{title}: {len(body) / 1e6:.2f} MB, {len(orjson.loads(body)['entry']):,} resources")
            route, options = "/fhir/RiskAssessment/$predict", {"model": name, **query}
            ours = run.time("pathwise", lambda: admin.post(route, params=options, content=body).raise_for_status())
            parsing = run.time("orjson.loads", lambda: len(orjson.loads(body)))
            run.figure(f"times what parsing takes, {title}", ours.seconds / parsing.seconds, at_most=5)

        compare("simulated", _simulated(run.size(1_000_000, tiny=20_000)), BINDINGS)
        published = run.file("as-published/synthea-deceased.json").read_bytes()
        inputs = BINDINGS["inputs"] | {
            "glucose": {"source": "observation", "codes": ["http://loinc.org|2093-3"], "unit": "mg/dL"},
            "smoker": {
                "source": "condition",
                "codes": ["http://snomed.info/sct|53741008"],
                "values": {"present": "yes", "absent": "no"},
            },
        }
        compare("Synthea", published, {"inputs": inputs}, as_of="2013-01-01")


def _simulated(size: int) -> bytes:
    """Visits of 20 results, of which the model reads three. There is no white space, which would be quick to parse."""
    entries: list[dict[str, Any]] = [{"resource": PATIENT}]
    time = datetime(2024, 5, 17, tzinfo=UTC)
    while len(body := orjson.dumps({"resourceType": "Bundle", "type": "collection", "entry": entries})) < size:
        time -= timedelta(days=30)
        others = [observation(f"{1000 + test}-0", valueQuantity=quantity(test + 0.5)) for test in range(OTHER_TESTS)]
        for resource in (glucose(), PRESSURE, SMOKER, *others):
            own = str(uuid.UUID(int=len(entries)))
            dated = {"effectiveDateTime": time.isoformat(), "issued": time.isoformat()}
            resource = resource | dated | {"id": own, "category": [CATEGORY]}
            entries.append({"fullUrl": f"https://ehr.example/fhir/Observation/{own}", "resource": resource})
    return body
