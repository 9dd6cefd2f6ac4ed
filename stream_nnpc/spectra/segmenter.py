"""Cuts one stream into overlapping segments."""

import numpy as np

from stream_nnpc.spectra.acf import Floats, new_sums, slide


class Segmenter:
    """Keeps a stream's last segment and its running ACF, and gives an ACF every hop."""

    __slots__ = (
        "_begin",
        "_buffer",
        "_demean",
        "_filled",
        "_hop",
        "_lags",
        "_length",
        "_sums",
        "next_start",
        "position",
    )

    def __init__(self, length: int, hop: int, lags: int, channels: int, demean: bool = True) -> None:
        self._length, self._hop, self._lags, self._demean = length, hop, lags, demean
        # The slack lets samples be moved back once per half segment, not at every hop.
        self._buffer = np.empty((channels, length + max(hop, length // 2)))
        self._sums = new_sums(channels, lags)
        self.position = 0  # the index of the next sample
        self.restart(0)

    def restart(self, skipped: int) -> None:
        """Forget the samples in hand, so that no segment spans the `skipped` samples that were lost."""
        self.position += skipped
        self.next_start = self.position
        self._begin = self._filled = 0

    @property
    def in_hand(self) -> Floats:
        """The samples that later segments will need, shaped (samples, channels)."""
        return self._buffer[:, self._filled - (self.position - self.next_start) : self._filled].T

    def push(self, samples: Floats) -> tuple[int, Floats, Floats]:
        """Take a writable, contiguous (samples, channels) array.

        Returns the start of the first segment completed, the ACFs (segments, channels, lags), NaN
        where a channel has no signal, and the white noise that gaps add (segments, channels).
        """
        start, length, hop = self.next_start, self._length, self._hop
        warm = self._filled - self._begin >= length
        self.position += len(samples)
        count = max(0, (self.position - start - length) // hop + 1)
        channels = len(self._buffer)
        acfs, gap_noise = np.empty((count, channels, self._lags)), np.empty((count, channels))
        self._begin, self._filled = slide(
            self._buffer,
            self._begin,
            self._filled,
            warm,
            self._sums,
            samples,
            length,
            hop,
            self._demean,
            acfs,
            gap_noise,
        )
        self.next_start += count * hop
        return start, acfs, gap_noise
