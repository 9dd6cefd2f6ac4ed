from collections import Counter

import numpy as np

from stream_nnpc.index.reservoir import Reservoir


def filled(entries, capacity=40):
    reservoir, rng = Reservoir(capacity, 4, 3, 10), np.random.default_rng(0)
    for index, (stream, regime) in enumerate(entries):
        spectrum = rng.standard_normal(4).astype(np.float32)
        reservoir.add(spectrum, spectrum, stream, 10 * index, np.nan, regime)
    return reservoir


def test_a_rare_regime_outlasts_a_common_one():
    reservoir = filled([(0, 1)] * 5 + [(0, 0)] * 1000)
    assert len(reservoir) == 40
    assert Counter(reservoir.regimes.tolist()) == {0: 35, 1: 5}


def test_a_chatty_stream_cannot_crowd_out_quiet_ones():
    reservoir = filled([(stream, 0) for stream in (1, 2, 3) for _ in range(6)] + [(0, 0)] * 1000)
    assert Counter(reservoir.graph.streams.tolist()) == {0: 22, 1: 6, 2: 6, 3: 6}


def test_the_oldest_segments_go_first():
    assert sorted(filled([(0, 0)] * 100).serials.tolist()) == list(range(60, 100))


def test_reassigning_frees_the_discarded_slots_and_moves_the_crowding():
    reservoir = filled([(0, 0)] * 40)
    reservoir.reassign(np.repeat([5, 6, 7], [4, 26, 10]), discard=np.arange(40) >= 30)
    assert len(reservoir) == 30
    for index in range(14):
        reservoir.add(np.zeros(4, np.float32), np.zeros(4, np.float32), 1, 10 * index, np.nan, 8)
    assert Counter(reservoir.regimes.tolist()) == {5: 4, 6: 22, 8: 14}
