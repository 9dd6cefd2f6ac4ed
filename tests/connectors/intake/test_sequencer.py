"""Gaps, redeliveries, late readings and wild clocks."""

import numpy as np
import pytest

from tests.connectors.feed import T0, Feed, messages, upto

any_size = pytest.mark.parametrize("size", [1, 16, 512])
stated_or_not = pytest.mark.parametrize("stated", [True, False], ids=["stated", "inferred"])


def enough(size):
    return max(60, 2000 // size)


@stated_or_not
@pytest.mark.parametrize(("size", "lost"), [(1, 1), (1, 64), (16, 1), (16, 4)])
def test_a_short_gap_becomes_missing_samples(size, lost, stated):
    sent = messages(size, 200, stated=stated)
    feed = Feed().send(*sent[:30], *sent[30 + lost :])
    assert feed.runs() == [upto(30 * size) + [None] * (lost * size) + upto(200 * size, (30 + lost) * size)]
    assert feed.counts.gaps == 1


def test_a_lost_block_among_jittery_ones_is_filled_to_its_size():
    noise = np.random.default_rng(0).uniform(-0.03, 0.03, 60)
    sent = messages(50, 60, clock=lambda at, time: time + noise[at])
    assert Feed().send(*sent[:30], *sent[31:]).runs() == [upto(1500) + [None] * 50 + upto(3000, 1550)]


def test_exact_timestamps_show_a_gap_of_a_few_samples_between_long_blocks():
    feed = Feed().send(*messages(512, 10, clock=lambda at, time: time + 0.07 * (at >= 5)))
    assert feed.runs() == [upto(2560) + [None] * 7 + upto(5120, 2560)]


def test_random_loss_keeps_every_sample_in_its_place():
    kept = np.random.default_rng(0).random(3000) > 0.3
    kept[:2] = kept[-2:] = True
    feed = Feed().send(*(each for each, keep in zip(messages(1, 3000), kept, strict=True) if keep))
    assert feed.runs() == [[index if keep else None for index, keep in enumerate(kept)]]


@any_size
@stated_or_not
def test_a_long_gap_is_a_break_that_counts_its_samples(size, stated):
    feed = Feed().send(*messages(size, 150, stated=stated, clock=lambda at, time: time + 600 * (at >= 30)))
    assert (feed.runs(), feed.breaks()) == ([upto(30 * size), upto(150 * size, 30 * size)], [60_000])


def test_each_burst_is_released_at_once_after_a_break():
    feed = Feed()
    for number, message in enumerate(messages(512, 20, clock=lambda at, _: T0 + 600.123 * at), 1):
        assert [len(run) for run in feed.send(message).runs()] == [512] * number


@any_size
@stated_or_not
def test_every_message_sent_twice_is_used_once(size, stated):
    sent = messages(size, 60, stated=stated, clock=lambda _, time: time + 0.125)
    feed = Feed().send(*(each for message in sent for each in (message, message)))
    assert (feed.runs(), feed.counts.duplicates) == ([upto(60 * size)], 60)


@pytest.mark.parametrize(("size", "back"), [(1, 5), (1, 700), (1, 1000), (16, 40), (512, 3), (512, 50), (100, 1000)])
@stated_or_not
def test_a_redelivered_run_is_dropped_and_counted(size, back, stated):
    sent = messages(size, 1020, stated=stated)
    feed = Feed().send(*sent[:1000], *sent[1000 - back :])
    assert feed.runs() == [upto(1020 * size)]
    assert (feed.counts.duplicates, feed.counts.late, feed.counts.clock_jumps) == (back, 0, 0)


@any_size
def test_one_old_message_sent_again_is_dropped(size):
    sent = messages(size, 200)
    feed = Feed().send(*sent[:150], sent[20], *sent[150:])
    assert (feed.runs(), feed.counts.duplicates) == ([upto(200 * size)], 1)


def test_a_batch_redelivered_within_its_second_is_dropped():
    sent = messages(1, 1000, stated=False, clock=lambda _, time: int(time))
    batches = [sent[at : at + 40] for at in range(0, 1000, 40)]
    feed = Feed().send(*(each for batch in batches for each in (batch, batch)))
    assert (feed.runs(), feed.counts.duplicates) == ([upto(1000)], 1000)


@pytest.mark.parametrize("back", [150, 420])
def test_samples_redelivered_under_a_whole_second_clock_are_dropped(back):
    sent = messages(1, 2000, stated=False, clock=lambda _, time: int(time))
    feed = Feed().send(*sent[:1030], *sent[1030 - back :])
    assert (feed.runs(), feed.counts.duplicates) == ([upto(2000)], back)


def test_a_block_that_overlaps_the_last_gives_only_its_new_samples():
    overlap = {"stream": "a", "time": T0 + 4.7, "rate": 100, "values": upto(570, 470)}
    assert Feed().send(*messages(100, 5), overlap).runs() == [upto(570)]


@any_size
@pytest.mark.parametrize("delay", [1, 2, 10])
def test_a_late_message_never_lands_in_the_wrong_place(size, delay):
    sent = messages(size, 60)
    feed = Feed().send(*sent[:20], *sent[21 : 21 + delay], sent[20], *sent[21 + delay :])
    position = 0
    for block in feed.drain():
        position += block.skipped or 0
        values, places = block.samples[:, 0], np.arange(position, position + len(block.samples))
        assert ((values == places) | np.isnan(values)).all()
        position += len(values)
    assert position == 60 * size
    assert np.isfinite(feed.samples()).sum() == (60 - feed.counts.late) * size >= 59 * size


@any_size
@stated_or_not
@pytest.mark.parametrize("wild", [0, T0 - 3600, T0 + 10**9])
def test_one_wild_timestamp_changes_nothing(size, stated, wild):
    feed = Feed().send(*messages(size, 60, stated=stated, clock=lambda at, time: wild if at == 30 else time))
    assert (feed.runs(), feed.counts.clock_jumps) == ([upto(60 * size)], 1)


@any_size
def test_a_timestamp_an_hour_ahead_loses_no_sample(size):
    feed = Feed().send(*messages(size, 60, clock=lambda at, time: time + 3600 * (at == 30)))
    assert feed.samples()[:, 0].tolist() == upto(60 * size)


@any_size
@pytest.mark.parametrize("at", [0, 1, 2])
@pytest.mark.parametrize("wild", [0, T0 + 10**9])
@stated_or_not
def test_a_wild_timestamp_at_the_start_does_not_silence_the_stream(size, at, wild, stated):
    count = enough(size)
    feed = Feed().send(*messages(size, count, stated=stated, clock=lambda index, time: wild if index == at else time))
    assert feed.runs()[-1][-(count - 4) * size :] == upto(count * size, 4 * size)


@any_size
@stated_or_not
@pytest.mark.parametrize("jump", [-3e8, -3600, -7.3, -0.5, 3e8])
def test_a_clock_that_jumps_loses_no_sample(size, stated, jump):
    count = enough(size)
    feed = Feed().send(*messages(size, count, stated=stated, clock=lambda at, time: time + jump * (at >= count // 2)))
    assert feed.samples()[:, 0].tolist() == upto(count * size) or abs(jump) < size / 100
    assert feed.runs()[-1][-size:] == upto(count * size, (count - 1) * size)
    assert set(feed.breaks()) <= {0}


def test_a_clock_set_back_into_a_long_gap_silences_the_stream_for_a_segment_at_most():
    feed = Feed().send(*messages(1, 2000, clock=lambda at, time: time + 3600 * (at >= 500) - 1800 * (at >= 1000)))
    assert feed.runs()[-1][-740:] == upto(2000, 1260)
    assert len(feed.samples()) + feed.counts.late == 2000


@any_size
def test_a_stuck_clock_changes_nothing(size):
    assert Feed().send(*messages(size, 60, clock=lambda *_: 0)).runs() == [upto(60 * size)]


@stated_or_not
@pytest.mark.parametrize("size", [1, 32])
def test_losses_under_a_jittery_clock_keep_every_sample_in_its_place(size, stated):
    rng = np.random.default_rng(size)
    kept, noise = rng.random(600) > 0.05, rng.uniform(-0.15, 0.15, 600) * size / 100
    kept[:8] = kept[-8:] = True
    sent = messages(size, 600, stated=stated, clock=lambda at, time: time + noise[at])
    feed = Feed().send(*(each for each, keep in zip(sent, kept, strict=True) if keep))
    assert feed.runs() == [[index if kept[index // size] else None for index in range(600 * size)]]
