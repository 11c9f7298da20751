"""What any release stored or exported must open, and answer the same. `make.py` writes the folders."""

import gzip
import json
from contextlib import closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from pathwise.db.database import Database
from pathwise.db.migrating import migrate
from pathwise.settings import Settings
from service.app import create_app

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/expected.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def expected(release):
    return json.loads((release / "expected.json").read_text())


@pytest.fixture(scope="module")
def reopened(release, tmp_path_factory):
    settings = Settings(data_dir=tmp_path_factory.mktemp("stored"), api_key="key")
    settings.data_path("pathwise.db").write_bytes(gzip.decompress((release / "pathwise.db.gz").read_bytes()))
    with closing(Database(settings)) as database:
        migrate(database)
    with TestClient(create_app(settings), headers={"Authorization": "Bearer key"}) as client:
        yield client


def assert_kept(old, new):
    """A later release may add fields and reword messages."""
    if isinstance(old, dict):
        for key in old.keys() - {"message"}:
            assert_kept(old[key], new[key])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_kept(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-12) if isinstance(old, float) else old)


def assert_predicts(client, reference, then):
    answer = client.post("/predict", json={"model": reference, **then["request"]})
    assert answer.status_code == 200, answer.text
    assert_kept(then["predictions"], answer.json()["predictions"])


def test_there_is_a_release_to_check():
    assert RELEASES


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
