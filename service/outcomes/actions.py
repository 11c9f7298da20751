"""Receiving outcomes, for the route and the page."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from anyio import to_thread
from fastapi import Request

from pathwise.db import audit, erasures, models, outcomes
from pathwise.db.outcomes import Found
from pathwise.db.references import LATEST, NAME
from pathwise.db.schema import ID
from pathwise.db.subjects import id_text
from pathwise.errors import InvalidInputError, NotFoundError, Notice, listed, ranked
from pathwise.fields import defined
from pathwise.models.format.scoring import ScoringModel
from pathwise.models.reported import Coded, OutcomeFileOptions, Report, code_reports, read_reports, same_outcome
from pathwise.settings import Settings
from pathwise.tables.limits import ReadLimits
from pathwise.tables.table import name_rows
from service.access import Caller
from service.http.dependencies import Backend, backend_of
from service.http.uploads import Upload
from service.outcomes.matching import find_scores, other_spellings
from service.outcomes.schemas import Receipt
from service.serving.cache import ModelCache, Served
from service.serving.predictions import check_records, predictions_of

# Another host copies its journal twice a second.
OTHER_HOSTS_SECONDS = 1.2
MOST_VERSIONS = 10_000
KINDS = ("added", "corrected", "withdrawn", "unchanged")


async def judged_version(request: Request, caller: Caller, reference: str) -> Served:
    """The version whose coding the outcomes have. A bare name means production, or with none the newest."""
    try:
        return await predictions_of(request).model(caller, reference)
    except NotFoundError:
        if not NAME.fullmatch(reference) or ID.fullmatch(reference):
            raise
    return await predictions_of(request).model(caller, f"{reference}@{LATEST}")


async def receive_file(
    request: Request, caller: Caller, served: Served, upload: Upload, options: OutcomeFileOptions
) -> Receipt:
    backend = backend_of(request)
    reports, notices = await backend.run_heavy(_read_file, backend.settings, served.model, upload, options)
    return await receive(request, caller, served, reports, notices, withdraw=options.withdraw)


def _read_file(
    settings: Settings, model: ScoringModel, upload: Upload, options: OutcomeFileOptions
) -> tuple[list[Report], Sequence[Notice]]:
    reports, notices = read_reports(model, upload.file, options, ReadLimits.of(settings))
    check_records(len(reports), settings.max_predict_records)
    return reports, notices


async def receive(
    request: Request,
    caller: Caller,
    served: Served,
    reports: list[Report],
    notices: Sequence[Notice] = (),
    *,
    withdraw: bool = False,
) -> Receipt:
    predictions = predictions_of(request)
    predictions.check_count(len(reports))
    if withdraw:
        reports = [report._replace(outcome=None, time=None) for report in reports]

    def work() -> Receipt:
        delivery = Delivery(backend_of(request), predictions.models, served, reports, [*notices], withdraw)
        request.app.state["recorder"].catch_up()
        return delivery.store(caller)

    return await to_thread.run_sync(work)


@dataclass
class Delivery:
    """The outcomes of one request. They are stored together or not at all."""

    backend: Backend
    cache: ModelCache
    served: Served
    reports: list[Report]
    notices: list[Notice]
    withdraw: bool
    coded: dict[str, Coded | None] = field(default_factory=dict)  # by version; None if they do not judge it

    def store(self, caller: Caller) -> Receipt:
        database, label = self.backend.database, self.served.label
        self.coded[label.id] = own = self._code(self.served)
        self.notices += own.notices
        known = np.flatnonzero(~np.isnan(own.outcome) | self.withdraw).tolist()
        self._require_ids(known)
        versions = {one.id for one in models.page(database, name=label.name, limit=MOST_VERSIONS).items}
        with database.read() as connection:
            found = find_scores(connection, self.reports, versions)
        self._code_for({score.model_id for scores in found for score in scores})  # slow, so outside the transaction
        if not database.embedded and not all(found[row] for row in known):
            time.sleep(OTHER_HOSTS_SECONDS)
        with database.write_locked(f"outcomes {label.name}"), erasures.held_off(database) as connection:
            found = find_scores(connection, self.reports, versions)
            self._code_for({score.model_id for scores in found for score in scores})
            pairs = {row: self._judged(row, found[row]) for row in known}
            outcomes.store(connection, _changed(pairs))
            kinds = {row: _kind(own) for row, own in pairs.items() if own}
            counts = {kind: Counter(kinds.values())[kind] for kind in KINDS}
            unmatched = {row: self.reports[row] for row in known if row not in kinds}
            entries = [self._entry(row, pairs[row]) for row, kind in kinds.items() if kind != "unchanged"]
            detail = {**counts, "unmatched": len(unmatched), "outcomes": entries}
            audit.record(connection, action="outcomes.reported", key_id=caller.key_id, model=label, detail=detail)
            self.notices += other_spellings(connection, unmatched, versions)
        ids = [report.request_id if report.id is None else report.id for report in unmatched.values()]
        return Receipt(matched=len(kinds), unmatched=ids, warnings=ranked(self.notices), **counts)

    def _require_ids(self, rows: list[int]) -> None:
        if blank := [row for row in rows if not (id_text(self.reports[row].id) or self.reports[row].request_id)]:
            detail = f"There is no usable id in {name_rows(np.array(blank))}. Fill it in, as text if it is very long."
            raise InvalidInputError("missing_id", detail, ["id"])

    def _code(self, version: Served) -> Coded:
        unknown = np.full(len(self.reports), np.nan)
        return Coded(unknown, unknown, []) if self.withdraw else code_reports(version.model, self.reports)

    def _code_for(self, model_ids: set[str]) -> None:
        """Each version reads the outcomes with its own classes, and censors them at its own time."""
        others = []
        for model_id in model_ids - self.coded.keys():
            version, self.coded[model_id] = self.cache.by_id(model_id), None
            if same_outcome(self.served.model, version.model):
                with suppress(InvalidInputError):
                    self.coded[model_id] = self._code(version)
            if self.coded[model_id] is None:
                others.append(f"{version.label.name}:{version.label.version}")
        if others:
            message = (
                f"Some of these patients were scored by {listed(sorted(others))}, whose outcome is another one or is "
                "coded another way. Send outcomes for such a version with it as the `model`."
            )
            self.notices.append(Notice("other_outcome", message))

    def _judged(self, row: int, scores: list[Found]) -> list[tuple[Found, Found]]:
        """Each score that this report judges, as it is and as it will be."""
        pairs = []
        for score in scores:
            if (coded := self.coded[score.model_id]) and (self.withdraw or not math.isnan(coded.outcome[row])):
                outcome, follow_up = defined(coded.outcome[row]), defined(coded.follow_up[row])
                pairs.append((score, score._replace(outcome=outcome, follow_up=follow_up)))
        return pairs

    def _entry(self, row: int, pairs: list[tuple[Found, Found]]) -> dict[str, Any]:
        """What the audit trail keeps of one outcome."""
        report, subject = self.reports[row], pairs[0][0].subject
        entry = {name: value for name, value in report._asdict().items() if value is not None}
        if report.request_id:  # there is no id, or it may be a row's number, so this is what an erasure goes by
            entry["subject"] = str(subject)
        if old := next((old for old, new in pairs if old.outcome is not None and not _same(old, new)), None):
            entry["previous"] = {"outcome": old.outcome, "time": old.follow_up}
        return entry


def _same(old: Found, new: Found) -> bool:
    """A database may round the last digit."""
    values = (old.outcome, new.outcome), (old.follow_up, new.follow_up)
    return all(a == b or (a is not None and b is not None and math.isclose(a, b, rel_tol=1e-12)) for a, b in values)


def _kind(pairs: list[tuple[Found, Found]]) -> str:
    changed = [old for old, new in pairs if not _same(old, new)]
    if not changed:
        return "unchanged"
    if all(new.outcome is None for _, new in pairs):
        return "withdrawn"
    return "added" if all(old.outcome is None for old in changed) else "corrected"


def _changed(pairs: dict[int, list[tuple[Found, Found]]]) -> list[Found]:
    first: dict[Found, tuple[int, Found]] = {}
    for row, own in pairs.items():
        for old, new in own:
            earlier, other = first.setdefault(old, (row, new))
            if other != new:
                detail = f"The outcomes in {name_rows(np.array([earlier, row]))} are one patient's, and differ."
                raise InvalidInputError("conflicting_outcomes", f"{detail} Send only the right one.", ["outcome"])
    return [new for old, (_, new) in first.items() if not _same(old, new)]
