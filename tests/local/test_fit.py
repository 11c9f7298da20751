import inspect
import io
import json
import pickle
import signal
import subprocess
import sys
import threading
from typing import get_args, get_type_hints, is_typeddict

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pydantic import BaseModel

import pathwise
from pathwise.data import WDBC
from pathwise.spec.job import JobSpec
from tests.support.processes import eventually

JOB = {"positive": "M", "penalty": {"n_lambda": 8}, "holdout": {"fraction": 0.2}, "seed": 3, "name": "in-process"}
FIXED = {"positive": "M", "penalty": {"lambda": 0.05}}


@pytest.fixture(scope="module")
def frame():
    return pd.read_csv(WDBC)


@pytest.fixture(scope="module")
def model(frame):
    return pathwise.fit(frame, "diagnosis", **JOB)


@pytest.fixture(scope="module")
def api(service):
    with pathwise.Client(service.url, service.key) as client:
        yield client


def keys_of(annotation):
    """The keys of a section or a typed dict, however it is wrapped, and theirs in turn."""
    if is_typeddict(annotation):
        return {name: keys_of(each) for name, each in get_type_hints(annotation).items()}
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return {field.alias or name: keys_of(field.annotation) for name, field in annotation.model_fields.items()}
    return next(filter(None, map(keys_of, get_args(annotation))), None)


def test_every_option_of_a_job_is_a_typed_keyword():
    options, keywords = keys_of(JobSpec), get_type_hints(pathwise.fit)
    del options["dataset_id"]
    assert {name: keys_of(keywords[name]) for name in options if name in keywords} == options


def test_the_numbers_are_the_services_and_the_file_travels_both_ways(api, frame, model, tmp_path):
    served = api.fit(frame, "diagnosis", **JOB)
    for part in ("coefficients", "intercept", "lambda", "metrics", "curves", "warnings", "provenance"):
        assert model.details[part] == served[part]
    assert model.path["intercept"].tolist() == [point["intercept"] for point in api.path(served)["points"]]
    assert model.cv["auc_mean"].tolist() == [point["scores"]["auc"]["mean"] for point in api.cv(served)["points"]]
    assert model.evaluate(frame.head(99))["auc"] == api.evaluate(served, frame.head(99))["auc"]

    expected = [each["probability"] for each in api.predict(served, frame)["predictions"]]
    assert api.load_model(served).predict(frame)["probability"].tolist() == expected
    for sharing in (False, True):
        model.save(tmp_path / "model.json", sharing=sharing)
        saved, exported = json.loads((tmp_path / "model.json").read_text()), api.export_model(served, sharing=sharing)
        assert saved.keys() == exported.keys()
        assert {key for key in saved if saved[key] != exported[key]} <= {"id", "version", "spec"}
        imported = api.import_model(saved)
        assert [each["probability"] for each in api.predict(imported, frame)["predictions"]] == pytest.approx(expected)


def test_frames_are_of_the_kind_that_was_given(frame, model):
    assert all(isinstance(each, pd.DataFrame) for each in (model.coefficients, model.metrics, model.path, model.cv))
    assert isinstance(model.predict(pl.read_csv(WDBC)), pl.DataFrame)
    assert isinstance(pathwise.fit(WDBC, "diagnosis", **FIXED).coefficients, pl.DataFrame)
    shuffled = frame.sample(40, random_state=0)
    scored, weights = model.predict(shuffled), model.coefficients.set_index("feature")["coefficient"]
    by_hand = shuffled[weights.index] @ weights + model.intercept
    pd.testing.assert_series_equal(scored["linear_predictor"], by_hand, check_names=False)


def test_scores_never_slip_against_a_frames_rows(frame, model):
    gappy = frame.head(6).astype({"id": float})
    gappy.iloc[2] = None
    with pytest.raises(pathwise.InvalidInputError, match="in row 3"):
        model.predict(gappy)
    scored = model.predict(gappy.drop(columns="id"), on_error="report")
    assert scored["error"].notna().tolist() == [False, False, True, False, False, False]


def test_a_cox_model_gives_risks_and_an_update_takes_a_model():
    random = np.random.default_rng(0)
    x, late = random.normal(size=400), np.arange(400) >= 200
    days = random.exponential(np.exp(-x * np.where(late, 0.3, 1.2)))
    simulated = pl.DataFrame({"x": x, "days": days.clip(max=2), "died": (days < 2) * 1})
    parent = pathwise.fit(simulated[:200], {"column": "died", "horizons": (1,)}, time="days", method="newton")
    assert {"hazard_ratio", "low", "high", "p"} <= set(parent.coefficients.columns)
    assert "observed_expected_1" in parent.metrics.columns
    assert parent.predict(simulated[:1], times=np.array([1.0]))["risk_1"][0] == pytest.approx(
        parent.predict({"x": x[0]}, times=[1])["risk"][0]
    )
    updated = pathwise.fit(simulated[200:], update={"model": parent, "method": "slope"}, nested=False)
    afresh = pathwise.fit(simulated[200:], "died", time="days", method="newton")
    assert updated.coefficients["coefficient"][0] == pytest.approx(afresh.coefficients["coefficient"][0])
    assert "hazard ratio" in repr(parent).lower()


