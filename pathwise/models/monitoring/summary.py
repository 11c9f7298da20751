"""From monitored patients to the answer: counts, performance by period, the shift in inputs, and the CUSUM."""

import numpy as np

from pathwise.arrays import Floats
from pathwise.errors import Notice, ranked
from pathwise.fields import defined
from pathwise.metrics.cusum import Direction, control_limit, cusums, first_crossing
from pathwise.metrics.intervals import wald
from pathwise.models.monitoring.patients import Patients
from pathwise.models.monitoring.periods import Period
from pathwise.models.monitoring.shapes import (
    Alarm,
    Chart,
    Coverage,
    Cusum,
    Drift,
    InPeriod,
    InputDrift,
    Inputs,
    Monitoring,
    OverTime,
)
from pathwise.weighting import standard_error

MOST_POINTS = 400
# A step of the chart would show one patient's outcome, so each point stands for at least this many.
FEWEST_PER_POINT = 20
MOST_INPUTS = 200
REFERENCE_PATIENTS = 500
MANY_MISSING = 0.1
EVERYONE = slice(None)


def monitor(patients: Patients, period: Period | None = None) -> Monitoring:
    return Monitoring(**over_time(patients, period), metrics=patients.block(np.flatnonzero(patients.counted)))


def over_time(patients: Patients, period: Period | None = None) -> OverTime:
    period, places = patients.timeline.settle(period), np.arange(len(patients))
    periods = [
        InPeriod(
            period=name,
            **_coverage(patients, rows),
            **_drift(patients, rows),
            metrics=patients.block(places[rows][patients.counted[rows]]),
        )
        for name, rows in patients.timeline.split(period)
    ]
    chart = cusum(patients, period)
    return OverTime(
        **_coverage(patients, EVERYONE),
        period=period,
        periods=periods,
        inputs=_inputs(patients),
        cusum=chart,
        warnings=[notice.as_json() for notice in ranked(_warnings(patients, chart))],
    )


def cusum(patients: Patients, period: Period = "month") -> Cusum | None:
    """The limit rests on everyone's risk, so it stays where it is while outcomes come in."""
    if (risk := patients.risk) is None or _is_weighted(patients):
        return None
    rows, y = patients.charted()
    sides, limit, alarm = cusums(y, risk[rows]), control_limit(risk) if len(risk) else None, None
    if limit is not None and (crossing := first_crossing(sides, limit)):
        count, direction = crossing
        alarm = Alarm(patient=count, direction=direction, period=patients.timeline.name(rows[count - 1], period))
    horizon = float(patients.horizons[0]) if patients.horizons else None
    return Cusum(limit=limit, alarm=alarm, patients=len(rows), horizon=horizon, chart=_thinned(sides, len(rows)))


def _is_weighted(patients: Patients) -> bool:
    response = patients.response
    return response.weights is not None or getattr(response.family, "prevalence", None) is not None


