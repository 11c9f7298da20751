"""CDS Hooks 2.0. Each test's docstring gives the requirements of the specification that it checks."""

import json
import math
import re
import socket
import uuid
from urllib.parse import parse_qsl

import pytest
from markdown_it import MarkdownIt

from pathwise import Client
from pathwise.errors import PreconditionError
from tests.service.hospital.bundles import (
    BINDINGS,
    LOINC,
    PATIENT,
    PRESSURE,
    SMOKER,
    SNOMED,
    absolute,
    bundle,
    concept,
    glucose,
)
from tests.service.hospital.clinic import (
    CASE,
    COEFFICIENTS,
    IMPUTER,
    INPUTS,
    events,
    install,
    linear_predictor,
    new_key,
    probability,
    refusal,
)
from tests.service.hospital.signing import AUDIENCE, register, token
from tests.support.calls import eventually
from tests.support.commands import command

pytestmark = pytest.mark.backend

RISK = probability(CASE)
OUTCOME = {"resourceType": "OperationOutcome", "issue": [{"severity": "error", "code": "timeout"}]}
SMOKING = {
    "resourceType": "Condition",
    "id": "c1",
    "subject": {"reference": "Patient/p1"},
    "code": concept("77176002", SNOMED),
}
DIAGNOSED = {"source": "condition", "codes": [f"{SNOMED}|77176002"], "values": {"present": "yes", "absent": "no"}}


def bound(admin, name=None, inputs=(), time_unit=None, **changes):
    name = install(admin, name, **changes)
    bindings = {"inputs": BINDINGS["inputs"] | dict(inputs), "time_unit": time_unit}
    admin.put(f"/models/{name}/bindings", json=bindings).raise_for_status()
    return name


def publish(admin, model, service=None, **settings):
    return admin.put(f"/cds-hooks/services/{service or model}", json={"model": model, "threshold": 0.1} | settings)


def published(admin, settings=(), **changes):
    """The id of a new service, which is also the name of its model."""
    return publish(admin, bound(admin, **changes), **dict(settings)).raise_for_status().json()["id"]


@pytest.fixture(scope="module")
def risk(admin):
    return published(admin)


def discovered(client):
    return {each["id"]: each for each in client.get("/cds-services").raise_for_status().json()["services"]}


def prefetched(admin, service, *chart):
    """What a small FHIR server would give for each template, with null for a search that finds nothing."""

    def answer(template):
        kind, _, query = template.replace("{{context.patientId}}", "p1").partition("?")
        if kind == "Patient/p1":
            return PATIENT
        found = [each for each in chart or (glucose(), PRESSURE, SMOKER) if each["resourceType"] == kind]
        for parameter, wanted in parse_qsl(query):
            if parameter.endswith("code"):
                found = [each for each in found if tokens(each, parameter) & set(wanted.split(","))]
        entries = [{"fullUrl": f"https://ehr.invalid/fhir/{kind}/{each['id']}", "resource": each} for each in found]
        return {"resourceType": "Bundle", "type": "searchset", "entry": entries} if found else None

    def tokens(resource, parameter):
        parts = [resource, *resource.get("component", [])] if parameter == "combo-code" else [resource]
        return {"{system}|{code}".format(**coding) for part in parts for coding in part["code"]["coding"]}

    templates = admin.get("/cds-hooks/services").json()["items"]
    return {key: answer(each) for key, each in next(s for s in templates if s["id"] == service)["prefetch"].items()}


def key_of(prefetch, start):
    return next(key for key in prefetch if key.startswith(start))


def call(client, service, prefetch, headers=None, **changes):
    context = {"userId": "Practitioner/1", "patientId": "p1"}
    body = {"hook": "patient-view", "hookInstance": str(uuid.uuid4()), "context": context, "prefetch": prefetch}
    body = {name: value for name, value in (body | changes).items() if value is not None}
    return client.post(f"/cds-services/{service}", json=body, headers=headers)


def the_card(admin, service, *chart):
    answer = call(admin, service, prefetched(admin, service, *chart))
    assert answer.status_code == 200, answer.text
    (card,) = answer.json()["cards"]
    return card


