"""Clocks that are coarse, jittery or off, and the rates that they give."""

import math

import numpy as np
import pytest

from stream_nnpc_connectors.errors import Rejected
from tests.connectors.feed import T0, Feed, messages, upto

any_size = pytest.mark.parametrize("size", [1, 16, 256])
stated_or_not = pytest.mark.parametrize("stated", [True, False], ids=["stated", "inferred"])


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
def test_jitter_changes_nothing(size, stated, share):
    count = 1000 if size == 1 else 200
    noise = np.random.default_rng(size).uniform(-share, share, count) * size / 100
    feed = Feed().send(*messages(size, count, stated=stated, clock=lambda at, time: time + noise[at]))
    assert feed.runs() == [upto(size * count)]
    assert feed.rates() == pytest.approx([100] * len(feed.rates()), rel=0.009)
    assert feed.blocks[-1].rate


@pytest.mark.parametrize("size", [1, 16])
def test_jitter_that_swaps_timestamps_changes_nothing(size):
    noise = np.random.default_rng(0).uniform(-1.5, 1.5, 400) * size / 100
    feed = Feed().send(*messages(size, 400, clock=lambda at, time: time + noise[at]))
    assert feed.runs() == [upto(size * 400)]


@any_size
@pytest.mark.parametrize("error", [-0.04, 0.003, 0.04])
def test_a_sensor_that_runs_off_its_nominal_rate_has_no_gaps(size, error):
    feed = Feed().send(*messages(size, 400, clock=lambda _, time: T0 + (time - T0) * (1 + error)))
    assert feed.runs() == [upto(size * 400)]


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
@pytest.mark.parametrize(("size", "rate"), [(1, 100.0), (1, 2.5), (1, 1000.0), (100, 1024.0), (128, 50.0)])
@pytest.mark.parametrize("phase", [0.37, 0.995])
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
    feed = Feed(admit=check).send(*messages(1, 1500, stated=False, clock=lambda at, _: times[at]))
    assert 450 < len(feed.rejected) < 550
    assert feed.rejected[100].detail.startswith(f"{100 / factor:g}; that is by its timestamps")
    assert feed.runs()[-1][-400:] == upto(1500, 1100)


@stated_or_not
@pytest.mark.parametrize(("rate", "ticks"), [(128, 1000), (800, 1000), (4000, 1000), (50, 64), (128, 100)])
def test_a_clock_whose_tick_is_near_the_period_gives_no_gaps_and_the_true_rate(rate, ticks, stated):
    feed = Feed(1024).send(*messages(1, 1500, rate, stated, lambda _, time: math.floor(time * ticks + 0.3) / ticks))
    assert feed.runs() == [upto(1500)]
    assert feed.rates() == pytest.approx([rate] * max(1, len(feed.rates())), rel=0.009)


@stated_or_not
@any_size
def test_readings_that_are_held_up_and_then_catch_up_are_no_gap(size, stated):
    step = size / 100
    delays = {100: 5.3, 101: 4.31, 102: 3.32, 103: 2.33, 104: 1.34, 105: 0.35}
    feed = Feed().send(*messages(size, 200, stated=stated, clock=lambda at, time: time + delays.get(at, 0) * step))
    assert feed.runs() == [upto(200 * size)]


@stated_or_not
def test_samples_stamped_as_fast_as_a_loop_sends_them_run_on(stated):
    rng = np.random.default_rng(0)
    times = T0 + np.cumsum(rng.uniform(1e-4, 2e-4, 2000) + 0.005 * (rng.random(2000) < 0.02))
    feed = Feed(1024).send(*messages(1, 2000, stated=stated, clock=lambda at, _: times[at]))
    assert (feed.runs(), feed.rejected) == ([upto(2000)], [])


def test_no_two_streams_of_one_rate_are_given_rates_that_clash():
    rng, rates = np.random.default_rng(0), []
    for jitter in np.geomspace(0.002, 0.25, 30):
        noise = rng.normal(0, jitter * 4 / 104, 200)
        feed = Feed().send(*messages(4, 200, 104, False, lambda at, time, noise=noise: round(time + noise[at], 3)))
        assert feed.rates()
        rates += feed.rates()
    assert max(rates) / min(rates) < 1.015


def bursts(packet, rate, step, count):
    """Single samples in bursts, within which each is stamped exactly `step` seconds after the last."""
    return messages(1, count, rate, False, lambda at, time: round(time + at % packet * (step - 1 / rate), 6))


@pytest.mark.parametrize("packet", [2, 10, 50])
@pytest.mark.parametrize(("rate", "step"), [(100, 1e-4), (100, 1e-3), (10_000, 1e-6), (1, 0.01)])
def test_packets_with_even_steps_give_the_mean_rate_and_never_another(packet, rate, step):
    feed = Feed(1024).send(*bursts(packet, rate, step, 1200))
    assert (feed.runs(), feed.rates(), feed.rejected) == ([upto(1200)], [rate], [])


@pytest.mark.parametrize(("rate", "step"), [(100, 1e-4), (1, 0.01)])
def test_lost_packets_do_not_change_the_rate(rate, step):
    sent = bursts(50, rate, step, 4000)
    feed = Feed(1024).send(*sent[:1500], *sent[2000:])
    assert (feed.rates(), feed.rejected, feed.runs()[-1][-1900:]) == ([rate], [], upto(4000, 2100))


@pytest.mark.parametrize(("burst", "warned"), [(100, True), (300, False)])
def test_long_bursts_are_a_sensor_that_sleeps_with_a_warning_if_no_segment_fits(burst, warned, caplog):
    feed = Feed(256).send(*bursts(burst, 100, 1e-4, 10 * burst))
    assert ([len(run) for run in feed.runs()], feed.rates()) == ([burst] * 10, [10_000])
    assert ("bursts at 10000 Hz that are shorter than a segment" in caplog.text) == warned
