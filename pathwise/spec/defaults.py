"""Which options apply to which method, family and scheme, and what their defaults are."""

from dataclasses import asdict
from typing import Any, TypeVar

from pathwise.errors import InvalidInputError, listed
from pathwise.families import FAMILIES, Family
from pathwise.families.base import Scheme
from pathwise.families.binomial import DEFAULT_THRESHOLD
from pathwise.spec.job import JobSpec, Nested, Penalty, Prepare, Threshold, Tuning
from pathwise.spec.methods import DEFAULT_ALPHA, METHODS
from pathwise.spec.section import Section

DEFAULT_NESTED = Nested(folds=5, repeats=1)

S = TypeVar("S", bound=Section)


def settle(spec: JobSpec, family: Family) -> JobSpec:
    """Fill in the defaults that apply, and refuse every option that would have no effect."""
    _require_family(spec, family)
    method, to_method = METHODS[spec.method], f"method `{spec.method}`"
    _only_if(method.gradient_ascent, spec, "", ["solver"], to_method)
    _only_if(method.selects, spec, "", ["refit"], f"{to_method}, which selects no features")
    _only_if(family.has_threshold, spec, "", ["threshold"], family.outcome_kind)
    _only_if(False, spec.outcome, "outcome.", spec.outcome.foreign_options(family.name), family.outcome_kind)
    _only_if(family.has_time, spec.outcome, "outcome.", ["start", "competing"], family.outcome_kind)
    _only_if(family.has_time, spec.columns, "columns.", ["strata"], family.outcome_kind)
    logit, impute = spec.outcome.link in (None, "logit"), spec.prepare.impute
    _only_if(logit, spec.outcome, "outcome.", ["prevalence"], "a link other than `logit`, whose slopes it would change")
    _only_if(
        not impute or impute.method != "pmm", spec.columns, "columns.", ["weight"], "`pmm`, which draws donors evenly"
    )
    spec = spec.model_copy(update={"penalty": _penalty(spec), "prepare": _prepare(spec)})
    return spec.model_copy(
        update={
            "outcome": _fill(spec.outcome, **asdict(family)),
            "threshold": spec.threshold or (Threshold(value=DEFAULT_THRESHOLD) if family.has_threshold else None),
            "tuning": _tuning(spec, family),
            "nested": _nested(spec.nested) if spec.nested else spec.nested,
        }
    )


def grid_size(penalty: Penalty) -> int:
    """How many points a settled penalty asks for."""

    def length(given: float | list[float] | None) -> int:
        return len(set(given)) if isinstance(given, list) else 1

    first = penalty.n_lambda or length(penalty.lambda_) * length(penalty.l1_norm)
    return first * (penalty.n_lambda_fusion or length(penalty.lambda_fusion))


def _require_family(spec: JobSpec, family: Family) -> None:
    if not (method := METHODS[spec.method]).fits(family):
        needed = " or ".join(FAMILIES[name].outcome_kind for name in method.families)
        detail = (
            f"Method `{spec.method}` needs {needed}, and this job has {family.outcome_kind}. Use `{method.substitute}`."
        )
        raise InvalidInputError("unsupported_method", detail)


def _penalty(spec: JobSpec) -> Penalty:
    method, penalty = METHODS[spec.method], spec.penalty
    for applies, options, what in [
        *((applies, [option], f"method `{spec.method}`") for option, applies in method.options.items()),
        (penalty.lambda_ is None, ["n_lambda", "lambda_min_ratio"], "a given `lambda`"),
        (penalty.l1_norm is None, ["n_lambda"], "a given `l1_norm`"),
        (penalty.lambda_fusion is None, ["n_lambda_fusion"], "a given `lambda_fusion`"),
        (penalty.lambda_fusion is None or bool(method.shrinkage), ["lambda_min_ratio"], "a given `lambda_fusion`"),
    ]:
        _only_if(applies, penalty, "penalty.", options, what)
    if method.options["n_lambda"] and penalty.lambda_ is None and penalty.l1_norm is None:
        penalty = _fill(penalty, n_lambda=method.n_lambda)
    if method.fusion and penalty.lambda_fusion is None:
        penalty = _fill(penalty, n_lambda_fusion=method.n_lambda_fusion)
    return _fill(penalty, alpha=DEFAULT_ALPHA if method.options["alpha"] else None)


