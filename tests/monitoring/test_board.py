import tracemalloc

import msgspec
import numpy as np
import pytest

from stream_nnpc.regimes.records import Event
from tests.monitoring.fleet import HUM, SHRIEK, WHINE, change, label


def states(fleet, stream):
    return [state for _, state in fleet.board.rows[stream].timeline.runs()]


def test_the_board_agrees_with_the_labeller_on_where_each_stream_stands(fleet):
    rng = np.random.default_rng(1)
    seen = set()
    for stream in "abc":
        fleet.play(stream, HUM)
    for _ in range(300):
        stream = "abc"[rng.integers(3)]
        fleet.play(stream, [HUM, WHINE, SHRIEK, None][rng.integers(4)], rng.integers(20, 900))
        view = fleet.engine.labeller.view(stream)
        seen.add(state := fleet.board.rows[stream].state(fleet.now))
        assert state == (view.status if view.regime is None else view.regime)
    assert seen == {fleet.regime(HUM), fleet.regime(WHINE), "novel", "no_signal"}


def test_a_passing_verdict_is_no_change(fleet):
    fleet.board.record([label("a", state) for state in (0, 0, "novel", "novel", 1, 0)])
    assert states(fleet, "a") == [0]


def test_a_stream_taken_over_in_a_passing_verdict_comes_right_without_an_event(fleet):
    fleet.board.record([label("a", state) for state in ("novel", 1, 1, 1, 1, 1)])
    assert states(fleet, "a") == ["novel", 1]


def test_a_stream_that_stops_is_silent_and_the_gap_stays_in_its_timeline(fleet):
    fleet.board.record([label("a", 0)])
    row, began = fleet.board.rows["a"], fleet.now
    assert (row.state(began + 59), row.state(began + 61)) == (0, "silent")
    fleet.now += 3600
    fleet.board.record([label("a", 0)])
    assert row.timeline.runs() == [(began, 0), (began, "silent"), (fleet.now, 0)]
    assert row.state(fleet.now + 600) == "silent"


def test_a_stream_that_always_reports_seldom_is_not_silent(fleet):
    for _ in range(6):
        fleet.now += 600
        fleet.board.record([label("a", 0)])
    row = fleet.board.rows["a"]
    assert (row.state(fleet.now + 700), row.state(fleet.now + 2000)) == (0, "silent")


def test_timelines_follow_a_merge_even_for_labels_recorded_after_it(fleet, model):
    fleet.board.record([label("a", 9), label("b", 0)])
    fleet.board.set_model(msgspec.structs.replace(model, successors={9: 1}))
    fleet.board.record([label("b", 9), label("c", 9)], [change("b", 9)])
    assert [states(fleet, stream) for stream in "abc"] == [[1], [0, 1], [1]]


def test_everyday_changes_do_not_push_out_novelty_or_new_regimes(fleet):
    fleet.board.record([], [Event(type="regime_appeared", regime=4), change("a", "novel")])
    fleet.board.record([], [change("b", k % 2) for k in range(1000)])
    events = fleet.board.events.newest_first()
    assert len(events) == 102
    assert [(event["id"], event["status"]) for event in events[-3:]] == [(902, "known"), (1, "novel"), (0, None)]


@pytest.mark.slow
def test_a_restless_stream_takes_little_over_a_kilobyte_and_none_once_dropped(fleet):
    names = [f"pump-{k}" for k in range(200)]
    fleet.board.record([], [change("other", 0)] * 100)
    tracemalloc.start()
    try:
        most = 0
        for turn in range(120):
            fleet.now += 7
            fleet.board.record([label(name, turn % 3) for name in names], [change(name, turn % 3) for name in names])
            most = max(most, tracemalloc.get_traced_memory()[0])
        for name in names:
            fleet.board.drop(name)
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert most / len(names) < 1400
    assert left < most / 5
