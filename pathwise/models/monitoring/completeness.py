"""How far along the patients, in the order scored, follow-up is complete.

Events are reported sooner than non-events. So the outcomes known of the newest patients are mostly events, and counting
them would make any model seem to predict too little. Only the patients up to some point are counted. Before it a
missing outcome is skipped, and after it a known one waits.
"""

from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Mask

NEARLY_ALL = 0.95
MOST = 2 / 3
# An outcome is overdue after twice the delay within which 9 in 10 non-events were reported. Early on, only the short
# delays have been seen, and doubling keeps anyone from being overdue until the long ones have been too.
USUAL_DELAY, OVERDUE_AFTER = 0.9, 2.0
# Chance alone leaves a level share short by up to this many patients, times the share that is missing.
CHANCE_SHORTFALL = 20


@dataclass(frozen=True)
class Reports:
    """For each patient, in the order scored. Times are in days."""

    known: Mask
    event: Mask
    risk: Floats
    scored: Floats
    reported: Floats  # NaN where that is not known
    now: float


def complete_count(reports: Reports, follow_up_days: float | None = None) -> int:
    """How many of the patients, from the first, can be counted. Given `follow_up_days`, nothing is inferred."""
    known = reports.known
    if known.all():
        return len(known)
    if follow_up_days is not None:
        due = _scored_by(reports, follow_up_days)
        return due + int(np.append(known[due:], False).argmin())
    if not known.any():
        return 0
    # Outcomes often begin to be sent some time after a model went live.
    first = int(known.argmax())
    start = max(first, _overdue(reports, first))
    share = _usual_share(known[first:])
    level = start + _reach(known[start:], NEARLY_ALL * share, CHANCE_SHORTFALL * (1 - share))
    if _events_come_sooner(reports) or _mostly_missing_non_events(reports, slice(first, level)):
        return start + _reach(known[start:], NEARLY_ALL)
    return level


def _scored_by(reports: Reports, days_ago: float) -> int:
    return int(reports.scored.searchsorted(reports.now - days_ago, "right"))


def _overdue(reports: Reports, first: int) -> int:
    """The patients whose outcome would have come by now. A few early non-events say nothing about the rest."""
    non_events = reports.known & ~reports.event
    delays = (reports.reported - reports.scored)[non_events & ~np.isnan(reports.reported)]
    if not len(delays):
        return 0
    count = _scored_by(reports, OVERDUE_AFTER * float(np.quantile(delays, USUAL_DELAY)))
    return count if non_events[first:count].sum() >= MOST * (~reports.event[first:count]).sum() else 0


def _usual_share(known: Mask) -> float:
    """The highest share with an outcome that the oldest patients surely have: a bound three standard errors below."""
    count = np.arange(1, len(known) + 1)
    hits = known.cumsum()
    return float(np.max((hits + 4.5 - 3 * np.sqrt(hits * (1 - hits / count) + 2.25)) / (count + 9)))


def _reach(known: Mask, share: float, slack: float = 0.0) -> int:
    """The point after which fewer than `share` have an outcome, unless they fall short by no more than `slack`."""
    surplus = np.append(0, (known - share).cumsum())
    return len(known) if surplus[-1] >= surplus.max() - slack else int(surplus.argmax())


def _events_come_sooner(reports: Reports) -> bool:
    """A sign test on neighbours with different outcomes, who were scored at about the same time."""
    event, reported = reports.event[reports.known], reports.reported[reports.known]
    lead = np.diff(reported) * -np.diff(event.astype(float))
    sooner, later = int((lead > 0).sum()), int((lead < 0).sum())
    return bool(sooner - later > 2 * np.sqrt(sooner + later))


def _mostly_missing_non_events(reports: Reports, rows: slice) -> bool:
    """Whether many outcomes are missing, and the known ones have more events than predicted. That may be the reason."""
    known = reports.known[rows]
    event, risk = reports.event[rows][known], reports.risk[rows][known]
    excess = event.sum() - risk.sum() > 3 * np.sqrt(risk @ (1 - risk))
    return bool(event.all() or (known.mean() < MOST and excess))
