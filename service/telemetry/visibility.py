"""Leaves out of a scrape the series of models that its caller may not see."""

from collections.abc import Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

from prometheus_client import Metric

from pathwise.db import projects
from pathwise.db.database import Database
from pathwise.db.projects import Scope
from pathwise.errors import UnavailableError


@dataclass(frozen=True)
class Scrape:
    metrics: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


class Visibility:
    def __init__(self, database: Database) -> None:
        self._database = database
        # A name never changes project, so what is known still serves in an outage.
        self._owners: dict[str, str] = {}

    def scrape(self, metrics: Iterable[Metric], scope: Scope) -> Scrape:
        metrics = list(metrics)
        if scope.sees_all:
            return Scrape(metrics)
        named = {sample.labels["model"] for metric in metrics for sample in metric.samples if "model" in sample.labels}
        if unknown := named - self._owners.keys():
            with suppress(UnavailableError):
                self._owners.update(projects.owners(self._database, model_names=unknown))
        hidden = {name for name in named if self._owners.get(name) != scope.project}
        metrics = list(map(copy, metrics))
        for metric in metrics:
            metric.samples = [sample for sample in metric.samples if sample.labels.get("model") not in hidden]
        return Scrape(metrics)
