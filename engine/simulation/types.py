"""The array types that the kernels read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.floating[Any]]  # in the simulation's precision
Integers = NDArray[np.int32]
Bits = NDArray[np.uint32]