def risk_on(card):
    return pytest.approx(card["extension"]["pathwise"]["risk"], rel=1e-12)


def assert_nothing_empty(value):
    """Attributes SHALL NOT be null, objects SHALL NOT be empty, and an option with no value MUST be omitted."""
    assert value.strip() if isinstance(value, str) else value not in (None, {}, [])
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        assert_nothing_empty(each)


def test_discovery(admin, risk):
    """It SHALL be at /cds-services, and be an object with `services`, each with `hook`, `description` and `id`.

    Tokens MUST be delimited by {{ }} and name a context field. Templates keep to the recommended kinds of query.
    """
    answer = admin.get("/cds-services")
    assert (answer.status_code, answer.headers["content-type"]) == (200, "application/json")
    assert_nothing_empty(answer.json())
    entry = discovered(admin)[risk]
    assert entry.keys() == {"hook", "id", "title", "description", "prefetch", "usageRequirements"}
    assert entry["hook"] == "patient-view"
    search = "Observation?patient={{context.patientId}}&combo-code=%s&_sort=-date"
    assert list(entry["prefetch"].values()) == [
        "Patient/{{context.patientId}}",
        *(search % codes for codes in (f"{LOINC}|2345-7,{LOINC}|14749-6", f"{LOINC}|8480-6", f"{LOINC}|72166-2")),
    ]


def test_a_card(admin, risk):
    """Success SHALL be 200 with `cards`. A card has a summary under 140 characters, an indicator and a source's label.

    Each override reason MUST have a `display`, and an extension MUST be an object.
    """
    answer = call(admin, risk, prefetched(admin, risk))
    assert (answer.status_code, answer.headers["content-type"], [*answer.json()]) == (
        200,
        "application/json",
        ["cards"],
    )
    assert_nothing_empty(answer.json())
    (card,) = answer.json()["cards"]
    assert risk_on(card) == RISK
    assert (card["summary"], card["indicator"]) == (f"Risk of state = ill: {RISK:.1%}", "warning")
    assert card["source"] == {"label": f"Pathwise model {risk}, version 1"}
    assert all(each.keys() == {"system", "code", "display"} for each in card["overrideReasons"])
    # Against the training means: 0.7 * 0.8, 0.03 * 11 and 0.02 * 16, ahead of sex and systolic.
    reasons = ["**smoker** (yes) raises it", "**age** (61 years) raises it", "**glucose** (126 mg/dL) raises it"]
    assert re.findall("^- (.*)", card["detail"], re.MULTILINE) == reasons
    assert "**glucose** (60 mg/dL) lowers it" in the_card(admin, risk, glucose(60), PRESSURE, SMOKER)["detail"]

    (event,) = events(admin, request_id=answer.headers["x-request-id"])
    assert f"version 1, id {event['model']['id']}" in card["detail"]
    assert (event["detail"]["route"], event["detail"]["inputs"]) == ("cds-hooks", [CASE])
    assert event["detail"]["outputs"][0]["id"] == "Patient/p1"
    assert uuid.UUID(event["detail"]["basis"][0]["card"]) == uuid.UUID(card["uuid"])
    assert event["detail"]["basis"][0]["user"] == "Practitioner/1"


