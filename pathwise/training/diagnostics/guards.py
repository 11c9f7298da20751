"""The warnings that need no fit. The job raises them, and the fit form shows them before the job is sent."""

from collections.abc import Iterator

import numpy as np

from pathwise.arrays import Floats
from pathwise.errors import Notice, listed
from pathwise.tables.quality import doubtful_values, duplicate_rows
from pathwise.tables.table import Table
from pathwise.training.diagnostics.batches import confounded_batches
from pathwise.training.diagnostics.leaks import leaks
from pathwise.training.diagnostics.outcome import misread_outcome
from pathwise.training.study import Study


def guard(table: Table, study: Study) -> list[Notice]:
    values = study.encoded.take(study.training if len(study.holdout) else None)
    return [
        *misread_outcome(table, study),
        *leaks(study, values),
        *confounded_batches(study),
        *_repeated_identifiers(table, study),
        *_quality(table, study, values),
        *study.notices,
    ]


def _quality(table: Table, study: Study, values: Floats) -> Iterator[Notice]:
    """Every candidate counts, since a wild value can be just why a feature is not selected."""
    spec, encoded, rows = study.spec, study.encoded, study.encoded.rows[study.training]
    yield from doubtful_values(values, encoded.inputs, encoded.level_counts == 0, rows)
    name, numbers = spec.outcome.time, study.response.time
    if not study.response.family.has_events:
        name, numbers = spec.outcome.column, study.observed
    if name is not None and numbers is not None:
        yield from doubtful_values(numbers[study.training, None], [name], np.ones(1, bool), rows)
    labels = [spec.columns.id, spec.tuning and spec.tuning.fold_column, spec.holdout and spec.holdout.column]
    labels.append(spec.nested.by if spec.nested else None)
    yield from duplicate_rows(table, encoded.rows, [*spec.columns.exclude, *(name for name in labels if name)])


def _repeated_identifiers(table: Table, study: Study) -> Iterator[Notice]:
    if study.spec.columns.patient is not None:
        return
    # PyRadiomics' diagnostics are typed as identifiers, but they describe the software and the image.
    names = [
        column.name
        for column in table.columns
        if (column.type == "identifier" and not column.name.startswith("diagnostics_"))
        or column.name == study.spec.columns.id
    ]
    known = {name: codes[codes >= 0] for name in names for codes in [table.codes(name)[0][study.encoded.rows]]}
    if repeated := [name for name, codes in known.items() if 1 < len(np.unique(codes)) < len(codes)]:
        message = (
            f"Identifiers repeat in {listed(repeated)}. If such rows are one patient's, they fall on both sides of "
            "a split and performance looks better than it is. Set `columns.patient`."
        )
        yield Notice("repeated_identifiers", message, tuple(repeated))
