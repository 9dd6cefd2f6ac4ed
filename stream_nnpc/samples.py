"""Turns what a caller gives `Engine.push` into an array. Data frames are read without importing pandas."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from stream_nnpc.arrays import Floats, Samples

MAX_CHANNELS = 1024
MIN_ROWS_FOR_RATE = 16
MAX_TIME_ERROR = 0.002  # Times give a rate only if none is further from an even grid than this share of their span.
_TIME_NAME = re.compile(r"(time|time_?stamp|date_?time|epoch|ts|seconds)(?:[ _(\[]+(s|ms|us|ns)[)\]]?)?", re.IGNORECASE)
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class PushedSamples(NamedTuple):
    values: Samples
    channels: tuple[str, ...] | None = None
    time: float | None = None  # of the first sample, in epoch seconds
    rate: float | None = None


def as_samples(given: Any) -> PushedSamples:
    """From a number, an array, a mapping of channels, a data frame, or one row or column of a data frame."""
    if isinstance(given, np.ndarray):
        return PushedSamples(_array(given))
    if isinstance(given, Mapping):
        return PushedSamples(_stacked(list(given.values())), tuple(map(str, given)))
    if hasattr(given, "columns") and hasattr(given, "dtypes"):
        if len(set(given.columns)) < len(given.columns):
            raise ValueError("the data frame has two columns of one name")
        return _frame({name: given[name] for name in given.columns}, getattr(given, "index", None))
    index: Any = getattr(given, "index", None)
    if not hasattr(index, "dtype"):
        return PushedSamples(_array(given))
    if getattr(index, "inferred_type", None) == "string" and not _is_iso_date(index[0]):  # a row, as from `iterrows`
        return _frame({name: [value] for name, value in given.items()}, None)
    return _frame({0: given}, index)


def _frame(columns: dict[Any, Any], index: Any) -> PushedSamples:
    clocks = {name: times for name, column in columns.items() if (times := _times(name, column)) is not None}
    channels = {name: column for name, column in columns.items() if name not in clocks}
    for name, column in channels.items():
        try:
            channels[name] = _array(column)
        except ValueError:
            raise ValueError(f"column {name!r} holds neither numbers nor times; drop it") from None
    values = _stacked(list(channels.values()))
    names = tuple(map(str, channels)) if any(isinstance(name, str) for name in channels) else None
    times = next(iter(clocks.values())) if clocks else None if index is None else _times(index.name, index)
    if times is None or not len(times) or not np.isfinite(times[0]):
        return PushedSamples(values, names)
    return PushedSamples(values, names, float(times[0]), _rate(times))


def _times(name: Any, column: Any) -> Floats | None:
    """A column in seconds, if its type or its name shows that it holds times."""
    values = np.asarray(column, "M8[ns]" if getattr(getattr(column, "dtype", None), "tz", None) else None)
    if values.dtype.kind in "Mm":
        return np.asarray((values - np.zeros((), values.dtype)) / np.timedelta64(1, "s"))
    if not len(values):
        return np.zeros(0) if _TIME_NAME.fullmatch(str(name)) else None
    if hasattr(values[0], "tzinfo") or _is_iso_date(values[0]):
        return np.array([_epoch_seconds(each) for each in values.tolist()])
    if values.dtype.kind not in "iuf":
        return None
    if found := _TIME_NAME.fullmatch(str(name)):
        size = abs(values[0])
        unit = found[2] or ("s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns")
        # Whole numbers that are no epoch time may count in any unit, so they give no time and no rate.
        known = found[2] or values.dtype.kind == "f" or size > 6e8
        return np.asarray(values * (_SECONDS[unit.lower()] if known else np.nan))
    # "t" is also a common name for a temperature.
    is_clock = name == "t" and (values[0] > 6e8 or (len(values) >= MIN_ROWS_FOR_RATE and _rate(values) is not None))
    return _times("time", values) if is_clock else None


def _is_iso_date(value: Any) -> bool:
    return isinstance(value, str) and bool(re.match(r"\d{4}-\d\d-\d\d", value))


def _epoch_seconds(value: Any) -> float:
    """A time with no zone is UTC. NaN if it is no date."""
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
        return float((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    except (ValueError, AttributeError):
        return np.nan


def _rate(times: Floats) -> float | None:
    if len(times) < MIN_ROWS_FOR_RATE or not (span := float(times[-1] - times[0])) > 0:
        return None
    error = np.abs(times - np.linspace(times[0], times[-1], len(times))).max()
    return float(f"{(len(times) - 1) / span:.5g}") if error <= MAX_TIME_ERROR * span else None


def _stacked(channels: list[Any]) -> Samples:
    columns = [_array(each) for each in channels]
    if not columns or any(column.shape != (len(columns[0]), 1) for column in columns):
        raise ValueError("every channel must have one column of samples, all of the same length")
    return _array(np.hstack(columns))


def _array(samples: Any) -> Samples:
    if isinstance(samples, np.ma.MaskedArray):
        samples = np.ma.filled(samples.astype(np.float64), np.nan)
    table = np.asarray(samples)
    if table.dtype.kind != "f":
        try:
            table = table.astype(np.float64, casting="unsafe" if table.dtype.kind == "O" else "same_kind")
        except (TypeError, ValueError):
            raise ValueError(f"samples must be real numbers, not {table.dtype.name} data") from None
    if table.ndim < 2:
        table = table.reshape(-1, 1)
    if table.ndim > 2 or not 0 < table.shape[1] <= MAX_CHANNELS:
        raise ValueError(
            f"samples must be shaped (samples,) or (samples, up to {MAX_CHANNELS} channels), not {table.shape}"
        )
    return table
