"""Prometheus metrics. Processes that share PROMETHEUS_MULTIPROC_DIR report their sum, whichever one is asked."""

import os
from collections import Counter as Tally
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

from pathwise.db import jobs, workers
from pathwise.db.audit import ModelLabel
from pathwise.db.database import Database
from pathwise.db.projects import Scope
from pathwise.errors import UnavailableError
from service.audit.journal import Journal
from service.telemetry.model_gauges import model_gauges
from service.telemetry.visibility import Visibility

SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self, database: Database, journal: Journal) -> None:
        self._database, self._journal = database, journal
        self._visibility = Visibility(database)
        self._own = own = CollectorRegistry()
        # `labels` is cached, since it is slow enough to show in a single prediction's time.
        self._requests = cache(
            Counter("pathwise_requests", "HTTP requests.", ["method", "route", "status"], registry=own).labels
        )
        self._seconds = cache(
            Histogram(
                "pathwise_request_seconds", "Time to answer.", ["method", "route"], buckets=SECONDS, registry=own
            ).labels
        )
        self._predictions = cache(
            Counter("pathwise_predictions", "Records scored.", ["model", "version"], registry=own).labels
        )
        self._warnings = Counter(
            "pathwise_prediction_warnings", "Warnings given with predictions.", ["model", "code"], registry=own
        )
        self._errors = Counter(
            "pathwise_prediction_errors", "Records answered with an error.", ["model", "code"], registry=own
        )

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests(method, route, status).inc()
        self._seconds(method, route).observe(seconds)

    def count_predictions(self, model: ModelLabel, records: list[dict[str, Any]]) -> None:
        errors = [record["error"]["code"] for record in records if "error" in record]
        self._predictions(model.name, model.version).inc(len(records) - len(errors))
        if errors:
            for code, count in Tally(errors).items():
                self._errors.labels(model.name, code).inc(count)
        if codes := [warning["code"] for record in records for warning in record["warnings"]]:
            for code, count in Tally(codes).items():
                self._warnings.labels(model.name, code).inc(count)

    def exposition(self, scope: Scope) -> bytes:
        return generate_latest(self._visibility.scrape(self.collect(), scope))

    def collect(self) -> Iterable[Metric]:
        shared = os.environ.get("PROMETHEUS_MULTIPROC_DIR")
        counted = MultiProcessCollector(None, shared) if shared else self._own  # type: ignore[no-untyped-call]
        return [*counted.collect(), *self._gauges()]

    def _gauges(self) -> Iterator[Metric]:
        """Gauges are read at each scrape from the journal and the database, which all processes share."""
        waiting = self._journal.waiting_bytes()
        yield GaugeMetricFamily("pathwise_audit_backlog_bytes", "Audit events not yet in the database.", waiting)
        up = GaugeMetricFamily("pathwise_database_up", "Whether the database answers.")
        try:
            counts, alive = jobs.counts(self._database), workers.count_alive(self._database)
            monitored = list(model_gauges(self._database))
        except UnavailableError:
            up.add_metric([], 0)
        else:
            up.add_metric([], 1)
            yield GaugeMetricFamily("pathwise_workers", "Workers that are alive.", alive)
            by_status = GaugeMetricFamily("pathwise_jobs", "Jobs by status.", labels=["status"])
            for status in get_args(jobs.Status):
                by_status.add_metric([status], counts.get(status, 0))
            yield by_status
            yield from monitored
        yield up
