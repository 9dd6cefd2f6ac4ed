"""The engine's settings. Each field is also a flag, an environment variable and a key of the config file."""

import math
import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self, get_args, get_origin

MIN_SEGMENT_LENGTH = 16
MAX_SEGMENT_LENGTH = 1 << 22


def _setting(default: Any, description: str) -> Any:
    return field(default=default, metadata={"help": description})


def _length(text: str | int) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a valid integer, nor auto.") from None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How streams are cut into segments and how regimes are found.

    >>> Settings(segment_length=2048).step
    512
    """

    # Or "auto", which is replaced by a number before any segment is cut.
    segment_length: int | Any = field(
        default=1024,
        metadata={
            "help": "Samples in a segment (M), or auto to choose it.",
            "parse": _length,
            "metavar": "INTEGER|auto",
        },
    )
    hop: int | None = _setting(None, "Samples from one segment to the next, 1 to M. Default: M/4.")
    sample_rate: float | None = _setting(None, "Samples a second, where the input does not say.")
    granularity: float = _setting(1.0, "Above 1 gives finer regimes, below 1 coarser ones.")
    clusters: int | None = _setting(None, "The number of regimes. Default: found from the data.")
    max_regimes: int = _setting(64, "Most regimes kept. Beyond it, the one unseen for longest is retired.")
    preset: Literal["default", "paper"] = _setting("default", "'paper' keeps the published distance and eigengap.")
    algorithm: Literal["nnpc", "km"] = _setting("nnpc", "How the reservoir is clustered.")
    neighbors: int = _setting(10, "Neighbours of each segment in the graph (q).")
    reservoir: int = _setting(2048, "Most segments kept to learn from.")
    spectrum: Literal["auto", "bands", "even"] = _setting(
        "auto", "'bands' widen with frequency; 'even' bins do not. 'auto' is the stored model's, or else bands."
    )
    window: Literal["gaussian", "bartlett", "parzen"] = _setting("gaussian", "The lag window.")
    lags: int | None = _setting(None, "Lags of each ACF. More give a finer, noisier spectrum. Default: from M.")
    demean: bool = _setting(True, "Remove each segment's mean.")
    levels: bool = _setting(False, "Let each channel's mean count toward its regime, as for temperatures and flows.")
    drift_threshold: float = _setting(3.0, "The least rise over a baseline, in dB, that is reported as wear.")
    relabel_timeout: float = _setting(60.0, "Seconds after which a relabel is given up and the last model kept.")
    seed: int = _setting(0, "Seed of every random choice.")

    def __post_init__(self) -> None:
        if not self.auto_length:
            self._check_whole("segment_length", MIN_SEGMENT_LENGTH, MAX_SEGMENT_LENGTH)
        longest = MAX_SEGMENT_LENGTH if self.auto_length else self.segment_length
        self._check_whole("hop", 1, longest, optional=True)
        self._check_whole("lags", 4, min(longest, 4096), optional=True)
        self._check_whole("neighbors", 1, 256)
        self._check_whole("reservoir", max(32, 2 * self.neighbors), 1_000_000)
        self._check_whole("max_regimes", 1, 1024)
        self._check_whole("clusters", 1, min(self.max_regimes, self.reservoir // 4), optional=True)
        self._check_whole("seed", 0, 2**63 - 1)
        self._check_positive("sample_rate", optional=True)
        self._check_positive("granularity")
        self._check_positive("drift_threshold")
        self._check_positive("relabel_timeout")
        for each in fields(self):
            if get_origin(each.type) is Literal and (value := getattr(self, each.name)) not in get_args(each.type):
                raise ValueError(f"{each.name} must be one of {', '.join(get_args(each.type))}, not {value!r}")
        if self.preset == "paper" and self.spectrum == "bands":
            raise ValueError("the paper's preset has even bins, so spectrum cannot be 'bands'")
        if self.levels and self.spectrum_kind == "even":
            raise ValueError("levels need band spectra, which the paper's preset and models of even bins do not have")

    @property
    def auto_length(self) -> bool:
        """Whether the segment length is yet to be chosen."""
        return isinstance(self.segment_length, str) and self.segment_length == "auto"

    def provisional(self) -> Self:
        """These settings, with the default length in place of "auto": for work that is done before one is chosen."""
        length = max(Settings.segment_length, self.hop or 0, self.lags or 0)
        return replace(self, segment_length=length) if self.auto_length else self

    def resumed(self, not_given: Collection[str], stored: Mapping[str, Any]) -> Self:
        """These settings, with the stored values of those that were not given. Raises ValueError.

        A length that was neither given nor stored is the default, whatever stood in for it.
        """
        stored = {"segment_length": Settings.segment_length, **stored}
        return replace(self, **{name: stored[name] for name in not_given if name in stored})

    @property
    def step(self) -> int:
        """The hop in force."""
        return self.hop or self.provisional().segment_length // 4

    @property
    def lag_count(self) -> int:
        """The number of lags in force."""
        return self.lags or min(64, self.provisional().segment_length // 2)

    @property
    def spectrum_kind(self) -> Literal["bands", "even"]:
        """The kind of spectrum in force, unless a stored model decides."""
        return "even" if self.spectrum == "even" or self.preset == "paper" else "bands"

    def _check_whole(self, name: str, least: int, most: int, *, optional: bool = False) -> None:
        value = getattr(self, name)
        if value is None and optional:
            return
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
            raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
        object.__setattr__(self, name, int(value))

    def _check_positive(self, name: str, *, optional: bool = False) -> None:
        value = getattr(self, name)
        if value is None and optional:
            return
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
            raise ValueError(f"{name} must be a number above 0, not {value!r}")
        object.__setattr__(self, name, float(value))
