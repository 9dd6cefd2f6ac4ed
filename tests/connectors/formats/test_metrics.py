"""InfluxDB line protocol and Telegraf's JSON."""

import numpy as np
import pytest

from tests.connectors.feed import T0, Feed


def influx(*messages, **options):
    return Feed(format="influx", **options).send(*messages, key=b"the-host")


def test_the_measurement_and_its_sorted_tags_name_the_stream_not_the_key():
    feed = influx("m,id=1,host=h x=1\nm,host=h,id=2 x=2\nm,host=h,id=1 x=3\nother x=4")
    assert feed.streams() == ["m,host=h,id=1", "m,host=h,id=2", "other"]
    assert feed.samples("m,host=h,id=1").tolist() == [[1], [3]]


def test_escapes_suffixes_comments_and_fields_that_are_no_numbers():
    line = r'a\ b\,c,k\=\ =v\,\ C:\x f\ 1=-1.5e3,i=-7i,u=8u,s="x=9, \"y\"' + "\n" + r'z\\",b=TRUE  1766275200250000000'
    (block,) = influx(f"# a comment\r\n\r\n  {line}\r\n").drain()
    assert (block.stream, block.channels, block.time) == (r"a b,c,k= =v, C:\x", ("f 1", "i", "u"), T0 + 0.25)
    assert block.samples.tolist() == [[-1500, -7, 8]]


@pytest.mark.parametrize("line", ["m", "m x=", "m,t x=1", "m x=1 soon", 'm x="open', "m x=1.5i", "m x=1_0", "m x=0x1"])
def test_a_broken_line_costs_only_itself(line):
    feed = influx(f"m x=1\n{line}\nm x=3")
    assert feed.runs() == [[1, 3]]
    assert feed.only_rejection().detail.startswith("1 of 3")


def test_numbers_sent_as_strings_are_read_when_named():
    assert "--columns also takes" in influx('m x="1.5"').only_rejection().detail
    assert influx('m x="1.5",y=2', columns="x").runs() == [[1.5]]


def test_a_field_that_holds_the_time_is_refused_until_it_is_named():
    line = f"m x=1,timestamp={T0 * 1000}i {(T0 + 5) * 10**9}"
    assert "--time-field" in influx(line).only_rejection().detail
    (block,) = influx(line, time_field="timestamp").drain()
    assert (block.channels, block.time) == (("x",), T0)


def test_a_field_left_out_is_a_missing_value_even_on_the_first_line():
    feed = influx("m x=1 1\nm x=2,y=5 2\nm y=6 3\nm x=4,y=7 4\nm x=5,y=8 5")
    np.testing.assert_array_equal(feed.samples(), [[1, np.nan], [2, 5], [np.nan, 6], [4, 7], [5, 8]])


@pytest.mark.parametrize("times", [[1, 2, 3], [1, 1, 1]], ids=["fine clock", "coarse clock"])
def test_one_channel_after_another_is_joined(times):
    lines = [f"m {name}={base + at} {time}" for name, base in (("x", 0), ("y", 5)) for at, time in enumerate(times)]
    assert influx("\n".join(lines)).samples().tolist() == [[0, 5], [1, 6], [2, 7]]


def test_channels_that_take_turns_in_separate_messages_ask_for_columns():
    lines = [f"m {name}={at} {at}" for at in range(40) for name in "xy"]
    feed = influx(*lines)
    assert (feed.runs(), len(feed.rejected)) == ([list(range(40))], 40)
    assert "'x', and now 'y'; if they are parts of one sample, name them all with --columns" in feed.rejected[0].detail
    assert influx(*lines, columns="x,y").samples().tolist() == [[at, at] for at in range(40)]


def test_other_measurements_are_left_out_by_filter_or_by_columns():
    message = "cpu,host=h idle=97\naccel,id=1 x=1,temperature=20"
    for options in ({"stream_filter": "accel*"}, {"columns": "x"}):
        feed = influx(message, **options)
        assert (feed.streams(), feed.counts.filtered, feed.rejected) == (["accel,id=1"], 1, [])


def test_telegraf_json_names_streams_as_line_protocol_does():
    metric = {"fields": {"x": 1, "ok": True}, "name": "m", "tags": {"id": "1", "host": "h"}, "timestamp": T0}
    feed = Feed(format="telegraf").send(metric, {"metrics": [metric]}, [metric], key=b"h")
    assert (feed.streams(), feed.runs()) == (["m,host=h,id=1"], [[1, 1, 1]])


def test_the_wrong_one_of_the_two_is_named():
    assert "--format telegraf" in influx({"name": "m", "fields": {"x": 1}}).only_rejection().detail
    assert "--format influx" in Feed(format="telegraf").send("m x=1").only_rejection().detail
