"""Cuts the reservoir into cells: groups of like segments, finer than any regime."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_nnpc.index.l1 import Spectra, distances, median, paired_distances
from stream_nnpc.regimes.offers import Examples

Indices = NDArray[np.intp]
Floats = NDArray[np.float64]

_LEAST_MEMBERS = 3
_STRAY = 2.5  # spreads from the nearest centre; the noise of a spectrum all but never goes so far
_MOST_STRAY_CELLS = 16
# Segments that span a change, or hold a glitch, lie further from the one before them than is usual where that one lies.
_PASSING = 1.5


class Cells(NamedTuple):
    of: Indices  # each segment's cell
    centres: Spectra
    spreads: Floats  # how far a typical segment lies from the centre


def refine(examples: Examples, parts: Indices, least_difference: float) -> Cells:
    """Cells from a partition of the graph, with one for each small regime or newcomer that it overlooks."""
    spectra = examples.spectra
    pieces = np.unique(parts * (examples.regimes.max() + 2) + examples.regimes + 1, return_inverse=True)[1]
    sizes = np.bincount(pieces)
    seeds = set(np.flatnonzero(sizes >= _LEAST_MEMBERS).tolist())
    seeds |= {int(np.bincount(pieces[examples.regimes == each]).argmax()) for each in np.unique(examples.regimes)}
    cells = _gather(spectra, np.stack([median(spectra[pieces == seed]) for seed in sorted(seeds)]))
    own = paired_distances(spectra, cells.centres[cells.of])
    limit = np.maximum(_STRAY * cells.spreads[cells.of], least_difference)
    centres = [cells.centres]
    for _ in range(_MOST_STRAY_CELLS):
        if not len(strays := np.flatnonzero(own > limit)):
            break
        centres.append(_densest(spectra[strays[-256:]]))
        nearer = distances(centres[-1], spectra[strays])[0] < own[strays] - limit[strays] / 2
        own[strays[nearer]] = 0
    return with_noise(examples, _gather(spectra, np.concatenate(centres)))


def cells_of(spectra: Spectra, parts: Indices) -> Cells:
    parts = np.unique(parts, return_inverse=True)[1]
    centres = np.stack([median(spectra[parts == part]) for part in range(parts.max() + 1)])
    return Cells(parts, centres, _medians(paired_distances(spectra, centres[parts]), parts, len(centres)))


def with_noise(examples: Examples, cells: Cells) -> Cells:
    """A cell of a few overlapping segments looks tighter than it is. The steps between segments show the real noise."""
    steps = examples.steps()
    calm = _medians(steps, cells.of, len(cells.centres), quantile=0.25)
    usual = np.median(steps[steps == steps]) if (steps == steps).any() else np.nan
    return cells._replace(spreads=np.fmax(cells.spreads, np.fmin(calm, usual) / np.sqrt(2)))


def steady(examples: Examples, cells: Cells) -> NDArray[np.bool_]:
    """Whether streams stay in each cell's neighbourhood, rather than pass through it."""
    count, steps = len(cells.centres), examples.steps()
    came_from = distances(examples.earlier, cells.centres).argmin(axis=1)
    usual = _medians(steps, cells.of, count)[came_from]
    with np.errstate(invalid="ignore", divide="ignore"):
        passing = _medians(steps / usual, cells.of, count) > _PASSING
    return ~passing & (np.bincount(cells.of) >= _LEAST_MEMBERS)


def _gather(spectra: Spectra, centres: Spectra) -> Cells:
    return cells_of(spectra, distances(spectra, centres).argmin(axis=1))


def _densest(spectra: Spectra) -> Spectra:
    nearest = np.sort(distances(spectra, spectra), axis=1)[:, :_LEAST_MEMBERS]
    return spectra[[nearest.sum(axis=1).argmin()]]


def _medians(values: Floats, cells: Indices, count: int, quantile: float = 0.5) -> Floats:
    """Of each cell's known values; NaN where it has none."""
    known = values == values
    values, cells = values[known], cells[known]
    ordered = np.append(values[np.lexsort((values, cells))], np.nan)
    sizes = np.bincount(cells, minlength=count)
    return ordered[np.where(sizes, np.cumsum(sizes) - sizes + ((sizes - 1) * quantile).astype(np.intp), -1)]
