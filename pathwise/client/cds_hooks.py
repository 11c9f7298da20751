"""The client's calls for CDS Hooks services."""

from collections.abc import Mapping
from typing import Any
from uuid import uuid4

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of


class CdsHooksCalls:
    _service: Connection

    def publish_service(self, service: str, model: Ref, *, threshold: float, **settings: Any) -> Json:
        """Show a card from this risk up. `settings` are further fields, such as `horizon` and `title`."""
        given = {name: value for name, value in settings.items() if value is not None}
        body = {"model": id_of(model), "threshold": threshold, **given}
        return self._service.call("PUT", "cds-hooks", "services", service, body=body)

    def services(self) -> list[Json]:
        """Every CDS Hooks service, with its settings and its prefetch templates."""
        return list(self._service.call("GET", "cds-hooks", "services")["items"])

    def withdraw_service(self, service: Ref) -> None:
        self._service.send("DELETE", "cds-hooks", "services", id_of(service))

    def call_service(self, service: Ref, patient_id: str, prefetch: Mapping[str, Any]) -> Json:
        """Call a service as an EHR does when a chart is opened. It is a real prediction, and is audited."""
        context = {"patientId": patient_id}
        body = {"hook": "patient-view", "hookInstance": str(uuid4()), "context": context, "prefetch": prefetch}
        return self._service.call("POST", "cds-services", id_of(service), body=body)
