"""The client's calls that decide which version a name serves."""

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of


class VersionCalls:
    _service: Connection

    def promote(self, name: str, version: int, *, alias: str = "production", replaces: int | None = None) -> Json:
        """Point an alias at a version.

        Args:
            name: The model's name.
            version: The version that gets the alias.
            alias: "production" is what the bare name serves, and "shadow" starts a silent trial.
            replaces: Refuse unless this version has the alias now.

        Returns:
            The alias, and the `changes` that its callers will see.

        Raises:
            NotFoundError: There is no such version.
            ConflictError: Another version than `replaces` has the alias.

        Example:
            >>> client.promote("wdbc", 1, alias="staging")["version"]
            1
        """
        body = {"version": version} | ({} if replaces is None else {"replaces": replaces})
        return self._service.call("PUT", "models", name, "aliases", alias, body=body)

    def preview_promotion(self, name: str, version: int, *, alias: str = "production") -> Json:
        """See what a promotion would change, and change nothing.

        Args:
            name: The model's name.
            version: The version that would get the alias.
            alias: The alias.

        Returns:
            What `promote` would answer.

        Raises:
            NotFoundError: There is no such version.

        Example:
            >>> "changes" in client.preview_promotion("wdbc", 1)
            True
        """
        return self._service.call("GET", "models", name, "aliases", alias, "changes", query={"version": version})

    def remove_alias(self, name: str, alias: str) -> None:
        """Remove an alias. Its version stays.

        Args:
            name: The model's name.
            alias: The alias.

        Raises:
            NotFoundError: The name has no such alias.

        Example:
            >>> _ = client.promote("wdbc", 1, alias="trial")
            >>> client.remove_alias("wdbc", "trial")
        """
        self._service.send("DELETE", "models", name, "aliases", alias)

    def retire(self, model: Ref) -> None:
        """Withdraw a version for good. Asking for it raises `GoneError` from then on.

        Args:
            model: The version.

        Raises:
            NotFoundError: There is no such version.
            ConflictError: It has an alias.

        Example:
            >>> client.retire(client.import_model(model, name="mistake"))
        """
        self._service.send("DELETE", "models", id_of(model))
