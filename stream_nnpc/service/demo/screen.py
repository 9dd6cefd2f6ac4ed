"""The demo in the terminal: a live picture, or plain lines if the output is not a terminal."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Self

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from stream_nnpc.monitoring.monitor import Monitor
from stream_nnpc.regimes.description import RegimeDescription
from stream_nnpc.regimes.model import Model
from stream_nnpc.regimes.records import Event
from stream_nnpc.service.demo.fleet import Fleet

_COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00", "#999999")
_MARKS = {"novel": ("!", "bold white on red"), "learning": (".", "dim"), "no_signal": ("_", "dim")}
_BARS, _PLAIN_BARS = "▁▂▃▄▅▆▇█", "_.-:=+*#"
_BANDS = 32
_TICK = 0.5  # seconds of samples for each character of a timeline


class Screen:
    def __init__(self, monitor: Monitor, url: str) -> None:
        self._monitor, self._url, self._console = monitor, url, Console(highlight=False, markup=False, emoji=False)
        self._live = Live(console=self._console, auto_refresh=False) if self._console.is_interactive else None
        self._timelines: dict[str, deque[str | int]] = {}
        self._news: deque[str] = deque(maxlen=4)
        self._described: tuple[Model | None, list[RegimeDescription]] = None, []
        self._began, self._shown = time.monotonic(), 0.0

    def __enter__(self) -> Self:
        self._print(f"Simulated pumps; stream-nnpc sees only their vibration. Status page: {self._url}")
        if self._live:
            self._live.start()
            self._live.update(Text("Starting. The first run compiles for a few seconds.", "dim"), refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()
        else:
            self._console.print(self._regimes())
        segments, regimes = self._monitor.board.segments, len(self._descriptions())
        self._print(f"Labelled {segments:,.0f} segments, and found {regimes} regime{'s' * (regimes != 1)}.")

    def tell(self, events: Sequence[Event]) -> None:
        for event in events:
            self._news.append(line := f"{time.monotonic() - self._began:5.1f} s  {self._words(event)}")
            if not self._live:
                self._print(line)

    def show(self, fleet: Fleet) -> None:
        if self._live and fleet.seconds >= self._shown + _TICK:
            self._shown = fleet.seconds
            for stream in self._monitor.heard:
                self._timelines.setdefault(stream, deque(maxlen=200)).append(self._monitor.board.state_of(stream))
            regimes = self._regimes()
            spare = self._console.height - len(self._timelines) - max(1, len(self._descriptions())) - 6
            news = [Text(line, no_wrap=True) for line in list(self._news)[-max(1, spare) :]]
            self._live.update(Group(regimes, "", self._streams(fleet), "", *news), refresh=True)

    def _print(self, line: str) -> None:
        self._console.print(line, soft_wrap=True)

    def _descriptions(self) -> list[RegimeDescription]:
        if (model := self._monitor.board.model) is not self._described[0]:
            self._described = model, model.describe() if model else []
        return self._described[1]

    def _words(self, event: Event) -> str:
        if event.band is not None:
            return (
                f"{event.stream} has drifted: {event.deviation:.1f} dB up at {event.band[0]:.0f}-{event.band[1]:.0f} Hz"
            )
        if event.type == "stream_recovered":
            return f"{event.stream} has recovered"
        if event.stream is not None:
            if event.status == "novel":
                return f"{event.stream} is novel: unlike any regime so far"
            return f"{event.stream} is now {event.status if event.regime is None else f'in regime {event.regime}'}"
        if event.type == "regime_merged":
            return f"regime {event.previous} merged into regime {event.regime}"
        found = [each for each in self._descriptions() if each.id == event.regime and event.type == "regime_appeared"]
        detail = "".join(f": {_level(each)}, peaks at {_peaks(each)}" for each in found)
        return f"regime {event.regime} {event.type.removeprefix('regime_')}{detail}"

    def _regimes(self) -> RenderableType:
        if not (descriptions := self._descriptions()):
            return Text("No regimes yet.", "dim")
        bars = _PLAIN_BARS if self._console.options.ascii_only else _BARS
        spectra = np.array([each.channels[0].decibels for each in descriptions], dtype=float)
        bands = np.array([part.max(axis=1) for part in np.array_split(spectra, min(_BANDS, spectra.shape[1]), 1)]).T
        heights = np.nan_to_num((bands - np.nanmin(bands)) / np.ptp(np.nan_to_num(bands, nan=np.nanmin(bands))))
        states = [self._monitor.board.state_of(stream) for stream in self._monitor.heard]
        table = _table("regime", "log spectrum to 2 kHz", "level", "peaks", "pumps")
        for each, row in zip(descriptions, heights, strict=True):
            shape = Text("".join(bars[round(height * (len(bars) - 1))] for height in row), _colour(each.id))
            name = Text(f" {each.id} ", f"black on {_colour(each.id)}")
            table.add_row(Text.assemble(name), shape, _level(each), _peaks(each), str(states.count(each.id)))
        return table

    def _streams(self, fleet: Fleet) -> RenderableType:
        width, truth = max(8, min(120, self._console.width - 28)), fleet.conditions
        coloured = self._console.color_system and not self._console.no_color
        table = _table("stream", "regime over time".ljust(width), "in truth")
        for stream, states in self._timelines.items():
            line, before = Text(), None
            for state in list(states)[-width:]:
                if isinstance(state, int):
                    line.append(" " if coloured and state == before else str(state)[-1], f"black on {_colour(state)}")
                else:
                    line.append(*_MARKS[state])
                before = state
            table.add_row(stream, line, Text(truth[stream], "dim"))
        return table


def _table(*titles: str) -> Table:
    table = Table(box=None, pad_edge=False)
    for title in titles:
        table.add_column(title, no_wrap=True, overflow="crop")
    return table


def _colour(regime: int) -> str:
    return _COLOURS[regime % len(_COLOURS)]


def _level(regime: RegimeDescription) -> str:
    return f"{regime.channels[0].level_db or 0:.0f} dB"


def _peaks(regime: RegimeDescription) -> str:
    peaks = regime.channels[0].peaks
    return f"{', '.join(f'{peak:.0f}' for peak in peaks)} {regime.unit}" if peaks else "none"
