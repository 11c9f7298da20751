"""Updates on simulated tables, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit
from scipy.stats import chi2

from pathwise.errors import InvalidInputError
from pathwise.models.defining import define
from pathwise.models.loading import load_model
from pathwise.models.parent import Parent
from pathwise.models.scorer import Scorer
from pathwise.spec.definition import Definition
from pathwise.spec.job import JobSpec
from pathwise.training.checks import check
from pathwise.training.job import fit
from tests.support.jobs import SURVIVAL, matrix_of, run, simulate, table_of, with_gaps

FAMILIES = ("binomial", "gaussian", "cox")
TRUTH = (1.0, -0.7, 0.4)


def rows_of(family, seed=3, rows=400):
    return simulate(family, rows, 3, TRUTH, seed)


def published(family, coefficients=TRUTH, intercept=0.0, **more):
    timed = {"outcome": SURVIVAL, "baseline_survival": {"10": 0.7}} if family == "cox" else {}
    equation = {
        "name": "paper",
        "source": "simulated",
        "family": family,
        "outcome": {"column": "y"},
        "inputs": [{"name": f"x{j}"} for j in range(len(coefficients))],
        "intercept": intercept,
        "coefficients": {f"x{j}": value for j, value in enumerate(coefficients)},
    }
    return define(Definition.model_validate(equation | timed | more))


def updated(old, columns, /, how="closed_test", seen=False, **options):
    """As a service does it: the spec is stored between the check and the fit, and the model after it."""
    table, parent = table_of(columns), Parent("a" * 32, "paper", 1, old, seen)
    asked = {"dataset_id": "new", "update": {"model": "paper", "method": how}, "nested": False} | options
    spec = JobSpec.model_validate_json(check(JobSpec.model_validate(asked), table, parent=parent).model_dump_json())
    return load_model(fit(table, spec, parent=parent).model.model_dump_json())


def eta_of(model, columns):
    return Scorer(model).score_table(table_of(columns)).outputs["linear_predictor"]


def codes_of(model):
    return {notice.code for notice in model.warnings}


def oracle(family, columns, X, offset=None, **options):
    """The coefficients, with the intercept first unless it is a Cox model, and the log-likelihood."""
    if family == "cox":
        empty = X.shape[1] == 0
        model = sm.PHReg(columns["time"], offset if empty else X, columns["y"], ties="efron", **options)
        found = np.ones(1) if empty else model.fit().params
        return found[: X.shape[1]], model.loglike(found)
    X, offset = np.column_stack([np.ones(len(X)), X]), np.zeros(len(X)) if offset is None else offset
    if family == "gaussian":
        found = sm.OLS(columns["y"] - offset, X).fit()
    else:
        found = sm.GLM(columns["y"], X, sm.families.Binomial(options.get("link")), offset=offset).fit(tol=1e-13)
    return found.params, found.llf


@pytest.mark.parametrize("family", FAMILIES)
def test_each_method_gives_the_maximum_likelihood_fit(family):
    columns, old = rows_of(family), np.array([2.0, -0.5, 1.0])
    X, parent, timed = matrix_of(columns), published(family, old.tolist(), 0.6), family == "cox"
    eta = X @ old + 0.6
    level, slope, refit = (updated(parent, columns, how) for how in ("intercept", "slope", "refit"))

    assert level.coefficients == parent.coefficients
    line = oracle(family, columns, eta[:, None])[0]
    assert slope.update.slope == pytest.approx(line[-1], rel=1e-6)
    assert list(slope.coefficients.values()) == pytest.approx(line[-1] * old, rel=1e-6)
    assert list(refit.coefficients.values()) == pytest.approx(oracle(family, columns, X)[0][-3:], rel=1e-6)
    if not timed:
        [a], _ = oracle(family, columns, X[:, :0], eta)
        assert (level.update.intercept, slope.update.intercept) == pytest.approx((a, line[0]), rel=1e-6)
        assert eta_of(slope, columns) == pytest.approx(line[0] + line[1] * eta, abs=1e-6)
    assert [one.inference is None and one.covariance is None for one in (level, slope, refit)] == [True, True, False]
    assert (refit.update.model, refit.update.slope, refit.source) == ("a" * 32, None, "simulated")


def test_a_cox_update_gets_breslows_baseline_at_every_time():
    columns = rows_of("cox")
    model = updated(published("cox"), columns, "intercept", outcome={"ties": "breslow"})
    relative, time, event = np.exp(matrix_of(columns) @ TRUTH), columns["time"], columns["y"]
    hazard = sum(event[time == at].sum() / relative[time >= at].sum() for at in range(1, 8))
    risks = Scorer(model).score_table(table_of(columns), times=[7]).outputs["risk"][:, 0]
    assert risks == pytest.approx(1 - np.exp(-hazard * relative), abs=1e-10)
    assert (model.given_times, model.spec.outcome.horizons, model.update.intercept) == (None, [10], None)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("old", "intercept", "expected"),
    [(TRUTH, 0, "original"), (TRUTH, 1, "intercept"), ((2, -1.4, 0.8), 0, "slope"), ((1, 0.3, 0.4), 0, "refit")],
)
def test_the_closed_test_keeps_the_smallest_change_that_is_not_rejected(family, old, intercept, expected):
    columns = rows_of(family)
    X, y, update = matrix_of(columns), columns["y"], updated(published(family, old, intercept), columns).update
    eta = X @ old + intercept
    likelihoods = {
        "original": -len(y) / 2 * (np.log(2 * np.pi * np.mean((y - eta) ** 2)) + 1)
        if family == "gaussian"
        else np.log(expit((2 * y - 1) * eta)).sum(),
        "intercept": oracle(family, columns, X[:, :0], eta)[1],
        "slope": oracle(family, columns, eta[:, None])[1],
    }
    ladder = [("original", 4), ("intercept", 3), ("slope", 2)][family == "cox" :]
    assert update.chosen == ("intercept" if (family, expected) == ("cox", "original") else expected)
    assert [(test.against, test.df) for test in update.tests] == ladder[: len(update.tests)]
    assert update.tests[-1].against == update.chosen.replace("refit", "slope")
    for test in update.tests:
        statistic = 2 * (oracle(family, columns, X)[1] - likelihoods[test.against])
        assert (test.statistic, test.p) == pytest.approx((statistic, chi2.sf(statistic, test.df)), rel=1e-6)


def test_an_original_that_stands_predicts_exactly_as_its_parent():
    columns, parent = rows_of("binomial"), published("binomial")
    model = updated(parent, columns)
    assert (model.update.chosen, model.update.intercept, model.update.slope) == ("original", 0, 1)
    assert (eta_of(model, columns) == eta_of(parent, columns)).all()


def test_with_one_feature_the_test_of_the_slope_is_skipped():
    update = updated(published("binomial", [3.0]), rows_of("binomial")).update
    assert (update.chosen, [test.df for test in update.tests]) == ("slope", [2, 1])


def test_weights_give_wald_tests_on_the_sandwich_whatever_their_scale():
    columns = rows_of("binomial") | {"w": np.random.default_rng(0).uniform(1, 9, 400)}
    old, X = np.array([0.2, 1, 0.3, 0.4]), sm.add_constant(matrix_of(columns))
    parent, y, w = published("binomial", old[1:].tolist(), 0.2), columns["y"], columns["w"]
    beta = sm.GLM(y, X, sm.families.Binomial(), var_weights=w).fit(tol=1e-13).params
    p = expit(X @ beta)
    bread, scores = np.linalg.inv(X.T * (w * p * (1 - p)) @ X), X.T * (w * (y - p))
    sandwich = bread @ scores @ scores.T @ bread
    across = np.array([[0, old[2], -old[1], 0], [0, old[3], 0, -old[1]]])
    expected = [
        (moved := contrasts @ (beta - old)) @ np.linalg.solve(contrasts @ sandwich @ contrasts.T, moved)
        for contrasts in (np.eye(4), np.eye(4)[1:], across)
    ]
    for scale in (1, 1000):
        tests = updated(parent, columns | {"w": w * scale}, columns={"weight": "w"}).update.tests
        assert [test.statistic for test in tests] == pytest.approx(expected, rel=1e-6)
        assert {test.test for test in tests} == {"wald"}


def test_a_link_and_an_offset_stay_as_they_are():
    columns = rows_of("binomial") | {"o": np.linspace(-1, 1, 400)}
    parent = published("binomial", outcome={"column": "y", "link": "cloglog"}, offset="o")
    eta = matrix_of(columns) @ TRUTH
    (a, b), _ = oracle("binomial", columns, eta[:, None], columns["o"], link=sm.families.links.CLogLog())
    assert eta_of(updated(parent, columns, "slope"), columns) == pytest.approx(a + b * eta + columns["o"], abs=1e-6)


def test_a_prevalence_is_used_only_when_the_update_gives_it():
    columns = rows_of("binomial")
    parent = run(rows_of("binomial", 1), method="newton", outcome={"column": "y", "prevalence": 0.02}).model
    cohort, sampled = (updated(parent, columns, "intercept", outcome=own) for own in ({}, {"prevalence": 0.1}))
    assert expit(eta_of(cohort, columns)).mean() == pytest.approx(columns["y"].mean())
    assert sampled.intercept - cohort.intercept == pytest.approx(logit(0.1) - logit(columns["y"].mean()))
    assert ["prevalence_not_inherited" in codes_of(one) for one in (cohort, sampled)] == [True, False]


def test_strata_get_new_baselines_and_a_lost_one_is_named():
    def at(sites, seed):
        return rows_of("cox", seed) | {"site": np.resize(sites, 400)}

    parent, columns = (
        run(at(["a", "b"], 1), outcome=SURVIVAL, method="newton", columns={"strata": "site"}).model,
        at(["b", "c"], 2),
    )
    eta = matrix_of(columns) @ list(parent.coefficients.values())
    model = updated(parent, columns, "slope")
    assert model.update.slope == pytest.approx(oracle("cox", columns, eta[:, None], strata=columns["site"])[0][0])
    assert list(model.strata_hazards) == ["b", "c"]
    assert "strata_dropped" in codes_of(model)


def test_each_competing_cause_is_updated_on_its_own():
    def with_deaths(seed):
        columns = rows_of("cox", seed)
        return columns | {
            "y": np.where((columns["y"] == 0) & (columns["x2"] + np.resize([-1, 1], 400) > 0), 2, columns["y"])
        }

    outcome, columns = SURVIVAL | {"positive": 1, "competing": 2}, with_deaths(2)
    parent = run(with_deaths(1), outcome=outcome, method="newton").model
    model = updated(parent, columns, "slope", nested={"folds": 2})
    for code, old, change in zip((1, 2), parent.predictors, (model.update, model.update.competing), strict=True):
        eta = matrix_of(columns) @ list(old.coefficients.values())
        assert change.slope == pytest.approx(oracle("cox", columns | {"y": columns["y"] == code}, eta[:, None])[0][0])


def mixed(seed, grades=("I", "II", "III")):
    columns = simulate("binomial", 300, 4, TRUTH, seed)
    return with_gaps(columns, 0.05, seed) | {"grade": np.resize(grades, 300), "scanner": np.resize(list("aabb"), 300)}


@pytest.mark.parametrize(
    "options",
    [
        {
            "method": "newton",
            "prepare": {"impute": {"method": "pmm", "copies": 2}},
            "terms": [{"column": "x0", "spline": 4}, {"interaction": ["x1", "grade"]}],
        },
        {
            "penalty": {"lambda": 0.04},
            "prepare": {"impute": {"method": "knn"}, "harmonize": {"column": "scanner"}, "median_normalize": True},
            "validation": {"bootstraps": 3},
        },
    ],
)
def test_a_fitted_parent_keeps_its_inputs_steps_and_knots(options):
    parent, columns = run(mixed(1), **options).model, mixed(2, grades=("II", "III"))
    eta = eta_of(parent, columns)
    (a, b), _ = oracle("binomial", columns, eta[:, None])
    model = updated(parent, columns, "slope", validation={"bootstraps": 3})
    assert [(item.name, item.levels) for item in model.inputs] == [(item.name, item.levels) for item in parent.inputs]
    unseen = mixed(3)
    assert eta_of(model, unseen) == pytest.approx(a + b * eta_of(parent, unseen), abs=1e-6)
    ranges = Scorer(model).score_table(table_of(unseen)).stability
    assert np.abs(ranges - expit(eta_of(model, unseen))[:, None]).max() < 0.2


def test_a_refit_keeps_the_coefficient_of_a_level_that_no_row_has():
    inputs = [{"name": "x0"}, {"name": "grade", "levels": ["I", "II", "III"]}]
    parent = define(
        Definition(
            name="paper",
            source="simulated",
            family="binomial",
            outcome={"column": "y"},
            inputs=inputs,
            intercept=0,
            coefficients={"x0": 1, "grade=II": 0.3, "grade=III": 0.9},
        )
    )
    columns = rows_of("binomial") | {"grade": np.resize(["I", "II"], 400)}
    expected, _ = oracle("binomial", columns, np.column_stack([columns["x0"], columns["grade"] == "II"]))
    model = updated(parent, columns, "refit")
    assert [model.intercept, *model.coefficients.values()] == pytest.approx([*expected, 0.9], rel=1e-6)
    assert "coefficients_kept" in codes_of(model)
    assert updated(parent, columns).update.tests[0].df == 3


def test_a_parent_fitted_on_visits_is_updated_on_a_long_or_a_wide_table():
    def visits(seed):
        wide = simulate("binomial", 150, 2, (1, -1), seed)
        long = {"id": np.repeat(np.arange(150), 2), "visit": np.resize(["pre", "post"], 300)}
        return {"y": wide["y"], "v_pre": wide["x0"], "v_post": wide["x1"]}, long | {
            "y": wide["y"].repeat(2),
            "v": matrix_of(wide).ravel(),
        }

    prepare = {"visits": {"column": "visit", "baseline": "pre", "follow_up": "post", "scale": True}}
    parent, (wide, long) = (
        run(visits(1)[1], method="newton", prepare=prepare, columns={"patient": "id"}).model,
        visits(2),
    )
    eta = eta_of(parent, long)
    (a, b), _ = oracle("binomial", wide, eta[:, None])
    for columns in (long, wide):
        assert eta_of(updated(parent, columns, "slope"), long) == pytest.approx(a + b * eta, abs=1e-6)


def test_validation_repeats_the_closed_test_on_the_other_rows():
    """One site's level is far off, so leaving it out changes the choice."""
    columns, parent = rows_of("gaussian") | {"site": np.resize(list("abcd"), 400)}, published("gaussian")
    X, y = matrix_of(columns), columns["y"]
    eta = X @ TRUTH
    for site in "abcd":
        own = columns["site"] == site
        y[own] = eta[own] + sm.OLS(y[own], sm.add_constant(X[own])).fit().resid + (site == "d")
    model = updated(parent, columns, nested={"by": "site"})
    assert model.update.resampled == {"nested": {"intercept": 3, "original": 1}}
    for site in "abcd":
        own = columns["site"] == site
        level = 0 if site == "d" else np.mean((y - eta)[~own])
        assert model.metrics.nested["by"][site]["mse"] == pytest.approx(np.mean((y - eta - level)[own] ** 2))


