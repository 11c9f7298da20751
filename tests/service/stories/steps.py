"""The steps that every study shares."""

from tests.support.calls import fit


def upload_frame(client, frame, features=None):
    files = {"file": ("study.csv", frame.write_csv())}
    if features is not None:
        files["features"] = ("features.csv", features.write_csv())
    answer = client.post("/datasets", files=files)
    assert answer.status_code == 201, answer.text
    return answer.json()


def fit_model(client, dataset, **spec):
    job = fit(client, {"dataset_id": dataset["id"], **spec})
    assert job["status"] == "succeeded", job["error"]
    return client.get(f"/models/{job['model_id']}").json()


def results(client, model, kind, **options):
    answer = client.get(f"/jobs/{model['job_id']}/{kind}", params=options)
    assert answer.status_code == 200, answer.text
    return answer.json()


def predict(client, model, records, **options):
    answer = client.post("/predict", json={"model": model["id"], "records": records, **options})
    assert answer.status_code == 200, answer.text
    return answer.json()["predictions"]


def only_inputs(model, record):
    return {entry["name"]: record[entry["name"]] for entry in model["inputs"]}


def codes(answer):
    return {warning["code"] for warning in answer["warnings"]}
