from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from pathwise.errors import InvalidInputError, NotFoundError
from pathwise.metrics.prognosis import Prognosis
from pathwise.reports.figures.catalogue import correlation_figure, model_figure, overview, patient_figure, roc_figure
from pathwise.reports.figures.subject import Subject
from pathwise.tables.reading import read_table
from tests.reports.studies import HOSTILE, hostile_table

SVG = "{http://www.w3.org/2000/svg}"


def texts(svg):
    root = ElementTree.fromstring(svg)
    assert not list(root.iter(f"{SVG}script"))
    return ["".join(text.itertext()) for text in root.iter(f"{SVG}text")]


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("lasso", "roc calibration decision effects importance selection correlations path cv"),
        ("newton", "roc calibration decision effects importance correlations newton"),
        (
            "cox",
            "kaplan_meier horizon_calibration calibration decision effects importance selection correlations path cv",
        ),
        ("lars", "calibration effects importance selection correlations path cv"),
        ("fused", "roc calibration decision importance coefficients profile correlations path cv"),
    ],
)
def test_each_model_has_the_figures_that_suit_it(subject, name, kinds):
    assert list(overview(subject(name))) == kinds.split()


@pytest.mark.parametrize(
    ("name", "kind", "expected"),
    [
        ("lasso", "decision", ["Net benefit", "Treat all", "Treat none", "Holdout"]),
        ("lasso", "calibration", ["Predicted risk", "Observed risk"]),
        ("lasso", "cv", ["Mean ± 1 SE", "Deviance (lower is better)", "Penalty λ"]),
        ("lasso", "selection", ["Share of resamples"]),
        ("newton", "newton", ["Iteration", "Objective", "Optimality residual"]),
        ("lars", "cv", [".632+", "Out of bag", "Training"]),
        ("lars", "calibration", ["Predicted log size"]),
        ("cox", "cv", ["0", "Penalty λ"]),
        ("fused", "cv", ["Penalty λ", "Fusion penalty λf"]),
        ("fused", "coefficients", ["chr1", "chr22", "Coefficient"]),
        ("fused", "profile", ["chr1", "Mean value"]),
        ("fused", "path", ["Range of the remaining 1,932"]),
        ("null", "path", ["No feature enters the model along this path."]),
        ("null", "importance", ["The model selected no feature."]),
    ],
)
def test_a_figure_is_labelled_and_stays_small(subject, name, kind, expected):
    svg = model_figure(kind, subject(name))
    assert set(expected) <= set(texts(svg))
    assert len(texts(svg)) < 80
    assert len(svg) < 400_000


@pytest.mark.parametrize("kind", ["path", "importance", "correlations", "effects", "nomogram", "points"])
def test_hostile_names_stay_text(subject, kind):
    assert set(HOSTILE) <= set(texts(model_figure(kind, subject("lars"))))


@pytest.mark.filterwarnings("ignore:Glyph")
def test_control_characters_and_other_scripts_give_valid_svg():
    assert {"a\ufffdb", "年齢"} <= set(
        texts(correlation_figure(["a\x01b", "年齢"], np.array([[1, np.nan], [np.nan, 1]])))
    )


def test_several_models_share_a_roc_plot_and_say_which_rows_they_show(subject):
    lasso, newton = subject("lasso").model, subject("newton").model
    found = texts(roc_figure({"a:1": lasso, "a:2": newton}))
    assert f"a:1, holdout: AUC {lasso.metrics.holdout['auc']:.3f}" in found
    assert f"a:2, training: AUC {newton.metrics.apparent['auc']:.3f}" in found


def test_the_numbers_at_risk_add_up_to_the_rows_still_followed(subject):
    found = texts(model_figure("kaplan_meier", subject("cox_newton")))
    ticks = [float(text) for text in found[: found.index("time")]]
    rows = [found[found.index(name, found.index("At risk")) + 1 :][: len(ticks)] for name in ("Low", "Medium", "High")]
    times = read_table(hostile_table()).numbers("time")
    assert np.array(rows, int).sum(axis=0).tolist() == [(times >= tick).sum() for tick in ticks]


def test_cox_calibration_follows_the_chosen_time(subject):
    assert "Predicted risk by time = 12" in texts(model_figure("calibration", replace(subject("cox"), time=12)))
    with pytest.raises(InvalidInputError, match="last follow-up"):
        model_figure("calibration", replace(subject("cox"), time=1000))
    with pytest.raises(InvalidInputError, match="only to a Cox model"):
        model_figure("calibration", replace(subject("lasso"), time=12))


def test_a_patient_far_from_the_training_rows_still_gets_a_curve(subject):
    cox = subject("cox").model
    assert "This patient" in texts(patient_figure(cox, Prognosis(cox.baselines, np.array([900.0]))))


def test_a_missing_figure_says_why_and_what_there_is(subject):
    with pytest.raises(NotFoundError, match=r"fitted on this server.*roc, calibration"):
        model_figure("path", Subject(subject("lasso").model))


def test_drawing_from_several_threads_gives_the_same_bytes(subject):
    lasso = subject("lasso")
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(lambda _: model_figure("roc", lasso), range(3)))) == 1
