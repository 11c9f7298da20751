import re

import httpx
import pytest

from tests.reports.studies import CLASSES, SCRIPT, SURVIVAL, hostile_spec, hostile_table
from tests.support.calls import fit, upload


class Visitor(httpx.Client):
    """A browser without scripts: it keeps cookies, and sends a form's token."""

    token = ""

    def sign_in(self, **fields):
        answer = self.post("/ui/sign-in", data=fields)
        if found := re.search(r'name="csrf" value="(\w+)"', self.get("/ui").text):
            self.token = found[1]
        return answer

    def submit(self, path, fields=(), **options):
        return self.post(path, data={"csrf": self.token, **dict(fields)}, **options)


@pytest.fixture
def visit(service):
    opened = []

    def new_visitor(key=None, url=service.url):
        opened.append(visitor := Visitor(base_url=url, trust_env=False, verify=False, timeout=120))
        if key:
            assert visitor.sign_in(key=key).status_code == 303
        return visitor

    yield new_visitor
    for visitor in opened:
        visitor.close()


@pytest.fixture
def admin(visit, service):
    return visit(service.key)


@pytest.fixture
def new_key(client):
    return lambda role, **more: client.post("/keys", json={"name": "pages", "role": role, **more}).json()


@pytest.fixture(scope="session")
def hostile(client):
    """A dataset of hostile names, and the ids of its models: two versions for classes, and one for survival."""
    dataset = upload(client, hostile_table(), name=SCRIPT)
    specs = {
        "lasso": hostile_spec(CLASSES, name="pages", holdout={"fraction": 0.3}, penalty={"n_lambda": 10}),
        "newton": hostile_spec(CLASSES, name="pages", holdout={"fraction": 0.3}, method="newton"),
        "cox": hostile_spec(SURVIVAL, name="pages-cox", method="newton"),
    }
    jobs = {name: fit(client, {"dataset_id": dataset["id"], **spec}) for name, spec in specs.items()}
    assert all(job["status"] == "succeeded" for job in jobs.values()), jobs
    asked = {"dataset_id": dataset["id"], "by": "class"}
    evaluation = client.post(f"/models/{jobs['lasso']['model_id']}/evaluate", json=asked).json()
    return {"dataset": dataset["id"], "job": jobs["lasso"]["id"], "evaluation": evaluation["id"]} | {
        name: job["model_id"] for name, job in jobs.items()
    }
