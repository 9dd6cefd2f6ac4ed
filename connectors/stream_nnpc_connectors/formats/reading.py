"""What every decoder yields."""

from collections.abc import Callable, Iterable
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_nnpc_connectors.errors import Rejected

# One sample is a list with a number a channel, which spares numpy's cost per message. More are (samples, channels).
Samples = list[float] | NDArray[np.floating[Any]]


class Reading(msgspec.Struct, gc=False):
    """Samples of one stream as a message gave them, before their time has been judged."""

    stream: str
    samples: Samples
    channels: tuple[str, ...] | None = None
    time: float | None = None
    rate: float | None = None


# From a message's key and value. A part that is unusable is a Rejected; one that the settings leave out is None.
Parts = Iterable[Reading | Rejected | None]
Decoder = Callable[[bytes | None, bytes], Parts]
