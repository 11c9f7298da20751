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
from pathwise.db.references import SHADOW, Reference, parse_reference
from pathwise.errors import GoneError, PathwiseError, UnavailableError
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
        self._shadows: dict[str, Served] = {}  # by name; apart, so that one never displaces a model that answers
        self._ids: dict[Reference, str] = {}
        self._asked: set[Reference] = set()
        # Held while reading references and noting them, so that an older reading never replaces a newer one.
        self._following = threading.Lock()
        self._loading_shadows = threading.Lock()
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

    def shadow_of(self, served: Served) -> Served | None:
        shadow = self._shadows.get(served.label.name)
        return None if shadow is None or shadow.label.id == served.label.id else shadow

    def by_id(self, model_id: str) -> Served:
        """For work that no caller waits for. It blocks, and what it has to load is not kept."""
        loaded = self._served.get(model_id) or {one.label.id: one for one in self._shadows.values()}.get(model_id)
        return loaded or self._load(models.resolve(self._database, reference=model_id))

    def refresh(self) -> None:
        """Follow aliases, retirements and bindings, and load a newly promoted version before anyone asks for it."""
        for model_id in self._follow():
            with suppress(GoneError):
                self._find(model_id, EVERYTHING)
        self._follow_shadows()

    def _follow_shadows(self) -> None:
        with self._loading_shadows:
            names = {served.label.name for served in list(self._served.values())}
            ids = {name: found for name in names if (found := self._ids.get(Reference(name=name, alias=SHADOW)))}
            self._shadows = {name: self.by_id(model_id) for name, model_id in ids.items()}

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
            loaded = [*self._served.values(), *self._shadows.values()]
            ids = [served.label.id for served in loaded]
            documents = bindings.documents(self._database, model_ids=ids)
            for_dicom = bindings.documents(self._database, model_ids=ids, standard="dicom")
            for served in loaded:
                served.bindings, served.dicom_bindings = documents.get(served.label.id), for_dicom.get(served.label.id)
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
        with suppress(PathwiseError):  # so that the shadow misses no request, and fails none
            self._follow_shadows()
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
