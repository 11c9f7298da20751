"""Which options apply to which method, family and scheme, and what their defaults are."""

from typing import Any, TypeVar

from pathwise.errors import InvalidInputError, listed
from pathwise.solvers.problem import (
    WITH_EDGES,
    WITH_FUSION,
    WITH_GRADIENT_ASCENT,
    WITH_L1_NORM,
    WITH_LAMBDA,
    WITHOUT_PENALTY,
    Family,
)
from pathwise.spec.job import JobSpec, Metric, Penalty, Prepare, Scheme, Section, Threshold, Tuning

SELECTING = ("lasso", "elastic_net", "l2_fused_lasso", "l1_fused_lasso", "lars", "lar")
# A family's first score is its default.
SCORES: dict[Family, tuple[Metric, ...]] = {
    "binomial": ("deviance", "auc", "brier", "pearson", "error"),
    "gaussian": ("mse", "mae"),
    "cox": ("deviance", "concordance"),
}
PAIRWISE = ("auc", "concordance")
OUTCOMES = {"binomial": "two classes", "gaussian": "a continuous outcome", "cox": "a survival outcome"}

S = TypeVar("S", bound=Section)


def settle(spec: JobSpec, family: Family) -> JobSpec:
    """Fill in the defaults that apply, and refuse every option that would have no effect."""
    _require_family(spec, family)
    method, to_method, to_family = spec.method, f"method `{spec.method}`", OUTCOMES[family]
    _only_if(method in WITH_GRADIENT_ASCENT, spec, "", ["solver"], to_method)
    _only_if(method in SELECTING, spec, "", ["refit"], f"{to_method}, which selects no features")
    _only_if(family == "binomial", spec, "", ["threshold"], to_family)
    _only_if(family == "gaussian", spec.outcome, "outcome.", ["transform"], to_family)
    _only_if(family == "cox", spec.outcome, "outcome.", ["ties"], "an outcome without `time`")
    spec = spec.model_copy(update={"penalty": _penalty(spec), "prepare": _prepare(spec)})
    return spec.model_copy(
        update={
            "outcome": _fill(spec.outcome, ties="efron" if family == "cox" else None),
            "threshold": spec.threshold or (Threshold(value=0.5) if family == "binomial" else None),
            "tuning": _tuning(spec, family),
        }
    )


def grid_size(penalty: Penalty) -> int:
    """How many points a settled penalty asks for."""

    def length(given: float | list[float] | None) -> int:
        return len(set(given)) if isinstance(given, list) else 1

    first = penalty.n_lambda or length(penalty.lambda_) * length(penalty.l1_norm)
    return first * (penalty.n_lambda_fusion or length(penalty.lambda_fusion))


def scores_under(scheme: Scheme | None, family: Family) -> tuple[Metric, ...]:
    """Only k-fold holds out enough rows at once to compare them in pairs."""
    return tuple(score for score in SCORES[family] if scheme == "kfold" or score not in PAIRWISE)


def _require_family(spec: JobSpec, family: Family) -> None:
    needed: Family = "binomial" if spec.method == "firth" else "gaussian" if spec.method in WITH_L1_NORM else family
    if needed != family:
        cure = "newton" if spec.method == "firth" else "lasso"
        detail = f"Method `{spec.method}` needs {OUTCOMES[needed]}, and this job has {OUTCOMES[family]}. Use `{cure}`."
        raise InvalidInputError("unsupported_method", detail)


