"""The compiled classifier: each segment's label, whether its stream has changed, and whether to learn from it."""

from typing import NamedTuple

import numpy as np

from stream_nnpc.arrays import Floats, Ints, Spectra
from stream_nnpc.spectra.compiling import kernel, subroutine

# A verdict is a regime's id, or one of these.
NOVEL, LEARNING, NO_SIGNAL = -1, -2, -3
UNCHANGED = -4

# The fields of a stream's tracker. A snapshot holds the first STORED_FIELDS, and the rest start afresh.
# SETTLED and LATEST are verdicts, debounced and not. RUN counts equal verdicts in a row, and SURE_RUN the sure ones.
# SEGMENTS counts segments, KEY is a hash of the name, and SINCE_RESTORE counts sampled segments (0: never restored).
SETTLED, LATEST, RUN, SURE_RUN, SEGMENTS, UNUSUAL, KEY, SINCE_RESTORE = range(8)
STORED_FIELDS = 4
FRESH_TRACKER = (LEARNING, LEARNING, 0, 0, 0, -1, 0, 0)  # UNUSUAL has a bit for each spectrum in the history

# Learning sees at most this many segments in each M samples, as more would say the same again.
SAMPLED_PER_SEGMENT = 4
HISTORY = SAMPLED_PER_SEGMENT + 1  # spectra kept for each stream: those, then the latest

# The rows of `verdicts` and of `measures`, in which `classify` writes a column for each segment. CHANGED_FROM is the
# verdict that the stream had settled on, or UNCHANGED. WEIGHT is how many segments an offer stands for, or 0 for none.
VERDICT, CHANGED_FROM, WEIGHT = range(3)
DISTANCE, CONFIDENCE, SURPRISE = range(3)

MIN_SURE_CONFIDENCE = 0.5  # twice as near its own regime as any other
OWN_REGIME_DISCOUNT = 0.9  # the stream's own regime wins a near tie
PREFERRED_DISCOUNT = 1e-6  # a regime that is known from the segment's neighbours in time wins in any case
# A stream that stays beyond a regime's core shows where the regime is drifting, so more of it is offered.
# One that only passes there, as at every change, is not favoured: it would bridge the regimes.
_FRINGE_THINNING = 4


class PrototypeRules(NamedTuple):
    """What the kernels take of a model, with a row for each prototype. See `Prototypes`."""

    owners: Ints
    core: Floats
    reach: Floats
    low: Spectra
    high: Spectra
    thinning: Ints  # one in so many of its usual segments is offered for learning


@subroutine
def _nearest(apart: Spectra, owners: Ints, reach: Floats, settled: int, preferred: int) -> tuple[int, float, float]:
    """The nearest prototype, the distance to the nearest of another regime, and the least distance in reaches."""
    best, least, surprise, rival = 0, np.inf, np.inf, np.inf
    for k in range(len(owners)):
        discount = OWN_REGIME_DISCOUNT if owners[k] == settled else 1.0
        distance = apart[k] * (PREFERRED_DISCOUNT if owners[k] == preferred else discount)
        if distance < least:
            best, least = k, distance
        surprise = min(surprise, apart[k] / reach[k])
    for k in range(len(owners)):
        if owners[k] != owners[best]:
            rival = min(rival, apart[k])
    return best, rival, surprise


@subroutine
def _excursion(spectrum: Spectra, low: Spectra, high: Spectra, prototype: int) -> float:
    """Just above 1 if any bin is outside the prototype's range, which a mean over many bins would miss. Else 0.

    Missing samples make single bins unreliable, so a spectrum that lacks a bin is never out of range.
    """
    outside = lacking = 0
    for k in range(low.shape[1]):
        value, least, most = spectrum[k], low[prototype, k], high[prototype, k]
        outside += (value < least) | (value > most)
        lacking += (value != value) & (least == least)
    return 1.01 if outside and not lacking else 0.0


@kernel
def verdicts_alone(spectra: Spectra, apart: Spectra, owners: Ints, reach: Floats, low: Spectra, high: Spectra) -> Ints:
    """Each segment's regime, or NOVEL, as the first of a stream would get it."""
    verdicts = np.empty(len(spectra), dtype=np.int64)
    for row in range(len(spectra)):
        best, _, surprise = _nearest(apart[row], owners, reach, LEARNING, NOVEL)
        verdicts[row] = NOVEL if max(surprise, _excursion(spectra[row], low, high, best)) > 1 else owners[best]
    return verdicts