def test_a_patient_has_one_id_by_either_way_in_and_another_servers_patient_is_someone_else(admin):
    name, here, there = published(admin), "https://ehr.invalid/fhir", "https://other.invalid/r4"

    def assess(patient):
        admin.post("/fhir/RiskAssessment/$predict", params={"model": name}, json=bundle(glucose(), patient=patient))

    def report(patient):
        return admin.post("/outcomes", json={"model": name, "outcomes": [{"id": patient, "outcome": "ill"}]})

    def erase(patient):
        return admin.post("/erasures", json={"id": patient, "model": name}).json()

    def scored():
        return [each["detail"]["outputs"][0].get("id") for each in events(admin, model=name, action="prediction")]

    call(admin, name, prefetched(admin, name), fhirServer=f"{here}/")
    assess(absolute(PATIENT, here))
    assert scored() == [f"{here}/Patient/p1"] * 2
    assess(PATIENT)
    assess({"fullUrl": "urn:uuid:p1", "resource": PATIENT})
    stranger = report(f"{there}/Patient/p1").json()
    assert (stranger["matched"], stranger["warnings"][0]["code"]) == (0, "ids_spelled_otherwise")
    assert report("Patient/p1").json()["added"] == 1
    assess(absolute(PATIENT, there))
    assert refusal(report("Patient/p1")) == (422, "ambiguous_id")
    assert erase(f"{here}/Patient/p1") == {"events": 5, "scores": 4, "outcomes": 4}
    assert scored() == [f"{there}/Patient/p1", *[None] * 4]
    assert erase("Patient/p1") == {"events": 1, "scores": 1, "outcomes": 0}


def test_below_the_threshold_there_is_no_card_but_an_audit_event(admin):
    service = published(admin, {"threshold": RISK + 1e-9})
    answer = call(admin, service, prefetched(admin, service))
    assert (answer.status_code, answer.json()) == (200, {"cards": []})
    assert len(events(admin, request_id=answer.headers["x-request-id"])) == 1
    publish(admin, service, threshold=RISK - 1e-9, indicator="info")
    assert the_card(admin, service)["indicator"] == "info"
    assert [each["detail"]["threshold"] for each in events(admin, action="service.published", model=service)] == [
        RISK - 1e-9,
        RISK + 1e-9,
    ]


def test_412_when_the_prefetch_lacks_what_is_needed(admin, risk):
    """The service SHALL answer 412 if it cannot get its data, and SHOULD look for OperationOutcomes."""
    whole = prefetched(admin, risk)
    key = key_of(whole, "glucose")
    failed = whole[key] | {"entry": [*whole[key]["entry"], {"resource": OUTCOME}]}
    without = [{name: each for name, each in whole.items() if name != left} for left in whole]
    wrong = [whole | {key: each} for each in (OUTCOME, failed, "text")] + [whole | {"patient": None}]
    for prefetch in (None, {}, *without, *wrong):
        assert refusal(call(admin, risk, prefetch)) == (412, "prefetch_incomplete")
    answer = call(admin, risk, whole | {key: None})
    assert (*refusal(answer), answer.json()["columns"]) == (412, "missing_input", ["glucose"])
    warned = {"resource": OUTCOME | {"issue": [{"severity": "warning", "code": "suppressed"}]}}
    assert call(admin, risk, whole | {key: whole[key] | {"entry": [*whole[key]["entry"], warned]}}).is_success


def test_only_a_whole_search_shows_that_a_diagnosis_is_absent(admin):
    service, more = published(admin, inputs={"smoker": DIAGNOSED}), {"link": [{"relation": "next", "url": "page-2"}]}
    assert risk_on(the_card(admin, service, glucose(), PRESSURE)) == probability(CASE | {"smoker": "no"})
    assert risk_on(the_card(admin, service, glucose(), PRESSURE, SMOKING)) == RISK
    whole = prefetched(admin, service, glucose(), PRESSURE, SMOKING)
    found = whole.pop("conditions")
    for conditions in ({}, {"conditions": OUTCOME}, {"conditions": {"resourceType": "Bundle", **more}}):
        assert refusal(call(admin, service, whole | conditions)) == (412, "prefetch_incomplete")
    (card,) = call(admin, service, whole | {"conditions": found | more}).json()["cards"]
    assert "prefetch.conditions has a" in card["detail"]


@pytest.mark.parametrize(("pick", "status"), [("newest", 200), ("highest", 412)])
def test_a_first_page_is_enough_only_for_the_newest_value(admin, pick, status):
    service = published(admin, inputs={"glucose": BINDINGS["inputs"]["glucose"] | {"pick": pick}})
    prefetch = prefetched(admin, service)
    prefetch[key_of(prefetch, "glucose")]["link"] = [{"relation": "next", "url": "page-2"}]
    assert call(admin, service, prefetch).status_code == status


