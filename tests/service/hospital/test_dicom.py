import json
import math
import uuid

import pytest
from highdicom import sr
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from pathwise import Client
from tests.service.hospital.clinic import events, new_key, refusal
from tests.support.commands import command
from tests.support.dicom import (
    NAME,
    OLD_MEAN,
    SMOOTH,
    SPICULATED,
    diameter,
    encoded,
    group,
    numbers_of,
    report,
    suv,
)

pytestmark = pytest.mark.backend

SIZE = {"codes": ["SCT|81827009"], "unit": "mm", "conversions": {"cm": {"factor": 10}}}
UPTAKE = {"codes": ["DCM|126401"], "modifiers": ["SCT|373098007"], "unit": "{SUVbw}g/ml"}
EDGE = {"codes": ["DCM|111037"], "values": {"99X|1": "spiculated", "99X|2": "smooth"}}
INPUTS = {"size": SIZE, "uptake": UPTAKE, "edge": EDGE}


def chance(size, uptake, spiculated):
    return pytest.approx(1 / (1 + math.exp(4 - 0.1 * size - 0.3 * uptake - 1.2 * spiculated)), rel=1e-12)


def define(admin, inputs, coefficients, **more):
    body = {"source": "invented", "family": "binomial", "outcome": {"column": "malignant"}, "intercept": -4}
    name = f"nodule-{uuid.uuid4().hex[:8]}"
    answer = admin.post(
        "/models/define", json=body | {"name": name, "inputs": inputs, "coefficients": coefficients} | more
    )
    assert answer.status_code == 201, answer.text
    return f"{name}:1"


def bind(admin, model, inputs=INPUTS, **more):
    return admin.put(f"/models/{model}/dicom-bindings", json={"inputs": inputs, **more})


@pytest.fixture
def nodule(admin):
    inputs = [{"name": "size"}, {"name": "uptake", "fill": 2}, {"name": "edge", "levels": ["smooth", "spiculated"]}]
    model = define(admin, inputs, {"size": 0.1, "uptake": 0.3, "edge=spiculated": 1.2})
    bind(admin, model).raise_for_status()
    return model


def post(client, model, document, **options):
    content = document if isinstance(document, bytes) else encoded(document)
    return client.post("/dicom/predict", params={"model": model, **options}, content=content)


def lesion(name="a", *more, size=None, **others):
    return group(name, size or diameter(12.0), suv(3.0), *more, **{"margin": SPICULATED} | others)


def test_each_group_is_scored_or_reported_and_the_call_is_audited(admin, nodule):
    second = group("b", diameter(0.8, "cm"), suv(9.0, codes.SCT.Maximum), suv(1.5, OLD_MEAN), margin=SMOOTH)
    document = report(lesion("a"), group("aorta", diameter(1.0, "[in_i]")), second)
    answer = post(admin, nodule, document).raise_for_status().json()
    assert [(each["tracking_id"], each["probability"], each["warnings"]) for each in answer["predictions"]] == [
        ("a", chance(12, 3, True), []),
        ("b", chance(8, 1.5, False), []),
    ]
    (skipped,) = answer["skipped"]
    assert (skipped["tracking_id"], skipped["error"]["columns"]) == ("aorta", ["uptake", "edge"])
    (event,) = events(admin, request_id=answer["request_id"])
    assert (event["detail"]["route"], event["model"]) == ("dicom", answer["model"])
    assert event["detail"]["inputs"] == [each["inputs"] for each in answer["predictions"]]
    assert [each["id"] for each in event["detail"]["outputs"]] == [
        each["tracking_uid"] for each in answer["predictions"]
    ]
    assert event["detail"]["basis"][0]["report_uid"] == document.SOPInstanceUID
    assert events(admin, action="model.bound_to_dicom", model=answer["model"]["name"])


def test_the_published_reports(admin, shared):
    """The values are those that the files show in a plain dump of their elements."""
    folder = shared / "data" / "as-published"
    pet = define(
        admin, [{"name": "mean"}, {"name": "volume"}, {"name": "age"}], {"mean": 0.3, "volume": 0.1, "age": 0.01}
    )
    volume = {"codes": ["SCT|118565006"], "modifiers": ["DCM|126030"], "unit": "ml"}
    bind(admin, pet, {"mean": UPTAKE, "volume": volume, "age": {"codes": ["DCM|121033"], "unit": "a"}})
    (tumour,) = post(admin, pet, (folder / "sr_pet_lesion.dcm").read_bytes()).json()["predictions"]
    assert (tumour["tracking_id"], tumour["inputs"]) == (
        "primary tumor",
        {"mean": 6.01529, "volume": 33.5824, "age": 48},
    )
    assert [each["code"] for each in tumour["warnings"]] == ["report_partial", "report_unverified"]

    ct, file = define(admin, [{"name": "size"}], {"size": 0.1}), (folder / "sr_multiple_groups.dcm").read_bytes()
    for findings, expected in [
        ([], {"LungNodule0001": 10, "Aorta0001": 20}),
        (["SRT|M-03010"], {"LungNodule0001": 10}),
    ]:
        bind(admin, ct, {"size": SIZE}, findings=findings)
        answer = post(admin, ct, file).json()
        scored = {each["tracking_id"]: each["probability"] for each in answer["predictions"]}
        assert scored == {name: chance(size, 0, False) for name, size in expected.items()}
        assert len(answer["skipped"]) == 4 - len(expected)


