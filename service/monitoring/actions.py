"""Monitoring a served version. Every function blocks."""

import time
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from pathwise.db import models, monitoring, scores
from pathwise.db.database import Database
from pathwise.db.models import ModelRecord
from pathwise.db.monitoring import Plan
from pathwise.db.references import PRODUCTION, SHADOW, Reference
from pathwise.errors import GoneError
from pathwise.models.format.model import Model
from pathwise.models.loading import load_model
from pathwise.models.monitoring.periods import Period
from pathwise.models.monitoring.shapes import Monitoring, Trial
from pathwise.models.monitoring.small_counts import guarded
from pathwise.models.monitoring.summary import monitor
from pathwise.models.monitoring.trial import compare_shadow
from service.access import Caller, record_read
from service.http.dependencies import Backend
from service.monitoring.patients import as_patients, own_horizons, start_of
from service.telemetry.model_gauges import gauge_values

REFRESH_SECONDS = 60
# The more scores a version has, the less often its gauges are refreshed.
SHARE_OF_TIME = 0.01
LONGEST_REFRESH_SECONDS = 900


def monitor_version(
    backend: Backend, record: ModelRecord, model: Model, period: Period | None, *, caller: Caller
) -> dict[str, Any]:
    """Only an admin may read served patients, so only an admin sees small counts."""
    database = backend.database
    plan = monitoring.plan(database, model_id=record.id)
    found, records = _measure(database, record.id, model, plan, period)
    about = {"model": _name(record), "records": records, "plan": asdict(plan)}
    answer = about | found | {"shadow": _trial(database, record, plan)}
    if not caller.may("admin"):
        return guarded(answer)
    record_read(database, caller, "summary", model=record.label)
    return answer


def refresh_gauges(database: Database) -> None:
    """Runs in the background of every API process."""
    for model_id in sorted({*scores.scored_models(database), *monitoring.gauges(database)}):
        with suppress(GoneError):
            refresh_version(database, model_id)


def refresh_version(database: Database, model_id: str) -> None:
    """If its gauges are due, no other process has begun, and something has changed."""
    if not monitoring.claim(database, model_id=model_id, seconds=LONGEST_REFRESH_SECONDS):
        return
    record, started = models.resolve(database, reference=model_id), time.monotonic()
    plan = monitoring.plan(database, model_id=model_id)
    stamp = _stamp(database, model_id, plan)
    if not monitoring.confirm(database, model_id=model_id, stamp=stamp, fresh_seconds=_fresh_for(started)):
        _measure(database, model_id, _load(database, record), plan, None)


def _measure(
    database: Database, model_id: str, model: Model, plan: Plan, period: Period | None
) -> tuple[Monitoring, int]:
    """It leaves the gauges up to date, unless the reader chose other periods than theirs."""
    started, stamp = time.monotonic(), _stamp(database, model_id, plan)
    scored, records = scores.read(database, model_id=model_id, since=start_of(plan))
    found = monitor(as_patients(model, scored, plan), period)
    if period is None:
        monitoring.store_gauges(
            database,
            model_id=model_id,
            values=gauge_values(guarded(found)),
            stamp=None if found["waiting"] else stamp,
            fresh_seconds=_fresh_for(started),
        )
    return found, records


def _trial(database: Database, record: ModelRecord, plan: Plan) -> Trial | None:
    """For production and for its shadow."""
    aliased = models.ids_by_alias(database, names=[record.name])
    ids = [aliased.get(Reference(name=record.name, alias=alias), "") for alias in (PRODUCTION, SHADOW)]
    if record.id not in ids or not all(ids) or ids[0] == ids[1]:
        return None
    versions = [models.resolve(database, reference=one) for one in ids]
    production, shadow = (_load(database, one) for one in versions)
    pairs = scores.read_trial(database, served_id=ids[0], shadow_id=ids[1], since=start_of(plan))
    horizons = own_horizons(production)
    shared = horizons if horizons and _answers_at(shadow, horizons[0]) else None
    return compare_shadow(
        as_patients(production, pairs.served, plan),
        as_patients(shadow, pairs.shadow, plan, shared),
        (_name(versions[0]), _name(versions[1])),
        pairs.unscored,
    )


def _answers_at(model: Model, horizon: float) -> bool:
    if own_horizons(model) is None:
        return False
    return horizon in (model.given_times or [horizon]) and all(horizon <= one.last_follow_up for one in model.hazards)


def _load(database: Database, record: ModelRecord) -> Model:
    return load_model(models.document(database, model_id=record.id))


def _name(record: ModelRecord) -> str:
    return f"{record.name}:{record.version}"


def _stamp(database: Database, model_id: str, plan: Plan) -> str:
    return repr((plan, scores.stamp(database, model_id=model_id)))


def _fresh_for(started: float) -> float:
    # A little under the interval, so that a version is due at the next round and not the one after.
    return max(REFRESH_SECONDS - 5, (time.monotonic() - started) / SHARE_OF_TIME)