def test_the_resources_must_be_those_of_the_living_patient_in_view(admin, risk):
    whole = prefetched(admin, risk)
    others = prefetched(admin, risk, glucose(subject={"reference": "Patient/p2"}), PRESSURE, SMOKER)
    for answer, code in [
        (call(admin, risk, whole, context={"userId": "Practitioner/1", "patientId": "p2"}), "mixed_patients"),
        (call(admin, risk, others), "mixed_patients"),
        (call(admin, risk, whole | {"patient": PATIENT | {"deceasedBoolean": True}}), "patient_deceased"),
    ]:
        assert refusal(answer) == (422, code)
        assert "p2" not in answer.text
    assert f"prefetch.{key_of(whole, 'glucose')}.entry[0]" in call(admin, risk, others).text


def test_the_required_fields_of_a_call(admin, risk):
    """A request SHALL have `hook`, `hookInstance` and `context`. It may have extensions."""
    whole = prefetched(admin, risk)
    for fault in ({"hook": None}, {"hook": "order-sign"}, {"hookInstance": None}, {"context": None}, {"context": {}}):
        assert refusal(call(admin, risk, whole, **fault)) == (422, "invalid_request")
    assert call(admin, risk, whole | {"other": OUTCOME}, extension={"org.example": 1}).is_success
    assert refusal(call(admin, "nothing", whole)) == (404, "service_not_found")


def test_the_access_token_is_neither_used_nor_kept(hospital, admin, risk):
    """The access token MUST be treated as transient."""
    secret = uuid.uuid4().hex
    with socket.create_server(("127.0.0.1", 0)) as ehr:
        url = f"http://127.0.0.1:{ehr.getsockname()[1]}"
        access = {"fhirServer": url, "fhirAuthorization": {"access_token": secret, "token_type": "Bearer"}}
        paged = prefetched(admin, risk)
        paged[key_of(paged, "glucose")]["link"] = [{"relation": "next", "url": url}]
        answers = [call(admin, risk, each, **access) for each in (paged, {}, "wrong")]
        ehr.setblocking(False)
        with pytest.raises(BlockingIOError):
            ehr.accept()
    assert [answer.status_code for answer in answers] == [200, 412, 422]
    assert secret not in hospital.log + json.dumps(events(admin, model=risk)) + "".join(each.text for each in answers)


def test_serious_warnings_and_imputed_inputs_show(admin):
    leak = {"code": "no_better_than_chance", "message": "It is no better than guessing.", "columns": []}
    imputed = {"glucose": BINDINGS["inputs"]["glucose"] | {"if_missing": "impute"}}
    service = published(admin, {"title": "R" * 80}, inputs=imputed, recipe=IMPUTER, warnings=[leak])
    card = the_card(admin, service, PRESSURE, SMOKER)
    assert risk_on(card) == probability(CASE | {"glucose": 100})
    assert card["summary"].endswith("% (serious warning, inputs imputed)")
    assert card["detail"].startswith("**Serious warning:** ")
    assert "No value was sent for 'glucose'" in card["detail"]
    prefetch = prefetched(admin, service)
    del prefetch[key_of(prefetch, "glucose")]  # the EHR may well have one
    assert call(admin, service, prefetch).status_code == 412


def test_a_users_text_stays_text(admin):
    """`detail` MUST be Markdown, and the summary is under 140 characters."""
    name = "[a](https://x.invalid) <img src=x> *b* `c` ~~d~~ &lt; | www.x.invalid e@x.invalid\n\n# f \\"
    renamed = {name if term == "glucose" else term: weight for term, weight in COEFFICIENTS.items()}
    model = install(
        admin,
        inputs=[INPUTS[0] | {"name": name}, *INPUTS[1:]],
        coefficients=renamed,
        standardized_coefficients=renamed,
        selected=[*renamed],
        spec={"dataset_id": "invented", "outcome": {"column": "long\n" * 40}},
    )
    inputs = {name if each == "glucose" else each: binding for each, binding in BINDINGS["inputs"].items()}
    admin.put(f"/models/{model}/bindings", json={"inputs": inputs}).raise_for_status()
    publish(admin, model).raise_for_status()
    card = the_card(admin, model, glucose(900), PRESSURE, SMOKER)
    assert len(card["summary"]) == 139
    assert re.fullmatch(r"Risk of long long .*…: >99.9% \(unusual inputs\)", card["summary"])
    blocks = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(card["detail"])
    pieces = [piece for block in blocks for piece in block.children or ()]
    assert {each.tag for each in blocks + pieces} == {"", "p", "ul", "li", "strong"}
    assert {each.type for each in pieces} == {"text", "strong_open", "strong_close"}
    assert " ".join(name.split()) in [each.content.replace("\u2060", "") for each in pieces]
    assert not re.search(r"://|www\.|@\w", card["detail"])
    assert all(re.fullmatch(r"[a-z0-9-]+", key) for key in discovered(admin)[model]["prefetch"])


