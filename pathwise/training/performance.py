"""A fitted procedure's metrics and curves on its training, out-of-fold and held-out rows."""

import math
from dataclasses import dataclass
from typing import Any

from pathwise.arrays import Floats
from pathwise.families import Cox, Response
from pathwise.fields import defined
from pathwise.metrics.censoring import Censoring
from pathwise.metrics.horizons import with_curves, with_metrics
from pathwise.metrics.intervals import fold_inflation
from pathwise.metrics.prognosis import Prognosis
from pathwise.metrics.shapes import Block, Curves
from pathwise.model_selection.bootstrap import BootstrapResult, corrected
from pathwise.model_selection.nested import OuterFolds, OuterResult
from pathwise.model_selection.procedure import ChosenFit
from pathwise.model_selection.tuning import TuningResult
from pathwise.models.format.description import Metrics
from pathwise.models.headline import BlockName
from pathwise.models.results import StoredHoldout
from pathwise.training.study import Study

# A bootstrap sample leaves out this share of the rows, as one of e folds would.
FOLDS_OF_A_BOOTSTRAP = math.e


@dataclass(frozen=True)
class Measured:
    metrics: Metrics
    curves: dict[BlockName, Curves]
    holdout: StoredHoldout | None
    pooling_bias: float  # of the leading metric in `cv`


def measure(
    study: Study,
    fitted: ChosenFit,
    bootstraps: list[BootstrapResult],
    nested: tuple[OuterFolds, list[OuterResult]] | None,
) -> Measured:
    response, family, holdout, bias = fitted.pipeline.response, study.response.family, None, 0.0
    blocks: dict[str, Any] = {}
    curves: dict[BlockName, Curves] = {}

    def score(
        name: BlockName, observed: Response, eta: Floats, prognosis: Prognosis | None, inflation: float = 1.0
    ) -> None:
        horizons = family.at_horizons(observed, prognosis, inflation)
        blocks[name] = with_metrics(family.block(observed, eta, fitted.threshold, inflation), horizons)
        curves[name] = with_curves(family.curves(observed, eta, prognosis, inflation), horizons)

    score("apparent", response, fitted.trained, fitted.prognosis())
    if tuned := fitted.tuned:
        rows, eta = tuned.predicted
        score("cv", response.take(rows), eta, fitted.out_of_fold_prognosis(), _inflation(tuned))
        blocks["cv"] = _cross_validated(tuned, response, blocks["cv"])
        if bias := family.pooling_bias(response.take(rows), eta, lambda: tuned.null_predictions()[rows]):
            # Without its bias, the score still could not be better than that of the training rows.
            leading = family.leading_metrics[0]
            bias = min(bias, (blocks["apparent"][leading] or 0) - (blocks["cv"][leading] or 0))
    if nested:
        outer, results = nested
        blocks["nested"] = outer.block(results, study.site_names)
        curves["nested"] = outer.curves(results)
    if len(study.holdout):
        held, eta = study.response.take(study.holdout), fitted.predict(study.holdout)
        score("holdout", held, eta, fitted.prognosis(study.holdout))
        rows = study.encoded.rows[study.holdout]
        holdout = StoredHoldout(
            family=family.name,
            rows=rows,
            y=held.y,
            time=held.time,
            weights=held.weights,
            start=held.start,
            strata=held.strata,
            patients=held.patients,
            linear_predictors=eta,
        )
    if bootstraps:
        blocks["corrected"] = corrected(response, blocks["apparent"], bootstraps)
    return Measured(Metrics(**blocks), curves, holdout, bias)


def median_follow_up(response: Response) -> float | None:
    """With entry times there is none, since a row's time is then not how long it was followed."""
    if not isinstance(response.family, Cox) or response.start is not None:
        return None
    return defined(Censoring.of(response.family.follow_up(response)).median())


def _inflation(tuned: TuningResult) -> float:
    validator = tuned.validator
    if validator.tuning.scheme == "bootstrap632":
        return fold_inflation(FOLDS_OF_A_BOOTSTRAP)
    # Given splits may overlap so much that they amount to fewer than two folds.
    return fold_inflation(max(len(validator.splits) / validator.repeats, 2)) if len(validator.splits) > 1 else 1.0


def _cross_validated(tuned: TuningResult, response: Response, pooled: Block) -> Block:
    tuning, family = tuned.validator.tuning, response.family
    means = {metric: float(score.mean[tuned.chosen]) for metric, score in tuned.scores[0].items()}

    def within() -> Block:
        folds = [(response.take(fold.test), fold.linear_predictors[:, at].mean(axis=0)) for fold, at in tuned.folds]
        # Repeats reuse the same patients, so they must not narrow the interval.
        return family.within_folds(folds, _inflation(tuned) * math.sqrt(tuned.validator.repeats))

    block = family.cross_validated_block(response, pooled, means, within)
    if tuning.scheme == "bootstrap632":
        block["plus_632"] = {metric: defined(value) for metric, value in means.items()}
    return block
