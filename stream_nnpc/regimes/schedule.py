"""When to relabel. Counts only segments, so the same input gives the same relabels."""

FIRST_AFTER = 24  # Offers before the first relabel: a few whole segments, and enough for a graph.
# Learning from a segment costs several times what labelling it does. So a regime is thinned once it has been seen
# often enough to fill its part of the reservoir, down to one segment in this many. A settled reservoir then takes this
# many times its size in segments to be renewed, which is the longest wait for a relabel.
MAX_THINNING = 256
MIN_NOVEL = 3  # Novel offers, each like the segment before it, that bring a relabel forward. Fewer make no regime.
MAX_BACKOFF = 256  # The most by which MIN_NOVEL is multiplied after relabels that found no new regime.
# A token bucket. A relabel that only follows a drifting regime spends a token instead of raising the backoff.
MAX_TOKENS, RESERVOIRS_PER_TOKEN = 64, 4
MIN_WAIT_FOR_DRIFT_TEST = 4096  # Segments between relabels. More frequent relabels follow drift by themselves.
# The Page-Hinkley test, on distance over reach. Noise moves that by about 0.07, so it takes dozens of offers beyond it.
DRIFT_SLACK, DRIFT_ALARM = 0.1, 4.0


class _PageHinkley:
    """Tells when the mean of a series has risen. River has one, but importing it adds a second to every run."""

    def __init__(self) -> None:
        self._count, self._mean, self._excess = 0, 0.0, 0.0

    def has_risen(self, value: float) -> bool:
        if self._excess > DRIFT_ALARM:
            self._count, self._excess = 0, 0.0
        self._count += 1
        self._mean += (value - self._mean) / self._count
        self._excess = max(0.0, self._excess + value - self._mean - DRIFT_SLACK)
        return self._excess > DRIFT_ALARM


class Schedule:
    """A relabel is due when the segments seen have grown by a quarter, or have doubled once the reservoir is full.

    Drift and lasting novelty bring it forward. Each time novelty finds no regime, more is needed the next time.
    """

    def __init__(self, capacity: int, seen: int) -> None:
        self._capacity = capacity
        self._backoff = 1
        self._tokens = float(MAX_TOKENS)
        self._drift = _PageHinkley()
        self._novel = self.offers = 0
        self._drifting = False
        self._wait = self._left = min(max(FIRST_AFTER, seen // 4), capacity)
        self._first = not seen

    @property
    def segments_until_due(self) -> int:
        """Segments that may be labelled before a relabel is due by count."""
        return max(0, self._left)

    @property
    def due(self) -> bool:
        return self._left <= 0 or self._early

    @property
    def _early(self) -> bool:
        return self._drifting or self._novel >= MIN_NOVEL * self._backoff

    def note(self, weight: int, surprise: float, lasting: bool) -> None:
        """Count an offer. `lasting` says that it is novel, and like the segment before it."""
        self.offers += 1
        self._left -= 1 if self._first else weight
        self._novel += lasting
        if self._wait >= MIN_WAIT_FOR_DRIFT_TEST and surprise == surprise:
            self._drifting |= self._drift.has_risen(min(surprise, 1.0))

    def restart(self, seen: int, size: int, *, found_regime: bool, absorbed: bool) -> None:
        """Call after every relabel, whatever came of it. `absorbed` says that what was novel now has a regime."""
        fruitless = self._novel >= MIN_NOVEL * self._backoff and not found_regime
        earned = (self._wait - self._left) / (RESERVOIRS_PER_TOKEN * self._capacity)
        self._tokens = min(self._tokens + earned, MAX_TOKENS)
        if fruitless and absorbed and self._tokens >= 1:
            fruitless, self._tokens = False, self._tokens - 1
        self._backoff = min(2 * self._backoff, MAX_BACKOFF) if fruitless else max(1, self._backoff // 2)
        growth = seen if size >= self._capacity else seen // 4
        self._wait = self._left = min(max(FIRST_AFTER // 2, growth), MAX_THINNING * self._capacity)
        self._first = self._drifting = False
        self._novel = self.offers = 0