@pytest.mark.parametrize(
    ("faulty", "code"),
    [
        (lambda: lesion(NAME, size=diameter(1.0, "[in_i]")), "unit_mismatch"),
        (lambda: lesion(NAME, size=sr.Measurement(codes.SCT.Diameter, 9.0, Code("mm", "99X", NAME))), "unit_mismatch"),
        (lambda: lesion(NAME, diameter(13.0)), "ambiguous_measurement"),
        (lambda: lesion(NAME, suv(3.5, OLD_MEAN)), "ambiguous_measurement"),
        (lambda: lesion(NAME, margin=Code("3", "99X", NAME)), "unknown_level"),
        (lambda: lesion(NAME, size=diameter(9.0, qualifier=codes.DCM.ValueOutOfRange)), "invalid_value"),
    ],
)
def test_a_faulty_group_refuses_the_report_unless_it_is_to_be_reported(admin, nodule, faulty, code):
    document = report(lesion("sound"), faulty())
    answer = post(admin, nodule, document)
    assert refusal(answer) == (422, code)
    assert "Quixote" not in answer.text
    assert events(admin, request_id=answer.headers["x-request-id"]) == []
    answer = post(admin, nodule, document, on_error="report").json()
    assert [each["tracking_id"] for each in answer["predictions"]] == ["sound"]
    assert [each["error"]["code"] for each in answer["skipped"]] == [code]


def test_modifiers_decide_which_measurement_is_meant(admin, nodule):
    def size_in(*groups):
        answer = post(admin, nodule, report(*groups))
        return answer.json()["predictions"][0]["inputs"]["size"] if answer.is_success else answer.json()["code"]

    recist, who = codes.DCM.RECIST1Point1, codes.DCM.WHO
    assert size_in(lesion(size=diameter(2.0, derivation=codes.SCT.StandardDeviation))) == "missing_input"
    assert size_in(lesion("a", diameter(1.2, "cm"))) == 12
    assert size_in(lesion(size=diameter(7.0, method=recist))) == 7
    assert size_in(lesion("a", diameter(7.0, method=recist))) == "ambiguous_measurement"
    bind(admin, nodule, INPUTS | {"size": SIZE | {"modifiers": [f"DCM|{recist.value}"]}})
    assert size_in(lesion("a", diameter(7.0, method=recist))) == 7
    assert size_in(lesion("a", diameter(7.0, method=who), method=recist)) == 12  # the group's, unless it has its own


def test_a_value_that_could_not_be_measured(admin, nodule):
    document = report(lesion(), group("nothing of the model's", suv(2.0, codes.SCT.Maximum)))
    numbers_of(document)[1].MeasuredValueSequence = []
    answer = post(admin, nodule, document)
    assert refusal(answer) == (422, "missing_input")
    assert "'uptake' could not be measured" in answer.json()["detail"]
    bind(admin, nodule, INPUTS | {"uptake": UPTAKE | {"if_missing": "impute"}}).raise_for_status()
    (scored,) = post(admin, nodule, document).json()["predictions"]
    assert (scored["probability"], [each["code"] for each in scored["warnings"]]) == (chance(12, 2, True), ["imputed"])


def test_an_unfinished_report_is_flagged_or_refused(admin, nodule):
    draft = report(lesion(), signed=False)
    answer = post(admin, nodule, draft).json()
    (event,) = events(admin, request_id=answer["request_id"])
    for record in (answer["predictions"][0], event["detail"]["outputs"][0]):
        assert [each["code"] for each in record["warnings"]] == [
            "report_partial",
            "report_unverified",
            "report_preliminary",
        ]
    bind(admin, nodule, require=["verified"])
    assert refusal(post(admin, nodule, draft)) == (422, "report_unverified")
    assert post(admin, nodule, report(lesion())).is_success


