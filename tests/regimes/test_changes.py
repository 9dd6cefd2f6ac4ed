from itertools import pairwise

import numpy as np
import pytest

from tests.signals import M, of_type, resonance, trained, visits


@pytest.mark.slow
@pytest.mark.parametrize("hop", [32, 128, 200, 512])
def test_one_change_gives_one_event_mostly_within_a_segment_and_two_hops(hop):
    rng = np.random.default_rng(hop)
    engine, ids = trained([0.2, 0.5, 0.8], rng, segments=40 * M // hop, hop=hop)
    plan, dwell = [0.2, 0.8, 0.5, 0.2, 0.5, 0.8] * 10, 10 * M + 53
    engine.push("machine", visits(plan, dwell, rng))
    events = of_type(engine.take_events(), "stream_changed")
    regimes = [ids[angle] for angle in plan]
    assert [(event.previous, event.regime) for event in events] == list(pairwise(regimes))
    delays = [event.start + M - dwell * step for step, event in enumerate(events, 1)]
    assert min(delays) > 0
    assert np.quantile(delays, 0.9) <= M + 2 * hop
    assert max(delays) <= 2 * M + hop  # a change that no two segments are sure of must outlast a segment


def test_a_glitch_is_no_change():
    rng = np.random.default_rng(0)
    engine, _ = trained([0.2, 0.8], rng)
    samples = resonance(0.2, 20 * M, rng)
    samples[5000] = 1e6
    assert any(label.status == "novel" for label in engine.push("at-0.2", samples))
    assert engine.take_events() == []


def test_a_stream_that_goes_flat_and_comes_back_says_so():
    rng = np.random.default_rng(0)
    engine, ids = trained([0.2], rng)
    engine.push("at-0.2", np.concatenate([np.zeros(6 * M), resonance(0.2, 6 * M, rng)]))
    changes = [(event.previous_status, event.status, event.regime) for event in engine.take_events()]
    assert changes == [("known", "no_signal", None), ("no_signal", "known", ids[0.2])]
