"""The reader behind /predict."""

import pytest

from pathwise.data import WDBC
from tests.tables.twins import xlsx


def test_a_doubtful_file_is_scored_with_its_warnings(client):
    dataset = client.post("/datasets", content=WDBC.read_bytes()).json()
    spec = {
        "dataset_id": dataset["id"],
        "outcome": {"column": "diagnosis", "positive": "M"},
        "method": "newton",
        "columns": {"features": ["radius_mean"]},
    }
    job = client.post("/jobs", json=spec | {"name": "doubtful-file"}).json()
    model = client.get(f"/jobs/{job['id']}", params={"wait": 60}).json()["model_id"]

    def score(file):
        return client.post("/predict", params={"model": model}, content=file.encode()).json()["predictions"][0]

    clean, doubtful = score("radius_mean\n14.5\n"), score("Ward 3\nradius_mean;radius_mean\n14,5;20\n")
    assert (doubtful["probability"], clean["warnings"]) == (clean["probability"], [])
    assert [warning["code"] for warning in doubtful["warnings"]] == ["skipped_title_rows", "repeated_names"]


def fitted(client, file, **spec):
    dataset = client.post("/datasets", content=file.encode()).json()
    spec = {"dataset_id": dataset["id"], "outcome": {"column": "y"}, "method": "newton"} | spec
    job = client.post("/jobs", json=spec).json()
    return client.get(f"/jobs/{job['id']}", params={"wait": 60}).json()["model_id"]


def scored(client, model, file):
    answer = client.post("/predict", params={"model": model}, content=file).json()
    return [(each["id"], each["probability"]) for each in answer["predictions"]]


def test_each_score_keeps_its_patient(client):
    rows = "".join(f"{row % 7},{row % 5},{int(row % 7 + row % 3 > 4)}\n" for row in range(60))
    model = fitted(client, "a,b,y\n,1,0\n1,,1\n" + rows, prepare={"impute": {"method": "median"}})
    (_, first), (_, gap), (_, last) = in_place = scored(client, model, b"a,b\n1,0\nNA,NA\n6,0\n")
    assert scored(client, model, b"Ward 3\n,\na,b\n1,0\n\n,\n6,0\n,\n,\n") == in_place
    assert scored(client, model, xlsx(data=[["a", "b"], [1, 0], [], [6, 0]])) == in_place
    assert scored(client, model, b"a,b\n,\n6,0\n") == [(1, gap), (2, last)]
    assert scored(client, model, b"a,b\n1,0\n\n6,0\n") == [(1, first), (2, last)]
    assert scored(client, model, b"id,a,b\nA,1,0\n,,\nB,6,0\n") == [("A", first), ("B", last)]
    # None of these tells the patients apart, or should be repeated in an answer.
    assert scored(client, model, b"STUDYID,phone,a,b\nT,5550130578,1,0\n,,,\nT,5550130579,6,0\n") == in_place
    trial = b"STUDYID,SITEID,USUBJID,a,b\nT,701,01-1,1,0\n"
    assert scored(client, model, trial) == [("01-1", first)]
    assert scored(client, model, trial + b"T,702,01-2,6,0\n") == [("01-1", first), ("01-2", last)]


def test_decimal_codes_are_scored_apart(client):
    rows = "".join(f"250.1,{int(row < 2)}\n250.10,{int(row < 8)}\n" for row in range(10))
    model = fitted(client, "code,y\n" + rows, columns={"categorical": ["code"]})
    assert scored(client, model, b"code\n250.10\n") == [(1, pytest.approx(0.8))]
    assert scored(client, model, b"code\n250.1\n") == [(1, pytest.approx(0.2))]
    unclear = client.post("/predict", json={"model": model, "records": [{"code": 250.1}]})
    assert unclear.json()["code"] == "unknown_level"
