"""The model that an update starts from."""

from dataclasses import dataclass

from pathwise.models.format.model import Model


@dataclass(frozen=True)
class Parent:
    id: str
    name: str
    version: int
    model: Model
    saw_dataset: bool = False  # it was itself fitted on the update's dataset
