"""A file to score, read in the light of the model that will score it."""

from pathlib import Path

from pathwise.errors import InvalidInputError
from pathwise.models.format.scoring import ScoringModel
from pathwise.models.table_input import id_column
from pathwise.tables.limits import ReadLimits
from pathwise.tables.names import level_key
from pathwise.tables.options import ReadOptions
from pathwise.tables.reading import read_numbered
from pathwise.tables.spellings import MISSING
from pathwise.tables.table import Table


def read_to_score(model: ScoringModel, source: bytes | Path, options: ReadOptions, limits: ReadLimits) -> Table:
    levels = {item.name: item.levels for item in model.all_inputs if item.levels}
    # A file may hold 250.10 alone, which as a number would pass for the model's other level, 250.1.
    codes = [name for name, own in levels.items() if len(set(map(level_key, own))) < len(own)]
    # A model may have learned [Not Available] as a level, as those of 0.1.0 did.
    learned = {level.lower() for own in levels.values() for level in own if level.startswith(("[", "'"))}
    real = [spelling for spelling in MISSING if spelling.lower() in learned]
    options = options.model_copy(update={"not_missing": [*options.not_missing, *real]})
    table = read_numbered(source, options, limits, codes=codes, has_ids=lambda table: bool(id_column(model, table)))
    if table.detected["format"] == "dicom":  # as a table, an ambiguous measurement would pass for a missing one
        detail = "The file is DICOM. Send each report to /dicom/predict, which checks it against the model's bindings."
        raise InvalidInputError("unsupported_format", detail)
    return table
