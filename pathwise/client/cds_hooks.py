"""The client's calls for CDS Hooks services."""

from collections.abc import Mapping
from typing import Any
from uuid import uuid4

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of


class CdsHooksCalls:
    _service: Connection

    def publish_service(self, service: str, model: Ref, *, threshold: float, **settings: Any) -> Json:
        """Offer a model to an EHR as a CDS Hooks service, or change one.

        Args:
            service: The service's id.
            model: A model with FHIR bindings. A name or an alias follows promotions.
            threshold: The risk from which a card is shown.
            **settings: Such as `title`, `indicator` and a Cox model's `horizon`.

        Returns:
            The service.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: A setting does not suit the model.

        Example:
            >>> client.publish_service("nodule-risk", "nodule", threshold=0.1)["id"]
            'nodule-risk'
        """
        given = {name: value for name, value in settings.items() if value is not None}
        body = {"model": id_of(model), "threshold": threshold, **given}
        return self._service.call("PUT", "cds-hooks", "services", service, body=body)

    def services(self) -> list[Json]:
        """List the CDS Hooks services.

        Returns:
            Each one's settings and prefetch templates.

        Raises:
            ForbiddenError: The key is no admin's.

        Example:
            >>> "nodule-risk" in [each["id"] for each in client.services()]
            True
        """
        return list(self._service.call("GET", "cds-hooks", "services")["items"])

    def withdraw_service(self, service: Ref) -> None:
        """Withdraw a CDS Hooks service.

        Args:
            service: Its dict or its id.

        Raises:
            NotFoundError: There is no such service.

        Example:
            >>> client.withdraw_service(client.publish_service("trial", "nodule", threshold=0.5))
        """
        self._service.send("DELETE", "cds-hooks", "services", id_of(service))

    def call_service(self, service: Ref, patient_id: str, prefetch: Mapping[str, Any]) -> Json:
        """Call a service as an EHR does when a chart is opened. It is a real prediction, and is audited.

        Args:
            service: Its dict or its id.
            patient_id: The id of the FHIR Patient.
            prefetch: The answer to each of the service's prefetch templates.

        Returns:
            The `cards`, of which there are none below the threshold.

        Raises:
            NotFoundError: There is no such service.
            PreconditionError: The prefetch lacks something that the model needs.

        Example:
            >>> len(client.call_service("nodule-risk", "p1", prefetch)["cards"])
            1
        """
        context = {"patientId": patient_id}
        body = {"hook": "patient-view", "hookInstance": str(uuid4()), "context": context, "prefetch": prefetch}
        return self._service.call("POST", "cds-services", id_of(service), body=body)
