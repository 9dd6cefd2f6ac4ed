"""What streams must have in common for their spectra to be compared."""

from collections.abc import Sequence

import msgspec

# Clocks differ, and rates inferred from timestamps more so. At the highest frequency, 2% is about one bin.
_RATE_TOLERANCE = 0.02


class Mismatch(ValueError):
    """A stream or a setting does not fit the model. `reason` is "channels", "rate" or "settings"."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason, self._message = reason, message

    def __str__(self) -> str:
        return self._message


class Layout(msgspec.Struct, frozen=True):
    """The channels, in the order their spectra are laid out, and the sample rate."""

    channels: int
    names: tuple[str, ...] | None = None
    rate: float | None = None

    def require(self, channels: int, names: Sequence[str] | None, rate: float | None) -> None:
        """Names count only among several channels, and only where both sides have them."""
        named = channels > 1 and names is not None and self.names is not None
        if channels != self.channels or (named and sorted(names or ()) != sorted(self.names or ())):
            theirs, ours = _spell(channels, names), _spell(self.channels, self.names)
            raise Mismatch("channels", f"the stream has {theirs}, but the model has {ours}")
        if rate and self.rate and abs(rate - self.rate) > _RATE_TOLERANCE * self.rate:
            raise Mismatch("rate", f"the stream has a rate of {rate:g} Hz, but the model has {self.rate:g} Hz")

    def order_of(self, names: Sequence[str] | None) -> list[int] | None:
        """The columns of a fitting stream in this layout's order, or None if they are in it already."""
        if self.channels == 1 or names is None or self.names is None or tuple(names) == self.names:
            return None
        return [names.index(name) for name in self.names]


def _spell(channels: int, names: Sequence[str] | None) -> str:
    count = f"{channels} channel{'s' * (channels != 1)}"
    return f"{count} ({', '.join(names)})" if names else count
