"""The one sort behind Cox's loss: the order of its rows, and who is at risk of each event."""

import numpy as np

from pathwise.arrays import Floats, Indices
from pathwise.families import Response
from pathwise.solvers.kernels.state import RiskSets

NO_RISK_SETS = RiskSets(np.zeros((5, 0), np.intp), np.zeros((2, 0)), np.zeros((2, 0), np.intp))


def falling_order(response: Response) -> Indices:
    """By stratum, then by falling time. Whoever is censored at an event's time is still at risk of it."""
    assert response.time is not None
    return np.lexsort((response.y, -response.time, *(() if response.strata is None else (response.strata,))))


def find_risk_sets(response: Response, weights: Floats, efron: bool) -> tuple[Indices, RiskSets]:
    """The `tie_bounds` and `risk_sets` of a loss, for rows in `falling_order`."""
    y, time, n = response.y, response.time, len(response)
    assert time is not None
    new_stratum = np.zeros(n - 1, bool) if response.strata is None else response.strata[1:] != response.strata[:-1]
    new_group = new_stratum | (y[1:] != y[:-1]) | ((y[1:] == 1) & (time[1:] != time[:-1]))
    tie_bounds = np.flatnonzero(np.concatenate([[True], new_group, [True]]))
    stratum, rows = np.append(0, new_stratum.cumsum()), np.flatnonzero(y)
    group, own_stratum = np.append(0, new_group.cumsum())[rows], stratum[rows]
    tie_row, tie_stop = tie_bounds[group], tie_bounds[group + 1]
    stratum_row = np.append(0, np.flatnonzero(new_stratum) + 1)[own_stratum]
    stratum_stop = np.bincount(own_stratum).cumsum()[own_stratum]

    departed, departures = stratum_row, NO_RISK_SETS.departures
    if response.start is not None:
        # Entries and events merged by falling time. A row that enters at an event's time is not yet at risk of it.
        merged = np.lexsort((-np.append(response.start, time[rows]), np.append(stratum, own_stratum)))
        order, departed = merged[merged < n], (merged < n).cumsum()[merged >= n]
        if (departed > stratum_row).any():
            departures = np.stack([order, np.empty_like(order)])
            departures[1, order] = np.arange(n)

    tied = tie_stop - tie_row
    remaining = (tie_stop - rows) / tied if efron else np.ones(len(rows))
    mean_weight = np.bincount(group, weights[rows])[group] / tied
    events = np.stack([tie_row, tie_stop, departed, stratum_row, stratum_stop])
    return tie_bounds, RiskSets(events, np.stack([remaining, mean_weight]), departures)
