"""The probability from which a case is labelled positive."""

import numpy as np

from pathwise.arrays import Floats
from pathwise.metrics.discrimination import roc_counts
from pathwise.metrics.scores import probability
from pathwise.weighting import Weights

# A rule's threshold sits on one case. Scoring that case again must not lose it to rounding.
JUST_BELOW = 1 - 1e-11
ROUNDING = 1e-13


def sensitivity_threshold(y: Floats, log_odds: Floats, sensitivity: float, weights: Weights = None) -> float:
    """The highest threshold that reaches this sensitivity."""
    cuts, true, _ = roc_counts(y, log_odds, weights)
    return float(probability(cuts)[np.flatnonzero(true >= (sensitivity - ROUNDING) * true[-1])[0]]) * JUST_BELOW


def youden_threshold(y: Floats, log_odds: Floats, weights: Weights = None) -> float:
    """The threshold with the largest sum of sensitivity and specificity. A tie goes to the more sensitive."""
    cuts, true, false = roc_counts(y, log_odds, weights)
    youden = true / true[-1] - false / false[-1]
    return float(probability(cuts)[np.flatnonzero(youden >= youden.max() - ROUNDING)[-1]]) * JUST_BELOW
