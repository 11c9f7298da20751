"""The client's calls for FHIR."""

from collections.abc import Mapping, Sequence
from typing import Any

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of

Document = Mapping[str, Any]


class FhirCalls:
    _service: Connection

    def bind(self, model: Ref, bindings: Document) -> Json:
        """Say where in a Bundle each input of this version is."""
        return self._service.call("PUT", "models", id_of(model), "bindings", body=bindings)

    def bindings(self, model: Ref) -> Json:
        return self._service.call("GET", "models", id_of(model), "bindings")

    def try_bindings(
        self, model: Ref, bundle: Document, *, bindings: Document | None = None, as_of: str | None = None
    ) -> Json:
        """What a Bundle gives for each input and where, or why not. `bindings` is a draft to use. No risk is given."""
        body = {"bundle": bundle, "bindings": bindings, "as_of": as_of}
        return self._service.call("POST", "models", id_of(model), "bindings", "try", body=body)

    def assess(
        self, model: Ref, bundle: Document, *, as_of: str | None = None, times: Sequence[float] | None = None
    ) -> Json:
        """Score the patient in a Bundle, and get a RiskAssessment."""
        query = {"model": id_of(model), "as_of": as_of, "times": None if times is None else list(times)}
        return self._service.call("POST", "fhir", "RiskAssessment", "$predict", body=bundle, query=query)
