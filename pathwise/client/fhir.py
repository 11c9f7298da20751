"""The client's calls for FHIR."""

from collections.abc import Mapping, Sequence
from typing import Any

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of

Document = Mapping[str, Any]


class FhirCalls:
    _service: Connection

    def bind(self, model: Ref, bindings: Document) -> Json:
        """Say where in a FHIR Bundle each input of a version is.

        Args:
            model: The version.
            bindings: For each of the `inputs`, its `source`, and its codes and unit.

        Returns:
            The bindings as they are stored.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: An input is unknown, or has no binding.

        Example:
            >>> size = {"source": "observation", "codes": ["http://snomed.info/sct|81827009"], "unit": "mm"}
            >>> list(client.bind("nodule", {"inputs": {"size": size}})["inputs"])
            ['size']
        """
        return self._service.call("PUT", "models", id_of(model), "bindings", body=bindings)

    def bindings(self, model: Ref) -> Json:
        """Fetch a version's FHIR bindings.

        Args:
            model: The version.

        Returns:
            What `bind` stored.

        Raises:
            NotFoundError: There is no such model, or it has no bindings.

        Example:
            >>> client.bindings("nodule")["inputs"]["size"]["source"]
            'observation'
        """
        return self._service.call("GET", "models", id_of(model), "bindings")

    def try_bindings(
        self, model: Ref, bundle: Document, *, bindings: Document | None = None, as_of: str | None = None
    ) -> Json:
        """See what bindings read from a Bundle. No risk is given.

        Args:
            model: The version.
            bundle: One patient's Bundle.
            bindings: A draft. Default: the stored ones.
            as_of: The date or time at which the record is read. Default: now.

        Returns:
            For each of the `inputs`, its value and where that was, or why there is none.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: The draft or the Bundle is unsound.

        Example:
            >>> len(client.try_bindings("nodule", bundle)["inputs"])
            1
        """
        body = {"bundle": bundle, "bindings": bindings, "as_of": as_of}
        return self._service.call("POST", "models", id_of(model), "bindings", "try", body=body)

    def assess(
        self, model: Ref, bundle: Document, *, as_of: str | None = None, times: Sequence[float] | None = None
    ) -> Json:
        """Score the patient in a FHIR Bundle.

        Args:
            model: A version with FHIR bindings.
            bundle: One patient's Bundle.
            as_of: The date or time at which the record is read. Default: now.
            times: For a Cox model: the times by which to give the risk.

        Returns:
            A RiskAssessment.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: The Bundle lacks an input, has a wrong unit, or mixes patients.

        Example:
            >>> round(client.assess("nodule", bundle)["prediction"][0]["probabilityDecimal"], 1)
            23.1
        """
        query = {"model": id_of(model), "as_of": as_of, "times": None if times is None else list(times)}
        return self._service.call("POST", "fhir", "RiskAssessment", "$predict", body=bundle, query=query)
