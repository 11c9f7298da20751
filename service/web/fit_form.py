"""The fit form: which options apply to what has been chosen so far, and the job spec that they make."""

import re
from dataclasses import fields

from pathwise.db.datasets import DatasetEntry
from pathwise.errors import InvalidInputError, Notice, PathwiseError
from pathwise.families import Binomial, Family
from pathwise.families.columns import SELF_EVIDENT
from pathwise.preprocessing.outcomes import detect_family
from pathwise.reports.wording import SCORES
from pathwise.spec.job import JobSpec, Outcome
from pathwise.spec.methods import METHODS, Method
from pathwise.spec.naming import model_name
from pathwise.tables.names import level_key
from pathwise.tables.table import Column, Table
from pathwise.training.nesting import MOST_SITES
from service.web.controls import Controls
from service.web.pages import Fields
from service.web.term_controls import add_terms

OUTCOME_NAME = re.compile(r"outcome|diagnosis|event|status|class|label|target|response|death|died|y", re.I)
EVENT_NAME = re.compile(r"event|status|death|died", re.I)
TIME_NAME = re.compile(r"(\w+[._ ]|fu)?time|follow.?up", re.I)
SITE_NAME = re.compile(r"site|cent(er|re)|hospital|clinic|inst|cohort|country|study|scanner|year", re.I)
MOST_CLASSES = 12
# The options of `outcome` that some family takes: each one's label, and its choices with the default first or the
# hint for a number.
FAMILY_OPTIONS: dict[str, tuple[str, dict[str, str] | str]] = {
    "prevalence": ("Prevalence", "Only for a case-control sample: the share of cases in the population, such as 0.02."),
    "link": ("Link", {"": "Logit, for odds ratios", "probit": "Probit", "cloglog": "Complementary log-log"}),
    "transform": ("Scale of the outcome", {"": "As it is", "log": "Logarithmic"}),
    "censor_at": ("Censor follow-up at", "Optional, in the units of the follow-up time. Later events do not count."),
    "horizons": ("Horizons", "Judge the risk by these times, with spaces between. Default: a time that most reach."),
    "ties": ("Tied event times", {"": "Efron", "breslow": "Breslow"}),
}
IMPUTERS = {
    "": "Refuse them",
    "median": "Fill with the median",
    "knn": "Fill from similar features",
    "pmm": "Multiple imputation",
}
SCHEMES = {
    "": "Default",
    "kfold": "K-fold cross-validation",
    "loo": "Leave one out",
    "approximate_loo": "Approximate leave one out",
    "bootstrap632": ".632+ bootstrap",
}
RULES = {"": "Best mean score", "one_se": "Simplest within one SE", "minimax": "Best worst fold"}


def likely_outcome(table: Table) -> str:
    """A guess to start the form from: a telling name, or else two classes at either end of the table."""
    usable = [column.name for column in table.columns if column.type in ("numeric", "categorical")]
    named = [name for name in usable if OUTCOME_NAME.fullmatch(name)]
    return next(iter(named or [name for name in usable[:1] + usable[-1:] if len(table.codes(name)[1]) == 2]), "")


def fit_form(dataset: DatasetEntry, table: Table, sent: Fields | None) -> Controls:
    form = Controls(sent, body={"dataset_id": dataset.id})
    family = _outcome(form, table)
    methods = {str(name): method for name, method in METHODS.items() if method.fits(family)}
    titles = {name: method.title for name, method in methods.items()}
    method = methods.get(form.choose("method", "Method", titles, default="lasso", radio=True), METHODS["lasso"])
    form.text("name", "Model name", "A name that exists gets a new version.", default=model_name(dataset.name))
    _columns(form, table, method)
    _preparation(form, table)
    _penalty(form, method)
    _tuning(form, method, family)
    _validation(form, table, method, family)
    return form


def spec_of(form: Controls) -> JobSpec:
    if "column" not in form.body.get("outcome", {}):
        raise InvalidInputError("outcome_required", "Choose the column to predict.")
    return JobSpec.model_validate(form.body)


def offer_to_accept(form: Controls, warnings: list[Notice]) -> None:
    if serious := [notice.code for notice in warnings if notice.severity == "serious"]:
        hint = "Unless you tick it, a serious warning comes with every prediction. The report shows it either way."
        form.several("accept_warnings", "I have checked this, and accept it", serious, hint)


