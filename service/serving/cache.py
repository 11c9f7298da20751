"""The models that this process has loaded. Answering from one needs no database, so it goes on through an outage."""

import gc
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import ClassVar
from weakref import WeakSet

from anyio import to_thread

from pathwise.db import bindings, models
from pathwise.db.audit import ModelLabel
from pathwise.db.database import Database
from pathwise.db.projects import EVERYTHING, Scope, View
from pathwise.db.references import Reference, parse_reference
from pathwise.errors import GoneError, UnavailableError
from pathwise.models.format.scoring import ScoringModel
from pathwise.models.loading import load_model
from pathwise.models.scorer import Scorer
from service.access import Caller

# However small they are, since every refresh asks the database about each.
MOST_MODELS = 256
_CODE = (type, ModuleType, FunctionType)


@dataclass
class Served:
    label: ModelLabel
    model: ScoringModel
    scorer: Scorer
    bindings: str | None  # JSON
    size: int  # bytes
    used_at: float
    project: str
    dicom_bindings: str | None


class ModelCache:
    instances: ClassVar[WeakSet["ModelCache"]] = WeakSet()

    def __init__(self, database: Database, *, most_bytes: int) -> None:
        self._database, self._most_bytes = database, most_bytes
        self._served: dict[str, Served] = {}
        self._ids: dict[Reference, str] = {}
        self._asked: set[Reference] = set()
        # Held while reading references and noting them, so that an older reading never replaces a newer one.
        self._following = threading.Lock()
        self.instances.add(self)

    async def get(self, caller: Caller, text: str) -> Served:
        reference = parse_reference(text)
        if reference.name is not None:  # before the look-up, which would tell whether the model exists
            caller.may_use(reference.name)
        served = self._served.get(self._ids.get(reference, ""))
        if served is None or not caller.scope.covers(served.project):  # the look-up refuses both in the same words
            served = await to_thread.run_sync(self._find, text, caller.scope)
        caller.may_use(served.label.name)
        served.used_at = time.monotonic()
        self._asked.add(reference)
        return served

    def refresh(self) -> None:
        """Follow aliases, retirements and bindings, and load a newly promoted version before anyone asks for it."""
        for model_id in self._follow():
            with suppress(GoneError):
                self._find(model_id, EVERYTHING)

    def _follow(self) -> set[str]:
        """Returns the ids of the versions that have taken an alias from a loaded one."""
        with self._following:
            if not self._served:
                return set()
            names = {served.label.name for served in self._served.values()}
            now = models.ids_by_alias(self._database, names=names)
            in_use = (alias for alias in now if alias in self._asked and self._ids.get(alias) in self._served)
            wanted = {now[alias] for alias in in_use} - self._served.keys()
            self._note_aliases(names, now)
            for model_id in models.retired_among(self._database, model_ids=list(self._served)):
                del self._served[model_id]
            documents = bindings.documents(self._database, model_ids=list(self._served))
            for_dicom = bindings.documents(self._database, model_ids=list(self._served), standard="dicom")
            for model_id, served in self._served.items():
                served.bindings, served.dicom_bindings = documents.get(model_id), for_dicom.get(model_id)
            return wanted

    def _find(self, text: str, scope: Scope) -> Served:
        record = models.resolve(View(self._database, scope), reference=text)
        served = self._served.get(record.id) or self._load(record)
        with self._following:
            self._served[record.id] = served
            self._ids[Reference(id=record.id)] = record.id
            self._ids[Reference(name=record.name, version=record.version)] = record.id
            self._note_aliases({record.name}, models.ids_by_alias(self._database, names=[record.name]))
            self._make_room(keep=served)
        return served

    def _note_aliases(self, names: set[str], now: dict[Reference, str]) -> None:
        self._ids.update(now)
        for removed in [each for each in self._ids if each.alias and each.name in names and each not in now]:
            del self._ids[removed]

    def _make_room(self, keep: Served) -> None:
        """Drop the least recently used. The model that was just asked for stays, even if it alone is too large."""
        size = sum(served.size for served in self._served.values())
        for served in sorted(self._served.values(), key=lambda served: served.used_at):
            if served is not keep and (size > self._most_bytes or len(self._served) > MOST_MODELS):
                size -= self._served.pop(served.label.id).size

    def _load(self, record: models.ModelRecord) -> Served:
        label = record.label
        model = load_model(models.document(self._database, model_id=label.id)).for_scoring()
        bound = bindings.documents(self._database, model_ids=[label.id]).get(label.id)
        for_dicom = bindings.documents(self._database, model_ids=[label.id], standard="dicom").get(label.id)
        scorer = Scorer(model)
        return Served(label, model, scorer, bound, _size_of(scorer), time.monotonic(), record.project, for_dicom)


def _size_of(root: object) -> int:
    """The bytes of an object and of all that it refers to, apart from code."""
    seen, layer, size = set[int](), [root], 0
    while layer:
        new = {id(one): one for one in layer if id(one) not in seen and not isinstance(one, _CODE)}
        seen.update(new)
        size += sum(map(sys.getsizeof, new.values()))
        layer = gc.get_referents(*new.values())
    return size


def follow_aliases() -> None:
    """Let this process see at once a change that it has made. The others see it at their next refresh."""
    for cache in list(ModelCache.instances):
        with suppress(UnavailableError):
            cache.refresh()
