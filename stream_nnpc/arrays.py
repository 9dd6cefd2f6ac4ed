"""The types of the arrays that are passed around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.floating[Any]]  # (samples, channels), in either precision
Spectra = NDArray[np.float32]  # a row for each segment, with its channels' bins side by side
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
