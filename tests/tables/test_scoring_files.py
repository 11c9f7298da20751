"""The reader behind /predict."""

from pathwise.data import WDBC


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
