"""The preprocessing steps: the order in which they are learned, and the kinds that a model may store."""

from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from pathwise.arrays import Floats
from pathwise.preprocessing.imputation import Imputation
from pathwise.preprocessing.imputers import Imputing
from pathwise.preprocessing.normalization import MedianNormalization
from pathwise.preprocessing.step import Learned, Training

# Each is given the training values as the one before left them, and answers None if the job does not ask for it.
FITS: tuple[Callable[[Training, list[Floats]], Learned | None], ...] = (Imputing.fit, MedianNormalization.fit)

StoredStep = Annotated[Imputation | MedianNormalization, Field(discriminator="step")]
