"""The report's methods, written from a model's settled spec."""

from pathwise.families import Family
from pathwise.models.format.model import Model
from pathwise.reports.terms import how_columns_enter
from pathwise.reports.wording import SCORES, counted, number, percent, reference_patient
from pathwise.spec.defaults import grid_size
from pathwise.spec.job import Nested, Threshold, Tuning
from pathwise.spec.methods import METHODS

RULES = {
    "best": "the value with the best {score}",
    "one_se": "the strongest penalty whose {score} was within one standard error of the best",
    "minimax": "the value whose worst fold had the best {score}",
}
INTERVALS = (
    "Intervals are score intervals for the AUC and the concordance, Wilson's for shares, and Wald's for the rest, "
    "on the log scale for ratios. Under cross-validation they are widened, since its fits share rows."
)
IMPUTERS = {
    "median": "with the training median, or the commonest level",
    "knn": "from the 10 most similar features, or with the commonest level",
    "pmm": "by chained equations that include the outcome, with predictive mean matching (5 donors)",
}


def preparation(model: Model) -> str:
    if model.update:
        return (
            "Inputs, levels, terms and every step of preparation are those of the parent, and were not learned again."
        )
    prepare, said = model.spec.prepare, []
    if prepare.clean:
        said.append("Empty rows, and empty, constant and collinear columns, were removed.")
    if prepare.max_missing is not None:
        said.append(f"Columns with more than {percent(prepare.max_missing)} of their values missing were removed.")
    if prepare.min_icc is not None:
        said.append(
            f"Measurements whose ICC(2,1) between the baseline visits was below {prepare.min_icc} were removed."
        )
    if harmonize := prepare.harmonize:
        which = "Numeric features" if harmonize.features is None else "The features named for it"
        said.append(
            f"{which} were harmonised across the batches in column {harmonize.column} by parametric empirical-Bayes "
            "ComBat (Johnson and others, 2007), without covariates or the outcome, and before any imputation. "
            "A new patient is adjusted by the stored parameters of their batch."
        )
    if prepare.median_normalize:
        said.append("Each row was shifted so that its median equalled the training rows' overall median.")
    if visits := prepare.visits:
        said.append(
            f"Each repeated measurement was {'z-scored within its visit and ' * visits.scale}replaced by its average "
            f"at baseline ({', '.join(map(str, visits.baselines))}) and its change at follow-up ({visits.follow_up})."
        )
    if prepare.drop_correlated is not None:
        said.append(f"Of each group of features linked by correlations above {prepare.drop_correlated}, one was kept.")
    if METHODS[model.spec.method].grouped:
        said.append(
            "Each column was penalised by the standard deviation of its contribution to the linear predictor, times "
            "the square root of its degrees of freedom."
        )
    elif prepare.standardize and METHODS[model.spec.method].penalized:
        said.append("Features were scaled to unit standard deviation for the penalty.")
    said.append(how_columns_enter(model))
    if model.spec.tuning and model.spec.tuning.scheme == "approximate_loo":
        again = ", but was learned again in every bootstrap sample" if model.spec.validation else ""
        said.append(f"Preparation was not repeated without each left-out row{again}.")
    elif model.spec.tuning or model.spec.validation:
        said.append("Whatever preparation learns from data was learned again in every resample.")
    return " ".join(said)


def follow_up(model: Model) -> str:
    outcome = model.spec.outcome
    said = [f"Follow-up is the column {outcome.time}; rows without an event are censored at that time."]
    if model.classes and model.classes.competing:
        said.append(f"A competing event, which prevents the event, is {' or '.join(model.classes.competing)}.")
    if outcome.start:
        said.append(f"A row is at risk only after the time in column {outcome.start}.")
    if outcome.censor_at:
        said.append(f"Later times were censored at {number(outcome.censor_at, 6)}.")
    return " ".join(said)


def _hazards(model: Model) -> list[str]:
    said, spec = [], model.spec
    if spec.columns.strata:
        said.append(
            f"Each level of {spec.columns.strata} had its own risk sets and baseline hazard, and concordance compares "
            "rows within a level."
        )
    if fit := model.competing:
        tuned = f", with its own tuning (λ = {number(fit.lambda_, 4)})" if spec.tuning and fit.lambda_ else ""
        said.append(
            f"Hazard ratios are cause-specific. A second model on the same candidates was "
            f"{'updated on' if model.update else 'fitted to'} the "
            f"{counted(fit.events, 'competing event')}{tuned}, in every validation too. Predicted and observed risks "
            "are Aalen-Johansen's."
        )
    if spec.outcome.start and spec.columns.patient and model.inference:
        said.append("If rows had weights or a patient several events, standard errors are sandwich ones by patient.")
    return said


