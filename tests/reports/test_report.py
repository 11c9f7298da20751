import html
import re

import numpy as np
import pytest
from statsmodels.stats.proportion import proportion_confint

from pathwise.models.scorer import Scorer
from pathwise.reports import narrative, tabulation, wording
from pathwise.reports.baselines import baseline_table
from pathwise.reports.equation import equation
from pathwise.reports.figures.subject import Subject
from pathwise.reports.html.report import AuthorNotes, render_report
from tests.reports.studies import FORMULA, MATH, SCRIPT
from tests.support.jobs import run, simulate, with_gaps

SITE = '_site "A" & B'
PATIENT = {SCRIPT: 0.4, MATH: -1.2, FORMULA: 0.3, SITE: FORMULA}


def report(subject, **notes):
    return render_report(subject, name="m", version=2, notes=AuthorNotes(**notes), figure=lambda _: b"<svg/>")


def by_hand(text):
    """The linear predictor, as a reader would work it out from the printed equation."""
    values = PATIENT | {f"{SITE}={PATIENT[SITE]}": 1}
    terms = re.findall(r"^   ([+-]) (\S+) \* \[(.*)\]$", text, re.M)
    intercept = float(re.match(r"LP = (\S+)", text)[1])
    return intercept + sum(float(sign + size) * values.get(name, 0) for sign, size, name in terms)


@pytest.mark.parametrize(
    ("name", "output", "line", "link"),
    [
        ("newton", "probability", "probability = 1 / (1 + exp(-LP))", lambda lp: 1 / (1 + np.exp(-lp))),
        ("lars", "value", "value = exp(LP)", np.exp),
        ("cox", "relative_risk", "relative risk = exp(LP)", np.exp),
    ],
)
def test_the_printed_equation_gives_the_served_prediction(subject, name, output, line, link):
    printed = html.unescape(re.search(r'<pre id="equation">(.*?)</pre>', report(subject(name)), re.S)[1])
    served = Scorer(subject(name).model).score_records([PATIENT]).records()[0]
    assert line in printed
    assert link(by_hand(printed)) == pytest.approx(served[output], rel=1e-8)


def test_the_baseline_table_gives_the_served_survival(subject):
    model = subject("cox").model
    printed = [(float(row.label.replace(",", "")), float(row.cells[0].text)) for row in baseline_table(model).rows]
    times, baseline = zip(*printed, strict=True)
    served = Scorer(model).score_records([PATIENT], times=times).records()[0]
    assert np.array(baseline) ** np.exp(by_hand(equation(model))) == pytest.approx(served["survival"], rel=1e-7)


@pytest.mark.parametrize("name", ["lasso", "newton", "cox", "lars", "null", "fused"])
def test_the_report_is_self_contained_and_in_the_checklists_order(subject, name):
    page = report(subject(name))
    items = [int(number) for number in re.findall(r'class="item">item (\d+)', page)]
    assert items == sorted(items)
    assert {2, 7, 8, 9, 10, 11, 12, 15, 18, 20, 22, 23, 26, 27} <= set(items)
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert "<script" not in page
    assert "needs local validation before clinical use" in page


def test_the_authors_text_is_escaped_and_what_is_missing_is_listed(subject):
    page = report(subject("newton"), intended_use=f"Triage {SCRIPT}", setting="  ")
    still_open = re.search(r'<ul id="open">(.*?)</ul>', page)[1]
    assert f"Triage {html.escape(SCRIPT)}" in page
    assert "Intended use" not in still_open
    assert "Setting" in still_open
    assert "Outcome definition" in still_open


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("lasso", ["30% were held out", "lasso (L1)", "5-fold", "12 points", "within one standard error"]),
        ("newton", ["No rows were held out", "maximum likelihood"]),
        ("cox", ["Cox regression", "Efron's method", "3 points"]),
        ("lars", ["linear regression", ".632+ bootstrap (25 samples)", "L1 norm = "]),
    ],
)
def test_the_methods_paragraph_follows_the_spec(subject, name, phrases):
    paragraph = narrative.analysis(subject(name).model)
    assert [phrase for phrase in phrases if phrase not in paragraph] == []


def text_of(model):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", report(Subject(model)))).split())


