"""The wrapping of everything stored: four magic bytes, a format version and a checksum, around MessagePack."""

import struct
import zlib
from typing import Any, ClassVar, Self, TypeVar, get_origin

import msgspec
import numpy as np

Stored = TypeVar("Stored")

_HEAD = struct.Struct("<4sHI")  # magic, version, CRC-32 of version and payload
_ARRAY_TYPES = ("<f4", "<f8", "<i8")


class StoredDataError(ValueError):
    """Stored data is damaged, of another type, or from a later release."""


class DamagedData(StoredDataError):
    """Stored data that no release could read."""


class Versioned(msgspec.Struct, gc=False):
    """A value that is stored in this wrapping. Its field names are part of the format."""

    magic: ClassVar[bytes]
    format: ClassVar[int] = 1

    def to_bytes(self) -> bytes:
        return seal(self.magic, self.format, pack(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return unpack(unseal(cls.magic, cls.format, data)[1], cls)


def seal(magic: bytes, version: int, payload: bytes) -> bytes:
    return _HEAD.pack(magic, version, zlib.crc32(payload, version)) + payload


def unseal(magic: bytes, newest_version: int, data: bytes) -> tuple[int, bytes]:
    if len(data) < _HEAD.size or data[:4] != magic:
        raise DamagedData(f"not what stream-nnpc stores here: it should start with {magic.decode()!r}")
    _, version, checksum = _HEAD.unpack_from(data)
    payload = data[_HEAD.size :]
    if zlib.crc32(payload, version) != checksum:
        raise DamagedData("damaged or cut short: its checksum does not match")
    if version > newest_version:
        raise StoredDataError(f"written in format {version}, and this release reads up to {newest_version}: upgrade")
    return version, payload


def pack(value: Any) -> bytes:
    """Structs, with NumPy arrays among their fields, as MessagePack."""
    return msgspec.msgpack.encode(value, enc_hook=_from_array)


def unpack(payload: bytes, cls: type[Stored]) -> Stored:
    try:
        return msgspec.msgpack.decode(payload, type=cls, dec_hook=_to_array)
    except msgspec.DecodeError as error:
        raise StoredDataError(f"not readable: {error}") from None


def _from_array(value: Any) -> tuple[str, tuple[int, ...], bytes]:
    if not isinstance(value, np.ndarray) or value.dtype.str not in _ARRAY_TYPES:
        raise NotImplementedError(f"cannot store {value!r}")
    return value.dtype.str, value.shape, value.tobytes()


def _to_array(cls: type, stored: Any) -> Any:
    dtype, shape, data = stored
    if (get_origin(cls) or cls) is not np.ndarray or dtype not in _ARRAY_TYPES:
        raise ValueError(f"unexpected array of {dtype}")
    return np.frombuffer(data, dtype=dtype).reshape(shape).copy()
