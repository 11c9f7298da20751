"""The probability from which a case is labelled positive."""

import numpy as np

from pathwise.arrays import Floats
from pathwise.metrics.discrimination import roc_counts
from pathwise.metrics.scores import probability
from pathwise.spec.job import Threshold

# A rule's threshold sits on one case. Scoring that case again must not lose it to rounding.
JUST_BELOW = 1 - 1e-11


def choose_threshold(rule: Threshold, y: Floats, eta: Floats) -> float:
    if rule.value is not None:
        return rule.value
    cuts, true, false = roc_counts(y, eta)
    if rule.sensitivity is not None:
        chosen = np.flatnonzero(true >= rule.sensitivity * true[-1] - 1e-9)[0]
    else:
        # Youden's index times both class sizes is a whole number, so ties are exact. They go to the more sensitive.
        youden = true * false[-1] - false * true[-1]
        chosen = np.flatnonzero(youden == youden.max())[-1]
    return float(probability(cuts)[chosen]) * JUST_BELOW
