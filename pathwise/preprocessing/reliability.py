"""Test-retest reliability: drop the measurements on which a patient's baseline visits disagree."""

import numpy as np

from pathwise.arrays import Floats, Mask
from pathwise.preprocessing.step import Training

FEWEST_PATIENTS = 3


def drop_unreliable(training: Training, copies: list[Floats]) -> None:
    """A measurement goes at every visit. One whose ICC cannot be computed stays."""
    encoded, [values] = training.encoded, copies
    if (least := encoded.prepare.min_icc) is None:
        return
    keep = np.ones(len(encoded.inputs), bool)
    if encoded.measurements:
        members = np.array(list(encoded.measurements.values()))
        baselines = members[:, :-1]
        present = (baselines >= 0) & training.usable[baselines]
        unreliable = members[icc(values[:, baselines], present, training.response.weights) < least]
        keep[unreliable[unreliable >= 0]] = False
    training.note("unreliable_columns", keep)


def icc(values: Floats, present: Mask, weights: Floats | None = None) -> Floats:
    """Shrout and Fleiss's ICC(2,1) of each measurement, over the patients who have all its `present` visits, or NaN.

    `values` is patients by measurements by visits. With mean squares for patients P, visits V and error E, it is
    (P - E) / (P + (k - 1) E + k (V - E) / n). Weights are scaled to a mean of 1.
    """
    complete = np.asarray(~(np.isnan(values) & present).any(axis=2))
    n, k = complete.sum(axis=0), present.sum(axis=1)
    values = np.where(complete[:, :, None] & present, values, 0)
    w = complete * (1.0 if weights is None else weights[:, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        w = w * n / w.sum(axis=0)
        visits = np.einsum("pm,pmv->mv", w, values) / n[:, None]
        grand = visits.sum(axis=1) / k
        patients = values.sum(axis=2) / k - grand
        errors = (values - visits - patients[:, :, None]) * present
        between = k * (w * patients**2).sum(axis=0) / (n - 1)
        among_visits = n * ((visits - grand[:, None]) ** 2 * present).sum(axis=1) / (k - 1)
        error = (w * (errors**2).sum(axis=2)).sum(axis=0) / ((n - 1) * (k - 1))
        iccs = (between - error) / (between + (k - 1) * error + k * (among_visits - error) / n)
    return np.where((n >= FEWEST_PATIENTS) & (k >= 2), iccs, np.nan)
