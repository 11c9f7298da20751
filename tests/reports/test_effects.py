"""The effects figure, the nomogram and the points table say what /predict says."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import mannwhitneyu

from pathwise.errors import NotFoundError
from pathwise.models.effects import Effects
from pathwise.models.format.model import Model
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from pathwise.reports.figures.catalogue import model_figure
from pathwise.reports.figures.subject import Subject
from pathwise.reports.nomogram import nomogram
from pathwise.reports.points import points_table
from pathwise.training.aids import distribution
from tests.support.jobs import SURVIVAL, run, simulate

TERMS = [
    {"column": "x0", "spline": 4},
    {"column": "dose", "transform": "log", "clip": [None, 6]},
    *({"interaction": pair} for pair in (["x1", "sex"], ["sex", "stage"], ["stage", "dose"])),
]
OUTCOMES = {
    "logit": ("binomial", {"column": "y"}),
    "probit": ("binomial", {"column": "y", "link": "probit"}),
    "log": ("gaussian", {"column": "y", "transform": "log"}),
    "cox": ("cox", SURVIVAL),
}


def study(family, rows=400):
    """The outcome falls and then rises with x0."""
    columns, rng = simulate(family, rows, features=2, signal=(1.0, -0.7)), np.random.default_rng(1)
    columns["x0"] = (columns["x0"] - columns["x0"].min()) ** 0.5 * rng.choice([-1, 1], rows)
    columns["y"] = np.exp(columns["y"] / 3) if family == "gaussian" else columns["y"]
    others = {"dose": rng.lognormal(size=rows), "sex": rng.integers(2, size=rows), "base": rng.normal(0, 0.2, rows)}
    return columns | others | {"stage": rng.choice(["I", "II", "III"], rows)}


@cache
def fitted(name):
    family, outcome = OUTCOMES[name]
    roles = {"offset": "base"} if name == "probit" else {"exclude": ["base"]}
    model = run(study(family), outcome=outcome, method="newton", terms=TERMS, columns=roles).model
    return load_model(model.model_dump_json())


def read(ruler, at):
    return np.interp(at, [tick.at for tick in ruler.ticks], [tick.value for tick in ruler.ticks])


@pytest.mark.parametrize("name", OUTCOMES)
def test_reading_the_nomogram_reproduces_predict(name):
    model, rng, compared = fitted(name), np.random.default_rng(0), 0
    chart, scorer = nomogram(effects := Effects.of(model)), Scorer(model)
    assert sum(ruler.label == "x0" for ruler in chart.inputs) > 1
    for _ in range(60):
        chosen, total = {one: rng.choice(one.values) for one in effects.variables if one.labels}, 0
        for one in effects.variables:
            lines = [r for r in chart.inputs if r.scale.variable is one and r.scale.given.items() <= chosen.items()]
            ticks = [tick for line in lines for tick in line.ticks if tick.value == chosen.get(one, tick.value)]
            tick = ticks[rng.integers(len(ticks))]
            chosen[one], total = tick.value, total + read(chart.points, tick.at)
        record = {one.name: one.label(value) if one.labels else float(value) for one, value in chosen.items()}
        at = np.interp(total, *zip(*((tick.value, tick.at) for tick in chart.total.ticks), strict=True))
        for ruler in chart.outcomes:
            times = [float(ruler.label.split("= ")[1])] if name == "cox" else None
            outputs = scorer.score_records([record], times=times).outputs
            predicted = outputs["survival" if times else model.family.outputs[0]].item()
            if ruler.ticks[0].at < at < ruler.ticks[-1].at:
                # Between two ticks, the scale is even in the linear predictor.
                even = (lambda p: np.log(-np.log(p))) if times else np.log if name == "log" else from_risk(model)
                places, values = np.array([(tick.at, tick.value) for tick in ruler.ticks]).T
                assert np.interp(at, places, even(values)) == pytest.approx(even(predicted), abs=1e-4)
                compared += 1
    assert compared > 30


def from_risk(model):
    eta = np.linspace(-8, 8, 100_001)
    return lambda risk: np.interp(risk, model.family.predict(eta), eta)


@pytest.mark.parametrize("name", OUTCOMES)
def test_labels_read_what_their_ticks_are_and_every_figure_draws(name):
    for ruler in nomogram(Effects.of(fitted(name))).rulers:
        for tick in (tick for tick in ruler.ticks if tick.label and not ruler.label.startswith("stage")):
            shown = float(tick.label.strip("≤≥%").replace("\N{MINUS SIGN}", "-")) / (100 if "%" in tick.label else 1)
            assert shown == pytest.approx(tick.value, abs=0.006)
    for kind in ("effects", "nomogram", "points"):
        assert b">stage" in model_figure(kind, Subject(fitted(name)))


def test_adding_up_the_points_gives_the_stored_cost():
    model, columns = fitted("logit"), study("binomial")
    table, totals = json.loads(points_table(model).model_dump_json()), np.zeros(400, int)
    for item in table["items"]:
        applies = np.all([columns[name].astype(str) == level for name, level in item["given"].items()], axis=0)
        x = columns[item["input"]]
        cells = [item["levels"].index(str(one)) for one in x] if item["levels"] else np.digitize(x, item["cuts"])
        totals += applies * np.array(item["points"])[cells]
    risks, y = np.array([table["totals"][total]["probability"] for total in totals]), columns["y"] == 1
    assert risks == pytest.approx(expit(table["intercept"] + table["per_point"] * totals))
    assert table["rounded"]["auc"] == pytest.approx(mannwhitneyu(totals[y], totals[~y])[0] / y.sum() / (~y).sum())
    assert table["rounded"]["brier"] == pytest.approx(np.mean((risks - y) ** 2))
    assert table["exact"] == model.metrics.apparent
    assert abs(table["exact"]["auc"] - table["rounded"]["auc"]) < 0.02


def test_the_band_of_a_linear_model_is_the_textbook_one():
    columns = simulate("gaussian", rows=30, features=2)
    effects = Effects.of(run(columns, method="newton").model)
    X = np.column_stack([np.ones(30), columns["x0"], columns["x1"]])
    design = effects.design({effects.variables[0]: np.array([-1.0, 2.0])})
    variances = np.linalg.lstsq(X, columns["y"])[1] / 27 * np.diag(design @ np.linalg.inv(X.T @ X) @ design.T)
    assert effects.estimate(design)[1] == pytest.approx(2.0518305 * np.sqrt(variances))


def test_a_cox_band_agrees_with_the_hazard_ratios_interval():
    model = run(simulate("cox"), outcome=SURVIVAL, method="newton").model
    effects = Effects.of(model)
    eta, margin = effects.estimate(np.diff(effects.design({effects.variables[0]: np.array([0.0, 1.0])}), axis=0))
    assert np.exp([*eta - margin, *eta + margin]) == pytest.approx(
        [model.inference["x0"].low, model.inference["x0"].high]
    )


@pytest.mark.parametrize("seed", range(20))
def test_no_stored_bin_is_small(seed):
    rng = np.random.default_rng(seed)
    x = (rng.lognormal(0, rng.uniform(0.1, 3), rng.choice([12, 40, 500])) * 10.0 ** rng.integers(4)).round(seed % 3)
    if found := distribution(x, None, 5):
        counts = [(x == value).sum() for value in found.edges] if found.discrete else np.histogram(x, found.edges)[0]
        assert min(counts) >= 5
    else:
        assert len(x) == 12


@pytest.mark.parametrize(
    ("options", "why"),
    [({"terms": [{"interaction": ["x0", "x1"]}]}, "two continuous"), ({"prepare": {"median_normalize": True}}, "norm")],
)
def test_a_nomogram_that_would_mislead_is_not_offered(options, why):
    subject = Subject(run(simulate(), method="newton", **options).model)
    assert b"x0" in model_figure("effects", subject)
    for kind in ("nomogram", "points"):
        with pytest.raises(NotFoundError, match=why):
            model_figure(kind, subject)


def test_a_wide_model_stores_none_of_it():
    model = run(simulate("gaussian", features=17), method="newton").model
    assert (model.distributions, model.covariance, model.points) == ({}, None, None)


@pytest.mark.parametrize("name", ["classes", "continuous", "survival"])
def test_a_model_of_the_first_release_has_its_effects(name):
    exported = json.loads((Path(__file__).parents[1] / "compatibility" / "0.1.0" / f"{name}.json").read_text())
    subject = Subject(load_model({k: v for k, v in exported.items() if k in ("family", "lambda", *Model.model_fields)}))
    assert subject.effects.variables[0].name.encode() in model_figure("effects", subject)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("error")
def test_awkward_columns_never_fail_a_job_or_its_layout(seed):
    rng, (family, outcome) = np.random.default_rng(seed), [*OUTCOMES.values()][seed % 4]
    columns = study(family, rows := int(rng.choice([25, 120])))
    columns["x0"] = columns["x0"] * 10.0 ** rng.integers(-12, 12) + rng.choice([0, 1e-3])
    columns["x1"] = np.where(rng.random(rows) < 0.85, 0, np.round(columns["x1"] * 3))
    columns["dose"] = np.where(rng.random(rows) < 0.2, np.nan, columns["dose"] ** 4)
    options = {"penalty": {"lambda": 0.02}, "prepare": {"impute": {"method": "median"}}}
    model = load_model(run(columns, outcome=outcome, **options).model.model_dump_json())
    assert all(0 <= tick.at <= 1 + 1e-3 for ruler in nomogram(Effects.of(model)).inputs for tick in ruler.ticks)
    assert points_table(model).totals[10]["total"] == 10


@pytest.mark.parametrize(
    "options", [{"columns": {"strata": "stage"}}, {"outcome": SURVIVAL | {"positive": 1, "competing": [2]}}]
)
def test_strata_and_competing_events_have_effects_but_no_nomogram(options):
    columns = study("cox", rows=200)
    columns["y"][:50] *= 1 + ("outcome" in options)
    subject = Subject(run(columns, **{"outcome": SURVIVAL, "method": "newton"} | options).model)
    assert b"azard ratio" in model_figure("effects", subject)
    assert subject.model.points is None
    with pytest.raises(NotFoundError, match="strata or competing"):
        model_figure("nomogram", subject)