def test_a_horizon_keeps_its_meaning_when_another_version_is_promoted(admin):
    model = bound(admin, family="cox", time_unit="a")
    for settings in ({}, {"horizon": 11}, {"horizon": 5, "search_codes": {"age": [f"{LOINC}|1"]}}):
        assert refusal(publish(admin, model, **settings)) == (422, "invalid_service")
    assert publish(admin, model, horizon=5).json()["time_unit"] == "a"
    expected = 1 - math.exp(-0.4 * math.exp(linear_predictor(CASE)))
    assert the_card(admin, model)["summary"] == f"Risk of state: {expected:.1%} within 5 years"

    in_months = {"time": [12, 60], "cumulative": [0.1, 0.4], "last_follow_up": 60}
    bound(admin, model, family="cox", time_unit="mo", baseline_hazard=in_months)
    card = the_card(admin, model)
    assert (risk_on(card), card["source"]["label"][-9:]) == (expected, "version 2")

    prefetch = prefetched(admin, model)
    install(admin, model)
    assert refusal(call(admin, model, prefetch)) == (404, "not_bound")
    assert model not in discovered(admin)
    (listed,) = [each for each in admin.get("/cds-hooks/services").json()["items"] if each["id"] == model]
    assert "has no FHIR bindings" in listed["problem"]


def test_a_template_that_the_ehr_kept_from_earlier_bindings_is_noticed(admin):
    service = published(admin)
    kept, wider = (
        prefetched(admin, service),
        BINDINGS["inputs"]["glucose"] | {"codes": [f"{LOINC}|2345-7", "a:b|c,d&e"]},
    )
    bound(admin, service, inputs={"glucose": wider})
    assert call(admin, service, kept).status_code == 412
    publish(admin, service, search_codes={"systolic": [f"{LOINC}|85354-9"]})
    templates = " ".join(discovered(admin)[service]["prefetch"].values())
    assert f"&code={LOINC}|85354-9&" in templates
    assert "2345-7,a:b|c%5C%2Cd%26e&" in templates
    assert risk_on(the_card(admin, service)) == RISK


def test_feedback_is_audited_without_its_free_text(admin, risk):
    """It SHALL be an object with an array, each with `card`, `outcome` and `outcomeTimestamp`. It may repeat."""
    card = the_card(admin, risk)
    reason = {"reason": card["overrideReasons"][0], "userComment": "Mr Quixote is well"}
    given = {"card": card["uuid"], "outcome": "overridden", "outcomeTimestamp": "1985-04-12T23:20:50.52Z"}
    accepted = given | {"outcome": "accepted", "acceptedSuggestions": [{"id": str(uuid.uuid4())}]}

    def send(*feedback, service=risk):
        return admin.post(f"/cds-services/{service}/feedback", json={"feedback": feedback})

    answer = send(given | {"overrideReason": reason}, given, accepted)
    assert answer.status_code == 200
    (event,) = events(admin, request_id=answer.headers["x-request-id"])
    stored = event["detail"]["feedback"]
    assert (event["action"], event["detail"]["service"]) == ("service.feedback", risk)
    assert [(each["card"], each["outcome"], each["commented"]) for each in stored] == [
        (card["uuid"], *each) for each in [("overridden", True), ("overridden", False), ("accepted", False)]
    ]
    assert stored[0]["reason"]["code"] == "already-known"
    assert "Quixote" not in json.dumps(event)
    faults = [{name: value for name, value in given.items() if name != left} for left in given]
    assert {send(each).status_code for each in (*faults, given | {"outcome": "ignored"})} == {422}
    assert send(given, service="nothing").status_code == 404


