"""Type aliases shared by every layer."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Sampling = Literal["length-biased", "left-truncated", "unbiased"]
Seed = int | np.random.Generator | np.random.RandomState | None
