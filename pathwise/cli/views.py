"""Models and predictions as people read them."""

from typing import Any

from pathwise.cli.printing import listing, plain, say, table, warn

Json = dict[str, Any]

MOST_FEATURES = 30
BLOCKS = {
    "holdout": "Holdout",
    "nested": "Nested CV",
    "corrected": "Corrected",
    "cv": "Cross-validated",
    "apparent": "Training",
}
METRICS = {
    "n": "Rows",
    "events": "Events",
    "auc": "AUC",
    "concordance": "Concordance",
    "uno_concordance": "Uno's concordance",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "brier": "Brier score",
    "scaled_brier": "Scaled Brier score",
    "calibration_slope": "Calibration slope",
    "observed_expected": "Observed / expected",
    "ici": "Calibration error (ICI)",
    "mse": "Mean squared error",
    "mae": "Mean absolute error",
    "r2": "R squared",
    "log_likelihood": "Log-likelihood",
}
RATIOS = {"odds_ratio": "Odds ratio", "hazard_ratio": "Hazard ratio"}
OUTPUTS = ("id", "probability", "label", "value", "risk", "survival", "relative_risk", "stability", "linear_predictor")


def reference(model: Json) -> str:
    """A model that no service has stored has no version."""
    return f"{model['name']}:{model['version']}" if model["version"] else str(model["name"])


def performance(model: Json) -> str:
    """The headline's first metric. A server of release 0.1.0 names none."""
    if not (leading := model.get("performance")):
        return ""
    interval = "" if leading["low"] is None else f" ({leading['low']:.3f} to {leading['high']:.3f})"
    value = "undefined" if leading["value"] is None else f"{leading['value']:.3f}"
    caveat = f"; optimistic, since {leading['caveat']}" if leading["caveat"] else ""
    return (
        f"{BLOCKS.get(model.get('headline', ''), 'Evaluated')} {METRICS[leading['metric']]} {value}{interval}{caveat}"
    )


def show_model(model: Json) -> None:
    def stated(*fields: str) -> list[str]:
        return [f"{field} {plain(model[field])}" for field in fields if model[field] is not None]

    if "coefficients" not in model:  # all that a key with the role `predict` is told
        say(f"Model {reference(model)} ({model['family']}) needs these inputs", "bold")
        listing(model["inputs"], "name", "type", "levels", "min", "max")
        return
    if model["method"] == "defined":
        _show_definition(model)
        return
    say(f"Model {reference(model)} ({model['method']}, {model['family']}, {model['rows']} rows)", "bold")
    if model.get("update"):
        _show_update(model["update"])
    state = f"{'Converged' if model['converged'] else 'NOT CONVERGED'}: KKT residual {plain(model['kkt_residual'])}"
    alpha = [] if model.get("alpha") is None else [f"alpha {model['alpha']:.10g}"]  # it can be very near 1
    say(", ".join([state, *stated("lambda"), *alpha, *stated("lambda_fusion", "l1_norm")]))
    count = f"{len(model['selected'])} of {len(model['coefficients'])} features selected"
    say(", ".join([count, *stated("intercept", "threshold")]))
    say(performance(model), "bold")
    _show_coefficients(model)
    _show_terms(model)
    if fit := model.get("competing"):
        other = model["other_predictors"]["competing"]
        sizes = other["standardized_coefficients"]
        say(f"The model of the {fit['events']} competing events", "bold")
        _show_coefficients(other | fit | {"ranking": sorted(sizes, key=lambda name: -abs(sizes[name]))})
    blocks = {title: block for name, title in BLOCKS.items() if (block := model["metrics"].get(name))}
    show_blocks(blocks)
    if model.get("median_follow_up") is not None:
        say(f"Median follow-up: {plain(model['median_follow_up'])}")
    if (test := model.get("proportional_hazards")) and test["p"] is not None:
        say(f"Test of proportional hazards: p {plain(test['p'])}")
    if "by" in (nested := model["metrics"].get("nested") or {}):
        _show_sites(nested)
    warn(model["warnings"])


def _show_definition(model: Json) -> None:
    say(f"Model {reference(model)} (defined, {model['family']})", "bold")
    say(f"Source: {plain(model['source'])}")
    table(
        ["Feature", "Coefficient"],
        [("(intercept)", model["intercept"]), *model["coefficients"].items()][:MOST_FEATURES],
    )
    if len(model["coefficients"]) >= MOST_FEATURES:
        say(f"--json gives all {len(model['coefficients'])}.")
    _show_terms(model)
    if hazard := model["baseline_hazard"] or next(iter(model["strata_hazards"].values()), None):
        say(f"It gives risks only by these times: {', '.join(f'{time:.10g}' for time in hazard['time'])}")
    say(performance(model) or "It has not been evaluated, so its performance is unknown.", "bold")


