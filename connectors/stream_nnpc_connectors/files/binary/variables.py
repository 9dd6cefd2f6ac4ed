"""Files of named arrays: MATLAB's .mat, HDF5 and NumPy's .npz."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stream_nnpc_connectors.errors import Unreadable, needs_extra
from stream_nnpc_connectors.files.binary.damage import reading_as
from stream_nnpc_connectors.files.gathering import gather
from stream_nnpc_connectors.files.limits import VALUE_BYTES
from stream_nnpc_connectors.files.recording import Recording
from stream_nnpc_connectors.files.request import ReadRequest
from stream_nnpc_connectors.input_options import listed
from stream_nnpc_connectors.interpret.names import as_rate, normalized, states_rate
from stream_nnpc_connectors.interpret.tables.table import BATCH_VALUES, Batch, Table, check_column_count
from stream_nnpc_connectors.interpret.values import MAX_RATE, MIN_RATE
from stream_nnpc_connectors.report import InputReport, NoSamples, some

MAX_DEPTH = 8


def read_mat(path: Path, request: ReadRequest, report: InputReport) -> list[Recording]:
    from scipy.io import loadmat, whosmat

    with reading_as("a MATLAB file"):
        request.limit.add("declared", sum(VALUE_BYTES * math.prod(shape) for _, shape, _ in whosmat(path)))
        arrays = dict(_arrays(loadmat(path, simplify_cells=True)))
    return _gather(arrays, "a MATLAB file", request, report)


def read_npz(path: Path, request: ReadRequest, report: InputReport) -> list[Recording]:
    with reading_as("a NumPy archive"), path.open("rb") as file:
        arrays = dict(_arrays(np.load(file)))
    return _gather(arrays, "a NumPy archive", request, report)


def read_hdf5(path: Path, request: ReadRequest, report: InputReport) -> list[Recording]:
    with needs_extra("mat", "A MATLAB 7.3 or HDF5 file"):
        import h5py
    with reading_as("HDF5"):
        file = h5py.File(path, "r")
    with file:
        with reading_as("HDF5"):
            arrays = dict(_arrays(file))
        return _gather(arrays, "HDF5", request, report)


def _arrays(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The real numbers in a group and the groups within it, by dotted path."""
    for name in group:
        if name.startswith(("__", "#")):
            continue
        if isinstance(value := group[name], Mapping):
            yield from _arrays(value, f"{prefix}{name}.") if prefix.count(".") < MAX_DEPTH else ()
            continue
        array = np.asarray(value) if isinstance(value, int | float) else value
        is_text = getattr(array, "attrs", {}).get("MATLAB_class") == b"char"
        if hasattr(array, "dtype") and not hasattr(array, "nnz") and array.dtype.kind in "iuf" and not is_text:
            yield normalized(prefix + name), array


def _gather(arrays: dict[str, Any], kind: str, request: ReadRequest, report: InputReport) -> list[Recording]:
    with reading_as(kind):
        scalars = {name: float(np.ravel(array[()])[0]) for name, array in arrays.items() if array.size == 1}
    stated = (as_rate(name, value) for name, value in scalars.items() if states_rate(name) and value)
    rates = (rate for rate in stated if MIN_RATE < rate < MAX_RATE)
    series = {name: array for name, array in arrays.items() if array.size and array.size > 1 and len(array.shape) <= 2}
    if not series:
        raise NoSamples("it has no vector or matrix of real numbers")
    short = _short_names(list(series))
    columns = listed(request.options.columns)
    wanted = [*columns, *(re.sub(r"\.\d+$", "", each) for each in columns)]  # a.2 is a channel of the matrix a
    asked = [name for name in series if name in wanted or short[name] in wanted]
    length = max(max(series[name].shape) for name in asked or series)
    used = {name: array for name, array in series.items() if max(array.shape) == length}
    report.leave_out((name for name in series if name not in used), "of another length")
    if others := [name for name in asked if name not in used]:
        raise Unreadable(f"--columns asks for variables of different lengths, such as {some(others[:1])}")
    check_column_count(sum(array.size // length for array in used.values()))
    names = []
    for name, array in used.items():
        title, count = name if name in wanted else short[name], array.size // length
        if count > 1 and title in columns:
            raise Unreadable(f"{name} is a matrix; choose its channels as {title}.1 to {title}.{count}")
        named = len(used) > 1 or name in asked
        names += [title] if count == 1 else [f"{title}.{at + 1}" * named for at in range(count)]

    def batches() -> Iterator[Batch]:
        with reading_as(kind):
            for start in range(0, length, size := max(1, BATCH_VALUES // len(names))):
                yield [column for array in used.values() for column in _columns(array, slice(start, start + size))]

    return gather(Table(names, batches(), rate=next(rates, None)), request, report)


def _columns(array: Any, rows: slice) -> Batch:
    """Samples run along the longer side."""
    part = array[:, rows] if array.shape[0] < array.shape[-1] else array[rows].T
    return list(np.atleast_2d(part).astype(np.float64))


def _short_names(names: list[str]) -> dict[str, str]:
    """Without a prefix that all share, which is often the recording's own name and so differs between files."""
    ends = (at + 1 for at, letter in enumerate(names[0]) if letter in "_." and len(names) > 1)
    cut = max((end for end in ends if all(name[:end] == names[0][:end] for name in names)), default=0)
    return {name: name[cut:] if all(each[cut : cut + 1].isalpha() for each in names) else name for name in names}
