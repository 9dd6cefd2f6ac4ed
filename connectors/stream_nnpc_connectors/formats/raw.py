"""Raw little-endian samples, channels interleaved. The key names the stream."""

import numpy as np

from stream_nnpc_connectors.errors import Rejected
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.interpret.reading import Reading, key_name

_TYPES = {"f32le": "<f4", "s16le": "<i2"}


class Raw:
    def __init__(self, options: FormatOptions) -> None:
        self._format, self._channels = options.format, options.channels or 1
        self._type = np.dtype(_TYPES[options.format])
        self._is_float = self._type == np.float32
        self._sample_bytes = self._type.itemsize * self._channels

    def decode(self, key: bytes | None, value: bytes) -> Reading:
        if value.startswith((b'{"', b'[{"')) and value.isascii() and value.rstrip().endswith((b"}", b"]")):
            raise Rejected("malformed", f"the message is JSON, not {self._format}; see --format")
        count, rest = divmod(len(value), self._sample_bytes)
        if rest:
            size = f"{self._sample_bytes} bytes each with --channels {self._channels}"
            raise Rejected("malformed", f"{len(value)} bytes are not whole {self._format} samples ({size})")
        samples = np.ndarray((count, self._channels), self._type, value)
        return Reading(key_name(key, ""), samples if self._is_float else samples.astype(np.float32))
