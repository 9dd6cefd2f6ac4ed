"""What ties groups of cells together: the graph's links, and the steps that streams take between them."""

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.index.l1 import distances
from stream_nnpc.regimes.cells import Cells, Floats, Indices
from stream_nnpc.regimes.offers import Examples

# A regime with fewer segments than links is forced to link to others, so a small reservoir uses fewer links.
_SEGMENTS_A_LINK, _FEWEST_LINKS = 40, 3


class Ties:
    """Each cell starts as a group of the same number.

    For each pair of groups, `linked` is the share of the smaller one's links that cross, and `flips` that of its
    segments that follow one of the other group. Both count the rarer direction, as strays tie one way only.
    """

    def __init__(self, examples: Examples, neighbours: Indices, cells: Cells, kept: NDArray[np.bool_]) -> None:
        neighbours = neighbours[:, : max(_FEWEST_LINKS, len(neighbours) // _SEGMENTS_A_LINK)]
        rows, ranks = np.nonzero(neighbours >= 0)
        followers = np.flatnonzero(np.isfinite(examples.steps()))
        from_earlier = distances(examples.earlier[followers], cells.centres)
        last_kept = np.flatnonzero(kept)[from_earlier[:, kept].argmin(axis=1)]
        self.came_from = np.full(len(examples), -1)  # the cell of the segment before each, if there is one
        self.came_from[followers] = from_earlier.argmin(axis=1)
        self._counts = np.zeros((3, len(kept), len(kept)), dtype=np.int64)  # from group to group
        links, flips, self._steps = self._counts
        np.add.at(links, (cells.of[rows], cells.of[neighbours[rows, ranks]]), 1)
        np.add.at(flips, (cells.of[followers], last_kept), 1)
        np.add.at(self._steps, (cells.of[followers], self.came_from[followers]), 1)
        self._between_cells = (1 + links) * (1 + links.T)
        self._share_out()

    def join(self, a: int, b: int) -> None:
        """Group b becomes part of group a."""
        self._counts[:, a] += self._counts[:, b]
        self._counts[:, :, a] += self._counts[:, :, b]
        self._counts[:, b] = self._counts[:, :, b] = 0
        self._share_out()

    def stays_and_entries(self, group: int) -> tuple[int, int]:
        """How many of the group's segments follow one of its own, and how many follow another."""
        stays = int(self._steps[group, group])
        return stays, int(self._steps[group].sum()) - stays

    def seam(self, some: NDArray[np.bool_], others: NDArray[np.bool_]) -> tuple[int, int]:
        """The two cells, one of each set, that are most linked."""
        return divmod(int((self._between_cells * np.outer(some, others)).argmax()), len(some))

    def _share_out(self) -> None:
        self.linked, self.flips = map(_two_way_shares, self._counts[:2])


def _two_way_shares(counts: NDArray[np.int64]) -> Floats:
    totals = np.maximum(counts.sum(axis=1), 1)
    shares: Floats = np.minimum(counts, counts.T) / np.minimum.outer(totals, totals)
    return shares
