"""Whether a job is cross-validated as a whole, and on which outer folds."""

import numpy as np

from pathwise.errors import InvalidInputError, Notice
from pathwise.model_selection.nested import OuterFolds
from pathwise.model_selection.schemes import count_paths
from pathwise.spec.defaults import DEFAULT_NESTED, grid_size
from pathwise.training.study import Study

# The most work that a job does unasked, in fits times the cells of their matrix. It is a count, so that a job gives the
# same model on any machine. A fused fit costs about as much as 20 others, and no fit less than one of 20,000 cells.
BUDGET, FUSED_COST, FEWEST_CELLS = 5e10, 20, 20_000
MOST_SITES = 200


def plan_outer_folds(study: Study, most_fits: int) -> OuterFolds | Notice | None:
    """The folds, or why there are none. Only nesting that the spec asks for can refuse a job."""
    asked = study.spec.nested
    if asked is False or (asked is None and not _is_default(study)):
        return None
    folds = OuterFolds.draw(study, asked or DEFAULT_NESTED)
    if (obstacle := _obstacle(study, folds, most_fits)) is None:
        return folds
    if asked:
        raise InvalidInputError(obstacle[0], f"Nested cross-validation {obstacle[1]}")
    return skipped(obstacle[1])


def skipped(reason: str) -> Notice:
    message = f"The other estimates may be optimistic, and nested cross-validation was skipped: it {reason}"
    return Notice("nested_skipped", message)


def _is_default(study: Study) -> bool:
    """Tuning flatters `cv`, and pooling biases it. A bootstrap that is known to flatter needs a stand-in too."""
    spec = study.spec
    return spec.holdout is None and bool(spec.tuning or spec.update or (spec.validation and study.bootstrap_flatters))


def _obstacle(study: Study, folds: OuterFolds, most_fits: int) -> tuple[str, str] | None:
    """An error's code, and the reason with its cure."""
    spec, count = study.spec, len(folds.splits)
    if folds.settings.by and not 2 <= count <= MOST_SITES:
        return "invalid_folds", f"needs 2 to {MOST_SITES} sites, and {folds.settings.by!r} has {count}. Choose another."
    each_path = grid_size(spec.penalty) * spec.prepare.copies
    fits = count * folds.paths_each * each_path
    if (total := fits + count_paths(study) * each_path) > most_fits:
        limit = f"would make {total:,} fits in all, and the limit is {most_fits:,} (PATHWISE_MAX_FITS)."
        return "too_many_fits", f"{limit} Use a shorter grid, fewer folds, or a `holdout`."
    cells = max(len(study.training) * len(study.encoded.names), FEWEST_CELLS)
    if spec.nested is None and fits * cells * (FUSED_COST if study.estimator.method.fusion else 1) > BUDGET:
        return "job_too_large", f"would add {fits:,} fits of this size. Ask for it with `nested`, or use a `holdout`."
    response, groups = study.response.take(study.training), study.groups[study.training]
    rarest = min(len(np.unique(groups[rows])) for rows in response.family.row_kinds(response.y).values())
    if rarest < (folds.settings.folds or 0) or not all(map(folds.sample, range(count))):
        code, what = ("too_few_events", "events") if response.family.has_events else ("too_few_rows", "rows")
        return code, f"would leave too few {what} in a fold, or outside it. Use fewer folds, or more data."
    return None
