"""The probability from which a case is labelled positive."""

import numpy as np

from pathwise.arrays import Floats
from pathwise.metrics.discrimination import roc_counts
from pathwise.metrics.scores import probability

# A rule's threshold sits on one case. Scoring that case again must not lose it to rounding.
JUST_BELOW = 1 - 1e-11


def sensitivity_threshold(y: Floats, log_odds: Floats, sensitivity: float) -> float:
    """The highest threshold that reaches this sensitivity."""
    cuts, true, _ = roc_counts(y, log_odds)
    return float(probability(cuts)[np.flatnonzero(true >= sensitivity * true[-1] - 1e-9)[0]]) * JUST_BELOW


def youden_threshold(y: Floats, log_odds: Floats) -> float:
    """The threshold with the largest sum of sensitivity and specificity. A tie goes to the more sensitive."""
    cuts, true, false = roc_counts(y, log_odds)
    # Youden's index times both class sizes is a whole number, so ties are exact.
    youden = true * false[-1] - false * true[-1]
    return float(probability(cuts)[np.flatnonzero(youden == youden.max())[-1]]) * JUST_BELOW
