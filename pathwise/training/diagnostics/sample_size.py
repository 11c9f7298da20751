"""Whether there were enough rows for the candidate features, by Riley's criteria."""

from collections.abc import Iterator

import numpy as np

from pathwise.errors import Notice
from pathwise.metrics.sample_size import ASSUMED_R2_SHARE, NeededRows
from pathwise.model_selection.procedure import ChosenFit
from pathwise.models.format.description import Metrics

# The blocks that are scored on rows unseen, or corrected for being seen, the most trusted first. The holdout
# is not among them, since it must change nothing else that a job reports.
HONEST = ("nested", "cv", "corrected")


def needed_rows(fitted: ChosenFit, metrics: Metrics) -> NeededRows | None:
    """The R² is that of an honest score whose interval lies above chance, or else Riley's guess."""
    response, candidates = fitted.pipeline.response, int(np.count_nonzero(fitted.scales))
    if not candidates:
        return None
    if fitted.update not in (None, "refit"):
        candidates = 1
    family, blocks = response.family, {name: block for name, block in metrics if block}
    population, metric = family.population_of(response), family.leading_metrics[0]
    source = next((name for name in HONEST if blocks.get(name, {}).get(f"{metric}_low") is not None), None)
    if source and population.r2_from_score(blocks[source][f"{metric}_low"]) > 0:
        r2 = population.r2_from_score(blocks[source][metric])
    else:
        source, r2 = None, ASSUMED_R2_SHARE * population.largest_r2
    return NeededRows(**dict(population.sample_size(candidates, r2)), r2_from=source)


def few_events(rows: int, needed: NeededRows | None) -> Iterator[Notice]:
    if needed is None or rows >= needed.rows:
        return
    cure = "Use more data" if needed.strictest == "overall_risk" else "Use fewer candidate features, or more data"
    message = f"There are only {rows:,} training rows. {needed.statement} Predictions may be unstable. {cure}."
    yield Notice("few_events", message)
