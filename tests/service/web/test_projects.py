"""One project's key gets nothing of another project, by any route or page."""

import json
import re
import uuid
from contextlib import closing
from dataclasses import dataclass
from string import Template

import numpy as np
import pytest
from fastapi.routing import iter_route_contexts

from pathwise import Client
from pathwise.db import datasets, models, projects
from pathwise.db.queue import JobQueue
from pathwise.db.schema import new_id
from pathwise.errors import NotFoundError
from pathwise.models.defining import define
from pathwise.spec.definition import Definition
from service.app import create_app
from tests.service.hospital.clinic import events, new_key, refusal
from tests.service.web import every_route
from tests.service.web.conftest import Visitor
from tests.support.calls import ended, fit, upload
from tests.support.rows import add_dataset, add_job


def listed(text):
    return [line.strip() for line in text.strip().splitlines()]


NAMING = {route: [{}] for route in listed(every_route.NAMED_IN_THE_PATH)} | every_route.NAMED_IN_THE_REQUEST
PATH_FIELDS = {"dataset_id": "$dataset", "job_id": "$job", "ref": "$model", "name": "$name", "service_id": "$name"}
OWN_PATH_FIELDS = {"dataset_id": "$own_dataset", "ref": "$own_model"}
FIXED_PATH_FIELDS = {"kind": "roc", "alias": "production"}


def simulated_table(seed):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, 80))
    y = x + rng.logistic(size=80) > 0
    return "id,x,z,y\n" + "".join(f"p{n},{x[n]:.3f},{z[n]:.3f},{y[n]:d}\n" for n in range(80))


@dataclass
class Team:
    """A project with one dataset, job, model and CDS service, all of which have its name."""

    name: str
    key: dict
    api: object
    monitor: object
    pages: Visitor
    dataset: str
    job: str
    model: str

    def shows_in(self, answer):
        return [each for each in (self.name, self.dataset, self.job, self.model) if each in answer.text]

    def ask(self, route, request, **things):
        method, path = route.split()
        fields = FIXED_PATH_FIELDS | PATH_FIELDS | (OWN_PATH_FIELDS if request.get("own") else {})
        path = re.sub(r"\{(.*?)\}", lambda field: fields.get(field[1], "1"), path)
        things |= {"own_dataset": self.dataset, "own_model": self.model}
        path, request = json.loads(Template(json.dumps([path, request])).safe_substitute(things))
        request.pop("own", None)
        if request.get("json") == "$export":
            request["json"] = self.api.get(f"/models/{self.model}/export").json()
        if "files" in request:
            request["files"] = {part: tuple(file) for part, file in request["files"].items()}
        if not path.startswith("/ui"):
            return (self.monitor if path == "/metrics" else self.api).request(method, path, **request)
        if method == "POST":
            return self.pages.submit(path, request.pop("data", {}), **request)
        return self.pages.get(path, **request)


@pytest.fixture(scope="module")
def teams(service, client):
    def team(seed):
        name = f"team-{uuid.uuid4().hex[:8]}"
        key, monitor = (new_key(client, role, project=name) for role in ("train", "monitor"))
        api, pages = service.client(key["key"]), Visitor(base_url=service.url, trust_env=False, timeout=120)
        pages.sign_in(key=key["key"])
        dataset = upload(api, simulated_table(seed), name=name)["id"]
        spec = every_route.JOB | {"dataset_id": dataset, "tuning": {"folds": 2, "repeats": 1}}
        job = ended(api, api.post("/jobs", json=spec, headers={"Idempotency-Key": "the same"}).json())
        inputs = {each: {"source": "observation", "codes": [f"urn:test|{each}"], "unit": "1"} for each in "xz"}
        client.put(f"/models/{name}/bindings", json={"inputs": inputs}).raise_for_status()
        client.put(f"/cds-hooks/services/{name}", json={"model": name, "threshold": 0}).raise_for_status()
        # So that the model is in the cache, and in /metrics.
        for reference in (name, job["model_id"], f"{name}:1", f"{name}@latest"):
            api.post("/predict", json={"model": reference, "records": [{"x": 1, "z": 1}]}).raise_for_status()
        return Team(name, key, api, service.client(monitor["key"]), pages, dataset, job["id"], job["model_id"])

    both = team(1), team(2)
    yield both
    for each in both:
        each.pages.close()
        client.delete(f"/cds-hooks/services/{each.name}")


def things_of(team):
    return {"dataset": team.dataset, "job": team.job, "name": team.name, "id": team.model}


def test_the_walk_knows_every_route(service):
    routes = {
        f"{method} {route.path}"
        for route in iter_route_contexts(create_app(service.settings).routes)
        for method in (route.methods or set()) - {"HEAD"}
    }
    others = listed(every_route.FOR_ADMINS) + listed(every_route.NAME_NOTHING)
    assert routes == {*NAMING, *every_route.LISTS, *every_route.MAKE_A_MODEL, *others}


