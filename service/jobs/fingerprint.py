"""A request for a job, in the form whose digest recognises a retry."""

from typing import Any

from pathwise.spec.job import JobSpec

# Release 0.1.0 stored digests of these options, given or not. A later option counts only when it is given, so that a
# request keeps its digest from release to release.
_ALWAYS = frozenset(
    """
    alpha baseline bootstraps categorical clean column columns copies dataset_id drop_correlated edges exclude features
    fold_column folds follow_up fraction holdout id impute l1_norm lambda lambda_fusion lambda_min_ratio max_missing
    median_normalize method metric n_lambda n_lambda_fusion name outcome patient penalty positive prepare refine refit
    repeats rule samples scale scheme seed sensitivity solver standardize threshold ties time transform tuning
    unpenalized validation value visits
    """.split()  # noqa: SIM905
)


def fingerprint(spec: JobSpec) -> dict[str, Any]:
    return _counted(spec.model_dump(mode="json"), spec.model_dump(mode="json", exclude_defaults=True))


def _counted(options: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _counted(value, given.get(name, {})) if isinstance(value, dict) else value
        for name, value in options.items()
        if name in _ALWAYS or name in given
    }
