"""The points of ROC, calibration, decision and Kaplan-Meier curves, few enough to store with a model."""

import numpy as np
from scipy.special import logit

from pathwise.arrays import Floats, Indices, blocks
from pathwise.fields import defined
from pathwise.metrics.calibration import SmoothCalibration
from pathwise.metrics.discrimination import roc_counts
from pathwise.metrics.intervals import wald, wilson
from pathwise.metrics.prognosis import Prognosis
from pathwise.metrics.scores import probability
from pathwise.metrics.shapes import (
    Calibration,
    Curves,
    Decision,
    RiskDistribution,
    RiskGroup,
    Roc,
    SmoothCurve,
)
from pathwise.metrics.survival import FollowUp, at_risk, observed_risk
from pathwise.weighting import Weights, effective_size, mean, of_rows, or_ones, standard_error

MOST_POINTS = 200
BINS = 50
ROWS_PER_GROUP = 10
EVENTS_PER_RISK_GROUP = 30


def class_curves(y: Floats, log_odds: Floats, weights: Weights, inflation: float = 1.0) -> Curves:
    p = probability(log_odds)
    return Curves(
        roc=_roc(y, log_odds, weights),
        calibration=_calibration_of_risks(y, p, weights),
        smooth_calibration=_smooth_calibration(y, log_odds, weights, inflation),
        risk_distribution=_risk_distribution(y, p, weights),
        decision=decision_curve(y, p, weights),
    )


def continuous_curves(y: Floats, predicted: Floats, weights: Weights) -> Curves:
    return Curves(calibration=_calibration_of_means(y, predicted, weights))


