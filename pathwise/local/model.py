"""`pathwise.Model` and `pathwise.load_model`.

Loading a model and scoring a record must be quick, so each method imports what it alone needs.
"""

import json
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

from pathwise.errors import InvalidInputError, NotFoundError, Notice, ranked
from pathwise.families import FamilyName
from pathwise.local import scoring
from pathwise.local.arguments import in_pythons_words, parsed
from pathwise.local.display import Answer, Html, Svg
from pathwise.local.files import TableSource, is_table, opened, write
from pathwise.local.frames import Frames, as_frame, coefficient_columns, kind_of, metric_columns
from pathwise.models.exports import Label, read_export
from pathwise.models.format.model import Model as StoredModel
from pathwise.models.scorer import Scorer

if TYPE_CHECKING:
    from pathwise.models.monitoring.periods import Period
    from pathwise.models.results import StoredCV, StoredPath
    from pathwise.reports.figures.catalogue import Kind
    from pathwise.reports.figures.subject import Subject
    from pathwise.tables.deriving.dates import Order
    from pathwise.tables.table import Table

File = str | os.PathLike[str]
Record = Mapping[str, Any]
DataFrame = Any  # pandas' or Polars', and neither is imported to say so


class Model:
    """A fitted or published model, which scores with no server. It prints as a summary, and it pickles.

    `fit`, `load_model` and `Client.load_model` make one.

    Attributes:
        frames: "polars" or "pandas": the kind of frame that it answers with, unless it is given one. Set it at will.

    Example:
        >>> model = pathwise.load_model("wdbc.json")
        >>> model.frames = "pandas"
        >>> model.coefficients.set_index("feature").index.size
        30
    """

    def __init__(
        self,
        stored: StoredModel,
        label: Label,
        path: "StoredPath | None" = None,
        cv: "StoredCV | None" = None,
        about_table: Sequence[Notice] = (),
    ) -> None:
        self._stored, self._label, self._path, self._cv, self._about_table = stored, label, path, cv, about_table
        self._training: Table | None = None  # by which `evaluate` knows the rows that made the model
        self.frames: Frames = "polars"

    @property
    def name(self) -> str:
        """What a service calls the model, or will once it is imported.

        Example:
            >>> model.name
            'wdbc'
        """
        return self._label.name or self._stored.spec.name or "model"

    @property
    def family(self) -> FamilyName:
        """The kind of outcome: "binomial", "gaussian" or "cox".

        Example:
            >>> model.family
            'binomial'
        """
        return self._stored.family_name

    @property
    def inputs(self) -> list[str]:
        """The columns that a prediction needs.

        Example:
            >>> set(model.inputs) <= set(patient)
            True
        """
        return [item.name for item in self._stored.inputs]

    @property
    def intercept(self) -> float:
        """The linear predictor when every feature is 0.

        Example:
            >>> model.intercept < 0
            True
        """
        return self._stored.intercept

    @property
    def coefficients(self) -> DataFrame:
        """A frame with a row for each candidate feature, in its own units. One that was not selected has 0.

        An unpenalised model adds `se`, `p`, its ratio, `low` and `high`, and `validation` adds `selection_frequency`.

        Example:
            >>> model.coefficients.columns
            ['feature', 'coefficient', 'standardized']
        """
        return as_frame(coefficient_columns(self._stored), self.frames)

    @property
    def metrics(self) -> DataFrame:
        """A frame with a row for each `block` of results, the most trustworthy first, and a column for each metric.

        A metric at a Cox model's horizon ends in that time, as `brier_365` does.

        Example:
            >>> model.metrics["auc"][0] > 0.98
            True
        """
        return as_frame(metric_columns(self._stored), self.frames)

    @property
    def path(self) -> DataFrame:
        """A frame with a row for each penalty, the strongest first, and a column for each feature ever selected.

        Raises:
            NotFoundError: The model was loaded, and a file does not hold its path.

        Example:
            >>> model.path["n_selected"][0]
            0
        """
        from pathwise.models.views import path_rows

        return self._frame_of(*path_rows(self._fitted_here()))

    @property
    def cv(self) -> DataFrame:
        """A frame with a row for each penalty: its resampled scores, and whether it was `chosen`.

        Raises:
            NotFoundError: The model was loaded, or its job had nothing to tune.

        Example:
            >>> model.cv["chosen"].sum()
            1
        """
        from pathwise.models.views import cv_rows

        self._fitted_here()
        if self._cv is None:
            raise NotFoundError(
                "no_tuning", "This fit had no penalty to choose. Give `tuning={}` to cross-validate it."
            )
        return self._frame_of(*cv_rows(self._cv))

    @property
    def warnings(self) -> list[dict[str, Any]]:
        """The fit's warnings and its table's, the serious first, with `code`, `severity`, `message` and `columns`.

        Example:
            >>> [each["code"] for each in model.warnings if each["severity"] == "serious"]
            []
        """
        return [notice.as_json() for notice in self._notices]

    @property
    def details(self) -> dict[str, Any]:
        """Everything else, as `GET /models/{ref}` has it: `lambda`, `threshold`, `spec`, `curves` and more.

        Example:
            >>> model.details["spec"]["tuning"]["folds"]
            5
        """
        return Answer(self._label.model_dump() | {"name": self.name} | self._stored.describe())

    @overload
    def predict(
        self,
        data: Record,
        *,
        times: Sequence[float] | None = None,
        explain: bool = False,
        on_error: Literal["refuse", "report"] = "refuse",
    ) -> dict[str, Any]: ...

    @overload
    def predict(
        self,
        data: TableSource | Sequence[Record],
        *,
        times: Sequence[float] | None = None,
        explain: bool = False,
        on_error: Literal["refuse", "report"] = "refuse",
        reading: Mapping[str, Any] | None = None,
    ) -> Any: ...

    def predict(
        self,
        data: TableSource | Record | Sequence[Record],
        *,
        times: Sequence[float] | None = None,
        explain: bool = False,
        on_error: Literal["refuse", "report"] = "refuse",
        reading: Mapping[str, Any] | None = None,
    ) -> Any:
        """Score patients exactly as a service would, but with no audit trail.

        Args:
            data: A frame, a path or a file's bytes; or one record as a dict, or a list of them.
            times: For a Cox model: the times by which to give the risk.
            explain: Add each input's contribution to the linear predictor.
            on_error: "refuse" everything for one bad row, or "report" its `error` in its place and score the rest.
            reading: Overrides what is detected in a table, as in `fit`.

        Returns:
            For a table, a frame with the columns of the service's CSV; a pandas frame keeps its index. For a record,
            or each of a list, a dict as `/predict` answers. Each row has its own `warnings`.

        Raises:
            InvalidInputError: An input is absent or cannot be read, or an option does not apply.

        Example:
            >>> model.predict(frame).columns
            ['id', 'probability', 'label', 'linear_predictor', 'warnings']
            >>> model.predict(patient)["label"]
            'M'
        """
        with in_pythons_words():
            asked = parsed(scoring.Asked, {"times": times, "explain": explain, "on_error": on_error})
            if is_table(data):
                return scoring.scored_frame(self._scorer, data, asked, reading, kind_of(data) or self.frames)
            records = scoring.score_records(self._scorer, data, asked, reading).records()
        return records[0] if isinstance(data, Mapping) else records

    def evaluate(
        self,
        table: TableSource,
        *,
        by: str | None = None,
        horizons: Sequence[float] | None = None,
        reweight: bool = True,
        date: str | None = None,
        period: "Period | None" = None,
        date_order: "Order | None" = None,
        reading: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Validate the model on other patients, whose outcomes are known.

        Args:
            table: A frame, a path or a file's bytes, with the model's inputs and its outcome.
            by: A column of subgroups or sites, each of which gets metrics of its own.
            horizons: For a Cox model: the times by which risks are judged. Default: the model's.
            reweight: Use the job's weights and prevalence here too.
            date: A column of dates, which adds the metrics by period and the calibration alarm.
            period: With `date`: "day", "week", "month", "quarter" or "year". Default: one that suits the rows.
            date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2020.
            reading: Overrides what is detected in the table, as in `fit`.

        Returns:
            The metrics by name, with `curves`, `warnings` and `by`, as a service's evaluation has them.

        Raises:
            InvalidInputError: The table lacks an input or the outcome, or an option does not apply.

        Example:
            >>> model.evaluate("later.csv")["auc"] > 0.98
            True
        """
        from pathwise.local.evaluating import evaluate_table

        asked = {"by": by, "horizons": horizons, "reweight": reweight}
        asked |= {"date": date, "period": period, "date_order": date_order}
        with in_pythons_words():
            return Answer(evaluate_table(self._stored, self._training, table, asked, reading))

    def plot(self, kind: "Kind", file: File | None = None, *, time: float | None = None) -> str:
        """Draw one of the report's figures.

        Args:
            kind: Such as "roc", "calibration", "decision", "effects", "nomogram", "path" or "cv".
            file: Where to write it too, as SVG.
            time: For a Cox model: the time of a calibration plot, a nomogram or a table of points.

        Returns:
            The figure as SVG text, which Jupyter shows as a picture.

        Raises:
            NotFoundError: The model has no such figure. The message lists those that it has.
            InvalidInputError: `time` does not apply, or the file cannot be written.

        Example:
            >>> model.plot("roc", "roc.svg")
            <a figure: ... characters of SVG>
        """
        from pathwise.reports.figures.catalogue import FIGURES, model_figure

        subject = self._subject(time)
        if not isinstance(kind, str) or kind not in FIGURES:
            kinds = ", ".join(name for name, figure in FIGURES.items() if figure.exists(subject))
            raise NotFoundError("no_such_figure", f"`kind` names no figure. This model has: {kinds}.")
        return Svg(_written(model_figure(kind, subject).decode(), file, ".svg"))

    def report(self, file: File | None = None, **statements: str) -> str:
        """Write the model's TRIPOD+AI report, as one self-contained page.

        Args:
            file: Where to write it too, as HTML.
            **statements: What only the author can say, such as `intended_use`, `setting` and `eligibility`.

        Returns:
            The page as HTML text, which Jupyter shows.

        Raises:
            InvalidInputError: A statement has an unknown name, or the file cannot be written.

        Example:
            >>> model.report("report.html", intended_use="Triage of breast masses.")
            <a report: ... characters of HTML>
        """
        from pathwise.reports.figures.catalogue import model_figure
        from pathwise.reports.html.report import AuthorNotes, render_report

        subject, notes = self._subject(), parsed(AuthorNotes, statements)
        page = render_report(
            subject, name=self.name, version=self._label.version, notes=notes, figure=lambda k: model_figure(k, subject)
        )
        return Html(_written(page, file))

    def save(self, file: File, *, sharing: bool = False) -> None:
        """Write the JSON that a service exports, for `load_model` or `pathwise import`.

        The exact file holds patients' values, such as each input's extremes, so treat it as patient data.

        Args:
            file: Where to write it.
            sharing: Leave out or round whatever could show one patient.

        Raises:
            InvalidInputError: The file cannot be written, or the model has too few patients to be shared.

        Example:
            >>> model.save("for-sharing.json", sharing=True)
        """
        write(json.dumps(self._export(sharing)).encode(), file)

    def __repr__(self) -> str:
        from pathwise.local.summary import as_text

        return as_text(self._title, self._stored, self._notices)

    def _repr_html_(self) -> str:
        from pathwise.local.summary import as_html

        return as_html(self._title, self._stored, self._notices)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_scorer"} | {"_training": None}

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self._stored)

    @property
    def _title(self) -> str:
        return f"{self.name}:{self._label.version}" if self._label.version else self.name

    @property
    def _notices(self) -> list[Notice]:
        return ranked(dict.fromkeys([*self._stored.warnings, *self._about_table]))

    def _export(self, sharing: bool = False) -> dict[str, Any]:
        from pathwise.models.sharing import for_sharing

        stored = for_sharing(self._stored) if sharing else self._stored
        return self._label.model_dump() | {"name": self.name} | dict(json.loads(stored.model_dump_json()))

    def _fitted_here(self) -> "StoredPath":
        if self._path is None:
            detail = "A model's file holds neither its path nor its tuning. Fit it again, or ask the service that did."
            raise NotFoundError("job_has_no_result", detail)
        return self._path

    def _frame_of(self, header: list[str], rows: Any) -> DataFrame:
        columns = zip(header, zip(*rows, strict=True), strict=True)
        return as_frame({name: list(cells) for name, cells in columns if cells[0] is not None}, self.frames)

    def _subject(self, time: float | None = None) -> "Subject":
        from pathwise.reports.figures.subject import Subject

        path, cv = self._path, self._cv
        times = parsed(scoring.Moment, {"time": time})
        return Subject(self._stored, (lambda: path) if path else None, (lambda: cv) if cv else None, times.time)


def load_model(source: File | bytes | Mapping[str, Any]) -> Model:
    """Read a model that `Model.save` or any release of the service exported. The file is data, and is never run.

    Args:
        source: The file's path, its bytes, or the dict that `Client.export_model` returns.

    Returns:
        The model, without the `path` and `cv` of its fit.

    Raises:
        InvalidInputError: The file cannot be read, or is not a sound model.

    Example:
        >>> pathwise.load_model("wdbc.json").predict(patient)["label"]
        'M'
    """
    document: Any = source
    if isinstance(source, str | os.PathLike | bytes):
        with opened(source) as (_, file):
            try:
                document = json.load(file)
            except (ValueError, RecursionError):
                document = None
    if not isinstance(document, Mapping):
        raise InvalidInputError("invalid_model", "This is no model. Give a file from `save` or `pathwise export`.")
    label, stored = read_export(document)
    return Model(stored, label)


def _written(text: str, file: File | None, ending: str = "") -> str:
    if file is not None:
        if ending and not str(file).lower().endswith(ending):
            raise InvalidInputError("invalid_option", f"Figures are SVG, so `file` must end in {ending}.")
        write(text.encode(), file)
    return text
