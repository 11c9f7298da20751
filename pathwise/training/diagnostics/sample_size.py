"""Whether there were enough rows for the candidate features."""

from collections.abc import Iterator

import numpy as np

from pathwise.errors import Notice
from pathwise.model_selection.procedure import ChosenFit

EVENTS_PER_FEATURE = 10


def few_events(fitted: ChosenFit) -> Iterator[Notice]:
    response, candidates = fitted.pipeline.response, int(np.count_nonzero(fitted.scales))
    count, what = min((int(rows.sum()), kind) for kind, rows in response.family.row_kinds(response.y).items())
    if count < EVENTS_PER_FEATURE * candidates:
        message = (
            f"There are {count} {what} for {candidates} candidate features, fewer than {EVENTS_PER_FEATURE} for each. "
            "Coefficients and the choice of features will be unstable. Use fewer features, or more data."
        )
        yield Notice("few_events", message)