def sample_size(model: Model) -> str:
    events, needed = (model.metrics.apparent or {}).get("events"), model.sample_size
    had = f"The fit had {counted(model.rows, 'row')}{'' if events is None else ' and ' + counted(events, 'event')}"
    if needed is None:
        return f"{had}, for {counted(len(model.features), 'candidate feature')}."
    verdict = "meets" if model.rows >= needed.rows else "falls short of"
    return f"{had}, which {verdict} the criteria of Riley and others (BMJ 2020;368:m441). {needed.statement}"


def missing_data(model: Model) -> str:
    profile, impute = model.profile, model.spec.prepare.impute
    if not profile.missing_cells:
        found = "No candidate predictor had a missing value in the training rows."
    else:
        found = (
            f"The training rows lacked {counted(profile.missing_cells, 'value')}, in {profile.incomplete_columns:,} of "
            f"{counted(profile.columns, 'column')} and {profile.incomplete_rows:,} of {counted(model.rows, 'row')}."
        )
    if impute is None and model.recipe.imputes:
        return f"{found} Missing values are filled as the parent fills them."
    if impute is None:
        return f"{found} Nothing was imputed."
    copies = f", in {impute.copies} copies whose coefficients were averaged" if (impute.copies or 1) > 1 else ""
    how = " by regression on their other values," if impute.method == "pmm" else ""
    return (
        f"{found} Missing values are filled {IMPUTERS[impute.method]}{copies}. "
        f"Held-out rows and new patients are filled{how} without their outcome."
    )


def analysis(model: Model) -> str:
    spec = model.spec
    scaled = ", for the outcome divided by its SD" * _was_rescaled(model)
    alpha = "" if spec.penalty.alpha is None else f" (alpha = {spec.penalty.alpha}{scaled})"
    ties = f", using {spec.outcome.ties.capitalize()}'s method for tied times" if spec.outcome.ties else ""
    fitted = "updated by maximum likelihood" if model.update else f"fitted {METHODS[spec.method].how}"
    said = [_holdout(model), f"A {model.family.title} model was {fitted}{alpha}{ties}."]
    whole = (
        "The whole update, any choice of a change included,"
        if model.update
        else "The whole procedure, any tuning included,"
    )
    said += _hazards(model)
    if spec.penalty.edges:
        said.append(f"Neighbours were given as {counted(len(spec.penalty.edges), 'pair')} of features.")
    if spec.penalty.unpenalized:
        said.append(f"These were not penalised: {', '.join(spec.penalty.unpenalized)}.")
    if factors := spec.penalty.factors:
        given = ", ".join(f"{factor:g} for {name}" for name, factor in factors.items())
        said.append(f"The penalty{' λ' * bool(model.lambda_fusion)} was multiplied by {given}.")
    said += [_tuning(model), _pooling(spec.tuning, model.family)]
    if spec.columns.patient:
        said.append(f"The rows of one patient (column {spec.columns.patient}) stayed together in every split.")
    if any(each.profile for each in (model.inference or {}).values()):
        pooled = ", combined over the imputed copies" if spec.prepare.copies > 1 else ""
        said.append(f"Unless marked as Wald's, intervals and p-values are from the profile likelihood{pooled}.")
    if spec.refit:
        said.append("The selected features were then fitted again without a penalty, inside every resample too.")
    if spec.nested and model.metrics.nested:
        said.append(f"{whole} was assessed by {_nesting(spec.nested)}.")
    if spec.validation:
        said.append(
            f"{whole} was repeated on {spec.validation.bootstraps} bootstrap samples "
            "to estimate its optimism (Harrell's method)."
        )
    if spec.columns.weight:
        said.append(
            f"The sampling weights in column {spec.columns.weight} entered the fit, its preparation and every measure "
            "of performance, with sandwich standard errors. Counts and Table 1 describe the rows as sampled."
        )
    if spec.columns.offset:
        said.append(f"Column {spec.columns.offset} was an offset: a term with its coefficient fixed at 1.")
    if spec.outcome.prevalence:
        said.append(
            f"The intercept was then moved to a prevalence of {percent(spec.outcome.prevalence)}, and the classes were "
            "reweighted to it to measure performance."
        )
    if model.family.has_threshold:
        said.append("Classes were neither weighted nor resampled to balance them.")
    return " ".join(filter(None, said))


def caveats(model: Model) -> str:
    """What follows the headline in the summary."""
    said = [f"They are optimistic, since {model.headline_caveat}."] if model.headline_caveat else []
    estimates, tuning = (model.metrics.cv or {}).get("plus_632", {}), model.spec.tuning
    if tuning and tuning.metric in estimates:
        score = f"{SCORES[tuning.metric]} {number(estimates[tuning.metric])}"
        said.append(f"The .632+ bootstrap estimate{', which also chose the penalty,' * _chooses(model)} is: {score}.")
    return " ".join(said)


