"""Median normalisation, which removes each array's overall shift."""

from dataclasses import dataclass

import numpy as np

from pathwise.arrays import Floats, Indices


@dataclass(frozen=True)
class Normalizer:
    among: Indices  # the inputs whose median is taken
    shifted: Indices  # the inputs that move
    median: float

    def normalize(self, values: Floats) -> Floats:
        normalized = values.copy()
        normalized[:, self.shifted] += self.median - np.median(values[:, self.among], axis=1, keepdims=True)
        return normalized
