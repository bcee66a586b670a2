"""Types shared by the package."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.SeedSequence | np.random.Generator | None

NUMERIC = "biuf"  # the kinds of dtype that hold real numbers
Result = TypeVar("Result")