def imputation_limits(model: Model) -> str:
    profile = model.profile
    if not model.recipe.imputes or not profile.missing_cells:
        return ""
    return (
        f"Missing values were imputed in {percent(profile.incomplete_rows / model.rows)} of the training rows. That "
        "assumes that they are missing at random, and for the same reasons in new patients. The intervals of "
        "performance, and a new patient's prediction, leave out the uncertainty of a filled value."
    )


def output(model: Model) -> str:
    gives = f"The model gives {model.family.gives(model.spec.outcome.column, model.classes)}"
    if model.given_times:
        gives = f"The model gives a risk relative to {reference_patient(model)}, and the risk by its given times"
    if model.spec.outcome.start:
        gives += ". It is for a patient who is free of the event at time 0, and assumes that the inputs stay as given"
    if model.threshold is None:
        return f"{gives}."
    rule, rows = model.spec.threshold or Threshold(value=0.5), "out-of-fold" if model.metrics.cv else "training"
    if rule.sensitivity is not None:
        how = f"the highest that reached a sensitivity of {percent(rule.sensitivity)} in the {rows} predictions"
        how += " and in the training rows" * bool(model.metrics.cv)
    else:
        how = f"the one that maximised Youden's index in the {rows} predictions" if rule.rule else "fixed in advance"
    return f"{gives}, and that label from a probability of {number(model.threshold)}. This threshold was {how}."


def strengths(model: Model) -> str:
    named = {"λ": model.lambda_, "λf": model.lambda_fusion}
    given = [f"{symbol} = {number(value, 4)}" for symbol, value in named.items() if value is not None]
    if _was_rescaled(model):
        return f"{given[0]} with alpha = {model.alpha:.10g}, in the outcome's own units"
    return f"L1 norm = {number(model.l1_norm, 4)}" if METHODS[model.spec.method].homotopy else ", ".join(given)


def _was_rescaled(model: Model) -> bool:
    return model.alpha is not None and model.alpha != model.spec.penalty.alpha


def _holdout(model: Model) -> str:
    holdout = model.spec.holdout
    if holdout is None:
        return "No rows were held out."
    how = "at random, stratified by outcome," if model.family.has_events else "at random"
    which = (
        f"Of the rows, {number(100 * holdout.fraction)}% were held out {how}"
        if holdout.fraction
        else f"Rows with {holdout.column} = {holdout.value} were held out"
    )
    return f"{which} and played no part in preparation, tuning or the choice of any threshold."


def _tuning(model: Model) -> str:
    tuning, size = model.spec.tuning, grid_size(model.spec.penalty)
    if tuning is None or tuning.metric is None or size == 1:
        given = f"The penalty was given: {strengths(model)}. " if strengths(model) else ""
        return (given + (f"The fit was assessed by {_scheme(tuning)}." if tuning else "")).strip()
    name = SCORES[tuning.metric]
    rule = RULES[tuning.rule].format(score=name if tuning.metric in ("auc", "brier", "pearson") else name.lower())
    refined = ", refined once around the first choice" if tuning.refine else ""
    return (
        f"The penalty was chosen by {_scheme(tuning)} from a grid of {size:,} points{refined}, "
        f"as {rule}: {strengths(model)}."
    )


def _pooling(tuning: Tuning | None, family: Family) -> str:
    """What the cross-validated results are, where the scheme's name would suggest something else."""
    if tuning and tuning.scheme == "bootstrap632":
        return "The cross-validated results score each row's mean out-of-bag prediction, and are not .632+ estimates."
    if tuning and (tuning.repeats or 1) > 1 and not family.has_time:
        return "The cross-validated results score each row's mean prediction over the repeats."
    return ""


def _chooses(model: Model) -> bool:
    return grid_size(model.spec.penalty) > 1


def _nesting(nested: Nested) -> str:
    if nested.by:
        return f"leaving out each {nested.by} in turn (internal-external cross-validation)"
    repeats = f", repeated {nested.repeats} times" if (nested.repeats or 1) > 1 else ""
    return f"nested cross-validation with {nested.folds} outer folds{repeats}"


def _scheme(tuning: Tuning) -> str:
    match tuning.scheme:
        case "loo":
            return "leave-one-out cross-validation"
        case "approximate_loo":
            return "approximate leave-one-out cross-validation (one Newton step from the full fit)"
        case "bootstrap632":
            return f"the .632+ bootstrap ({counted(tuning.bootstraps or len(tuning.samples or ()), 'sample')})"
    if tuning.splits:
        return f"cross-validation over {counted(len(tuning.splits), 'given split')}"
    if tuning.fold_column:
        return f"cross-validation over the folds in column {tuning.fold_column}"
    repeats = f", repeated {tuning.repeats} times," if (tuning.repeats or 1) > 1 else ""
    return f"{tuning.folds}-fold cross-validation{repeats}".removesuffix(",")