def test_a_model_prints_briefly_and_names_stay_text(frame):
    model = pathwise.fit(frame.rename(columns={"radius_worst": "<b>\x1b[2J"}), "diagnosis", **FIXED)
    assert len(repr(model)) < 1500
    assert "optimistic" in repr(model)
    assert "\x1b" not in repr(model)
    assert "&lt;b&gt;" in model._repr_html_()
    assert len(repr(model.details)) < 3000


def test_a_pickle_scores_alike_and_leaves_the_table_behind(frame, model):
    assert model.evaluate(frame.head(200))["on_training_data"]
    pickled = pickle.dumps(model)
    assert frame["area_mean"].to_numpy()[:4].tobytes() not in pickled
    assert pickle.loads(pickled).predict(frame).equals(model.predict(frame))


def test_a_serious_warning_is_a_python_warning_until_it_is_accepted(frame, recwarn):
    leaky = frame.assign(copy=(frame["diagnosis"] == "M") * 1.0)
    with pytest.warns(UserWarning, match="perfect_predictor"):
        model = pathwise.fit(leaky, "diagnosis", **FIXED)
    serious = [each["code"] for each in model.warnings if each["severity"] == "serious"]
    recwarn.clear()
    pathwise.fit(leaky, "diagnosis", **FIXED, accept_warnings=serious)
    assert not recwarn.list


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"positive": None}, "`positive`"),
        ({"positive": {}}, "`positive`: it should be"),
        ({"tuning": {"folds": 1}}, '`tuning["folds"]`: it should be greater than or equal to 2.'),
        ({"tuning": {"fold": 3}}, '`tuning["fold"]`: no such option. Use `folds`.'),
        ({"tuning": 5}, "`tuning`: it should be a dict."),
        ({"nested": {"folds": 1}}, '`nested["folds"]`: it should be greater'),
        ({"terms": [{"column": "area_se", "spline": 9}]}, '`terms[0]["spline"]`'),
        ({"penalty": {"alpha": 0.5}}, '`penalty["alpha"]`'),
        ({"alpha": 0.5}, 'Use `penalty={"alpha": ...}`'),
        ({"metod": "ridge"}, "Use `method`"),
        ({"update": "wdbc"}, "`update` takes a Model"),
        ({"reading": {"shet": 1}}, '`reading["shet"]`'),
        ({"threads": 0}, "`threads`"),
    ],
)
def test_a_bad_argument_is_named_as_python_writes_it(given, said):
    with pytest.raises(pathwise.InvalidInputError) as refusal:
        pathwise.fit(WDBC, "diagnosis", **{"positive": "M"} | given)
    assert said in str(refusal.value)


@pytest.mark.parametrize("source", [WDBC, b"[]", {"format": 2}, 7, "nowhere.json"])
def test_what_is_no_model_is_refused(source):
    with pytest.raises(pathwise.InvalidInputError):
        pathwise.load_model(source)


def test_a_terminal_gets_a_bar_and_ctrl_c_stops_every_thread(monkeypatch):
    def resampling():
        return [thread for thread in threading.enumerate() if thread.name.startswith("resample")]

    def interrupt():
        eventually(lambda: resampling() and "%" in terminal.getvalue())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        pathwise.fit(WDBC, "diagnosis", positive="M", validation={"bootstraps": 2000}, threads=2)
    signal.signal(signal.SIGINT, before)
    eventually(lambda: not resampling())


def test_loading_and_scoring_import_nothing_heavy(model, tmp_path):
    model.save(tmp_path / "model.json")
    code = f"""
import sys, pathwise
model = pathwise.load_model({str(tmp_path / "model.json")!r})
model.predict(dict.fromkeys(model.inputs, 1.0))
print(*sys.modules)
model.predict({str(WDBC)!r})
print(*sys.modules)"""
    for_a_record, for_a_file = map(
        str.split, subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    )
    heavy = {"numba", "matplotlib", "pandas", "jinja2", "rich", "scipy.optimize", "scipy.stats", "scipy.sparse"}
    heavy |= {"fastapi", "starlette", "uvicorn", "celery", "sqlalchemy", "httpx"}
    assert heavy & set(for_a_file) == set()
    assert "polars" not in for_a_record
