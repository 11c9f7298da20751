"""The client's calls that describe, add and move models."""

import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of
from pathwise.local.display import Html, Svg

if TYPE_CHECKING:
    from pathwise.local.model import Model


class ModelCalls:
    _service: Connection

    def models(self, *, name: str | None = None, retired: bool = False) -> Iterator[Json]:
        """List the models.

        Args:
            name: Only the versions of this name.
            retired: List retired versions too.

        Returns:
            Each one's `name`, `version`, `aliases` and `performance`, newest first.

        Raises:
            ForbiddenError: The key may not list models.

        Example:
            >>> [each["version"] for each in client.models(name="wdbc")][-1]
            1
        """
        return self._service.items("models", name=name, retired=retired or None)

    def model(self, model: Ref) -> Json:
        """Describe a model.

        Args:
            model: The model.

        Returns:
            Its `coefficients`, `inputs`, `metrics`, `warnings` and more. A `predict` key is told only the inputs.

        Raises:
            NotFoundError: There is no such model, or it is retired.

        Example:
            >>> client.model("wdbc@production")["family"]
            'binomial'
        """
        return self._service.call("GET", "models", id_of(model))

    def load_model(self, model: Ref, *, sharing: bool = False) -> "Model":
        """Fetch a model to use with no server. What it then scores is not audited.

        Args:
            model: The model.
            sharing: Fetch the export for sharing, which holds nothing that could show one patient.

        Returns:
            A `pathwise.Model`, without the `path` and `cv` of its job.

        Raises:
            NotFoundError: There is no such model, or it is retired.

        Example:
            >>> client.load_model("wdbc").predict(patient)["label"]
            'M'
        """
        from pathwise.local.model import load_model

        return load_model(self.export_model(model, sharing=sharing))

    def define(self, name: str, **definition: Any) -> Json:
        """Add a published model from its equation.

        Args:
            name: The name whose next version it becomes.
            **definition: Its `source`, `family`, `outcome`, `inputs`, `intercept`, `coefficients` and other fields.

        Returns:
            The model, which has no alias.

        Raises:
            InvalidInputError: A field is absent, or the coefficients are not those of the inputs.

        Example:
            >>> client.define(
            ...     "paper", source="An invented equation", family="binomial", outcome={"column": "malignant"},
            ...     inputs=[{"name": "size"}], intercept=-4, coefficients={"size": 0.2},
            ... )["method"]
            'defined'
        """
        return self._service.call("POST", "models", "define", body={"name": name, **definition})

    def compare(self, *models: Ref) -> Json:
        """Set models side by side.

        Args:
            *models: Two or more.

        Returns:
            The `models` with their performance, and tests between those that share a holdout.

        Raises:
            NotFoundError: One of them does not exist.
            InvalidInputError: There are too few or too many.

        Example:
            >>> len(client.compare("wdbc", "nodule")["models"])
            2
        """
        return self._service.call("GET", "compare", query={"models": ",".join(map(id_of, models))})

    def statements(self, model: Ref, /, **changes: str) -> Json:
        """Read or change what the author states in a model's report.

        Args:
            model: The model.
            **changes: Such as `intended_use` and `setting`. An empty one is withdrawn.

        Returns:
            The statements as they now are.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: A statement has an unknown name.

        Example:
            >>> client.statements("wdbc", setting="One hospital.")["setting"]
            'One hospital.'
        """
        method = "PATCH" if changes else "GET"
        return self._service.call(method, "models", id_of(model), "statements", body=changes or None)

    def report(self, model: Ref, **statements: str | None) -> str:
        """Fetch a model's TRIPOD+AI report.

        Args:
            model: The model.
            **statements: Such as `intended_use`. They replace the stored ones in this copy alone.

        Returns:
            One self-contained page of HTML, which Jupyter shows.

        Raises:
            NotFoundError: There is no such model.

        Example:
            >>> "Triage." in client.report("nodule", intended_use="Triage.")
            True
        """
        return Html(self._service.send("GET", "models", id_of(model), "report", query=statements).text)

    def plot(self, model: Ref, kind: str, *, time: float | None = None, evaluation: Ref | None = None) -> str:
        """Fetch one figure.

        Args:
            model: The model.
            kind: Such as "roc", "calibration", "effects" or "nomogram".
            time: For a Cox model: the time of a calibration plot, a nomogram or a table of points.
            evaluation: Draw from this stored evaluation, and not from the model's own results.

        Returns:
            The figure as SVG text, which Jupyter shows as a picture.

        Raises:
            NotFoundError: The model has no such figure. The message lists those that it has.

        Example:
            >>> client.plot("wdbc", "roc")
            <a figure: ... characters of SVG>
        """
        owner = ("models", id_of(model), *(() if evaluation is None else ("evaluations", id_of(evaluation))))
        return Svg(self._service.send("GET", *owner, "plots", f"{kind}.svg", query={"time": time}).text)

    def points(self, model: Ref, *, time: float | None = None) -> Json:
        """Turn a model into whole points, to add up by hand.

        Args:
            model: The model.
            time: For a Cox model: the time by which the risk is given.

        Returns:
            Each input's points in `items`, a prediction for each of the `totals`, and what the rounding costs.

        Raises:
            NotFoundError: The model has too many inputs, or was not fitted to data.

        Example:
            >>> few = client.fit(dataset, "diagnosis", positive="M", name="few", penalty={"lambda": 0.1})
            >>> len(client.points(few)["items"])
            4
        """
        return self._service.call("GET", "models", id_of(model), "points", query={"time": time})

    def export_model(self, model: Ref, *, sharing: bool = False) -> Json:
        """Fetch a model as JSON, for another installation. The exact export is patient data.

        Args:
            model: The model.
            sharing: Leave out or round whatever could show one patient.

        Returns:
            What `import_model` and `pathwise.load_model` take.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: It has too few patients to be shared.

        Example:
            >>> client.export_model("wdbc", sharing=True)["name"]
            'wdbc'
        """
        return self._service.call("GET", "models", id_of(model), "export", query={"sharing": sharing or None})

    def import_model(self, exported: "Json | Model | str | os.PathLike[str]", *, name: str | None = None) -> Json:
        """Add a model as the next version of its name. It gets no alias until it is promoted.

        Args:
            exported: A `pathwise.Model`, the path of its file, or what `export_model` returned.
            name: Default: the name that it has.

        Returns:
            Its `id`, `name` and `version` here.

        Raises:
            InvalidInputError: It is not a sound model.

        Example:
            >>> client.import_model(model, name="from-notebook")["version"]
            1
        """
        if not isinstance(exported, Mapping):
            from pathwise.local.model import Model, load_model

            exported = (exported if isinstance(exported, Model) else load_model(exported))._export()
        return self._service.call("POST", "models", "import", body=exported, query={"name": name})
