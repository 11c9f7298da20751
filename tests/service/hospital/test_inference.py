import json
import math
from contextlib import closing

import numpy as np
import pytest
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from tests.service.hospital.clinic import CASE, IMPUTER, events, install, linear_predictor, predict, probability

pytestmark = pytest.mark.backend

CASES = [CASE, {"glucose": 2000.0, "systolic": 110.0, "age": 35, "sex": "F", "smoker": "no"}]
TYPES = {"glucose": np.float64, "systolic": np.float32, "age": np.int32, "sex": object, "smoker": object}


@pytest.fixture
def server(hospital):
    with closing(triton.InferenceServerClient(f"127.0.0.1:{hospital.port}")) as client:
        yield client


@pytest.fixture
def key(hospital):
    return {"headers": {"Authorization": f"Bearer {hospital.key}"}}


def tensors(cases=CASES, shape=(-1,), **options):
    arrays = {name: np.array([case[name] for case in cases], kind).reshape(shape) for name, kind in TYPES.items()}
    return [
        triton.InferInput(name, list(array.shape), np_to_triton_dtype(array.dtype)).set_data_from_numpy(
            array, **options
        )
        for name, array in arrays.items()
    ]


def test_health_and_metadata(server, key, model):
    assert server.is_server_live(**key)
    assert server.is_server_ready(**key)
    assert server.is_model_ready(model, **key)
    assert server.is_model_ready(model, "1", **key)
    assert not server.is_model_ready(model, "2", **key)
    assert server.get_server_metadata(**key)["extensions"] == ["binary_tensor_data"]
    metadata = server.get_model_metadata(f"{model}@production", **key)
    assert (metadata["name"], metadata["versions"]) == (model, ["1"])
    assert [item["datatype"] for item in metadata["inputs"]] == ["FP64"] * 3 + ["BYTES"] * 2
    assert [item["name"] for item in metadata["outputs"]] == ["probability", "label", "linear_predictor", "warnings"]


def test_the_client_at_its_defaults_gets_what_predict_gives(server, key, admin, model):
    result = server.infer(model, tensors(), **key)
    expected = admin.post("/predict", json={"model": model, "records": CASES}).json()["predictions"]
    assert result.as_numpy("probability").tolist() == [item["probability"] for item in expected]
    assert result.as_numpy("label").tolist() == [b"well", b"ill"]
    assert list(map(json.loads, result.as_numpy("warnings"))) == [[], expected[1]["warnings"]]
    assert expected[1]["warnings"][0]["code"] == "out_of_range"
    (event,) = events(admin, request_id=result.get_response()["parameters"]["request_id"])
    assert (event["detail"]["route"], event["detail"]["inputs"]) == ("v2", CASES)


def test_json_tensors_columns_and_chosen_outputs(server, key, model):
    outputs = [triton.InferRequestedOutput("label", binary_data=False), triton.InferRequestedOutput("probability")]
    result = server.infer(model, tensors(shape=(-1, 1), binary_data=False), "1", outputs, request_id="r-1", **key)
    response = result.get_response()
    assert (response["id"], response["model_version"], len(response["outputs"])) == ("r-1", "1", 2)
    assert response["outputs"][0]["data"] == ["well", "ill"]
    assert result.as_numpy("probability") == pytest.approx(list(map(probability, CASES)))


def test_other_families(server, key, admin):
    predictors = np.array(list(map(linear_predictor, CASES)))
    assert server.infer(install(admin, family="gaussian"), tensors(), **key).as_numpy("value") == pytest.approx(
        predictors
    )
    result = server.infer(install(admin, family="cox"), tensors(), parameters={"times": "2,6,7"}, **key)
    assert result.as_numpy("survival") == pytest.approx(np.exp(-np.outer(np.exp(predictors), [0.1, 0.4, 0.4])))