def _penalty(spec: JobSpec) -> Penalty:
    method, penalty, to_method = spec.method, spec.penalty, f"method `{spec.method}`"
    fused, bounded = method in WITH_FUSION, method in WITH_L1_NORM
    for applies, options, what in [
        (method in WITH_LAMBDA, ["lambda_"], to_method),
        (method in WITH_LAMBDA or fused, ["lambda_min_ratio"], to_method),
        (method in WITH_LAMBDA or bounded, ["n_lambda"], to_method),
        (fused, ["lambda_fusion", "n_lambda_fusion"], to_method),
        (bounded, ["l1_norm"], to_method),
        (method == "elastic_net", ["alpha"], to_method),
        (method in WITH_EDGES, ["edges"], to_method),
        (method not in WITHOUT_PENALTY, ["unpenalized"], to_method),
        (penalty.lambda_ is None, ["n_lambda", "lambda_min_ratio"], "a given `lambda`"),
        (penalty.l1_norm is None, ["n_lambda"], "a given `l1_norm`"),
        (penalty.lambda_fusion is None, ["n_lambda_fusion"], "a given `lambda_fusion`"),
        (penalty.lambda_fusion is None or method in WITH_LAMBDA, ["lambda_min_ratio"], "a given `lambda_fusion`"),
    ]:
        _only_if(applies, penalty, "penalty.", options, what)
    if method in WITH_LAMBDA and penalty.lambda_ is None:
        penalty = _fill(penalty, n_lambda=20 if fused else 100)
    if bounded and penalty.l1_norm is None:
        penalty = _fill(penalty, n_lambda=1000)
    if fused and penalty.lambda_fusion is None:
        penalty = _fill(penalty, n_lambda_fusion=100 if method == "smoothed" else 5)
    return _fill(penalty, alpha=0.5 if method == "elastic_net" else None)


def _prepare(spec: JobSpec) -> Prepare:
    prepare, impute = spec.prepare, spec.prepare.impute
    if impute and impute.method == "pmm":
        prepare = prepare.model_copy(update={"impute": _fill(impute, copies=3)})
    elif impute:
        _only_if(impute.copies == 1, impute, "prepare.impute.", ["copies"], f"`{impute.method}`, which draws nothing")
    return _fill(prepare, standardize=spec.method not in WITH_FUSION)


def _tuning(spec: JobSpec, family: Family) -> Tuning | None:
    choosing = grid_size(spec.penalty) > 1
    if spec.tuning is None and not choosing:
        return None
    tuning = spec.tuning or Tuning()
    implied = "bootstrap632" if tuning.samples or tuning.bootstraps else "kfold"
    tuning = _fill(tuning, scheme=implied, metric=SCORES[family][0])
    scheme, to_scheme = tuning.scheme, f"scheme `{tuning.scheme}`"
    for applies, options, what in [
        (scheme == "kfold", ["folds", "fold_column"], to_scheme),
        (scheme == "kfold" or tuning.repeats == 1, ["repeats"], to_scheme),
        (scheme == "bootstrap632", ["bootstraps", "samples"], to_scheme),
        (scheme != "bootstrap632", ["rule"], f"{to_scheme}, which allows only `best`"),
        (tuning.fold_column is None, ["folds"], "a given `fold_column`"),
        (tuning.fold_column is None or tuning.repeats == 1, ["repeats"], "a given `fold_column`"),
        (tuning.samples is None, ["bootstraps"], "given `samples`"),
        (choosing, ["rule", "refine"], "a job with no penalty to choose"),
    ]:
        _only_if(applies, tuning, "tuning.", options, what)
    _require_scheme(spec, scheme, family)
    if tuning.metric not in (allowed := scores_under(scheme, family)):
        why = f"{to_scheme}, which scores single rows" if tuning.metric in SCORES[family] else OUTCOMES[family]
        detail = f"`tuning.metric` `{tuning.metric}` does not apply to {why}. Use one of {listed(allowed)}."
        raise InvalidInputError("option_not_applicable", detail)
    if scheme == "kfold" and tuning.fold_column is None:
        return _fill(tuning, folds=5, repeats=1)
    return _fill(tuning, bootstraps=25 if scheme == "bootstrap632" and tuning.samples is None else None)


def _require_scheme(spec: JobSpec, scheme: Scheme | None, family: Family) -> None:
    approximate, impute = scheme == "approximate_loo", spec.prepare.impute
    for clashes, what in [
        (family == "cox" and scheme not in ("kfold", "loo"), "a Cox model, whose likelihood is no sum over rows"),
        (approximate and spec.method in ("firth", *WITH_L1_NORM), f"method `{spec.method}`"),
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