@pytest.mark.parametrize(("features", "block"), [(200, "cv"), (2, "corrected")])
def test_the_summary_leads_with_the_correction_only_where_it_holds(features, block):
    options = {"method": "ridge", "penalty": {"lambda": 0.1}, "tuning": {}, "validation": {"bootstraps": 5}}
    model = run(simulate(rows=40, features=features, signal=()), nested=False, **options).model
    auc = getattr(model.metrics, block)["auc"]
    assert re.search(rf"{wording.BLOCKS[block]} results[^:]*: AUC {auc:.3f}", text_of(model))


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"tuning": {"scheme": "approximate_loo"}}, "Preparation was not repeated", "learned again"),
        ({"tuning": {"scheme": "bootstrap632"}}, "are not .632+ estimates", "estimated by the .632+"),
        ({"tuning": {"repeats": 2}}, "mean prediction over the repeats", "too narrow"),
        ({"holdout": {"fraction": 0.25}, "columns": {"patient": "who"}}, "Patients used for the fit30", "resample."),
        ({"columns": {"patient": "who"}}, "so they are too narrow", "mean prediction"),
    ],
)
def test_the_report_says_what_was_done(options, said, unsaid):
    columns = with_gaps(simulate()) | {"who": np.arange(80) // 2, "y": np.arange(80) // 2 % 2}
    page = text_of(run(columns, method="newton", prepare={"impute": {"method": "median"}}, **options).model)
    assert said in page
    assert unsaid not in page


def test_the_printed_threshold_is_the_served_one():
    model = run(simulate(), method="newton", threshold={"sensitivity": 1.0}).model
    assert float(re.search(r"probability >= (\S+)", equation(model))[1]) == model.threshold


def test_shares_get_wilsons_interval():
    block = {"sensitivity": 18 / 20, "confusion": {"tp": 18, "fn": 2, "tn": 70, "fp": 10}}
    low, high = proportion_confint(18, 20, method="wilson")
    assert tabulation.measure(block, "sensitivity") == ("90.0%", f"{low:.1%} to {high:.1%}")


@pytest.mark.parametrize(
    ("show", "value", "text"),
    [
        (wording.number, 12345.6, "12,346"),
        (wording.number, 999.7, "1,000"),
        (wording.number, 0.000012345, f"1.23e{wording.MINUS}5"),
        (wording.number, -0.0, "0"),
        (wording.number, None, wording.UNDEFINED),
        (wording.fixed, -0.0001, "0.000"),
        (wording.percent, 0.9996, ">99.9%"),
        (wording.percent, 1.0, "100.0%"),
        (wording.risk, 1.0, ">99.9%"),
        (wording.risk, 0.0, "<0.1%"),
        (wording.discrimination, 0.9997, ">0.999"),
        (wording.p_value, 1e-9, "<0.001"),
    ],
)
def test_rounding_never_misleads(show, value, text):
    assert show(value) == text


def test_the_summary_has_calibration_and_the_632_estimate_and_the_limitations_have_imputation():
    options = {"penalty": {"n_lambda": 4}, "tuning": {"bootstraps": 5}, "prepare": {"impute": {"method": "median"}}}
    result = run(with_gaps(simulate()), **options)
    summary, _, rest = text_of(result.model).partition("Introduction")
    nested, estimate = result.model.metrics.nested, result.cv.scores["deviance"].mean[result.cv.chosen]
    assert f"Nested CV results (95% interval): AUC {nested['auc']:.3f} ({nested['auc_low']:.3f} to" in summary
    assert f"Calibration slope {nested['calibration_slope']:.2f}" in summary
    assert f"Observed / expected {nested['observed_expected']:.2f}" in summary
    assert f".632+ bootstrap estimate, which also chose the penalty, is: Deviance {estimate:.3g}" in summary
    assert "Missing values were imputed" in rest.partition("Interpretation")[2]


def test_a_figure_that_chose_the_penalty_is_marked_when_it_leads():
    text = text_of(run(simulate(), penalty={"n_lambda": 4}, nested=False).model)
    assert re.search("Cross-validated results.*They are optimistic, since the same folds chose the penalty", text)


def test_sites_are_listed_with_what_to_expect_at_a_new_one():
    model = run(
        simulate(rows=160) | {"site": ["<b>", "y", "z", "w"] * 40}, method="newton", nested={"by": "site"}
    ).model
    pooled, text = model.metrics.nested["pooled"], text_of(model)
    assert f"A new site{pooled['auc_prediction_low']:.3f} to {pooled['auc_prediction_high']:.3f}" in text
    assert "<b>40" in text
