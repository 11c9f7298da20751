"""The holder of a valid key or token, and the dependencies with which a route says which role it needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

from fastapi import Depends, Request

from pathwise.db.keys import Role
from pathwise.db.projects import EVERY_PROJECT, Scope
from pathwise.db.references import NAME
from pathwise.db.schema import DEFAULT_PROJECT
from pathwise.errors import ForbiddenError, InvalidInputError, UnauthenticatedError

INCLUDED_ROLES: dict[Role, frozenset[Role]] = {
    "monitor": frozenset({"monitor"}),
    "predict": frozenset({"predict"}),
    "train": frozenset({"train", "predict"}),
    "admin": frozenset({"admin", "train", "predict", "monitor"}),
}


@dataclass(frozen=True)
class Caller:
    key_id: str
    role: Role
    models: frozenset[str] | None = None  # None: every model
    project: str = DEFAULT_PROJECT
    chosen_project: str | None = None  # the one in which an admin has chosen to work
    subject: str | None = None  # a token's `sub`

    @cached_property
    def scope(self) -> Scope:
        if self.chosen_project is not None:
            return Scope(self.chosen_project)
        return Scope(self.project, sees_all=self.role == "admin" or self.project == EVERY_PROJECT)

    def working_in(self, project: str) -> "Caller":
        """This caller, seeing only that project and making things there."""
        if not NAME.fullmatch(project):
            raise InvalidInputError(
                "invalid_project",
                "A project's name is 1 to 64 letters, digits, dots, hyphens or underscores. GET /projects lists them.",
            )
        if not self.scope.covers(project):
            raise ForbiddenError(
                "forbidden", f"The key belongs to the project {self.project!r}. Only an admin can choose another."
            )
        return replace(self, chosen_project=project)

    def may(self, role: Role) -> bool:
        return role in INCLUDED_ROLES[self.role]

    def require(self, role: Role) -> None:
        if not self.may(role):
            raise ForbiddenError(
                "forbidden", f"This needs the role {role}, and the key has the role {self.role}. Ask an admin for one."
            )

    def may_use(self, model_name: str) -> None:
        if self.models is not None and model_name not in self.models:
            raise ForbiddenError(
                "model_not_allowed", "The key is limited to other models. Ask an admin for a key that names this one."
            )


@dataclass(frozen=True)
class Requires:
    role: Role

    async def __call__(self, request: Request) -> Caller:
        caller: Caller | None = request.scope.get("caller")
        if caller is None:
            raise no_key()
        caller.require(self.role)
        return caller


def no_key() -> UnauthenticatedError:
    return UnauthenticatedError("unauthenticated", "Send an API key in the header `Authorization: Bearer KEY`.")


Monitor = Annotated[Caller, Depends(Requires("monitor"))]
Predictor = Annotated[Caller, Depends(Requires("predict"))]
Trainer = Annotated[Caller, Depends(Requires("train"))]
Admin = Annotated[Caller, Depends(Requires("admin"))]