def _thinned(sides: dict[Direction, Floats], count: int) -> Chart:
    starts = np.arange(0, count - FEWEST_PER_POINT + 1, max(FEWEST_PER_POINT, -(-count // MOST_POINTS)))
    low, high = (np.maximum.reduceat(side, starts).round(2).tolist() for side in sides.values())
    return Chart(patient=[*starts[1:].tolist(), count][: len(starts)], risk_too_low=low, risk_too_high=high)


def _coverage(patients: Patients, rows: slice) -> Coverage:
    count, known = len(patients.eta[rows]), int(patients.known[rows].sum())
    return Coverage(
        predictions=count,
        with_outcome=known,
        share_with_outcome=known / count if count else None,
        waiting=known - int(patients.counted[rows].sum()),
    )


def _drift(patients: Patients, rows: slice) -> Drift:
    eta, inputs = patients.eta[rows], patients.inputs
    if not len(eta):
        return Drift(shift=None, shift_low=None, shift_high=None, imputed=None, out_of_range=None)
    if inputs.baseline is None:
        shift, error = _from_first(eta, patients.eta[: _first_patients(patients)], rows.start or 0)
    else:
        shift, error = float(eta.mean()) - inputs.baseline, standard_error(eta)
    low, high = wald(shift, error)
    return Drift(
        shift=defined(shift),
        shift_low=defined(low),
        shift_high=defined(high),
        imputed=float(inputs.imputed.rows[rows].mean()),
        out_of_range=float(inputs.out_of_range.rows[rows].mean()),
    )


def _from_first(eta: Floats, first: Floats, start: int) -> tuple[float, float]:
    """The difference in means, and its standard error. From `start` on, the first patients are among these too."""
    both = first[start : start + len(eta)]
    pairs = max(len(eta) * (len(eta) - 1.0) * len(first) * (len(first) - 1), 1)
    covariance = (both - eta.mean()) @ (both - first.mean()) / np.sqrt(pairs)
    variance = standard_error(eta) ** 2 + standard_error(first) ** 2 - 2 * covariance
    return float(eta.mean() - first.mean()), float(np.sqrt(np.maximum(variance, 0)))


def _first_patients(patients: Patients) -> int:
    return min(REFERENCE_PATIENTS, (len(patients) + 1) // 2)


def _shifts(patients: Patients) -> dict[str, float]:
    """Each input's mean contribution, which is measured from the training means if there are any."""
    inputs = patients.inputs
    reference = inputs.contributions[inputs.explained < _first_patients(patients)]
    if not len(inputs.explained if inputs.baseline is not None else reference):
        return {}
    means = inputs.contributions.mean(axis=0) - (reference.mean(axis=0) if inputs.baseline is None else 0)
    return dict(zip(inputs.names, means.tolist(), strict=True))


def _inputs(patients: Patients) -> Inputs:
    inputs, count, shifts = patients.inputs, len(patients), _shifts(patients)
    imputed, far = inputs.imputed.by_input, inputs.out_of_range.by_input
    names = sorted(dict.fromkeys([*inputs.names, *imputed, *far]), key=lambda name: -abs(shifts.get(name, 0)))
    # On wide data, the inputs that moved most, and those most often flagged.
    flagged = set(sorted({*imputed, *far}, key=lambda name: -imputed.get(name, 0) - far.get(name, 0))[:MOST_INPUTS])
    return Inputs(
        **_drift(patients, EVERYONE),
        reference="first_patients" if inputs.baseline is None else "training",
        mean_linear_predictor=defined(patients.eta.mean()) if count else None,
        explained=len(inputs.explained) if shifts else 0,
        by_input={
            name: InputDrift(
                shift=defined(shifts.get(name, np.nan)),
                imputed=imputed.get(name, 0) / count,
                out_of_range=far.get(name, 0) / count,
            )
            for place, name in enumerate(names)
            if count and (place < MOST_INPUTS or name in flagged)
        },
    )


def _warnings(patients: Patients, chart: Cusum | None) -> list[Notice]:
    notices, counted = [], np.flatnonzero(patients.counted)
    if waiting := int(patients.known.sum()) - len(counted):
        message = (
            f"Known outcomes that are not counted yet: {waiting:,}. Others of the same time are missing, and events "
            "tend to be reported first. Send the rest, non-events too"
        )
        stated = patients.follow_up_days is not None or patients.reported is None
        cure = "" if stated else ", or set `follow_up_days` to the time after which no more will come"
        notices.append(Notice("outcomes_waiting", f"{message}{cure}."))
    if len(counted) and (missing := 1 - len(counted) / (counted[-1] + 1)) > MANY_MISSING:
        message = (
            f"{missing:.0%} of the patients up to the last one counted have no outcome, and are left out. If events "
            "are reported more surely than non-events, the risks will seem too low. Send the missing outcomes."
        )
        notices.append(Notice("outcomes_missing", message))
    if chart is None and patients.response.family.has_events:
        why = "It needs a risk by a horizon, for patients who are followed from time 0."
        if _is_weighted(patients):
            why = "It needs consecutive patients who count equally. If these are, send `reweight: false`."
        notices.append(Notice("no_cusum", f"There is no CUSUM. {why}"))
    return notices
