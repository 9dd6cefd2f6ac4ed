"""Reads messages as an app would, without labelling them: for `inspect`, and to choose a segment length."""

import sys
from collections.abc import Hashable

from stream_nnpc.regimes.layout import Layout, Mismatch
from stream_nnpc.settings import Settings
from stream_nnpc_connectors.errors import Rejected, shown
from stream_nnpc_connectors.formats.options import FormatOptions
from stream_nnpc_connectors.intake.intake import Intake


class FirstLayout:
    """As in an app or a replay, the first stream sets the channels and the rate for the others."""

    def __init__(self, max_streams: int = sys.maxsize) -> None:
        self._layout: Layout | None = None
        self._max_streams, self._streams = max_streams, set[str]()

    def admit(
        self, stream: str, source: Hashable, width: int, names: tuple[str, ...] | None, rate: float | None
    ) -> None:
        if stream not in self._streams and len(self._streams) >= (limit := self._max_streams):
            raise Rejected("too_many_streams", f"{shown(stream)} is a new stream, and --max-streams is {limit}")
        first = self._layout or Layout(width, names, rate)
        try:
            first.require(width, names, rate)
        except Mismatch as error:
            detail = f"{shown(stream)} does not fit: {str(error).replace('the model', 'the first stream')}"
            raise Rejected("rate" if error.reason == "rate" else "channels", detail) from None
        self._layout = Layout(first.channels, first.names or names, first.rate or rate)
        self._streams.add(stream)


def preview(formats: FormatOptions, settings: Settings, max_streams: int = sys.maxsize) -> Intake:
    """An intake that logs nothing."""
    length, admit = settings.segment_length, FirstLayout(max_streams).admit
    intake = Intake(formats, segment_length=length, hop=length, sample_rate=settings.sample_rate, admit=admit)
    intake.report.log = None
    return intake
