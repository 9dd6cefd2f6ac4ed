"""The settings that messages and files share."""

# ruff: noqa: RUF009 (`setting` makes a dataclass field)
import fnmatch
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

TimeUnit = Literal["s", "ms", "us", "ns", "days"]
SampleType = Literal["f32le", "f64le", "s16le", "s32le", "u16le", "s8", "u8", "f32be", "s16be"]


def setting(default: Any, description: str, metavar: str | None = None) -> Any:
    return field(default=default, metadata={"help": description, "metavar": metavar})


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """Where the streams, times and samples are in the input."""

    columns: str | None = setting(None, "The channels to use, by name or number from 1. Default: all.", "A,B,...")
    stream_field: str | None = setting(None, "The column or field that names the stream; several are joined.", "A,...")
    time_field: str | None = setting(None, "The column or field that holds the time, or 'none'.", "NAME")
    value_field: str | None = setting(None, "The JSON fields that hold the samples, such as data.x,data.y.", "A,...")
    rate_field: str | None = setting(None, "The JSON field that holds the sample rate.", "NAME")
    time_unit: TimeUnit | None = setting(None, "Unit of numeric times. Default: by their size.")
    channels: int | None = setting(None, "Interleaved channels in a raw message or an array. Default: 1.")
    sample_type: SampleType | None = setting(None, "How samples are packed in a base64 or bytes field.")
    missing: Literal["gap", "previous"] = setting("gap", "What an absent value is: unknown, or the same as before.")
    date_order: Literal["dmy", "mdy"] | None = setting(None, "How to read a date such as 01/02/2024.")
    stream_filter: str | None = setting(None, "Use only streams whose name matches, such as 'pump-*,fan-?'.", "GLOBS")
    max_gap: int | None = setting(None, "Longest gap, in samples, kept as missing samples. Default: M/4.")
    # No flag. The channels of the model in use, which win over guesses: an earlier release may have guessed otherwise.
    stored_channels: tuple[str, ...] = ()  # "" for each that has no name

    def __post_init__(self) -> None:
        if self.max_gap is not None and not 0 <= self.max_gap <= 1 << 22:
            raise ValueError(f"max_gap must be from 0 to {1 << 22}, not {self.max_gap}")
        if self.channels is not None and self.channels < 1:
            raise ValueError(f"channels must be 1 or more, not {self.channels}")
        for name in ("columns", "stream_field", "time_field", "value_field", "rate_field", "stream_filter"):
            if (value := getattr(self, name)) is not None and not listed(value):
                raise ValueError(f"{name} names nothing: {value!r}")

    def gap_limit(self, segment_length: int) -> int:
        return segment_length // 4 if self.max_gap is None else self.max_gap

    def stream_test(self) -> Callable[[str], object]:
        """Whether --stream-filter lets a stream through."""
        return re.compile("|".join(fnmatch.translate(each) for each in listed(self.stream_filter))).match


def listed(text: str | None) -> list[str]:
    r"""The items of a comma-separated setting. `\,` is a comma inside an item."""
    items = (item.replace("\\,", ",").strip() for item in re.split(r"(?<!\\),", text or ""))
    return [item for item in items if item]
