"""The preprocessing steps: the order in which they are learned, and the kinds that a model may store."""

from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from pathwise.arrays import Floats
from pathwise.preprocessing.filling import Filling
from pathwise.preprocessing.harmonization import Harmonization
from pathwise.preprocessing.imputation import Imputation
from pathwise.preprocessing.imputers import Imputing
from pathwise.preprocessing.normalization import MedianNormalization
from pathwise.preprocessing.reliability import drop_unreliable
from pathwise.preprocessing.step import Learned, Training

# Each is given the training values as the one before left them, and answers None if it changes no value.
# Harmonising comes before imputing, so that it learns from measured values alone and fills are on the common scale.
FITS: tuple[Callable[[Training, list[Floats]], Learned | None], ...] = (
    drop_unreliable,
    Harmonization.fit,
    Imputing.fit,
    MedianNormalization.fit,
)

StoredStep = Annotated[Filling | Harmonization | Imputation | MedianNormalization, Field(discriminator="step")]
