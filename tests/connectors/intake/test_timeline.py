"""Each sample's value is its index, so what comes out shows what was lost, doubled or moved."""

import numpy as np
import pytest

from stream_nnpc_connectors.intake import Rejected
from tests.connectors.feed import T0, Feed

SIZES = [1, 16, 100, 512]
any_size = pytest.mark.parametrize("size", SIZES)
stated_or_not = pytest.mark.parametrize("stated", [True, False], ids=["stated", "inferred"])


def messages(size, count, rate=100.0, stated=True, clock=lambda index, time: time):
    sent = []
    for index in range(count):
        message = {"stream": "a", "time": clock(index, T0 + index * size / rate)}
        message |= {"value": index} if size == 1 else {"values": list(range(index * size, (index + 1) * size))}
        sent.append(message | ({"rate": rate} if stated else {}))
    return sent


def enough(size):
    return max(60, 2000 // size)


def upto(end, start=0):
    return list(range(start, end))


@any_size
@stated_or_not
@pytest.mark.parametrize("rate", [1.0, 100.0, 1024.0, 48000.0])
def test_a_steady_stream_passes_unchanged_with_its_rate_and_time(size, stated, rate):
    count = 600 if size <= 16 else 40
    feed = Feed().send(*messages(size, count, rate, stated))
    assert feed.runs() == [upto(size * count)]
    last = feed.blocks[-1]
    assert set(feed.rates()) == {rate} == {last.rate}
    assert last.time == pytest.approx(T0 + last.samples[0, 0] / rate, abs=1 / rate)
    assert (feed.counts.gaps, feed.counts.clock_jumps, feed.counts.samples) == (0, 0, size * count)


@any_size
@stated_or_not
@pytest.mark.parametrize("share", [0.1, 0.3])
@pytest.mark.parametrize("seed", range(2))
def test_jitter_changes_nothing(size, stated, share, seed):
    count = max(200, enough(size))
    noise = np.random.default_rng(seed).uniform(-share, share, count) * size / 100
    feed = Feed().send(*messages(size, count, stated=stated, clock=lambda at, time: time + noise[at]))
    assert feed.runs() == [upto(size * count)]
    assert feed.rates() == pytest.approx([100] * len(feed.rates()), rel=0.009)
    assert feed.blocks[-1].rate


@pytest.mark.parametrize("size", [1, 16])
def test_jitter_that_swaps_timestamps_changes_nothing(size):
    noise = np.random.default_rng(0).uniform(-1.5, 1.5, enough(size)) * size / 100
    feed = Feed().send(*messages(size, enough(size), clock=lambda at, time: time + noise[at]))
    assert feed.runs() == [upto(size * enough(size))]


@any_size
@pytest.mark.parametrize("error", [-0.04, 0.003, 0.04])
def test_a_sensor_that_runs_off_its_nominal_rate_has_no_gaps(size, error):
    feed = Feed().send(*messages(size, enough(size), clock=lambda _, time: T0 + (time - T0) * (1 + error)))
    assert feed.runs() == [upto(size * enough(size))]


@stated_or_not
@pytest.mark.parametrize("packet", [10, 50])
def test_samples_stamped_on_arrival_in_packets_run_on(stated, packet):
    delays = np.random.default_rng(0).uniform(1e-5, 5e-5, 3000).cumsum()

    def clock(at, _):
        first = at - at % packet
        return T0 + first / 100 + delays[at] - delays[first]

    feed = Feed().send(*messages(1, 3000, stated=stated, clock=clock))
    assert feed.runs()[-1][-2500:] == upto(3000, 500)
    assert feed.blocks[-1].rate == pytest.approx(100, rel=0.03)
    assert not feed.rejected


@stated_or_not
@pytest.mark.parametrize(("size", "rate"), [(1, 100.0), (1, 2.5), (1, 1000.0), (100, 1024.0), (512, 200.0)])
@pytest.mark.parametrize("phase", [0.0, 0.37, 0.995])
def test_whole_second_timestamps_change_nothing(stated, size, rate, phase):
    count = 8000 if size == 1 else 400
    feed = Feed().send(*messages(size, count, rate, stated, lambda _, time: int(time + phase)))
    assert feed.runs() == [upto(size * count)]
    assert feed.blocks[-1].rate == pytest.approx(rate, rel=0.021)
    assert not feed.rejected


def test_equal_samples_within_one_second_are_not_duplicates():
    feed = Feed().send(*({"stream": "a", "time": T0 + index // 100, "value": 1} for index in range(1000)))
    assert feed.runs() == [[1] * 1000]


def test_lost_seconds_under_a_whole_second_clock_are_a_gap():
    sent = messages(1, 3000, stated=False, clock=lambda _, time: int(time))
    feed = Feed().send(*sent[:1000], *sent[1500:])
    assert (feed.runs(), feed.breaks()) == ([upto(1000), upto(3000, 1500)], [500])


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
    feed = Feed().send(*messages(size, 60, stated=stated, clock=lambda at, time: time + 600 * (at >= 30)))
    assert (feed.runs(), feed.breaks()) == ([upto(30 * size), upto(60 * size, 30 * size)], [60_000])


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


@pytest.mark.parametrize("size", [1, 16])
def test_timestamps_that_contradict_the_rate_are_rejected_with_both_named(size):
    feed = Feed().send(*messages(size, 100, clock=lambda at, _: at * size * 10))  # milliseconds since boot
    assert feed.rejected[-1].reason == "rate"
    assert "at 100 Hz, but its timestamps give 0.1 Hz" in feed.rejected[-1].detail
    mended = Feed(time_unit="ms").send(*messages(size, 100, clock=lambda at, _: at * size * 10))
    assert mended.runs() == [upto(100 * size)]


@pytest.mark.parametrize("factor", [0.5, 2, 10])
def test_a_stream_is_rejected_while_its_timestamps_give_another_rate(factor):
    def check(stream, source, count, names, rate):
        if rate and abs(rate - 100) > 10:
            raise Rejected("rate", f"{rate:g}")

    times = T0 + np.cumsum([0.01] * 500 + [0.01 * factor] * 500 + [0.01] * 500)
    feed = Feed(check=check).send(*messages(1, 1500, stated=False, clock=lambda at, _: times[at]))
    assert 450 < len(feed.rejected) < 550
    assert feed.rejected[100].detail.startswith(f"{100 / factor:g}; that is by its timestamps")
    assert feed.runs()[-1][-400:] == upto(1500, 1100)


def troubled(rng, size, stated):
    coarse = rng.random() < 0.3
    sent = messages(size, 400, stated=stated)
    shift, jitter, troubled = 0.0, rng.choice([0, 0.002, 0.3]), []
    for at, message in enumerate(sent):
        dice = rng.random()
        shift += rng.choice([-1e6, -5, -0.1, 0.1, 50, 1e6]) if dice < 0.01 else 0
        message["time"] += shift + rng.normal(0, jitter)
        message["time"] = int(message["time"]) if coarse else message["time"]
        if dice > 0.99:
            message["time"] = rng.choice([None, 0, 4e9])
        if dice < 0.95 or dice > 0.99:
            troubled.append(message)
        if 0.1 < dice < 0.13:
            troubled += sent[max(0, at - rng.integers(30)) : at][: rng.integers(30)]
    return troubled


def timed(blocks):
    """Each sample with its break and its time, which must not depend on how they are cut into blocks."""
    rows, times = [], []
    for block in blocks:
        for at, value in enumerate(block.samples[:, 0].tolist()):
            rows.append((str(value), None if at else block.skipped, block.rate))
            known = block.time is not None and block.rate
            times.append(block.time + at / block.rate if known else 0)
    return rows, times


@pytest.mark.parametrize("seed", range(40))
def test_drains_and_restores_at_any_moment_change_nothing(seed):
    rng = np.random.default_rng(seed)
    sent = troubled(rng, int(rng.choice([1, 1, 8, 70])), seed % 2)
    straight, restored, state = Feed(64).send(*sent), Feed(64), {}
    for message in sent:
        restored.send(message)
        restored.blocks += restored.intake.drain(everything=False)
        if rng.random() < 0.3:
            restored.drain()
            state |= {name: restored.intake.export_stream(name) for name in restored.intake.pop_changed()}
            restored.intake = restored.make()
            for name, data in state.items():
                restored.intake.import_stream(0, name, data)
    (rows, times), (same_rows, same_times) = timed(straight.drain()), timed(restored.drain())
    assert rows == same_rows
    np.testing.assert_allclose(times, same_times, rtol=0, atol=2e-6)
    assert [each.detail for each in straight.rejected] == [each.detail for each in restored.rejected]
    assert len(rows) > 100
