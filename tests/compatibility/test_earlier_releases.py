"""What any release stored or exported must open, and answer the same. `make.py` writes the folders."""

import json
from pathlib import Path

import pytest

from tests.compatibility.make import POSTGRESQL_DUMP, describe_models, descriptions_file, reopen

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/expected.json"))


def on_postgresql(release):
    return (release / POSTGRESQL_DUMP).exists()


EACH_RELEASE = [pytest.param(one, id=one.name, marks=[pytest.mark.servers] * on_postgresql(one)) for one in RELEASES]


@pytest.fixture(scope="module", params=EACH_RELEASE)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def expected(release):
    return json.loads((release / "expected.json").read_text())


@pytest.fixture(scope="module")
def reopened(request, release, tmp_path_factory):
    url = request.getfixturevalue("_postgres").new_url() if on_postgresql(release) else None
    with reopen(release, tmp_path_factory.mktemp("stored"), url) as client:
        yield client


def assert_kept(old, new, reworded=("message",)):
    """A later release may add fields and reword messages."""
    if isinstance(old, dict):
        for key in old.keys() - set(reworded):
            assert_kept(old[key], new[key], reworded)
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_kept(*pair, reworded)
    else:
        assert new == (pytest.approx(old, rel=1e-12) if isinstance(old, float) else old)


def assert_predicts(client, reference, then):
    answer = client.post("/predict", json={"model": reference, **then["request"]})
    assert answer.status_code == 200, answer.text
    assert_kept(then["predictions"], answer.json()["predictions"])


def test_there_is_a_release_to_check_on_each_database():
    assert set(map(on_postgresql, RELEASES)) == {False, True}


def test_stored_models_and_results_answer_the_same(reopened, expected):
    for name, then in expected.items():
        assert_predicts(reopened, name, then)
        for kind in ("path", "cv"):
            assert_kept(then[kind], reopened.get(f"/jobs/{then['job_id']}/{kind}").json())


def test_stored_dataset_and_spec_can_be_used_again(reopened):
    model = reopened.get("/models/classes").json()
    summary = reopened.get(f"/datasets/{model['dataset_id']}/summary", params={"by": "site"}).json()
    assert sum(summary["groups"].values()) == 80
    assert reopened.post("/jobs", json=model["spec"]).status_code == 202


def test_exported_models_import_and_predict_the_same(reopened, release, expected):
    for name, then in expected.items():
        imported = reopened.post("/models/import", json=json.loads((release / f"{name}.json").read_text()))
        assert imported.status_code == 201, imported.text
        assert_predicts(reopened, imported.json()["id"], then)


def test_stored_and_imported_models_are_described_as_they_were(reopened, release):
    then = json.loads(descriptions_file(release).read_text())
    assert_kept(then, describe_models(reopened, release), reworded=())


def test_stored_models_are_listed_with_their_headline(reopened):
    listed = {entry["name"]: entry for entry in reopened.get("/models").json()["items"] if entry["job_id"]}
    assert {name: entry["headline"] for name, entry in listed.items()} == {
        "classes": "holdout",
        "continuous": "cv",
        "survival": "cv",
    }
    assert (
        listed["classes"]["performance"]["value"] == reopened.get("/models/classes").json()["metrics"]["holdout"]["auc"]
    )