@pytest.mark.parametrize("route", NAMING)
def test_another_projects_things_are_as_absent_as_those_that_never_were(teams, route):
    owner, outsider = teams
    absent = {"dataset": new_id(), "job": new_id(), "name": "team-nobodys", "id": new_id()}

    def told(request, form, things):
        answer = outsider.ask(route, request, **things, model=Template(form).substitute(things))
        text = answer.text.replace(answer.headers["x-request-id"], "")
        for field, value in things.items():
            text = text.replace(value, field)
        return answer.status_code, text

    for request in NAMING[route]:
        refers = "$model" in str(request) or ("{ref}" in route and not request.get("own"))
        for form in ("$id", "$name", "$name:1", "$name:2", "$name@latest") if refers else ("$id",):
            status, text = told(request, form, things_of(owner))
            assert (status, text) == told(request, form, absent)
            # The words show that the request was sound, and got as far as the look-up.
            assert (status, "in the project" in text or "No CDS service" in text) == (404, True), text[-1500:]
    kept = (f"/datasets/{owner.dataset}", f"/jobs/{owner.job}/cv", f"/models/{owner.name}")
    assert [owner.api.get(path).status_code for path in kept] == [200] * 3


@pytest.mark.parametrize("route", every_route.LISTS)
def test_a_list_holds_the_callers_project_alone(teams, route):
    owner, outsider = teams
    for request in every_route.LISTS[route]:
        own, other = (team.ask(route, request, **things_of(owner)) for team in teams)
        assert (own.status_code, other.status_code) == (200, 200)
        assert owner.name in own.text.replace(f"Project {owner.name}", "")
        assert (owner.shows_in(other), outsider.shows_in(own)) == ([], [])


@pytest.mark.parametrize("route", every_route.MAKE_A_MODEL)
def test_another_projects_name_is_a_conflict(teams, route):
    owner, outsider = teams
    for request in every_route.MAKE_A_MODEL[route]:
        answer = outsider.ask(route, request, **things_of(owner))
        assert (answer.status_code, "belongs to another project" in answer.text) == (409, True), answer.text[-1500:]
    assert len(owner.api.get("/models", params={"name": owner.name}).json()["items"]) == 1


def test_the_other_routes_are_closed_or_show_nothing(teams):
    owner, outsider = teams
    for route in listed(every_route.FOR_ADMINS):
        answer = outsider.ask(route, {}, **things_of(owner), model=owner.model)
        assert (answer.status_code, "needs the role admin" in answer.text) == (403, True), route
    reads = [route for route in listed(every_route.NAME_NOTHING) if route.startswith("GET")]
    for route in [*reads, "GET /ui/datasets/$own_dataset", "GET /ui/models/$own_model", "GET /ui/compare"]:
        assert owner.shows_in(outsider.ask(route, {})) == [], route


def test_the_same_file_and_idempotency_key_in_two_projects_are_unrelated(teams):
    owner, outsider = teams
    assert owner.job != outsider.job
    again = upload(outsider.api, simulated_table(1))
    assert (again["id"] != owner.dataset, again["project"]) == (True, outsider.name)


def test_only_an_admin_can_choose_a_project(teams):
    owner, outsider = teams
    assert refusal(outsider.api.get("/datasets", headers={"Pathwise-Project": owner.name})) == (403, "forbidden")
    assert outsider.api.get("/datasets", headers={"Pathwise-Project": outsider.name}).status_code == 200
    forged = {"pathwise_project": f"{outsider.pages.token}:{owner.name}", **outsider.pages.cookies}
    cookie = "; ".join(f"{name}={value}" for name, value in forged.items())
    assert outsider.pages.get("/ui/datasets", headers={"Cookie": cookie}).status_code == 403


def test_an_admin_sees_every_project_and_says_where_things_go(service, client, teams):
    owner, outsider = teams
    with Client(service.url, service.key) as everywhere, Client(service.url, service.key, project=owner.name) as there:
        assert {"default", owner.name, outsider.name} <= set(everywhere.projects())
        assert [everywhere.dataset(team.dataset)["project"] for team in teams] == [owner.name, outsider.name]
        assert everywhere.upload(b"a,b\n1,2\n")["project"] == "default"
        assert owner.api.get(f"/datasets/{there.upload(simulated_table(3).encode())['id']}").status_code == 200
        assert {each["project"] for each in there.datasets()} == {owner.name}
        assert there.create_key("k", role="train")["project"] == owner.name
    assert refusal(client.get("/jobs", headers={"Pathwise-Project": "a b"})) == (422, "invalid_project")
    everything = service.client(new_key(client, "monitor", project="*")["key"]).get("/metrics")
    assert all(team.name in everything.text for team in teams)