def test_nan_is_a_missing_value(server, key, admin, model):
    gap, name = tensors([CASE | {"glucose": math.nan}]), install(admin, recipe=IMPUTER)
    filled = predict(admin, name, CASE | {"glucose": None}).json()["predictions"][0]
    assert server.infer(name, gap, **key).as_numpy("probability") == [filled["probability"]]
    with pytest.raises(InferenceServerException, match=r"\[400\] missing_values"):
        server.infer(model, gap, **key)


def test_refusals_have_the_protocols_shape(server, key, admin, model):
    for call, message in [
        (lambda: server.infer(model, tensors()), r"\[401\] unauthenticated"),
        (lambda: server.infer("nothing", tensors(), **key), r"\[404\] model_not_found"),
        (lambda: server.infer(model, tensors()[1:], **key), r"\[400\] missing_feature.*glucose"),
        (lambda: server.infer(model, tensors(shape=(1, 2)), **key), r"\[400\] invalid_tensor"),
        (lambda: server.infer(model, tensors([CASE] * 3001), **key), r"\[413\] too_many_records"),
        (lambda: server.infer(model, tensors(), outputs=[triton.InferRequestedOutput("x")], **key), "unknown_output"),
        (lambda: server.infer(model, tensors(), request_compression_algorithm="gzip", **key), "compression"),
        (lambda: server.get_model_config(model, **key), r"\[404\] not_found"),
    ]:
        with pytest.raises(InferenceServerException, match=message):
            call()


@pytest.mark.parametrize(
    ("tensor", "binary"),
    [
        ({"data": [1, 2]}, b""),
        ({}, b""),
        ({"data": [1]}, b"spare"),
        ({"shape": [], "data": [1]}, b""),
        ({"parameters": {"binary_data_size": 8}}, b"short"),
        ({"parameters": {"binary_data_size": 4}}, b"four"),
        ({"datatype": "BYTES", "parameters": {"binary_data_size": 5}}, b"\x09\0\0\0a"),
        ({"datatype": "BYTES", "parameters": {"binary_data_size": 5}}, b"\x01\0\0\0\xff"),
        ({"datatype": "BYTES", "parameters": {"binary_data_size": 2}}, b"\x01\0"),
    ],
)
def test_a_tensor_that_does_not_add_up_is_refused(admin, model, tensor, binary):
    head = json.dumps({"inputs": [{"name": "glucose", "shape": [1], "datatype": "FP64"} | tensor]}).encode()
    headers = {"Inference-Header-Content-Length": str(len(head))}
    answer = admin.post(f"/v2/models/{model}/infer", content=head + binary, headers=headers)
    assert answer.status_code == 400
    assert answer.json()["error"].startswith("invalid_tensor")


def as_tensors(case, count=1):
    return [{"name": name, "shape": [count], "datatype": "FP64", "data": [one] * count} for name, one in case.items()]


@pytest.mark.parametrize(
    ("path", "inputs", "status"),
    [
        ("{}", as_tensors(CASE), 200),
        ("{}/versions/1", as_tensors(CASE), 200),
        ("{}/versions/2", as_tensors(CASE), 404),
        ("{}", as_tensors(CASE | {"glucose": "high"}), 400),
        ("{}", [3], 400),
    ],
)
def test_the_short_cut_answers_as_the_documented_route_does(admin, model, path, inputs, status):
    url, sent = f"/v2/models/{path.format(model)}/infer", {"json": {"inputs": inputs}, "headers": {"X-Request-ID": "r"}}
    direct, routed = admin.post(url, **sent), admin.post(f"{url}?&", **sent)  # a query, though with no option
    assert direct.status_code == routed.status_code == status
    assert direct.content == routed.content


def test_a_request_too_large_for_the_event_loop_gets_the_same_answers(admin, model):
    answer = admin.post(f"/v2/models/{model}/infer", json={"inputs": as_tensors(CASE, 3000)})
    assert len(answer.request.content) > 2**16
    assert answer.json()["outputs"][0]["data"] == pytest.approx([probability(CASE)] * 3000)


def test_an_option_in_the_query_is_refused(admin, model):
    answer = admin.get(f"/v2/models/{model}", params={"version": 2})
    assert answer.status_code == 400
    assert "no query option 'version'" in answer.json()["error"]
