"""The outcome of a relabel: all it takes to label segments, and to go on learning elsewhere."""

import dataclasses
import os
import secrets
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from stream_nnpc.arrays import Floats, Ints, Mask, Spectra
from stream_nnpc.regimes import corrections
from stream_nnpc.regimes.description import RegimeDescription, describe
from stream_nnpc.regimes.layout import Layout, Mismatch
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.records import Regime
from stream_nnpc.regimes.serialization import StoredDataError, pack, seal, unpack, unseal
from stream_nnpc.settings import Settings
from stream_nnpc.spectra.factory import estimator_for

# Format 2 has band spectra. A model of even spectra is still written in format 1, so that a replica that has not been
# upgraded yet can read it. Such a replica skips the fields that it does not know.
_MAGIC, _FORMAT = b"NNPM", 2
MAX_NAME_LENGTH = 100


class Prototypes(msgspec.Struct, frozen=True, eq=False):
    """Typical spectra, one or more a regime. A segment takes the regime of the nearest."""

    spectra: Spectra
    owners: Ints  # regime ids
    core: Floats  # the distance within which nearly all its segments lie
    reach: Floats  # a segment beyond every prototype's reach is novel
    # Band spectra only:
    weights: Spectra | None = None  # of each bin in the distance
    low: Spectra | None = None  # a segment is also novel if any bin is outside its nearest prototype's low and high
    high: Spectra | None = None
    pinned: Ints | None = None  # 1 for those that were taught or merged by hand, which every relabel keeps

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """The fields that have a row for each prototype."""
        columns = {name: getattr(self, name) for name in self.__struct_fields__ if name != "weights"}
        return {name: column for name, column in columns.items() if column is not None}

    def __getitem__(self, rows: Mask) -> Self:
        return replace(self, **{name: column[rows] for name, column in self.columns.items()})


def spectral_settings(settings: Settings) -> dict[str, Any]:
    """The settings that shape spectra. A model is of use only under the same ones."""
    shaping = ("segment_length", "window", "demean", "preset")
    bands = {"spectrum": "bands"} if settings.spectrum_kind == "bands" else {}
    levels = {"levels": True} if settings.levels else {}
    return {name: getattr(settings, name) for name in shaping} | {"lags": settings.lag_count} | bands | levels


def following(settings: Settings, shaping: dict[str, Any]) -> Settings:
    """The settings, with the length and the kind of spectrum of these stored `spectral_settings` in place of "auto"."""
    if settings.auto_length:
        settings = dataclasses.replace(settings, segment_length=shaping["segment_length"])
    if settings.spectrum == "auto" and "spectrum" not in shaping and not settings.levels:
        settings = dataclasses.replace(settings, spectrum="even")
    return settings


def conflicts(settings: Settings, shaping: dict[str, Any]) -> list[tuple[str, Any, Any]]:
    """Each setting that differs from these stored `spectral_settings`: its name, its value and the stored value."""
    unsaid: dict[str, Any] = {"spectrum": "even", "levels": False}  # as they were before they could be set
    given, stored = spectral_settings(following(settings, shaping)), unsaid | shaping
    given |= {name: value for name, value in unsaid.items() if name not in given}
    return [(name, value, stored[name]) for name, value in given.items() if value != stored[name]]


class Model(msgspec.Struct, frozen=True, eq=False, kw_only=True):
    """The regimes known at one moment. Immutable; get one from `Engine.model` or `Model.load`."""

    version: int
    layout: Layout
    regimes: tuple[Regime, ...]
    next_id: int
    successors: dict[int, int]  # the regime that each merged one is now part of
    eigengap: float
    segments: int  # learned from, over the life of the app
    hop: int
    shaping: dict[str, Any]
    prototypes: Prototypes
    examples: Examples
    tuning: dict[str, Any] = {}  # the settings that decide how finely regimes are cut; empty if they were not stored
    fixed: tuple[int, ...] | None = None  # see `fixed_regimes`
    seen_in: dict[int, dict[str, float]] = {}  # each regime's main streams, with their shares of its segments

    def __repr__(self) -> str:
        return f"Model(version={self.version}, regimes={[regime.id for regime in self.regimes]})"

    @property
    def fixed_regimes(self) -> tuple[int, ...]:
        """The regimes that no relabel splits or merges. A model that does not say was learned by another method."""
        return tuple(regime.id for regime in self.regimes) if self.fixed is None else self.fixed

    @property
    def pinned_regimes(self) -> tuple[int, ...]:
        """Those that were taught or merged by hand. They are fixed whatever the settings, and never merged away."""
        pinned = self.prototypes.pinned
        return () if pinned is None else tuple(np.unique(self.prototypes.owners[pinned > 0]).tolist())

    def current_id(self, regime: int) -> int:
        """The id itself, or that of the regime it was merged into. Raises ValueError if there is no such regime."""
        if (current := self.successors.get(regime, regime)) not in (ids := [each.id for each in self.regimes]):
            raise ValueError(f"there is no regime {regime}; the model has {', '.join(map(str, ids))}")
        return int(current)

    def describe(self, rate: float | None = None) -> list[RegimeDescription]:
        """What each regime is. Frequencies are in Hz if the rate is known or given."""
        layout = replace(self.layout, rate=rate or self.layout.rate)
        estimator = estimator_for(following(Settings(**self.shaping), self.shaping))
        described = describe(self.regimes, self.examples, layout, self.prototypes.weights, estimator)
        return [replace(each, streams=self.seen_in.get(each.id, {})) for each in described]

    def named(self, regime: int, name: str | None) -> Self:
        """The next version of the model, in which a regime has this name, or none."""
        regime = self.current_id(regime)
        name = (name or "").strip() or None
        if name and (len(name) > MAX_NAME_LENGTH or not name.isprintable()):
            raise ValueError(f"a name is one line of at most {MAX_NAME_LENGTH} printable characters")
        regimes = tuple(replace(each, name=name) if each.id == regime else each for each in self.regimes)
        return replace(self, version=self.version + 1, regimes=regimes)

    def merged(self, *regimes: int) -> "Model":
        """The next version of the model, in which these regimes are one for good."""
        return corrections.merged(self, regimes)

    def without(self, regime: int) -> "Model":
        """The next version of the model, which has forgotten a regime. Its segments are novel again."""
        return corrections.without(self, regime)

    def settings_in_force(self) -> dict[str, Any]:
        """The `Settings` fields that the model was learned with. Those that shape spectra must stay as they are."""
        return self.shaping | {"hop": self.hop} | self.tuning

    def require_fit(self, settings: Settings) -> None:
        for name, value, stored in conflicts(settings, self.shaping):
            raise Mismatch("settings", f"{name} is {value}, but the model was learned with {stored}")
        self.layout.require(self.layout.channels, None, settings.sample_rate)

    def to_bytes(self) -> bytes:
        return seal(_MAGIC, _FORMAT if "spectrum" in self.shaping else 1, pack(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return unpack(unseal(_MAGIC, _FORMAT, data)[1], cls)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file, whole or not at all."""
        target = Path(path).resolve()
        draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
        try:
            with draft.open("xb") as file:
                file.write(self.to_bytes())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        try:
            return cls.from_bytes(Path(path).read_bytes())
        except StoredDataError as error:
            raise StoredDataError(f"the model file {path} is {error}") from None
