"""`fit --local` and `predict MODEL.json`, which need no server."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pathwise.cli.options import read_options
from pathwise.cli.printing import emit, say, warn
from pathwise.cli.views import show_model
from pathwise.errors import InvalidInputError

if TYPE_CHECKING:
    from pathwise.models.predictions import Predictions

Json = dict[str, Any]


def names_a_file(model: str) -> bool:
    """No model's name has a folder in it, but one may end in .json."""
    return os.sep in model or (model.lower().endswith(".json") and Path(model).is_file())


def fit_here(
    job: Json, file: Path, output: Path | None, *, feature_table: Path | None, reading: list[str] | None, as_json: bool
) -> None:
    from pathwise.local.files import write
    from pathwise.local.fitting import fit_dataset, spec_of
    from pathwise.local.model import load_model
    from pathwise.local.reading import read_dataset
    from pathwise.spec.naming import model_name

    if isinstance(update := job.get("update"), dict) and isinstance(update.get("model"), str):
        job = job | {"update": update | {"model": load_model(update["model"])}}
    elif not isinstance(job.get("outcome"), dict):
        raise InvalidInputError("outcome_required", "Name the column to predict with --outcome.")
    (spec, parent), dataset = spec_of(job), read_dataset(file, _reading(reading), feature_table)
    output = output or Path(f"{spec.name or model_name(dataset.name)}-model.json")
    if not output.parent.is_dir() or (output.exists() and (output.is_dir() or output.samefile(file))):
        raise InvalidInputError(
            "unwritable_file", "--output must be a file in a folder that exists, and not the table."
        )
    if not as_json:
        say(f"Read {dataset.table.rows} rows and {len(dataset.table.columns)} columns from {file}")
    model = fit_dataset(dataset, spec, parent, progress=not as_json)
    write(json.dumps(model._export()).encode(), output)
    details = model.details
    warn([each for each in model.warnings if each not in details["warnings"]], stderr=as_json)
    emit(details | {"file": str(output)}, show_model, as_json=as_json)
    if not as_json:
        say(f"Wrote {output}. Score new rows with: pathwise predict {output} FILE")


class ModelFile:
    """Answers `predict` and `predict_csv` as the client does, from a file in place of a service."""

    def predict(self, model: str, data: Path | Json, **options: Any) -> Json:
        label, predictions = _score(model, data, **options)
        return {"model": label, "predictions": predictions.records()}

    def predict_csv(self, model: str, data: Path | Json, **options: Any) -> bytes:
        from pathwise.cli.views import reference

        label, predictions = _score(model, data, **options)
        return predictions.csv(reference(label), label["id"])


def _score(
    file: str, data: Path | Json, *, explain: bool, times: list[float] | None, on_error: str | None, **reading: Any
) -> tuple[Json, "Predictions"]:
    from pathwise.local.arguments import parsed
    from pathwise.local.model import load_model
    from pathwise.local.scoring import Asked, score_records

    model = load_model(file)
    label = model._label.model_dump() | {"name": model.name}
    asked = parsed(Asked, {"explain": explain, "times": times, "on_error": on_error or "refuse"})
    if not isinstance(data, Path):
        return label, score_records(model._scorer, data, asked, reading)
    from pathwise.local.reading import read_rows

    return label, model._scorer.score_table(read_rows(model._stored, data, _single(reading)), **dict(asked))


def _reading(texts: list[str] | None) -> Json:
    return _single(read_options(texts))


def _single(reading: dict[str, list[str]]) -> Json:
    """As a service reads a query: of an option that is no list, the last value counts."""
    from pathwise.tables.options import ReadOptions

    fields = ReadOptions.model_fields
    return {name: texts if fields[name].default == [] else texts[-1] for name, texts in reading.items()}