@subroutine
def _settle(tracker: Ints, verdict: int, sure: bool, overlapping: int) -> int:
    """Debounce. Returns what the stream had settled on if this segment changes that, else UNCHANGED.

    One change or glitch touches `overlapping` segments, which may look like anything. So a stream
    settles on a verdict that outlasts them, or on two sure segments in a row.
    """
    same = verdict == tracker[LATEST]
    tracker[RUN] = tracker[RUN] + 1 if same else 1
    tracker[SURE_RUN] = (tracker[SURE_RUN] + 1 if same else 1) if sure else 0
    tracker[LATEST] = verdict
    before = int(tracker[SETTLED])
    if verdict in (before, LEARNING) or (tracker[SURE_RUN] < 2 and tracker[RUN] <= overlapping):
        return UNCHANGED
    tracker[SETTLED] = verdict
    return UNCHANGED if before == LEARNING and verdict >= 0 else before


@subroutine
def _drawn(slot: int, start: int, one_in: int) -> bool:
    """True once in `one_in`. A hash, so that it is repeatable yet cannot fall in step with a machine's cycle."""
    mixed = ((np.uint64(slot) << np.uint64(40)) + np.uint64(start)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return bool((mixed >> np.uint64(33)) % np.uint64(one_in) == 0)


@kernel
def classify(
    spectra: Spectra,
    slots: Ints,
    starts: Ints,
    preferred: Ints,
    apart: Spectra,
    owners: Ints,
    core: Floats,
    reach: Floats,
    low: Spectra,
    high: Spectra,
    thinning: Ints,
    trackers: Ints,
    history: Spectra,
    length: int,
    hop: int,
    until_due: int,
    verdicts: Ints,
    measures: Floats,
    earlier: Spectra,
) -> tuple[int, int, int]:
    """Classify segments in order, given their distances to the prototypes.

    `owners` to `thinning` are the fields of `PrototypeRules`, and `apart` is (segments, prototypes).
    Returns how many were classified, changed their stream, and are offered for learning. `earlier` gets a
    row for each offer. Unless `until_due` is negative, stops where a relabel might fall due: after an
    unusual offer, or once offers stand for `until_due` segments.
    """
    overlapping = -(-length // hop)
    stride = -(-overlapping // SAMPLED_PER_SEGMENT)  # hops from one sampled segment to the next
    back = -(-overlapping // stride)  # sampled segments back to one that shares no samples
    changes = offers = weight = 0
    for row in range(len(spectra)):
        tracker, kept, spectrum = trackers[slots[row]], history[slots[row]], spectra[row]
        known_bins = 0
        for k in range(len(spectrum)):
            kept[HISTORY - 1, k] = spectrum[k]
            known_bins += spectrum[k] == spectrum[k]
        verdict, sure, unusual, one_in = (LEARNING if known_bins else NO_SIGNAL), not known_bins, False, 1
        distance = confidence = surprise = np.nan
        if known_bins and len(owners):
            best, rival, surprise = _nearest(apart[row], owners, reach, tracker[SETTLED], preferred[row])
            distance, surprise = float(apart[row, best]), max(surprise, _excursion(spectrum, low, high, best))
            verdict, unusual, one_in = NOVEL, surprise > 1 or distance > core[best], thinning[best]
            if surprise <= 1:
                verdict, confidence = owners[best], max(0.0, 1 - distance / min(rival, 2 * reach[best]))
                sure = confidence >= MIN_SURE_CONFIDENCE
        measures[DISTANCE, row] = np.rint(distance * 1e4) / 1e4
        measures[CONFIDENCE, row] = np.rint(confidence * 1e3) / 1e3
        measures[SURPRISE, row] = surprise
        verdicts[VERDICT, row], verdicts[WEIGHT, row] = verdict, 0
        verdicts[CHANGED_FROM, row] = _settle(tracker, verdict, sure, overlapping)
        changes += verdicts[CHANGED_FROM, row] != UNCHANGED
        tracker[SEGMENTS] += 1
        if (tracker[SEGMENTS] - 1) % stride:
            continue
        place = (tracker[SEGMENTS] - 1) // stride % back
        before = kept[place]
        if unusual and tracker[UNUSUAL] >> place & 1:
            one_in = 1 if verdict == NOVEL else min(one_in, _FRINGE_THINNING)
        tracker[UNUSUAL] = tracker[UNUSUAL] & ~(1 << place) | unusual << place
        # A restored stream has no earlier spectra yet, so a transition could be learned as a regime.
        just_restored = 0 < tracker[SINCE_RESTORE] <= back and verdict == NOVEL
        tracker[SINCE_RESTORE] += tracker[SINCE_RESTORE] > 0
        offered = known_bins > 0 and not just_restored and _drawn(slots[row], starts[row], one_in)
        if offered:
            verdicts[WEIGHT, row] = one_in * stride
            for k in range(len(spectrum)):
                earlier[offers, k] = before[k]
            offers += 1
        for k in range(len(spectrum)):
            before[k] = spectrum[k]
        weight += verdicts[WEIGHT, row]
        if offered and until_due >= 0 and (unusual or weight >= until_due):
            return row + 1, changes, offers
    return len(spectra), changes, offers
