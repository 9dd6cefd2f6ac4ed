"""Puts what the wear detector finds in a stream's own terms: channel names, and Hz if it has a rate."""

from stream_nnpc.regimes.layout import Layout
from stream_nnpc.regimes.records import Event, Label, event_at
from stream_nnpc.wear.decisions import Rise


def located(rise: Rise, layout: Layout | None, rate: float | None) -> tuple[str, tuple[float, float]]:
    """The channel and the band."""
    low, high = (float(f"{edge * (rate or 1.0):.4g}") for edge in rise.band)
    return layout.names[rise.channel] if layout and layout.names else str(rise.channel), (low, high)


def wear_event(label: Label, rise: Rise | None, layout: Layout | None, rate: float | None) -> Event:
    """A warning at this label, or with no `rise` a recovery."""
    if rise is None:
        return event_at(label, "stream_recovered")
    channel, band = located(rise, layout, rate)
    return event_at(label, "stream_drifted", deviation=rise.deviation, channel=channel, band=band)