def survival_curves(follow_up: FollowUp, prognosis: Prognosis) -> Curves:
    count = int(np.clip(follow_up.event.sum() // EVENTS_PER_RISK_GROUP, 3, 5))
    read_at = round_times(float(follow_up.time.max()))
    marks = prognosis.steps if prognosis.only_at_times else read_at
    # The linear predictor alone orders the risks, unless strata or a competing cause have a say.
    plain = follow_up.strata is None and follow_up.competing is None
    late = marks[-1:] if prognosis.only_at_times else np.quantile(follow_up.time, [0.75])
    order = prognosis.eta if plain else prognosis.risk(late)[:, 0]
    groups = [
        _risk_group(follow_up.take(rows), prognosis.take(rows), np.union1d(read_at, marks))
        for rows in groups_of(order, count)
    ]
    typical = min(float(np.median(follow_up.time)), *(group.time[-1] for group in groups))
    time = float(marks[marks <= typical].max(initial=marks[0])) or typical
    calibration = calibration_at(Curves(risk_groups=groups), time)
    return Curves(risk_groups=groups, calibration=calibration, calibration_time=time)


def calibration_at(stored: Curves, time: float) -> Calibration:
    """Predicted and observed risk of an event by `time`, in the risk groups that were followed that long."""
    followed = [
        (group, int(np.searchsorted(group.time, time, "right")) - 1)
        for group in stored.risk_groups
        if group.time[0] <= time <= group.time[-1] or (time > group.time[-1] and group.survival[-1] == 0)
    ]
    # Where a published model leaves gaps, a prediction holds for its own time alone.
    steps = [
        (group, step)
        for group, step in followed
        if None not in group.predicted or (group.time[step] == time and group.predicted[step] is not None)
    ]
    return Calibration(
        predicted=[1 - (group.predicted[step] or 0) for group, step in steps],
        observed=[1 - group.survival[step] for group, step in steps],
        low=[1 - group.high[step] for group, step in steps],
        high=[1 - group.low[step] for group, step in steps],
        n=[group.n for group, _ in steps],
    )


def _roc(y: Floats, eta: Floats, weights: Weights) -> Roc | None:
    if y.min() == y.max():
        return None
    true, false = (np.append(0.0, counts) for counts in roc_counts(y, eta, weights)[1:])
    rise, run = np.diff(true), np.diff(false)
    corners = np.flatnonzero(np.concatenate([[True], rise[1:] * run[:-1] != rise[:-1] * run[1:], [True]]))
    shown = corners[_thinned(len(corners))]
    return Roc(false_positive_rate=(false[shown] / false[-1]).tolist(), sensitivity=(true[shown] / true[-1]).tolist())


def _calibration_of_risks(y: Floats, p: Floats, weights: Weights) -> Calibration:
    groups = _calibration_groups(p)
    sizes = np.array([effective_size(of_rows(weights, rows), len(rows)) for rows in groups], float)
    low, high = wilson(np.array(_means(y, groups, weights)), sizes)
    return _calibration(groups, y, p, weights, low.tolist(), high.tolist())


def _smooth_calibration(y: Floats, log_odds: Floats, weights: Weights, inflation: float) -> SmoothCurve | None:
    """Over the central 98% of the predictions, since the ends rest on single rows."""
    if (smooth := SmoothCalibration.of(y, log_odds, weights)) is None:
        return None
    ends = np.clip(probability(np.quantile(log_odds, [0.01, 0.99])), 1e-4, 1 - 1e-4)
    predicted = np.unique(np.linspace(ends[0], ends[1], BINS))
    at = logit(predicted)
    low, high = (end.tolist() for end in smooth.band(at, inflation))
    return SmoothCurve(predicted=predicted.tolist(), observed=smooth.observed(at).tolist(), low=low, high=high)


def _risk_distribution(y: Floats, p: Floats, weights: Weights) -> RiskDistribution:
    """With weights, the lightest row counts as one."""
    edges = np.linspace(0, np.ceil(10 * p.max()) / 10, BINS + 1)
    counts = or_ones(weights, len(y)) / or_ones(weights, len(y)).min()
    events, non_events = (
        np.histogram(p, edges, weights=counts * kind)[0].round().astype(int).tolist() for kind in (y, 1 - y)
    )
    return RiskDistribution(predicted=((edges[1:] + edges[:-1]) / 2).tolist(), events=events, non_events=non_events)


def _calibration_of_means(y: Floats, predicted: Floats, weights: Weights) -> Calibration:
    groups = _calibration_groups(predicted)
    errors = [standard_error(y[rows], of_rows(weights, rows)) for rows in groups]
    low, high = zip(*map(wald, _means(y, groups, weights), errors), strict=True)
    return _calibration(groups, y, predicted, weights, list(low), list(high))


def _calibration(
    groups: list[Indices],
    y: Floats,
    predicted: Floats,
    weights: Weights,
    low: list[float | None],
    high: list[float | None],
) -> Calibration:
    return Calibration(
        predicted=_means(predicted, groups, weights),
        observed=_means(y, groups, weights),
        low=low,
        high=high,
        n=[len(rows) for rows in groups],
    )


def _means(values: Floats, groups: list[Indices], weights: Weights) -> list[float]:
    return [float(mean(values[rows], of_rows(weights, rows))) for rows in groups]


def decision_curve(y: Floats, p: Floats, weights: Weights) -> Decision:
    thresholds = np.arange(1, 100) / 100
    cuts, *counts = roc_counts(y, p, weights)
    true, false = (np.append(0.0, side)[(-cuts).searchsorted(-thresholds, "right")] for side in counts)
    harm, total, prevalence = thresholds / (1 - thresholds), counts[0][-1] + counts[1][-1], mean(y, weights)
    return Decision(
        threshold=thresholds.tolist(),
        model=((true - false * harm) / total).tolist(),
        treat_all=(prevalence - (1 - prevalence) * harm).tolist(),
    )


def _risk_group(follow_up: FollowUp, prognosis: Prognosis, marks: Floats) -> RiskGroup:
    # The hazard's own steps are there so that predicted survival can be read at any time too.
    times = np.unique(np.concatenate([[0.0], follow_up.time, prognosis.steps]))
    times = times[times <= follow_up.time.max()]
    times = np.union1d(times[_thinned(len(times))], marks[marks <= times[-1]])
    survival, high, low = (1 - risk for risk in observed_risk(follow_up, times))
    parts, counts = blocks(len(follow_up.time), len(times)), follow_up.counts
    predicted = np.sum([counts[rows] @ prognosis.take(rows).risk(times) for rows in parts], axis=0) / counts.sum()
    return RiskGroup(
        n=len(counts),
        events=int(follow_up.event.sum()),
        time=times.tolist(),
        survival=survival.tolist(),
        low=low.tolist(),
        high=high.tolist(),
        at_risk=at_risk(follow_up, times).tolist(),
        predicted=list(map(defined, (1 - predicted).clip(0, 1).tolist())),
    )


def round_times(end: float) -> Floats:
    """The times that people read a curve at. They survive thinning, so that the values there are exact."""
    digits = -int(np.floor(np.log10(end / 5))) if end > 0 else 0
    return np.array([round(step * 10.0**-digits, digits) for step in range(51)])


def _calibration_groups(predicted: Floats) -> list[Indices]:
    return groups_of(predicted, int(np.clip(len(predicted) // ROWS_PER_GROUP, 1, 10)))


def groups_of(predicted: Floats, count: int) -> list[Indices]:
    """Up to `count` groups of about equal size, by rising prediction. Equal predictions stay together."""
    ordered = np.sort(predicted)
    middle_rank = (ordered.searchsorted(predicted, "left") + ordered.searchsorted(predicted, "right")) / 2
    group = (middle_rank * count / len(predicted)).astype(np.intp)
    return [np.flatnonzero(group == number) for number in np.unique(group)]


def _thinned(count: int) -> Indices:
    return np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(np.intp)
