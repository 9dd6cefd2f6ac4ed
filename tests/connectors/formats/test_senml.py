import pytest

from tests.connectors.feed import T0, Feed


def senml(*packs, **options):
    return Feed(format="senml", **options).send(*packs)


def test_bases_hold_until_they_are_replaced():
    pack = [
        {"bn": "urn:dev:a:", "bt": T0, "bv": 10, "n": "x", "v": 1},
        {"n": "y", "v": 2},
        {"n": "door", "vb": True},
        {"bn": "urn:dev:b:", "n": "y", "t": 2, "v": 4},
        {"bv": 0, "n": "x", "t": 2, "v": 3},
    ]
    blocks = [(each.stream, each.time, each.channels, each.samples.tolist()) for each in senml(pack).drain()]
    assert blocks == [("urn:dev:a", T0, ("x", "y"), [[11, 12]]), ("urn:dev:b", T0 + 2, ("x", "y"), [[3, 14]])]


def test_bases_end_with_their_pack():
    assert senml([{"bn": "a", "bv": 5, "v": 1}], [{"n": "a", "v": 1}]).runs() == [[6, 1]]


def test_relative_times_order_a_pack_but_give_no_time():
    packs = ([{"n": "a", "t": -at, "v": last - at} for at in range(3)] for last in (2, 5))
    feed = senml(*packs)
    assert (feed.runs(), feed.blocks[0].time) == ([[0, 1, 2, 3, 4, 5]], None)


def test_each_full_name_can_be_its_own_stream():
    pack = [{"bn": "plant/", "n": "pump", "v": 1}, {"n": "fan", "v": 2}]
    assert senml(pack, stream_field="name").streams() == ["plant/pump", "plant/fan"]


def test_columns_choose_among_the_names():
    assert senml([{"bn": "a:", "n": "x", "v": 1}, {"n": "battery", "v": 2}], columns="x").samples().tolist() == [[1]]


@pytest.mark.parametrize(
    ("pack", "words"),
    [
        ([{"n": "a", "v": 1}, {"n": "a", "v": 2, "scale_": 10}], "'scale_' must be understood"),
        ([{"bver": 11, "n": "a", "v": 1}], "version 11"),
        ({"n": "a", "v": 1}, "an array of objects"),
        ([{"n": "a", "t": "noon", "v": 1}], "must be numbers"),
    ],
)
def test_a_pack_that_cannot_be_understood_is_rejected_whole(pack, words):
    feed = senml(pack)
    assert words in feed.only_rejection().detail
    assert not feed.drain()
