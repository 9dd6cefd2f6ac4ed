import json

import numpy as np
import pytest
from click.testing import CliRunner

from stream_nnpc import Engine, Settings, StreamNNPC, clustering_error
from stream_nnpc.cli.main import cli
from stream_nnpc.regimes.change_points import _partition
from stream_nnpc.regimes.length import choose_length
from tests import machines
from tests.signals import resonance, trained, visits

AUTO = Settings(segment_length="auto")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("rate", "total", "length"),
    [(None, 1500, 64), (None, 50_000, 256), (None, 10**7, 1024), (1, None, 64), (50, None, 256), (12_000, None, 1024)],
)
def test_few_or_slow_samples_get_short_segments(rate, total, length, rng):
    samples = resonance(0.3, min(total or 40_000, 40_000), rng)[:, None]
    assert choose_length(AUTO, [samples], rate, total).settings.segment_length == length


def test_a_low_tone_in_any_channel_gets_long_segments(rng):
    samples = np.column_stack([np.zeros(100_000), machines.pump(0, 100_000, rng, shaft=29.5 / 25_600)])
    choice = choose_length(AUTO, [samples], 25_600, None)
    assert (choice.settings.segment_length, choice.settings.step) == (8192, 2048)
    assert float(choice.reason.split()[-2]) == pytest.approx(29.5, rel=0.1)


def test_segments_are_no_shorter_than_a_given_hop(rng):
    settings = Settings(segment_length="auto", hop=300)
    assert choose_length(settings, [rng.standard_normal((2000, 1))], None, 2000).settings.segment_length == 512


def test_an_engine_loses_no_sample_while_it_chooses(rng):
    streams = {name: visits([0.2, 0.7], 3000, rng) for name in "ab"}

    def labelled(engine):
        return [
            label
            for first in range(0, 6000, 100)
            for name, samples in streams.items()
            for label in engine.push(name, samples[first : first + 100], time=first / 50, rate=50)
        ]

    engine = Engine(AUTO)
    assert labelled(engine) == labelled(Engine(Settings(segment_length=256)))
    assert engine.settings.segment_length == 256


def test_a_relabel_chooses_from_what_there_is(rng):
    engine = Engine(AUTO)
    assert engine.push("a", resonance(0.3, 3000, rng)) == []
    assert len(engine.relabel().regimes) == 1
    assert [label.start for label in engine.push("a", np.ones(8))] == list(range(0, 3008 - 127, 32))


def test_a_model_has_chosen_already(rng):
    assert Engine(AUTO, trained([0.3], rng)[0].model).settings.segment_length == 512


def test_the_river_clusterer_chooses_too(rng):
    clusterer = StreamNNPC("auto", sample_rate=10)
    for sample in resonance(0.3, 4000, rng):
        clusterer.learn_one({"x": sample})
    assert (clusterer.predict_one({}), clusterer.model.shaping["segment_length"]) == (0, 256)


@pytest.mark.parametrize("plan", [[0.3, 0.3, 0.3], [0.2, 0.4, 0.6], [0.2, 0.5, 0.2]])
def test_a_recording_of_a_few_thousand_samples_gives_its_regimes(plan, rng, tmp_path):
    np.save(tmp_path / "short.npy", visits(plan, 1000, rng))
    result = CliRunner().invoke(cli, ["replay", str(tmp_path / "short.npy"), "--segment-length", "auto", "--final"])
    labels = [json.loads(line) for line in result.stdout.splitlines()]
    inside = [each for each in labels if each["start"] // 1000 == each["end"] // 1000]
    assert "chose segments of 128 samples: 3,000 samples" in result.stderr
    assert (
        clustering_error([plan[each["start"] // 1000] for each in inside], [each["regime"] for each in inside]) < 0.03
    )


def test_the_partition_is_the_best_of_all(rng):
    points = rng.standard_normal((11, 2)) + np.repeat([0, 2, -1], [3, 5, 3])[:, None]

    def cost(firsts):
        return sum(3 + points[firsts == each].var(axis=0).sum() * sum(firsts == each) for each in set(firsts))

    every = (np.maximum.accumulate([index * (cuts >> index & 1) for index in range(11)]) for cuts in range(2048))
    allowed = [firsts for firsts in every if np.unique(firsts, return_counts=True)[1].min() >= 2]
    assert _partition(points, 3, 2).tolist() == min(allowed, key=cost).tolist()


def test_many_recordings_of_one_segment_each_are_not_a_regime_each(rng, tmp_path):
    for index in range(20):
        np.save(tmp_path / f"{index}.npy", rng.standard_normal(300))
    result = CliRunner().invoke(cli, ["replay", str(tmp_path), "--segment-length", "auto", "--final"])
    assert {json.loads(line)["regime"] for line in result.stdout.splitlines()} == {0}


def test_change_points_give_way_to_a_number_of_clusters(rng):
    engine = Engine(Settings(segment_length=64, clusters=5))
    engine.push("a", visits([0.2, 0.6], 1000, rng))
    assert (len(engine.relabel(by_change_points=True).regimes), engine.failed_relabels) == (5, 0)


def test_an_empty_block_and_an_unknown_name_decide_nothing(rng):
    engine = Engine(AUTO)
    engine.push("a", [])
    engine.push("a", rng.standard_normal((100, 3)))
    engine.forget("nobody")
    engine.rebaseline("a")
    assert engine.settings.auto_length
    engine.relabel()
    assert engine.push_blocks([])[0].start == 0


def test_the_fewest_bins_can_be_described(rng):
    engine = Engine(Settings(segment_length=16, lags=4))
    engine.push("a", rng.standard_normal(500))
    assert engine.model.describe()[0].channels[0].peaks == []
