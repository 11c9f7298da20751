"""Every public name has a whole docstring, and its example works as it is written."""

import doctest
import inspect
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pathwise
from pathwise.data import WDBC
from tests.service.hospital.signing import KEYS, pem

SNOMED, UCUM = "http://snomed.info/sct", "http://unitsofmeasure.org"
CANNOT_FAIL = {"Client.close", "Client.datasets"}


def public_names(module):
    for name in module.__all__:
        yield name, (thing := getattr(module, name))
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            for member, value in inspect.getmembers(thing):
                if not member.startswith("_"):
                    yield f"{name}.{member}", value


PUBLIC = dict(public_names(pathwise))
WITH_SERVICE = [name for name, thing in PUBLIC.items() if re.search(r"client\b|Client\(", thing.__doc__ or "")]


def lacking(name, thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    wanted = ["Example"]
    if inspect.isfunction(thing) or thing in (pathwise.Client, pathwise.PathwiseError):
        signature = inspect.signature(thing)
        described = re.findall(r"^    \**(\w+): ", text.partition("Args:\n")[2].partition("\n\n")[0], re.MULTILINE)
        yield from sorted((set(signature.parameters) - {"self"}) ^ set(described))
        wanted += ["Returns"] * (signature.return_annotation is not None)
        wanted += ["Raises"] * (name not in CANNOT_FAIL and thing is not pathwise.PathwiseError)
    yield from (section for section in wanted if f"\n{section}:\n    " not in text)
    if not doctest.DocTestParser().get_examples(text):
        yield ">>>"


def test_every_public_name_has_its_parameters_result_errors_and_example():
    assert {"fit", "Model.predict", "Client.assess", "JobError"} <= set(PUBLIC)
    assert {name: gaps for name, thing in PUBLIC.items() if (gaps := list(lacking(name, thing)))} == {}


@pytest.fixture
def given(tmp_path, monkeypatch):
    """What the examples take for granted."""
    monkeypatch.chdir(tmp_path)
    frame = pl.read_csv(shutil.copy(WDBC, "wdbc.csv"))
    frame.tail(300).write_csv("later.csv")
    model = pathwise.fit("wdbc.csv", "diagnosis", positive="M", penalty={"n_lambda": 10}, nested=False)
    model.save("wdbc.json")
    return {"pathwise": pathwise, "np": np, "frame": frame, "model": model, "patient": frame.row(0, named=True)}


def failures(names, given):
    printed = []
    for name in names:
        examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", dict(given), name, None, 0)
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(examples, out=printed.append)
    return "".join(printed)


def test_the_examples_that_need_no_service(given):
    assert not (found := failures([name for name in PUBLIC if name not in WITH_SERVICE], given)), found


def nodule_model(client):
    """An invented model of one input, which every adapter can reach."""
    size = {"name": "size", "min": 1, "max": 40}
    equation = {"inputs": [size], "intercept": -4, "coefficients": {"size": 0.2}}
    client.define("nodule", source="Invented", family="binomial", outcome={"column": "malignant"}, **equation)
    client.promote("nodule", 1)
    observed = {"source": "observation", "codes": [f"{SNOMED}|81827009"], "unit": "mm"}
    client.bind("nodule", {"inputs": {"size": observed}})
    measured = {"codes": ["SCT|81827009"], "unit": "mm"}
    client.bind_dicom("nodule", {"inputs": {"size": measured}, "findings": ["SCT|27925004"]})
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "nodule_report.py"))
    observation = {"resourceType": "Observation", "id": "o1", "status": "final", "effectiveDateTime": "2024-05-17"}
    observation |= {
        "subject": {"reference": "Patient/p1"},
        "code": {"coding": [{"system": SNOMED, "code": "81827009"}]},
    }
    observation |= {"valueQuantity": {"value": 14, "system": UCUM, "code": "mm"}}
    patient, found = {"resourceType": "Patient", "id": "p1"}, {"resource": observation}
    searched = {"resourceType": "Bundle", "type": "searchset", "entry": [found]}
    keys = client.publish_service("nodule-risk", "nodule", threshold=0.1)["prefetch"]
    return {
        "bundle": {"resourceType": "Bundle", "type": "collection", "entry": [{"resource": patient}, found]},
        "prefetch": dict.fromkeys(keys, searched) | {"patient": patient},
    }


@pytest.mark.slow
def test_the_examples_that_need_a_service(given, make_service, monkeypatch):
    service = make_service(worker=True)
    monkeypatch.setenv("PATHWISE_URL", service.url)
    monkeypatch.setenv("PATHWISE_API_KEY", service.key)
    with pathwise.Client() as client:
        dataset, key = client.upload("wdbc.csv"), pem(KEYS["ES384"])
        job = client.submit(dataset, "diagnosis", positive="M", penalty={"n_lambda": 10}, nested=False)
        client.wait(job)
        issuer = client.register_issuer("https://ehr.example", keys=key, audience=service.url, role="predict")
        given |= {"client": client, "dataset": dataset, "job": job, "issuer": issuer, "public_key": key}
        assert not (found := failures(WITH_SERVICE, given | nodule_model(client))), found