def _show_update(update: Json) -> None:
    for label, change in [
        (f"Update of {reference(update)}", update),
        ("For the competing events", update["competing"]),
    ]:
        if change:
            fitted = "".join(
                f", {field} {plain(change[field])}" for field in ("intercept", "slope") if change[field] is not None
            )
            say(f"{label}: chose `{change['chosen']}`{fitted}", "bold")
            if tests := [[test[field] for field in ("against", "statistic", "df", "p")] for test in change["tests"]]:
                table(["A refit, against", "Chi-squared", "df", "p"], tests)


def show_evaluation(found: Json) -> None:
    show_blocks({"All rows": found, **found.get("by", {})})
    warn(found["warnings"])


def _labelled(block: Json, end: str = "") -> Json:
    """A block's metrics, and then those at each of its horizons."""
    parts = [("", block), *((f" by {one['time']:.10g}", one) for one in block.get("horizons", []))]
    return {label + by: part[name + end] for by, part in parts for name, label in METRICS.items() if name in part}


def show_blocks(blocks: dict[str, Json]) -> None:
    columns = [_labelled(block) for block in blocks.values()]
    labels = dict.fromkeys([*METRICS.values(), *(label for column in columns for label in column)])
    rows = [[label, *(column.get(label) for column in columns)] for label in labels]
    table(["", *blocks], [row for row in rows if any(cell is not None for cell in row[1:])])


def _show_terms(model: Json) -> None:
    for name, shape in model.get("terms", {}).get("shapes", {}).items():
        if shape["knots"]:
            scale = " (transformed)" if shape["transform"] else ""
            say(f"Knots of {name}{scale}: {', '.join(map(plain, shape['knots']))}")
    if several := [[name, *test.values()] for name, test in (model.get("joint_tests") or {}).items() if test["df"] > 1]:
        table(["Joint test", "df", "p"], several)


def _show_sites(nested: Json) -> None:
    pooled = nested["pooled"]
    labels = list(_labelled(pooled))
    rows = [[site, *map(_labelled(block).get, labels)] for site, block in nested["by"].items()]
    ends = {"Pooled": "", "A new site, from": "_prediction_low", "to": "_prediction_high"}
    rows += [[label, *_labelled(pooled, end).values()] for label, end in ends.items()]
    table(["Left out", *labels], rows)


def _show_coefficients(model: Json) -> None:
    ranked = model["ranking"]
    headings = ["Feature", "Coefficient", "Standardised"]
    rows = [[name, model["coefficients"][name], model["standardized_coefficients"][name]] for name in ranked]
    if inference := model["inference"]:
        fields = {name: title for name, title in RATIOS.items() if any(each[name] for each in inference.values())}
        fields |= {"low": "95% low", "high": "95% high", "p": "p"}
        if any(each.get("profile") for each in inference.values()):
            fields["from"] = "From"
            inference = {name: _preferring_profile(each) for name, each in inference.items()}
        headings += fields.values()
        rows = [[*row, *map(inference.get(row[0], {}).get, fields)] for row in rows]
    if rows:
        table(headings, rows[:MOST_FEATURES])
    if len(rows) > MOST_FEATURES:
        say(f"These are the {MOST_FEATURES} largest. --json gives all {len(rows)}.")


def _preferring_profile(inference: Json) -> Json:
    profile: Json | None = inference["profile"]
    return inference | (profile or {}) | {"from": "profile" if profile else "Wald"}


def _output(prediction: Json, field: str) -> object:
    """A probability never reads as certain."""
    value = prediction.get(field)
    return ">0.9999" if field == "probability" and value is not None and value > 0.9999 else value


def show_predictions(answer: Json) -> None:
    predictions = answer["predictions"]
    say(f"Scored by {reference(answer['model'])}", "bold")
    fields = [field for field in OUTPUTS if any(each.get(field) is not None for each in predictions)]
    headings = ["Row", *(field.replace("_", " ").capitalize() for field in fields)]
    table(headings, [[row, *(_output(each, field) for field in fields)] for row, each in enumerate(predictions, 1)])
    # A warning about the model comes with every row, and is worth one line.
    scored = [each["warnings"] for each in predictions if "error" not in each]
    everywhere = [warning for warning in scored[0] if all(warning in each for each in scored)] if scored else []
    warn(everywhere)
    for row, each in enumerate(predictions, 1):
        if error := each.get("error"):
            say(f"Row {row} was not scored ({error['code']}): {error['detail']}", "red")
        warn((warning for warning in each["warnings"] if warning not in everywhere), f"row {row}")
        if (contributions := each.get("contributions")) is not None:
            largest_first = sorted(contributions.items(), key=lambda item: -abs(item[1]))
            table([f"Row {row}", "Contribution"], [("(baseline)", each["baseline"]), *largest_first])
