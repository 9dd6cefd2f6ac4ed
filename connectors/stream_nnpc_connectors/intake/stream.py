"""One stream's state. The order of the fields of its structs is part of the stored format."""

from collections.abc import Hashable

import msgspec

from stream_nnpc_connectors.intake.sequencer import Sequencer


class Partial(msgspec.Struct, gc=False, array_like=True):
    """Some channels of a sample, whose others may be in the next message."""

    time: float | None
    rate: float | None
    values: dict[str, float]


class InputStream(msgspec.Struct, gc=False):
    source: Hashable
    sequencer: Sequencer
    partial: Partial | None = None
    mismatches: int = 0  # readings in a row with none of its channels
    watched: bool = True  # until its channels have been checked; not stored
