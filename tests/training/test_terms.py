"""Jobs with `terms`, on simulated tables."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from pydantic import ValidationError

from pathwise.errors import InvalidInputError
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from pathwise.preprocessing.expansion import StoredTerms
from pathwise.spec.methods import METHODS
from pathwise.training.checks import check
from pathwise.training.plan import Plan
from tests.support.jobs import SURVIVAL, run, spec_of, table_of
from tests.support.simulated_models import prepared
from tests.support.terms import PATIENT, TERMS, curved

OUTCOMES = {"binomial": {"column": "y"}, "gaussian": {"column": "y"}, "cox": SURVIVAL}


def harrell(x, knots):
    """The basis as the book writes it."""
    *inner, s, t = knots

    def cube(knot):
        return np.maximum(x - knot, 0) ** 3

    pieces = [cube(k) - cube(s) * (t - k) / (t - s) + cube(t) * (s - k) / (t - s) for k in inner]
    return np.column_stack([x, *(piece / (t - knots[0]) ** 2 for piece in pieces)])


def eta_of(model, columns):
    return Scorer(load_model(model.model_dump_json())).score_table(table_of(columns)).outputs["linear_predictor"]


@pytest.fixture(scope="module")
def model():
    options = {"prepare": {"impute": {"method": "knn"}}, "validation": {"bootstraps": 4}}
    return run(curved(), method="newton", terms=TERMS, **options).model


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_the_fit_and_its_joint_tests_are_those_of_a_design_made_by_hand(family):
    columns = curved(family)
    model = run(columns, method="newton", terms=TERMS).model
    age = harrell(columns["age"], np.quantile(columns["age"], [0.05, 0.35, 0.65, 0.95]))
    stage = np.column_stack([columns["stage"] == level for level in ("I", "III")])
    products = np.column_stack([piece * level for piece in age.T for level in stage.T])
    X = np.column_stack([age, np.log(columns["bili"]), harrell(np.minimum(columns["nodes"], 9), [0, 2, 6]), stage])
    fit = (sm.Logit if family == "binomial" else sm.OLS)(columns["y"], sm.add_constant(np.c_[X, products])).fit(disp=0)

    assert model.features == [
        *("age", "age'", "age''", "log(bili)", "nodes", "nodes'", "stage=I", "stage=III"),
        *(f"{piece}:stage={level}" for piece in ("age", "age'", "age''") for level in ("I", "III")),
    ]
    assert [model.intercept, *model.coefficients.values()] == pytest.approx(fit.params, rel=1e-5)
    groups = {"age": [1, 2, 3], "bili": [4], "nodes": [5, 6], "stage": [7, 8], "age:stage": list(range(9, 15))}
    assert list(model.joint_tests) == list(groups)
    for name, members in groups.items():
        wald = fit.wald_test(np.eye(15)[members], scalar=True)
        assert (model.joint_tests[name].df, model.joint_tests[name].p) == (
            len(members),
            pytest.approx(wald.pvalue, 1e-4),
        )


@pytest.mark.parametrize("family", OUTCOMES)
def test_over_imputed_copies_one_feature_gets_its_own_p_value_and_several_lose_certainty(family):
    columns = curved(family)
    for name in ("bili", "age"):
        columns[name] = np.where(np.random.default_rng(len(name)).random(300) < 0.3, np.nan, columns[name])
    options = {"terms": TERMS[:3], "prepare": {"impute": {"method": "pmm", "copies": 6}}, "outcome": OUTCOMES[family]}
    model = run(columns, method="newton", **options).model
    assert model.joint_tests["bili"].p == pytest.approx(model.inference["log(bili)"].p, rel=1e-6)
    complete = run(curved(family), method="newton", **options).model
    assert complete.joint_tests["age"].p < model.joint_tests["age"].p < 0.05


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_serves_what_it_fitted(method, family):
    columns, row = curved(family, rows=150), METHODS[method]
    penalty = {"n_lambda": 3} if row.options["n_lambda"] else {}
    penalty |= {"n_lambda_fusion": 2} if row.fusion else {}
    spec = spec_of(method=method, outcome=OUTCOMES[family], terms=TERMS, penalty=penalty, nested=False)
    if not row.fits(prepared(table_of(columns), spec)[1].family):
        with pytest.raises(InvalidInputError):
            check(spec, table_of(columns))
        return
    model = run(columns, **spec.model_dump(exclude_unset=True)).model
    X = prepared(table_of(columns), model.spec)[0].matrices[0]
    expected = X @ list(model.with_zeros(model.coefficients).values()) + model.intercept
    assert eta_of(model, columns) == pytest.approx(expected, abs=1e-9)
    assert (model.joint_tests is not None) == (method == "newton")
    assert check(model.spec, table_of(columns)) == model.spec
    assert {end for region in model.regions or () for end in (region.first, region.last)} <= {
        *("log(bili)", "stage=I", "stage=III")
    }


@pytest.mark.parametrize("seed", range(6))
def test_unpenalised_predictions_do_not_depend_on_the_reference_level(seed):
    family = list(OUTCOMES)[seed % 3]
    columns = curved(family, seed=seed)
    columns["stage"] = [None if row % 11 == 0 else level for row, level in enumerate(columns["stage"].tolist())]
    options = {"outcome": OUTCOMES[family], "prepare": {"impute": {"method": "pmm" if seed % 2 else "median"}}}
    models = [
        run(
            columns, method="newton", terms=[*TERMS[:3], {"column": "stage", "reference": level}, TERMS[4]], **options
        ).model
        for level in ("I", "II", "III")
    ]
    assert ["stage=II" in model.features for model in models] == [True, False, True]
    for other in models[1:]:
        assert eta_of(other, columns) == pytest.approx(eta_of(models[0], columns), abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_held_out_rows_cannot_move_a_knot(seed):
    columns = curved(seed=seed) | {"fold": np.arange(300) % 3}
    held = columns["fold"] == 0
    moved = columns | {"age": np.where(held, columns["age"] * 3, columns["age"])}
    options = {"method": "newton", "terms": TERMS[:1]}
    for each in (columns, moved):
        model = run(each, holdout={"column": "fold", "value": 0}, **options).model
        knots = np.quantile(columns["age"][~held], [0.05, 0.35, 0.65, 0.95])
        assert model.recipe.terms.shapes["age"].knots == pytest.approx(knots, rel=1e-14)
    first, second = (
        run(each, tuning={"fold_column": "fold"}, **options).cv.fold_coefficients.values for each in (columns, moved)
    )
    assert [np.array_equal(a, b) for a, b in zip(first, second, strict=True)] == [True, False, False]


def test_knots_that_merge_in_a_resample_leave_a_column_of_zeros():
    columns = curved()
    columns["nodes"] = np.r_[np.zeros(60), np.arange(240.0)]
    spec = spec_of(terms=[{"column": "nodes", "spline": 4}], columns={"features": ["nodes"]})
    X = prepared(table_of(columns), spec, np.arange(130))[0].matrices[0]
    assert X[:, :2] == pytest.approx(
        harrell(columns["nodes"][:130], np.quantile(columns["nodes"][:130], [0, 0.65, 0.95]))
    )
    assert X.shape == (130, 3)
    assert not X[:, 2].any()


def test_each_bootstrap_model_keeps_its_own_knots(model):
    columns = curved()
    plan = Plan(table_of(columns), model.spec)
    knots, encoded = [], plan.study.encoded
    etas = []
    for sample in plan.run_here(plan.bootstraps):
        equation = sample.equation
        knots.append(tuple(equation.knots[0]))
        age, stage = harrell(columns["age"], knots[-1]), np.c_[columns["stage"] == "I", columns["stage"] == "III"]
        own = [age, np.log(columns["bili"]), harrell(np.minimum(columns["nodes"], 9), [0, 2, 6]), stage]
        X = np.column_stack([*own, *(piece * level for piece in age.T for level in stage.T)])
        etas.append(X[:, equation.terms] @ equation.weights + equation.intercept)
    assert encoded.inputs[0] == "age"
    assert len(set(knots)) == 4
    served = Scorer(load_model(model.model_dump_json()).for_scoring()).score_table(table_of(columns)).stability
    assert served == pytest.approx(1 / (1 + np.exp(-np.c_[np.min(etas, axis=0), np.max(etas, axis=0)])), rel=1e-8)


def test_explanations_are_per_input_and_interaction_and_centred_on_training(model):
    records = Scorer(model).score_table(table_of(curved()), explain=True).records()
    assert list(records[0]["contributions"]) == ["age", "bili", "nodes", "stage", "age:stage"]
    shares = np.array([list(record["contributions"].values()) for record in records])
    assert shares.sum(axis=1) + records[0]["baseline"] == pytest.approx([one["linear_predictor"] for one in records])
    assert shares.mean(axis=0) == pytest.approx(0, abs=1e-10)
    bili = np.log(curved()["bili"])
    assert shares[:, 1] == pytest.approx(model.coefficients["log(bili)"] * (bili - bili.mean()))


@pytest.mark.filterwarnings("error")
def test_a_value_outside_the_domain_is_refused_by_record_and_a_filled_one_stays_inside(model):
    scorer = Scorer(model)
    records = [PATIENT, PATIENT | {"bili": 0}, PATIENT | {"bili": None, "age": -1e6}, PATIENT | {"bili": -1}]
    with pytest.raises(InvalidInputError, match=r"Record 2: log\(bili\) needs a value that is above 0") as refusal:
        scorer.score_records(records)
    assert (refusal.value.code, refusal.value.columns) == ("outside_domain", ["bili"])
    answers = scorer.score_records(records, on_error="report").records()
    assert [one.get("error", {}).get("code") for one in answers] == [None, "outside_domain", None, "outside_domain"]
    assert np.isfinite(answers[2]["linear_predictor"])


@pytest.mark.parametrize(
    ("transform", "name", "function", "outside"),
    [
        ("log1p", "log1p(bili)", np.log1p, -1),
        ("sqrt", "sqrt(bili)", np.sqrt, -1e-9),
        (-2, "bili^-2", lambda x: x**-2.0, 0),
        (0.5, "bili^0.5", np.sqrt, -1),
        (3, "bili^3", lambda x: x**3, -1e40),
    ],
)
def test_each_transform(transform, name, function, outside):
    columns = curved("gaussian")
    options = {"method": "newton", "columns": {"features": ["bili"]}}
    model = run(columns, terms=[{"column": "BILI", "transform": transform}], **options).model
    assert [model.coefficients[name], model.intercept] == pytest.approx(
        np.polyfit(function(columns["bili"]), columns["y"], 1)
    )
    with pytest.raises(InvalidInputError, match="needs a value"):
        Scorer(model).score_records([{"bili": outside}])
    clipped = run(columns, terms=[{"column": "bili", "transform": transform, "clip": [0.5, 4]}], **options).model
    assert eta_of(clipped, {"bili": [outside, 99], "z": [0, 0]}) == pytest.approx(
        clipped.intercept + clipped.coefficients[name] * function(np.array([0.5, 4]))
    )


def test_screening_leaves_a_spline_whole_or_takes_it_with_its_products():
    columns = curved()
    whole = run(columns, method="newton", terms=TERMS, prepare={"clean": True, "drop_correlated": 0.7}).model
    assert whole.selected == whole.features
    copied = run({"years": 2 * columns["age"]} | columns, method="newton", terms=TERMS, prepare={"clean": True}).model
    assert [name for name in copied.selected if "age" in name.replace("stage", "")] == []
    assert [notice.columns for notice in copied.warnings if notice.code == "term_dropped"] == [("age", "age:stage")]


def test_a_column_or_an_interaction_stands_for_all_its_features_when_unpenalised():
    model = run(curved(), terms=TERMS, penalty={"lambda": 10, "unpenalized": ["nodes", "age:stage"]}).model
    assert model.selected == [name for name in model.features if name.startswith("nodes") or ":" in name]


def test_merged_knots_and_empty_combinations_are_reported():
    columns = curved()
    columns["nodes"] = np.maximum(columns["nodes"] - 3, 0)
    columns["sex"] = np.where((np.arange(300) % 2 == 0) & (columns["stage"] != "III"), "m", "f")
    terms = [{"column": "nodes", "spline": 4}, {"interaction": ["sex", "stage"]}]
    model = run(columns, method="newton", terms=terms).model
    found = {notice.code: notice.columns for notice in model.warnings}
    assert (found["knots_merged"], found["empty_combination"]) == (("nodes",), ("sex", "stage"))
    assert model.joint_tests["nodes"].df == 2


EXTRA = {
    "flag": np.arange(300) % 2,
    "rare": np.maximum(np.arange(300) - 285, 0),
    "zero": np.where(np.isin(np.arange(300), [4, 8]), 0, np.arange(300) + 1),
    "ward": [f"w{row % 60}" for row in range(300)],
    "log(bili)": np.arange(300) % 7,
    "flag:age": np.arange(300) % 5,
    "u_pre": np.arange(300) % 13,
    "u_post": np.arange(300) % 17,
}
VISITS = {"prepare": {"visits": {"baseline": "pre", "follow_up": "post"}}}


@pytest.mark.parametrize(
    ("terms", "options", "code", "said"),
    [
        ([{"column": "zero", "transform": "log"}], {}, "outside_domain", "'zero' has others, in rows 5, 9"),
        ([{"column": "age", "transform": "log", "clip": [None, -1]}], {}, "outside_domain", "'age'"),
        ([{"column": "flag", "spline": 3}], {}, "too_few_values", "only 2 distinct"),
        ([{"column": "rare", "spline": 3}], {}, "too_few_values", "quantiles"),
        ([{"column": "age", "transform": "log", "spline": [40, 60, 80]}], {}, "too_few_values", "between its knots"),
        ([{"column": "age", "spline": [1, 2, 3]}], {}, "too_few_values", "between its knots"),
        ([{"column": "age", "clip": [500, None]}], {}, "too_few_values", "Widen"),
        ([{"column": "agee", "spline": 3}], {}, "unknown_column", "agee"),
        ([{"interaction": ["age", "nope"]}], {}, "unknown_column", "nope"),
        ([{"column": "stage", "transform": "log"}], {}, "invalid_term", "categorical"),
        ([{"column": "age", "reference": 50}], {}, "invalid_term", "no levels"),
        ([{"column": "y", "clip": [0, 1]}], {}, "invalid_term", "not one of this job's features"),
        (TERMS[:1], {"columns": {"exclude": ["age"]}}, "invalid_term", "not one of this job's features"),
        ([{"column": "age", "spline": 3}, {"column": "Age", "spline": 4}], {}, "conflicting_terms", "`spline`"),
        ([{"column": "stage", "reference": "IV"}], {}, "unknown_level", "'stage'"),
        ([{"interaction": ["age", "age"]}], {}, "invalid_term", "twice"),
        ([{"interaction": ["ward", "stage"]}], {}, "interaction_too_large", "118 features, and one may have 100"),
        ([{"column": "bili", "transform": "log"}], {}, "feature_name_clash", "log(bili)"),
        ([{"interaction": ["flag", "age"]}], {}, "feature_name_clash", "flag:age"),
        (TERMS[:1], {"prepare": {"median_normalize": True}}, "invalid_term", "median_normalize"),
        ([{"column": "u_pre", "spline": 3}], VISITS, "invalid_term", "each visit"),
    ],
)
def test_terms_that_cannot_be_fitted_are_refused(terms, options, code, said):
    with pytest.raises(InvalidInputError) as refusal:
        check(spec_of(terms=terms, **options), table_of(curved() | EXTRA))
    assert (refusal.value.code, said in refusal.value.detail) == (code, True), refusal.value.detail
    assert refusal.value.columns


@pytest.mark.parametrize(
    "term",
    [
        {},
        {"column": "a"},
        *({"column": "a", "spline": spline} for spline in (2, 8, True, [1, 2], [1, 3, 2], [1, 1, 2])),
        *({"column": "a", "transform": transform} for transform in (0, 9, "exp", True)),
        *({"column": "a", "clip": clip} for clip in ([None, None], [2, 1], [1])),
        {"column": "a", "reference": "b", "spline": 3},
        {"interaction": ["a", "b", "c"]},
        {"interaction": ["a", "b"], "spline": 3},
    ],
)
def test_a_malformed_term_is_refused(term):
    with pytest.raises(ValidationError):
        spec_of(terms=[term])


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("recipe.terms.shapes.age.knots", [3, 2, 1, 0]),
        ("recipe.terms.shapes.age.knots", [40, 50, 60]),
        ("recipe.terms.shapes.age.knots", [0, 1e-200, 2e-200, 3e-200]),
        ("recipe.terms.shapes.bili.transform", "sqrt"),
        ("recipe.terms.shapes.bili.clip", [None, -1]),
        ("recipe.terms.shapes.nodes.clip", [9, 0]),
        ("recipe.terms.shapes.stage", {"clip": [0, 1]}),
        ("recipe.terms.shapes.other", {"clip": [0, 1]}),
        ("recipe.terms.interactions", []),
        ("recipe.terms.interactions", [["age", "stage"], ["stage", "age"]]),
        ("recipe.terms.interactions", [["age", "stage"], ["age", "age"]]),
        ("recipe.terms.interactions", [["age", "stage"], ["age", "other"]]),
        ("recipe.terms.means.other", 1),
        ("recipe.terms", {}),
        ("recipe.steps.0.centres.1", 0),
        ("recipe.steps.0.lows.1", -1),
        ("stability.knots.age", [[1, 2, 3, 4]]),
        ("stability.knots.stage", [[1, 2, 3]] * 4),
    ],
)
def test_an_imported_model_with_damaged_terms_is_refused(model, path, value):
    document = part = json.loads(model.model_dump_json())
    *way, last = [int(key) if key.isdigit() else key for key in path.split(".")]
    for key in way:
        part = part[key]
    part[last] = value
    with pytest.raises(InvalidInputError, match="not a sound"):
        load_model(document)


def test_terms_with_listed_knots_need_no_data(model):
    stored = StoredTerms.from_spec(spec_of(terms=TERMS[1:]).terms)
    expansion, names = stored.expansion(model.inputs)
    terms = dict(zip(names, expansion.transform(np.array([[50.0, np.e, 30, 2]]))[0], strict=True))
    assert (terms["log(bili)"], terms["nodes"], terms["age:stage=III"]) == (1, 9, 50)
    assert terms["nodes'"] == pytest.approx(harrell(np.array([9.0]), [0, 2, 6])[0, 1])
    with pytest.raises(ValueError, match="must list its knots"):
        StoredTerms.from_spec(spec_of(terms=TERMS).terms)


def test_whole_number_weights_place_knots_and_centre_explanations_as_repeated_rows_do():
    columns, weights = curved(), np.random.default_rng(0).integers(1, 4, 300)
    weighted = run(columns | {"w": weights}, method="newton", terms=TERMS, columns={"weight": "w"}).model
    repeated = run(
        {name: values.repeat(weights) for name, values in columns.items()}, method="newton", terms=TERMS
    ).model
    assert weighted.recipe.terms.shapes["age"].knots == pytest.approx(repeated.recipe.terms.shapes["age"].knots)
    assert weighted.coefficients == pytest.approx(repeated.coefficients, rel=1e-5)
    assert weighted.recipe.terms.means == pytest.approx(repeated.recipe.terms.means)


def test_terms_are_served_beside_a_batch_a_stratum_an_offset_and_competing_events():
    rng = np.random.default_rng(1)
    columns = curved("cox") | {name: rng.choice(["a", "b"], 300) for name in ("scanner", "centre")}
    columns |= {"o": rng.normal(size=300) / 4, "y": rng.choice(3, 300, p=[0.2, 0.5, 0.3])}
    options = {
        "method": "newton",
        "outcome": SURVIVAL | {"positive": 1, "competing": [2]},
        "columns": {"offset": "o", "strata": "centre"},
        "prepare": {"harmonize": {"column": "scanner"}},
    }
    with pytest.raises(InvalidInputError, match="can move 'bili' below that"):
        run(columns, terms=TERMS, **options)
    terms = [*TERMS, {"column": "bili", "clip": [0.1, None]}]
    model = run(columns, terms=terms, validation={"bootstraps": 3}, **options).model
    X = prepared(table_of(columns), model.spec)[0].matrices[0]
    expected = X @ list(model.with_zeros(model.coefficients).values()) + model.intercept + columns["o"]
    served = Scorer(load_model(model.model_dump_json())).score_table(table_of(columns), explain=True, times=[50])
    assert served.outputs["linear_predictor"] == pytest.approx(expected)
    assert served.explanation.contributions.sum(axis=1) + served.explanation.baseline == pytest.approx(expected)
    assert np.isfinite([*served.stability.T, *served.outputs["risk"].T]).all()