def test_a_name_reaches_no_log_error_or_audit_event(hospital, admin, nodule):
    """pydicom would quote each of these odd values, in its log and in a warning."""
    data, name = encoded(report(lesion(NAME), patient=NAME)), NAME.encode()
    uid = report(lesion()).SOPClassUID.encode()
    charset = b"\x08\x00\x05\x00CS\x0e\x00" + name
    start = data.index(b"\x08\x00\x16\x00UI")
    odd = [
        data[:start] + charset + data[start:],
        data[:start] + b"\x08\x00\x18\x00UI\x0e\x00" + name + data[data.index(b"\x08\x00\x20\x00DA") :],
        data.replace(b"DS\x04\x0012.0", b"DS\x04\x00Quix"),
        data.replace(uid, uid[:-14] + name),
        data[: data.rindex(name) + 20],
    ]
    answers = [post(admin, nodule, each) for each in odd]
    assert [answer.status_code for answer in answers] == [200, 200, 422, 422, 422]
    trail = events(admin, model=nodule.partition(":")[0])
    assert "Quix" not in hospital.log + json.dumps(trail) + "".join(answer.text for answer in answers[2:])


def test_what_is_no_report_and_who_may_ask(hospital, admin, nodule, model):
    document = report(lesion())
    assert refusal(post(admin, nodule, b"size,uptake\n1,2\n")) == (422, "unsupported_format")
    assert refusal(post(admin, nodule, encoded(document) + bytes(16 * 2**20))) == (413, "report_too_large")
    assert "/dicom/predict" in admin.post("/predict", params={"model": nodule}, content=encoded(document)).text
    assert refusal(post(admin, model, document)) == (404, "not_bound")
    for key in (new_key(admin, "predict", models=[model]), new_key(admin, "predict", project="other")):
        assert post(hospital.client(key["key"]), nodule, document).status_code in (403, 404)
    document.SOPClassUID = "1.2.840.10008.5.1.4.1.1.2"
    assert refusal(post(admin, nodule, document)) == (422, "not_a_report")


@pytest.mark.parametrize(
    ("inputs", "code"),
    [
        ({"size": SIZE}, "invalid_bindings"),
        (INPUTS | {"edge": SIZE}, "invalid_bindings"),
        (INPUTS | {"size": SIZE | {"if_missing": "impute"}}, "invalid_bindings"),
        (INPUTS | {"size": {"codes": ["81827009"], "unit": "mm"}}, "invalid_request"),
        (INPUTS | {"size": {"codes": ["SCT|81827009"]}}, "invalid_request"),
    ],
)
def test_bindings_that_could_not_work_are_refused(admin, nodule, inputs, code):
    assert refusal(bind(admin, nodule, inputs)) == (422, code)


def test_from_a_folder_of_reports_to_a_prediction_by_client_and_command(hospital, admin, tmp_path):
    folder = tmp_path / "reports"
    folder.mkdir()
    for size in (5.0, 9.0):
        (folder / f"{size}.dcm").write_bytes(encoded(report(lesion(size=diameter(size)), patient=f"P{size}")))
    sample, names = folder / "9.0.dcm", ["Diameter [mm]", "SUVbw, Mean [{SUVbw}g/ml]"]
    model = define(admin, [{"name": name} for name in names], dict(zip(names, (0.1, 0.3), strict=True)))
    with Client(hospital.url, hospital.key) as client:
        dataset = client.upload_reports(folder, name="scans")
        assert (dataset["name"], dataset["rows"]) == ("scans", 2)
        assert set(names) < {column["name"] for column in dataset["columns"]}
        suggested = client.try_dicom(model, sample)["suggested"]
        assert client.try_dicom(model, sample, suggested)["groups"][0]["values"] == dict(
            zip(names, (9, 3), strict=True)
        )
        assert client.bind_dicom(model, suggested) == client.dicom_bindings(model)
        assert client.predict_dicom(model, sample)["predictions"][0]["probability"] == chance(9, 3, False)
    assert len(events(admin, action="prediction", model=model.partition(":")[0])) == 1

    (tmp_path / "bindings.json").write_text(json.dumps(suggested))
    for arguments, expected in [
        (["upload", folder], "Diameter [mm]"),
        (["try", model, sample], "SCT|373098007 (Mean)"),
        (["bind", model, tmp_path / "bindings.json"], "Bound Diameter [mm]"),
        (["predict", model, sample], "0.09975"),
    ]:
        assert expected in command(hospital, "dicom", *arguments)


def test_a_trial_tells_what_scoring_would_refuse_or_warn_of_and_gives_no_risk(admin, nodule):
    def tried(document):
        answer = admin.post(f"/models/{nodule}/dicom-bindings/try", content=encoded(document))
        assert "probability" not in answer.raise_for_status().text
        return answer.json()["groups"][0]

    bind(admin, nodule, INPUTS | {"uptake": UPTAKE | {"if_missing": "impute"}}, require=["verified"])
    no_uptake = tried(report(group("a", diameter(12.0), margin=SMOOTH)))
    assert (no_uptake["error"], [each["code"] for each in no_uptake["warnings"]]) == (None, ["imputed"])
    assert tried(report(lesion(), signed=False))["error"]["code"] == "report_unverified"
    assert events(admin, model=nodule.partition(":")[0], action="prediction") == []
