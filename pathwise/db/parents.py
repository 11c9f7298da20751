"""The stored model that an update starts from."""

from pathwise.db import datasets, models
from pathwise.db.database import Database
from pathwise.models.loading import load_model
from pathwise.models.parent import Parent
from pathwise.spec.job import JobSpec


def parent_of(database: Database, spec: JobSpec) -> Parent | None:
    if spec.update is None:
        return None
    record = models.resolve(database, reference=spec.update.model)
    model = load_model(models.document(database, model_id=record.id))
    sha256 = datasets.entry(database, dataset_id=spec.dataset_id).sha256
    seen = model.spec.dataset_id == spec.dataset_id or model.provenance.dataset_sha256 == sha256
    return Parent(record.id, record.name, record.version, model, seen)