def _outcome(form: Controls, table: Table) -> Family:
    usable = {column.name: column.name for column in table.columns if column.type in ("numeric", "categorical")}
    guess = likely_outcome(table)
    column = table.find(form.choose("outcome.column", "Column to predict", {"": "Choose…"} | usable, default=guess))
    numeric = [each.name for each in table.columns if each.type == "numeric"]
    times = [name for name in numeric if TIME_NAME.fullmatch(name) and EVENT_NAME.fullmatch(guess)]
    time = form.choose(
        "outcome.time",
        "Follow-up time",
        {"": "None"} | {name: name for name in numeric},
        "Only for survival. The column to predict is then the event.",
        default=next(iter(times), ""),
    )
    if column is None:
        return Binomial()
    positive = _positive(form, table, column, continuous=column in numeric and not time)
    if time:
        _follow_up(form, table, column, time, positive)
    outcome = Outcome(column=column, positive=[*positive] or None, time=time or None)
    try:
        family = detect_family(table, JobSpec(dataset_id="", outcome=outcome))
    except PathwiseError:  # checking the whole spec says why
        return Binomial()
    for option in fields(family):
        path, (label, choices) = f"outcome.{option.name}", FAMILY_OPTIONS[option.name]
        if option.name == "horizons":
            form.number(path, label, str(choices), several=True)
            if not isinstance(given := form.body["outcome"].get("horizons", []), list):
                form.put(path, [given])
        elif isinstance(choices, str):
            form.number(path, label, choices)
        else:
            form.choose(path, label, choices)
    return family


def _positive(form: Controls, table: Table, column: str, *, continuous: bool) -> list[str]:
    """The event is never guessed: the wrong class would turn every prediction around."""
    levels = table.codes(column)[1]
    if table.column(column).type == "numeric" and len(levels) > MOST_CLASSES:
        return []
    hint = "The model gives the risk of what you tick."
    if coding := next((each for each in SELF_EVIDENT if set(each) == set(map(level_key, levels))), None):
        hint = f"With nothing ticked it is {coding[1]}."
    elif continuous and len(levels) > 2:
        hint = "Tick nothing to predict the number itself."
    # Named after the column, so that a tick never carries over to another outcome.
    name = f"positive-{table.position(column)}"
    ticked = form.several("outcome.positive", "Which value is the event?", levels, hint, name=name)
    form.put("outcome.positive", ticked[0] if len(ticked) == 1 else None)
    others = [level for level in levels if level not in ticked]
    if ticked and len(others) > 1:
        hint = "Rows with a value that is ticked nowhere are left out. With nothing ticked here, all of these count."
        name = f"negative-{table.position(column)}"
        form.several("outcome.negative", "Which values mean no event, or censored?", others, hint, name=name)
    return ticked


def _follow_up(form: Controls, table: Table, column: str, time: str, positive: list[str]) -> None:
    others = [level for level in table.codes(column)[1] if level not in positive]
    if positive and len(others) > 1:
        hint, name = "As death prevents a relapse. Risks then allow for it.", f"competing-{table.position(column)}"
        form.several("outcome.competing", "Which values prevent the event?", others, hint, name=name)
    free = [each for each in table.columns if each.name not in (column, time)]
    for path, label, kinds, hint in [
        (
            "outcome.start",
            "Start of follow-up",
            ["numeric"],
            "For delayed entry, or a patient's rows that are periods.",
        ),
        ("columns.strata", "Strata", ["numeric", "categorical"], "Each level gets its own baseline hazard."),
    ]:
        form.choose(path, label, {"": "None"} | {each.name: each.name for each in free if each.type in kinds}, hint)


def _columns(form: Controls, table: Table, method: Method) -> None:
    taken = form.body.get("outcome", {})
    free = [
        each for each in table.columns if each.name not in (taken.get("column"), taken.get("time"), taken.get("start"))
    ]
    features = [each.name for each in free if each.type in ("numeric", "categorical")]
    form.several("columns.exclude", "Leave out", features, "Anything that is not known when a prediction is made.")
    codes = [each.name for each in free if each.type == "numeric"]
    form.several("columns.categorical", "Treat as categories", codes, "Numbers that are codes, such as a stage.")
    if method.options["unpenalized"]:
        form.several("penalty.unpenalized", "Always keep", features, "These are never penalised.")
    columns = {"": "None"} | {name: name for name in table.names}
    form.choose("columns.patient", "Patient column", columns, "Keeps one patient's rows together in every split.")
    numbers = {"": "None"} | {name: name for name in codes}
    form.choose("columns.weight", "Sampling weights", numbers, "For a case-cohort study or a survey.")
    form.choose("columns.offset", "Offset", numbers, "Added to the linear predictor as it is, with no coefficient.")
    form.choose("prepare.visits.column", "Visit column", columns, "If each row is one visit of a patient.")
    add_terms(form, table, features)


