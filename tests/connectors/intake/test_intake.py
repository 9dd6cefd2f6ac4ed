import pytest

from stream_nnpc_connectors.errors import Rejected
from tests.connectors.feed import T0, Feed, messages, upto


def test_only_streams_that_hold_a_hop_are_due():
    feed = Feed().send({"stream": "a", "values": upto(64)}, {"stream": "b", "values": upto(63)})
    feed.send({"stream": "c", "values": upto(64)}, source=1)
    drained = [[each.stream for each in feed.intake.drain(everything=all_)] for all_ in (False, False, True, True)]
    assert drained == [["a", "c"], [], ["b"], []]


def test_a_stream_spread_over_two_partitions_is_kept_to_its_first():
    sent = messages(10, 3)
    feed = Feed().send(*sent[:2], source="in-0").send(sent[2], source="in-1")
    assert (feed.runs(), feed.only_rejection().reason) == ([upto(20)], "partition")
    assert "'a' arrives on in-0 and on in-1" in feed.only_rejection().detail


def test_a_stream_that_may_move_carries_on_unbroken():
    sent = messages(10, 4)
    feed = Feed(try_move=lambda stream, old, new: (stream, old, new) == ("a", 0, 1))
    feed.send(*sent[:2]).send(*sent[1:], source=1)
    assert (feed.intake.take_touched(), feed.runs()) == (["a"], [upto(40)])
    assert "arrives on 1 and on 0" in feed.send(sent[0]).only_rejection().detail


def test_lost_messages_break_the_streams_of_their_source_only():
    feed = Feed().send({"stream": "a", "value": 1}).send({"stream": "b", "value": 1}, source=1)
    feed.intake.interrupt(0)
    feed.send({"stream": "a", "value": 2}).send({"stream": "b", "value": 2}, source=1)
    assert [(each.stream, each.skipped) for each in feed.drain()] == [("a", None), ("a", 0), ("b", None)]


def test_the_filter_lets_other_kinds_of_sensor_pass_by_unread():
    others = [{"stream": "door-1", "open": True}, {"stream": "door-2", "value": 1, "time": "noon"}]
    feed = Feed(stream_filter="pump-*,fan-?").send(*others)
    feed.send(*({"stream": name, "value": 1} for name in ("pump-12", "fan-1", "fan-12")))
    assert (feed.streams(), feed.counts.filtered, feed.rejected) == (["pump-12", "fan-1"], 3, [])


def test_a_filter_that_lets_nothing_through_is_pointed_out_once(caplog):
    Feed(stream_filter="pmup-*").send(*[{"stream": "pump-1", "value": 1}] * 300)
    (warning,) = caplog.messages
    assert "--stream-filter" in warning
    assert "pump-1" in warning


def only_xy_at_100(stream, source, count, names, rate):
    if names != ("x", "y"):
        raise Rejected("channels", f"not {names}")
    if rate != 100:
        raise Rejected("rate", f"not {rate}")


@pytest.mark.parametrize(("misfit", "reason"), [({"values": {"x": 1, "z": 2}}, "channels"), ({"rate": 50}, "rate")])
def test_a_reading_that_does_not_fit_leaves_nothing_behind(misfit, reason):
    fits = [{"stream": "a", "time": T0 + at / 100, "rate": 100, "values": {"y": 0, "x": at}} for at in range(3)]
    feed = Feed(admit=only_xy_at_100).send(fits[0] | misfit)
    assert (feed.intake.take_touched(), feed.streams()) == ([], [])
    feed.send(fits[0], fits[1] | misfit, *fits[1:])
    assert (feed.runs(), [each.reason for each in feed.rejected]) == ([[0, 1, 2]], [reason] * 2)


def test_a_rate_that_wavers_is_no_break_but_another_rate_is():
    feed = Feed().send(*({"stream": "a", "rate": rate, "value": rate} for rate in (100, 100.4, 99.7, 200)))
    assert feed.runs() == [[100, 100.4, 99.7], [200]]


def test_a_channel_that_is_renamed_for_good_is_taken_up_again():
    feed = Feed().send(*({"stream": "a", "values": {"old" if at < 5 else "new": at}} for at in range(40)))
    assert (feed.runs(), len(feed.rejected)) == ([upto(5), upto(40, 20)], 15)


@pytest.mark.parametrize(("columns", "channels"), [(None, ("x",)), ("seq,x", ("seq", "x"))])
def test_a_sequence_number_is_no_channel_unless_it_is_chosen(columns, channels):
    lines = [f"imu x={at % 3},seq={at}i {1766275200 + at}" for at in range(40)]
    feed = Feed(format="influx", columns=columns).send("\n".join(lines[:20]), *lines[20:])
    assert ({block.channels for block in feed.drain()}, feed.rejected) == ({channels}, [])
    assert feed.samples()[:, -1].tolist() == [at % 3 for at in range(40)]