@pytest.mark.parametrize("family", FAMILIES)
def test_it_is_validated_like_any_job(family):
    columns, parent = rows_of(family), published(family, (2, -1.4, 0.8))
    default = updated(parent, columns, nested=None, validation={"bootstraps": 4})
    assert default.headline == "nested"
    assert {kind: sum(counts.values()) for kind, counts in default.update.resampled.items()} == {
        "nested": 5,
        "bootstrap": 4,
    }
    held = updated(
        parent, columns | {"part": np.arange(400) >= 300}, "slope", holdout={"column": "part", "value": True}
    )
    first = {name: values[:300] for name, values in columns.items()}
    assert (held.headline, held.update.slope) == (
        "holdout",
        pytest.approx(updated(parent, first, "slope").update.slope),
    )


def test_gaps_are_refused_unless_the_parent_or_the_job_fills_them():
    columns = with_gaps(rows_of("binomial"), 0.05)
    with pytest.raises(InvalidInputError, match=r"missing from 'x0', 'x1', 'x2'.*`prepare.impute`"):
        updated(published("binomial"), columns)
    X = matrix_of(columns)
    filling = published("binomial", inputs=[{"name": f"x{j}", "fill": 1} for j in range(3)])
    for parent, options, fills in [
        (filling, {}, 1.0),
        (published("binomial"), {"prepare": {"impute": {"method": "median"}}}, np.nanmedian(X, axis=0)),
    ]:
        eta = np.where(np.isnan(X), fills, X) @ TRUTH
        [a], _ = oracle("binomial", columns, X[:, :0], eta)
        assert eta_of(updated(parent, columns, "intercept", **options), columns) == pytest.approx(a + eta, abs=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lasso"},
        {"penalty": {"lambda": 0.1}},
        {"tuning": {"folds": 3}},
        {"refit": True},
        {"solver": "gradient_ascent"},
        {"terms": [{"column": "x0", "spline": 3}]},
        {"columns": {"features": ["x0"]}},
        {"columns": {"offset": "x2"}},
        {"prepare": {"clean": True}},
        {"prepare": {"impute": {"method": "pmm"}}},
        {"outcome": {"link": "probit"}},
        {"outcome": {"time": "x2"}},
    ],
)
def test_an_option_that_it_would_ignore_is_refused(options):
    with pytest.raises(InvalidInputError) as refusal:
        updated(published("binomial"), rows_of("binomial"), **options)
    assert refusal.value.code == "option_not_applicable"


def test_what_cannot_be_done_soundly_is_refused():
    columns = rows_of("binomial")
    for rows, options, code in [
        (columns, {"outcome": {"positive": 0}}, "conflicting_classes"),
        ({name: values[:4] for name, values in (columns | {"y": np.arange(400) % 2}).items()}, {}, "too_few_rows"),
        ({name: values for name, values in columns.items() if name != "x1"}, {}, "missing_feature"),
    ]:
        with pytest.raises(InvalidInputError) as refusal:
            updated(published("binomial"), rows, **options)
        assert refusal.value.code == code


def test_doubts_about_the_parent_follow_its_coefficients():
    few = simulate("binomial", 12, 3, (30, 0, 0), 1)
    parent, columns = run(few, method="newton").model, rows_of("binomial")
    slope, refit = updated(parent, columns, "slope", seen=True), updated(parent, columns, "refit")
    assert ["separation" in {one.code for one in model.carried_warnings} for model in (slope, refit)] == [True, False]
    assert "parent_saw_dataset" in codes_of(slope) - codes_of(refit)
    assert "slope_reversed" in codes_of(updated(published("binomial", (-1, 0.7, -0.4)), columns, "slope"))
