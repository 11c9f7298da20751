"""The endpoint as a FHIR client meets it."""

import pytest
from fhir.resources.R4B.capabilitystatement import CapabilityStatement
from fhirclient.client import FHIRClient
from fhirclient.models.operationdefinition import OperationDefinition
from fhirclient.models.parameters import Parameters
from fhirclient.models.riskassessment import RiskAssessment

from tests.service.hospital.bundles import BINDINGS, bundle, glucose
from tests.service.hospital.clinic import CASE, probability
from tests.service.hospital.test_fhir import assess, bind, outcome

pytestmark = pytest.mark.backend

BUNDLE = {"name": "bundle", "resource": bundle(glucose())}


def parameters(*given):
    return {"resourceType": "Parameters", "parameter": [*given]}


def test_smarts_client_finds_the_operation_and_calls_it(hospital, admin):
    smart = FHIRClient({"app_id": "test", "api_base": f"{hospital.url}/fhir"})
    server = smart.server
    with server.session:
        server.session.trust_env = False
        assert smart.prepare()
        offered = server.capabilityStatement.rest[0].resource[0]
        definition = OperationDefinition.read_from(offered.operation[0].definition, server)
        assert [each.name for each in definition.parameter if each.min] == ["bundle", "model", "return"]
        server.session.headers["Authorization"] = f"Bearer {hospital.key}"
        body = Parameters(parameters(BUNDLE, {"name": "model", "valueString": bind(admin)}))
        answer = server.post_json(f"{offered.type}/${definition.code}?_format=application/fhir+json", body.as_json())
    assert RiskAssessment(answer.json()).prediction[0].probabilityDecimal == pytest.approx(100 * probability(CASE))


def test_only_json_is_served(admin, model):
    assert CapabilityStatement.model_validate_json(admin.get("/fhir/metadata?_format=json").content)
    assert outcome(admin.get("/fhir/metadata?_format=xml")) == (406, "not_acceptable")
    assert outcome(assess(admin, model, bundle(), _format="application/fhir+xml")) == (406, "not_acceptable")


def test_parameters_carry_every_argument_and_none_is_ignored(admin):
    name = bind(admin, BINDINGS | {"time_unit": "d"}, family="cox")
    times = [{"name": "times", "valueDecimal": time} for time in (1, 2.0)]
    body = parameters(BUNDLE, {"name": "as_of", "valueDate": "2024-06-01"}, *times)
    ends = [each["whenPeriod"]["end"][:10] for each in assess(admin, name, body).json()["prediction"]]
    assert ends == ["2024-06-02", "2024-06-03"]
    for wrong in (
        parameters(),
        parameters(BUNDLE, BUNDLE),
        parameters(BUNDLE, {"name": "asOf", "valueDate": "2024-06-01"}),
        parameters(BUNDLE, {"name": "model", "valueString": "another"}),
        parameters(BUNDLE, {"name": "times", "valueDecimal": -1}),
    ):
        assert outcome(assess(admin, name, wrong)) == (422, "invalid_request")
    assert outcome(admin.post("/fhir/RiskAssessment/$predict", json=BUNDLE["resource"])) == (422, "invalid_request")
