"""Simulated sensors for tests of the engine."""

import numpy as np
from scipy.signal import lfilter

from stream_nnpc import Engine, Settings

M, HOP = 512, 128


def resonance(angle, count, rng):
    """Unit power with a peak near `angle` times the Nyquist frequency, in white noise."""
    a = [1.0, -1.6 * np.cos(angle * np.pi), 0.64]
    power = np.mean(np.abs(np.fft.fft(a, 4096)) ** -2)
    return lfilter([1.0], a, rng.standard_normal(count + 200))[200:] / np.sqrt(power) + 0.5 * rng.standard_normal(count)


def visits(angles, dwell, rng):
    """A stream that stays at each resonance for `dwell` samples."""
    return np.concatenate([resonance(angle, dwell, rng) for angle in angles])


def engine_for(**settings):
    return Engine(Settings(**{"segment_length": M, "hop": HOP} | settings))


def trained(angles, rng, segments=150, **settings):
    """An engine that has watched one steady stream at each resonance, and the regime it gave each."""
    engine = engine_for(**settings)
    for _ in range(10):
        for angle in angles:
            engine.push(f"at-{angle}", resonance(angle, segments * engine.settings.step // 10, rng))
    engine.relabel()
    engine.take_events()
    return engine, {angle: regime_at(engine, angle, rng) for angle in angles}


def regime_at(engine, angle, rng):
    """What the engine's model says of a resonance, asked without teaching it."""
    frozen = Engine(engine.settings, engine.model, learn=False)
    return commonest(frozen.push("probe", resonance(angle, 4 * engine.settings.segment_length, rng)))


def commonest(labels):
    regimes = [label.regime for label in labels]
    return max(regimes, key=regimes.count)


def of_type(events, kind):
    return [event for event in events if event.type == kind]