def test_a_key_sees_only_the_services_of_its_models_and_its_project(hospital, admin, risk):
    other, prefetch = published(admin), prefetched(admin, risk)
    limited = hospital.client(new_key(admin, "predict", models=[other])["key"])
    stranger = hospital.client(new_key(admin, "predict", project="elsewhere")["key"])
    assert (discovered(limited).keys(), stranger.get("/cds-services").json()) == ({other}, {"services": []})
    assert refusal(call(limited, risk, prefetch)) == (403, "model_not_allowed")
    assert call(stranger, risk, prefetch).json() == call(stranger, "nothing", prefetch).json()


def test_an_ehr_signs_each_call(hospital, admin, risk):
    """`aud` MUST be the called URL, and `jti` guards against a replay."""
    issuer, ehr, prefetch = register(admin, models=[risk]), hospital.client(""), prefetched(admin, risk)

    def signed(path):
        return {"Authorization": f"Bearer {token(issuer, aud=f'{AUDIENCE}/cds-services{path}')}"}

    assert [each["id"] for each in ehr.get("/cds-services", headers=signed("")).json()["services"]] == [risk]
    once = signed(f"/{risk}")
    (card,) = call(ehr, risk, prefetch, once).json()["cards"]
    assert risk_on(card) == RISK
    assert refusal(call(ehr, risk, prefetch, once)) == (401, "token_replayed")
    assert call(ehr, risk, prefetch, signed("")).status_code == 401
    feedback = [{"card": card["uuid"], "outcome": "overridden", "outcomeTimestamp": "2024-05-17T08:00:00Z"}]
    assert ehr.post(
        f"/cds-services/{risk}/feedback", json={"feedback": feedback}, headers=signed(f"/{risk}/feedback")
    ).is_success


def test_another_process_follows_publishing_and_withdrawal(configured):
    one, other = configured(), configured()
    assert discovered(other) == {}
    service = published(one)
    prefetch = prefetched(one, service)
    assert call(other, service, prefetch).is_success
    assert one.delete(f"/cds-hooks/services/{service}").status_code == 204
    eventually(lambda: call(other, service, prefetch).status_code == 404)
    assert refusal(one.delete(f"/cds-hooks/services/{service}")) == (404, "service_not_found")
    assert [each["detail"] for each in events(one, action="service.withdrawn")] == [{"service": service}]


def test_a_medication_is_asked_for_in_each_of_its_forms(admin):
    service = published(admin, inputs={"smoker": DIAGNOSED | {"source": "medication"}})
    prefetch = prefetched(admin, service)
    assert [key for key in prefetch if key.startswith("medication")] == [
        f"medication{kind}s" for kind in ("Request", "Statement", "Administration")
    ]
    order = {"resourceType": "MedicationRequest", "status": "active", "subject": SMOKING["subject"]}
    found = [order | {"medicationReference": {"reference": "Medication/m1"}}]
    found.append({"resourceType": "Medication", "id": "m1", "code": SMOKING["code"]})
    for resources, status in [(found[:1], 412), (found, 200)]:
        prefetch["medicationRequests"] = {"resourceType": "Bundle", "entry": [{"resource": each} for each in resources]}
        answer = call(admin, service, prefetch)
        assert answer.status_code == status
    assert "**smoker** (present) raises it" in answer.json()["cards"][0]["detail"]