def _preparation(form: Controls, table: Table) -> None:
    usable = [each.type in ("numeric", "categorical") for each in table.columns]
    gaps, empty = table.missing[usable].any(), (table.missing == table.rows).any()
    if form.choose("prepare.impute.method", "Missing values", IMPUTERS, default="median" if gaps else "") == "pmm":
        form.number("prepare.impute.copies", "Imputed copies", "Default: 3.")
    form.number("prepare.max_missing", "Drop columns missing more than", "A share, such as 0.3.")
    form.number("prepare.drop_correlated", "Drop features correlated above", "Such as 0.9. One of each group stays.")
    scaled = form.choose("prepare.standardize", "Standardise", {"": "As the method prefers", "yes": "Yes", "no": "No"})
    form.put("prepare.standardize", {"yes": True, "no": False}.get(scaled))
    form.check("prepare.clean", "Clean the table", "Drops empty, constant and collinear columns.", default=bool(empty))
    form.check("prepare.median_normalize", "Normalise rows", "Gives every row the same median, as for arrays.")
    baseline = form.text("prepare.visits.baseline", "Baseline visits", "Visit names or column suffixes, as in: b1, b2.")
    form.put("prepare.visits.baseline", [visit.strip() for visit in baseline.split(",")] if baseline else None)
    form.text("prepare.visits.follow_up", "Follow-up visit", "Features become baseline averages and changes.")
    hint = "Needs two baseline visits. Drops measurements that agree less between them, such as 0.75."
    form.number("prepare.min_icc", "Least test-retest ICC", hint)
    batches = {each.name: each.name for each in table.columns if each.type != "date"}
    hint = "A column of scanners or batches. ComBat removes their differences, here and for new patients."
    if form.choose("prepare.harmonize.column", "Harmonise by", {"": "Nothing"} | batches, hint):
        numeric = [each.name for each in table.columns if each.type == "numeric"]
        form.several("prepare.harmonize.features", "Harmonise only", numeric, "With none, every numeric feature.")


def _penalty(form: Controls, method: Method) -> None:
    hint = "One value, or several with spaces between. Default: an automatic grid."
    if method.options["lambda_"]:
        form.number("penalty.lambda", "Penalty λ", hint, several=True)
    if method.options["lambda_fusion"]:
        form.number("penalty.lambda_fusion", "Fusion penalty λf", hint, several=True)
    if method.options["l1_norm"]:
        form.number("penalty.l1_norm", "L1 norm", hint, several=True)
    if method.options["alpha"]:
        form.number("penalty.alpha", "Alpha", "The lasso's share, from 0 to 1. Default: 0.5.")
    if method.options["factors"]:
        hint = "Multiply a column's penalty. One on each line, as in: age = 0.5"
        form.numbers_by_name("penalty.factors", "Penalty factors", hint)


def _tuning(form: Controls, method: Method, family: Family) -> None:
    schemes = {key: label for key, label in SCHEMES.items() if key in ("", *family.schemes)}
    scheme = form.choose("tuning.scheme", "Resampling", schemes, "Default: 5 folds if there is a penalty to choose.")
    choosing = method.penalized
    if scheme == "kfold" or (choosing and not scheme):
        form.number("tuning.folds", "Folds", "Default: 5.")
        form.number("tuning.repeats", "Repeats", "Default: 1.")
    if scheme == "bootstrap632":
        form.number("tuning.bootstraps", "Samples", "Default: 25.")
    if choosing:
        first, *others = family.scores_under("kfold" if scheme in ("", "kfold") else "loo")
        form.choose("tuning.metric", "Score", {"": SCORES[first]} | {score: SCORES[score] for score in others})
    if choosing and scheme != "bootstrap632":
        form.choose("tuning.rule", "Choose the penalty by", RULES)


def _may_be_sites(table: Table, column: Column) -> bool:
    if SITE_NAME.search(column.name):
        return column.type != "date" and 2 <= len(table.codes(column.name)[1]) <= MOST_SITES
    return column.type == "categorical" and 3 <= len(column.levels or ()) <= MOST_SITES


def _validation(form: Controls, table: Table, method: Method, family: Family) -> None:
    shares = {"": "None", "0.2": "20% of the rows", "0.25": "25% of the rows", "0.3": "30% of the rows"}
    if (
        share := form.choose("holdout.fraction", "Hold out for testing", shares, "Needed for a paired test.")
    ) in shares:
        form.put("holdout.fraction", float(share) if share else None)
    sites = {each.name: f"Leave out each {each.name}" for each in table.columns if _may_be_sites(table, each)}
    nested = {"": "Default", "on": "5 outer folds", "off": "None"} | {
        f"by {name}": label for name, label in sites.items()
    }
    choice = form.choose(
        "nested", "Nested cross-validation", nested, "Default: 5 outer folds, unless rows are held out."
    )
    form.body.pop("nested", None)
    if choice:
        form.body["nested"] = {"on": {"folds": 5}, "off": False}.get(choice, {"by": choice.removeprefix("by ")})
    form.number("validation.bootstraps", "Bootstrap validation", "Samples that correct for optimism, such as 200.")
    if family.has_threshold:
        rules = {"": "A probability of 0.5", "value": "Another probability", "sensitivity": "A target sensitivity"}
        rule = form.choose("threshold", "Call a case positive from", rules | {"youden": "Youden's index"})
        form.body.pop("threshold", None)
        if rule in ("value", "sensitivity"):
            form.body["threshold"] = {}
            form.number(f"threshold.{rule}", rules[rule].split()[-1].capitalize(), "Between 0 and 1.")
        elif rule:
            form.put("threshold.rule", rule)
    if method.selects:
        form.check("refit", "Refit without a penalty", "On the selected features.")
    form.number("seed", "Seed", "Fixes every random draw. Default: 0.")