def _prepare(spec: JobSpec) -> Prepare:
    prepare, impute = spec.prepare, spec.prepare.impute
    if impute and impute.method == "pmm":
        prepare = prepare.model_copy(update={"impute": _fill(impute, copies=3)})
    elif impute:
        _only_if(impute.copies == 1, impute, "prepare.impute.", ["copies"], f"`{impute.method}`, which draws nothing")
    to_groups = f"method `{spec.method}`, whose penalty is the same in any units"
    _only_if(prepare.standardize or not METHODS[spec.method].grouped, prepare, "prepare.", ["standardize"], to_groups)
    return _fill(prepare, standardize=METHODS[spec.method].standardizes)


def _tuning(spec: JobSpec, family: Family) -> Tuning | None:
    choosing = grid_size(spec.penalty) > 1
    if spec.tuning is None and not choosing:
        return None
    tuning = spec.tuning or Tuning()
    implied = "bootstrap632" if tuning.samples or tuning.bootstraps else "kfold"
    tuning = _fill(tuning, scheme=implied, metric=family.scores[0])
    scheme, to_scheme = tuning.scheme, f"scheme `{tuning.scheme}`"
    for applies, options, what in [
        (scheme == "kfold", ["folds", "fold_column", "splits"], to_scheme),
        (scheme == "kfold" or tuning.repeats == 1, ["repeats"], to_scheme),
        (scheme == "bootstrap632", ["bootstraps", "samples"], to_scheme),
        (scheme != "bootstrap632", ["rule"], f"{to_scheme}, which allows only `best`"),
        (tuning.fold_column is None, ["folds"], "a given `fold_column`"),
        (tuning.fold_column is None or tuning.repeats == 1, ["repeats"], "a given `fold_column`"),
        (tuning.splits is None, ["folds", "fold_column", "repeats"], "given `splits`"),
        (tuning.samples is None, ["bootstraps"], "given `samples`"),
        (choosing, ["rule", "refine"], "a job with no penalty to choose"),
    ]:
        _only_if(applies, tuning, "tuning.", options, what)
    _require_scheme(spec, scheme, family)
    if tuning.metric not in (allowed := family.scores_under(scheme)):
        why = f"{to_scheme}, which scores single rows" if tuning.metric in family.scores else family.outcome_kind
        detail = f"`tuning.metric` `{tuning.metric}` does not apply to {why}. Use one of {listed(allowed)}."
        raise InvalidInputError("option_not_applicable", detail)
    if scheme == "kfold" and tuning.fold_column is None and tuning.splits is None:
        return _fill(tuning, folds=5, repeats=1)
    return _fill(tuning, bootstraps=25 if scheme == "bootstrap632" and tuning.samples is None else None)


def _nested(nested: Nested) -> Nested:
    _only_if(nested.by is None, nested, "nested.", ["folds", "repeats"], "a given `by`")
    return nested if nested.by else _fill(nested, **DEFAULT_NESTED.model_dump())


def _require_scheme(spec: JobSpec, scheme: Scheme | None, family: Family) -> None:
    approximate, impute = scheme == "approximate_loo", spec.prepare.impute
    for clashes, what in [
        (scheme not in family.schemes, f"a {family.title} model, whose likelihood is no sum over rows"),
        (approximate and not METHODS[spec.method].has_approximate_loo, f"method `{spec.method}`"),
        (approximate and spec.refit, "`refit`, which must be repeated in every fold"),
        (approximate and impute and impute.method == "pmm", "`pmm`, which would show each row its own outcome"),
    ]:
        if clashes:
            detail = f"`tuning.scheme` `{scheme}` does not apply to {what}. Use `kfold` or `loo`."
            raise InvalidInputError("option_not_applicable", detail)


def _only_if(applies: bool, section: Section, prefix: str, options: list[str], what: str) -> None:
    for option in () if applies else options:
        if getattr(section, option) != type(section).model_fields[option].default:
            detail = f"`{prefix}{option.rstrip('_')}` does not apply to {what}. Leave it out."
            raise InvalidInputError("option_not_applicable", detail)


def _fill(section: S, **defaults: Any) -> S:
    return section.model_copy(update={key: value for key, value in defaults.items() if getattr(section, key) is None})
