"""A path, bytes or a frame, read as the service reads an upload of it."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from pathwise.local.arguments import parsed
from pathwise.local.files import TableSource, opened
from pathwise.models.format.scoring import ScoringModel
from pathwise.models.scoring_file import read_to_score
from pathwise.settings import load_settings
from pathwise.spec.naming import stem
from pathwise.tables.limits import ReadLimits
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading import read_table
from pathwise.tables.reading.features import attach_features
from pathwise.tables.table import Table

Reading = Mapping[str, Any] | None


class Dataset(NamedTuple):
    name: str
    sha256: str | None
    table: Table


def read_dataset(source: TableSource, reading: Reading, feature_table: TableSource | None = None) -> Dataset:
    options, limits = _options(reading), _limits()
    filename, content = _file(source, limits)
    table = read_table(content, options, limits)
    if feature_table is not None:
        table = attach_features(table, _file(feature_table, limits)[1], limits)
    return Dataset(stem(filename), hashlib.sha256(content).hexdigest(), table)


def read_rows(model: ScoringModel, source: TableSource, reading: Reading) -> Table:
    limits = _limits()
    return read_to_score(model, _file(source, limits)[1], _options(reading), limits)


def _file(source: TableSource, limits: ReadLimits) -> tuple[str, bytes]:
    with opened(source) as (filename, file):
        content = file.read(limits.bytes + 1)
    limits.check_bytes(len(content))
    return filename, content


def _options(reading: Reading) -> ReadOptions:
    return parsed(ReadOptions, reading or {}, "reading")


def _limits() -> ReadLimits:
    return ReadLimits.of(load_settings())
