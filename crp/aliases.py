"""Type aliases that both sides of the walk use."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
AreaLabel = int | str
