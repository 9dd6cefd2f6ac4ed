import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_nnpc.index.graph import NeighbourGraph
from tests import naive

CAPACITY, LENGTH = 24, 4

# Few distinct values, streams and starts, so that ties, duplicates and overlaps are common.
_bins = st.lists(st.sampled_from([0.0, 1.0, 2.0, 5.0, 11.0, float("nan")]), min_size=2, max_size=2)
_steps = st.tuples(st.integers(0, CAPACITY - 1), _bins, st.integers(0, 2), st.integers(0, 30))


def apart(one, other):
    (a, stream, start), (b, other_stream, other_start) = one, other
    if stream == other_stream and abs(start - other_start) < LENGTH:
        return np.inf
    return naive.l1(a, b)


def assert_equals_brute_force(graph, held, q):
    slots, neighbours, lengths = graph.links()
    assert slots.tolist() == sorted(held)
    for slot, places, found in zip(slots, neighbours, lengths, strict=True):
        nearest = sorted([apart(held[slot], other) for other in held.values()] + [np.inf] * q)[:q]
        np.testing.assert_allclose(found, nearest, rtol=1e-5)
        linked = slots[places[places >= 0]].tolist()
        assert len(set(linked)) == len(linked) == np.isfinite(nearest).sum()
        np.testing.assert_allclose([apart(held[slot], held[other]) for other in linked], found[: len(linked)], 1e-5)


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 4), st.lists(_steps, min_size=10, max_size=70))
def test_graph_equals_brute_force_after_any_insertions_and_removals(q, steps):
    graph, held = NeighbourGraph(CAPACITY, 3, q, LENGTH), {}
    for slot, bins, stream, start in steps:
        if held.pop(slot, None):
            graph.remove(slot)
        else:
            held[slot] = np.array([*bins, 0], dtype=np.float32), stream, start
            graph.insert(slot, *held[slot])
        assert_equals_brute_force(graph, held, q)


def test_graph_equals_brute_force_after_long_churn():
    rng = np.random.default_rng(0)
    graph, held = NeighbourGraph(60, 8, 3, LENGTH), {}
    for step in range(4000):
        slot = int(rng.integers(60))
        if held.pop(slot, None):
            graph.remove(slot)
        if rng.random() < 0.9:
            held[slot] = (rng.standard_normal(8) + 4 * rng.integers(3)).astype(np.float32), step % 3, step // 3
            graph.insert(slot, *held[slot])
        if step % 500 == 499:
            assert_equals_brute_force(graph, held, 3)
