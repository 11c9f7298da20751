import json
import signal

import pytest

from pathwise import Client
from pathwise.demo.study import FEATURED, MODELS, run_study
from tests.support.processes import eventually, is_alive


def test_the_sparse_models_match_the_full_one_on_one_holdout(service, monkeypatch):
    monkeypatch.setitem(MODELS[FEATURED], "name", "demo")
    study = run_study(Client(service.url, service.key), seed=0, progress=False)
    newton, _, minimax, refit = study["models"].values()
    assert len(newton["selected"]) == 20
    assert refit["spec"]["refit"]
    assert len(minimax["selected"]) < 30
    assert all(model["metrics"]["holdout"]["auc"] > 0.95 for model in study["models"].values())
    served = study["models"][FEATURED]
    assert 0.8 < served["metrics"]["cv"]["calibration_slope"] < 1.25
    assert 0.9 < served["metrics"]["holdout"]["observed_expected"] < 1.1
    assert "miscalibrated" not in [warning["code"] for warning in served["warnings"]]
    assert len(study["tests"]) == 6
    assert study["prediction"]["predictions"][0]["label"] == study["diagnosis"] == "M"


@pytest.mark.slow
def test_the_demo_stays_embedded_and_its_models_are_then_served(make_service, tmp_path):
    service = make_service(backend="embedded", start=False)
    for name in ("migrations", "service", "workers"):  # a user's own packages must not hide Pathwise's
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").touch()
    demo = service.run("demo", "--json", cwd=tmp_path, database_url="postgresql://nobody@/nothing?host=/nonexistent")
    assert demo.popen.wait(900) == 0, demo.log
    fitted = json.loads(demo.log[demo.log.index("{") :])["models"][FEATURED]
    service.start_api()
    assert service.client().get("/models/wdbc").json()["id"] == fitted["id"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stopped_demo_leaves_no_process(make_service, number):
    before = signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # a child inherits "ignore" from a background shell
    demo = make_service(backend="embedded", start=False).run("demo")
    signal.signal(signal.SIGINT, before)
    family = eventually(lambda: len(found := demo.children(recursive=True)) >= 3 and found)
    demo.popen.send_signal(number)
    assert demo.wait() == 128 + number
    eventually(lambda: not any(map(is_alive, family)), seconds=10)