def test_a_synthea_chart_gives_the_risk_that_its_whole_bundle_gives(admin, shared):
    bundle = json.loads((shared / "data/as-published/synthea-complete.json").read_bytes())
    chart = [entry["resource"] for entry in bundle["entry"]]
    (patient,) = [each for each in chart if each["resourceType"] == "Patient"]
    in_blood = BINDINGS["inputs"]["glucose"] | {"codes": [f"{LOINC}|2339-0"]}
    service = published(admin, {"threshold": 0}, inputs={"smoker": DIAGNOSED, "glucose": in_blood})
    whole = (
        admin.post("/fhir/RiskAssessment/$predict", params={"model": service}, json=bundle).raise_for_status().json()
    )
    # A server gives each reference its own form when it stores a transaction.
    stored = json.loads(json.dumps(chart).replace(f"urn:uuid:{patient['id']}", f"Patient/{patient['id']}"))
    prefetch = prefetched(admin, service, *stored) | {"patient": patient}
    (card,) = call(admin, service, prefetch, context={"patientId": patient["id"]}).json()["cards"]
    assert risk_on(card) == whole["prediction"][0]["probabilityDecimal"] / 100


def test_settings_that_could_not_work_are_refused(admin, risk):
    assert refusal(publish(admin, risk, "other", threshold=10)) == (422, "invalid_request")
    assert refusal(publish(admin, risk, "other", horizon=5)) == (422, "invalid_service")
    assert refusal(publish(admin, risk, "a b")) == (422, "invalid_name")
    assert refusal(publish(admin, install(admin))) == (404, "not_bound")


def test_the_client_and_the_commands(hospital, admin, tmp_path):
    model, file = bound(admin), tmp_path / "prefetch.json"
    printed = command(hospital, "cds", "publish", model, model, "--threshold", 0.1, "--title", "Risk of illness")
    assert "Patient/{{context.patientId}}" in printed
    file.write_text(json.dumps(prefetched(admin, model)))
    assert f"Risk of illness: {RISK:.1%}" in command(hospital, "cds", "call", model, "p1", file)
    with Client(hospital.url, hospital.key) as client, pytest.raises(PreconditionError):
        client.call_service(model, "p1", {})
    assert model in command(hospital, "cds", "list")
    command(hospital, "cds", "withdraw", model)
    assert model not in command(hospital, "cds", "list")


@pytest.mark.parametrize(
    "cut_short",
    [
        {"total": 3},
        {"entry": [{"resource": OUTCOME | {"issue": [{"severity": "warning", "code": "incomplete"}]}}]},
    ],
)
def test_a_search_that_is_cut_short_without_a_link_does_not_show_an_absence(admin, cut_short):
    service = published(admin, inputs={"smoker": DIAGNOSED})
    prefetch = prefetched(admin, service) | {"conditions": {"resourceType": "Bundle", "type": "searchset"} | cut_short}
    assert refusal(call(admin, service, prefetch)) == (412, "prefetch_incomplete")


def test_the_admin_is_told_what_every_card_will_warn_of_in_any_project(admin, risk):
    name = bound(admin, warnings=[{"code": "suspected_leak", "message": "It leaks.", "columns": []}])
    assert [each["code"] for each in publish(admin, name).json()["warnings"]] == ["suspected_leak"]
    listed = admin.get("/cds-hooks/services", headers={"Pathwise-Project": "elsewhere"}).json()["items"]
    assert [(each["problem"], each["warnings"]) for each in listed if each["id"] == risk] == [(None, [])]


def test_a_browser_may_call_cds_hooks_from_a_listed_origin_and_nothing_else(configured):
    ehr = "https://ehr.invalid"
    admin = configured(cds_hooks_origins=ehr)

    def allowed(answer):
        return answer.status_code, answer.headers.get("access-control-allow-origin")

    def preflight(path, origin):
        asks = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
        return allowed(admin.options(path, headers=asks | {"Origin": origin, "Authorization": ""}))

    assert preflight("/cds-services/risk", ehr) == (200, ehr)
    assert preflight("/cds-services/risk", "https://other.invalid") == (400, None)
    assert preflight("/predict", ehr) == (401, None)
    assert allowed(admin.get("/cds-services", headers={"Origin": ehr})) == (200, ehr)
    assert allowed(admin.get("/cds-services", headers={"Origin": ehr, "Authorization": ""})) == (401, ehr)
