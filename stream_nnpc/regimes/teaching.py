"""Makes a model from recordings whose regimes are known."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from stream_nnpc.arrays import Indices
from stream_nnpc.clustering.km import km
from stream_nnpc.index.l1 import distances, median
from stream_nnpc.regimes import discovery
from stream_nnpc.regimes.labeller import Labeller
from stream_nnpc.regimes.learner import MIN_EXAMPLES_EACH, MODEL_EXAMPLES, tuning_settings
from stream_nnpc.regimes.micro_clusters import MicroClusters
from stream_nnpc.regimes.model import Model, Prototypes, spectral_settings
from stream_nnpc.regimes.offers import Examples
from stream_nnpc.regimes.records import Regime, iso_time
from stream_nnpc.regimes.sightings import largest_shares, stream_key
from stream_nnpc.regimes.streams import BlockLike
from stream_nnpc.regimes.tolerance import Tolerance
from stream_nnpc.regimes.weights import bin_weights
from stream_nnpc.settings import Settings

MAX_EXAMPLES = 2048  # of a regime. Longer recordings are sampled evenly.
MAX_PROTOTYPES, EXAMPLES_PER_PROTOTYPE = 16, 16  # of a regime
FOLDS = 4


class Taught(NamedTuple):
    model: Model
    held_out: list[Counter[int | None]]  # for each regime, the regimes that its segments were given; None is novel


class Teacher:
    """`regimes` gives each stream's regime by name. Ids follow the order in which the names first appear."""

    def __init__(self, settings: Settings, regimes: Mapping[str, str]) -> None:
        self._settings, self._regimes = settings, regimes
        self._names = list(dict.fromkeys(regimes.values()))
        self._ids = {stream_key(stream): self._names.index(name) for stream, name in regimes.items()}
        if len(self._names) > settings.max_regimes:
            raise ValueError(f"there are {len(self._names)} regimes, but max_regimes is {settings.max_regimes}")
        self.labeller = Labeller(settings)
        self._parts: list[list[Examples]] = [[] for _ in self._names]
        self._strides = [1] * len(self._names)  # one in so many of a stream's offers is kept
        self._offered: Counter[int] = Counter()
        self._segments: Counter[str] = Counter()

    def push(self, blocks: Iterable[BlockLike]) -> None:
        """Raises Mismatch for other channels or another rate."""
        labels, _, offers = self.labeller.push(blocks)
        self._segments.update(label.stream for label in labels if label.status != "no_signal")
        if offers is None:
            return
        for stream in offers.names:
            own, regime = offers.examples[offers.examples.streams == stream], self._ids[stream]
            stride, parts = self._strides[regime], self._parts[regime]
            kept = own[-self._offered[stream] % stride :: stride]
            self._offered[stream] += len(own)
            if len(kept):
                parts.append(replace(kept, regimes=np.full(len(kept), regime)))
            if sum(map(len, parts)) > MAX_EXAMPLES:
                parts[:], self._strides[regime] = [_in_order(parts)[::2]], 2 * stride

    def finish(self) -> Taught:
        """Raises ValueError for a regime with no segment, or a name that will not do."""
        if lacking := [repr(name) for name, parts in zip(self._names, self._parts, strict=True) if not parts]:
            length = self._settings.segment_length
            raise ValueError(f"no recording of {', '.join(lacking)} has a signal for a segment of {length} samples")
        examples = _in_order([part for parts in self._parts for part in parts])
        model = self._model(examples)
        return Taught(model, self._cross_validate(model, examples))

    def _model(self, examples: Examples) -> Model:
        assert self.labeller.layout is not None
        regimes, seen_in, sample, total = [], {}, [], self._segments.total()
        each = max(MIN_EXAMPLES_EACH, MODEL_EXAMPLES // len(self._names))
        for regime, name in enumerate(self._names):
            own = examples[examples.regimes == regime]
            counts = {stream: count for stream, count in self._segments.items() if self._regimes[stream] == name}
            times = [iso_time(time) for time in np.sort(own.times[np.isfinite(own.times)]).tolist()] or [None]
            seen = Regime(id=regime, first_seen=times[0], last_seen=times[-1], first_model=1, last_segment=total)
            regimes.append(replace(seen, segments=sum(counts.values())))
            seen_in[regime] = largest_shares(counts, sum(counts.values()))
            sample.append(own[np.linspace(0, len(own) - 1, min(each, len(own))).astype(np.intp)])
        model = Model(
            version=1,
            layout=self.labeller.layout,
            regimes=tuple(regimes),
            next_id=len(regimes),
            successors={},
            eigengap=0.0,
            segments=total,
            hop=self._settings.step,
            shaping=spectral_settings(self._settings),
            prototypes=self._prototypes(examples),
            examples=_in_order(sample),
            tuning=tuning_settings(self._settings),
            fixed=(),
            seen_in=seen_in,
        )
        for regime, name in enumerate(self._names):
            model = model.named(regime, name)
        return replace(model, version=1)

    def _prototypes(self, examples: Examples) -> Prototypes:
        settings, estimator = self._settings, self.labeller.estimator
        bands = settings.spectrum_kind == "bands"
        channels = examples.spectra.shape[1] // estimator.bins
        weights = bin_weights(examples, estimator.is_level(channels)) if bands else np.ones_like(examples.spectra[0])
        weighted = replace(examples, spectra=examples.spectra * weights, earlier=examples.earlier * weights)
        parts = np.empty(len(examples), dtype=np.intp)
        for regime in np.unique(examples.regimes):
            own = examples.regimes == regime
            parts[own] = regime * MAX_PROTOTYPES + _k_medians(weighted[own])
        micro = MicroClusters.from_parts(weighted, parts)
        owners, centres = np.unique(parts).astype(np.int64) // MAX_PROTOTYPES, micro.centres / weights
        # A prototype of a few segments that overlap is tighter than its regime is.
        usual = np.array([np.median(micro.spreads[micro.of[examples.regimes == owner]]) for owner in owners])
        spreads = np.maximum(micro.spreads, usual)
        reach = np.maximum(discovery.REACH * spreads, discovery.MIN_REACH / settings.granularity)
        core = np.maximum(discovery.CORE * spreads, reach / 2)
        prototypes = Prototypes(centres, owners, core, reach, pinned=np.ones_like(owners))
        if not bands:
            return prototypes
        low, high = Tolerance(estimator, channels).ranges(examples, micro.of, centres, owners)
        return replace(prototypes, weights=weights, low=low, high=high)

    def _cross_validate(self, model: Model, examples: Examples) -> list[Counter[int | None]]:
        """Labels each fold with a model of the others, less the segments that share samples with it."""
        length = self._settings.segment_length
        folds, given = _folds(examples, length), [Counter[int | None]() for _ in self._names]
        for fold in np.unique(folds):
            tested, apart = examples[folds == fold], folds != fold
            for stream in np.unique(tested.streams):
                starts = tested.starts[tested.streams == stream]
                near = (examples.starts > starts.min() - length) & (examples.starts < starts.max() + length)
                apart &= ~(near & (examples.streams == stream))
            tested = tested[np.isin(tested.regimes, examples.regimes[apart])]
            if len(tested):
                labeller = Labeller(self._settings, replace(model, prototypes=self._prototypes(examples[apart])))
                for regime, label in zip(tested.regimes.tolist(), labeller.regimes_of(tested.spectra), strict=True):
                    given[regime][label] += 1
        return given


def _folds(examples: Examples, length: int) -> Indices:
    """A long recording is cut into a stretch for each fold. Short ones are dealt out whole."""
    folds, dealt = np.empty(len(examples), dtype=np.intp), Counter[int]()
    for stream in np.unique(examples.streams):
        rows = np.flatnonzero(examples.streams == stream)
        if np.ptp(examples.starts[rows]) >= (FOLDS - 1) * length:
            folds[rows] = np.arange(len(rows)) * FOLDS // len(rows)
        else:
            dealt[regime := int(examples.regimes[rows[0]])] += 1
            folds[rows] = dealt[regime] % FOLDS
    return folds


def _in_order(parts: list[Examples]) -> Examples:
    """The parts as one, by stream and then by position."""
    joined = Examples(*map(np.concatenate, zip(*map(msgspec.structs.astuple, parts), strict=True)))
    return joined[np.lexsort((joined.starts, joined.streams))]


def _k_medians(examples: Examples) -> Indices:
    """Each example's part. There is one for each recording if there is room, as each may be a state of its own."""
    recordings, parts = np.unique(examples.streams, return_inverse=True)
    count = min(MAX_PROTOTYPES, max(len(recordings), len(examples) // EXAMPLES_PER_PROTOTYPE))
    if count != len(recordings):
        parts = km(examples.spectra, count, distances)
    for _ in range(3):
        centres = np.stack([median(examples.spectra[parts == part]) for part in np.unique(parts)])
        parts = distances(examples.spectra, centres).argmin(axis=1)
    return parts
