"""What every source of samples yields."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray


class Block(msgspec.Struct, gc=False):
    """Consecutive samples of one stream, shaped (samples, channels). NaN is a missing sample."""

    stream: str
    samples: NDArray[np.floating[Any]]
    channels: tuple[str, ...] | None = None
    time: float | None = None  # of the first sample, in epoch seconds
    rate: float | None = None  # samples a second
    # Set after a break that no segment may span: how many samples it lost, or 0 if that is unknown.
    skipped: int | None = None