def test_what_an_admin_makes_from_a_projects_things_stays_there(client, teams):
    owner, outsider = teams

    def stack(other):
        return client.post(f"/datasets/{owner.dataset}/derive", json={"steps": [{"stack": {"dataset_ids": [other]}}]})

    assert stack(owner.dataset).json()["project"] == owner.name
    assert refusal(stack(outsider.dataset)) == (404, "dataset_not_found")
    name = f"{owner.name}-more"
    job = fit(client, every_route.JOB | {"dataset_id": owner.dataset, "name": name})
    client.post("/models/define", json=every_route.DEFINITION | {"name": name}).raise_for_status()
    assert job["project"] == owner.name
    assert [each["version"] for each in owner.api.get("/models", params={"name": name}).json()["items"]] == [2, 1]


def test_an_erasure_stays_within_the_project_that_an_admin_chose(client, teams):
    def erase(**model):
        return client.post("/erasures", json={"id": "shared-id", **model}, headers={"Pathwise-Project": owner.name})

    owner, outsider = teams
    for team in teams:
        team.api.post("/predict", json={"model": team.name, "records": [{"id": "shared-id", "x": 1, "z": 1}]})
    assert refusal(erase()) == refusal(erase(model=outsider.name)) == (422, "outside_project")
    assert erase(model=owner.name).json()["scores"] == 1
    assert "shared-id" in str(events(client, action="prediction", model=outsider.name))


def test_an_admin_chooses_a_project_in_the_pages_for_one_session(admin, service, teams):
    owner, outsider = teams
    assert all(team.name in admin.get("/ui/datasets").text for team in teams)
    admin.submit("/ui/access/project", {"project": owner.name})
    assert outsider.shows_in(admin.get("/ui/datasets")) == []
    made = admin.submit("/ui/datasets", files={"file": ("a.csv", "a,b\n1,2\n")}).headers["location"]
    assert owner.pages.get(made).status_code == 200
    admin.sign_in(key=service.key)
    assert outsider.shows_in(admin.get("/ui/datasets"))


def test_a_job_fails_if_another_project_takes_its_name_meanwhile(service, teams):
    owner, outsider = teams
    name, spec = f"{owner.name}-wanted", outsider.api.get(f"/jobs/{outsider.job}").json()["spec"]
    taken = models.NewModel.of(define(Definition.model_validate(every_route.DEFINITION | {"name": name})))
    with service.database.write():  # one transaction, so that no worker starts before the name is taken
        job = add_job(service.database, dataset_id=outsider.dataset, name=name, spec=spec)
        models.add(projects.View(service.database, projects.Scope(owner.name)), name=name, model=taken)
    with closing(JobQueue(service.settings)) as queue:
        queue.publish()
    failed = ended(outsider.api, {"id": job.id})
    assert (failed["status"], failed["error"]["code"], failed["model_id"]) == ("failed", "name_taken", None)
    assert len(owner.api.get("/models", params={"name": name}).json()["items"]) == 1


def test_a_request_with_no_caller_sees_nothing(database):
    dataset = add_dataset(database)
    with pytest.raises(NotFoundError):
        datasets.content(projects.View(database, projects.NOTHING), dataset_id=dataset.id)


@pytest.mark.parametrize(
    ("route", "sent", "what"),
    [
        ("GET /datasets/{dataset_id}/summary", {}, "summary"),
        ("GET /datasets/{dataset_id}/correlations", {}, "summary"),
        ("GET /jobs/{job_id}/cv", {}, "predictions"),
        ("GET /jobs/{job_id}/cv", {"params": {"format": "csv"}}, "predictions"),
        ("GET /models/{ref}/export", {}, "export"),
        ("GET /ui/models/{ref}/export", {}, "export"),
        ("GET /ui/datasets/{dataset_id}", {}, "rows"),
        ("POST /ui/datasets/{dataset_id}/derive", {"data": {"action": "undo"}}, "rows"),
    ],
)
def test_a_read_of_patient_level_data_is_audited(client, teams, route, sent, what):
    owner = teams[0]
    allowed, refused = (team.ask(route, sent, **things_of(owner), model=owner.model) for team in teams)
    [event] = events(client, action="data.read", request_id=allowed.headers["x-request-id"])
    assert (event["key_id"], event["detail"]["what"]) == (owner.key["id"], what)
    assert {owner.dataset, owner.job, owner.model} & set(re.findall(r"\w+", str(event)))
    assert events(client, request_id=refused.headers["x-request-id"]) == []


def test_reading_the_audit_trail_is_audited(client):
    request_id = client.get("/audit").headers["x-request-id"]
    assert [event["detail"]["what"] for event in events(client, request_id=request_id)] == ["audit"]
