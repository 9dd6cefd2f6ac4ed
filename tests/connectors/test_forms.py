"""Every form gives back what was put into it, and so the same labels."""

import numpy as np
import pytest

from stream_nnpc import Engine, Settings
from tests.connectors.feed import T0, Feed
from tests.connectors.forms import FORMS, two_regimes

every_form = pytest.mark.parametrize("name", FORMS)
NAMES = ["pump-7", "a b,c=d", 'say "x"', "größe 測定 🙂", "7", r"C:\dir\a", "#1"]


def sent(form, stream, rows, size, **settings):
    times = T0 + np.arange(len(rows)) / 100
    feed = Feed(**form.options, **settings).send(*form.messages(stream, rows, times, size), key=stream.encode())
    assert not feed.rejected
    return feed


@every_form
@pytest.mark.parametrize("seed", range(len(NAMES)))
def test_any_samples_round_trip(name, seed):
    form, rng = FORMS[name], np.random.default_rng(seed)
    shape = rng.integers(1, 150), 3
    rows = (rng.normal(size=shape) * 10.0 ** rng.integers(-30, 15, shape)).astype(np.float32).astype(float)
    if form.gaps:
        holes = np.arange(1, len(rows) - 1, 3)
        rows[holes, rng.integers(3, size=len(holes))] = np.nan
    feed = sent(form, NAMES[seed], rows, size=int(rng.choice([1, 2, 3, 7, 64])))
    assert feed.streams() == [NAMES[seed]]
    np.testing.assert_array_equal(feed.samples(), rows)
    assert feed.blocks[0].time == (T0 if form.timed else None)
    assert not feed.breaks()


def labels_of(form, rows):
    blocks = sent(form, "a", rows, size=50, segment_length=64, sample_rate=100).drain()
    return Engine(Settings(segment_length=64, hop=16, sample_rate=100)).push_blocks(blocks)


@pytest.fixture(scope="module")
def recording():
    rows = two_regimes()
    labels = labels_of(FORMS["clean"], rows)
    assert len({each.regime for each in labels} - {None}) >= 2
    return rows, labels


@every_form
def test_labels_are_those_of_the_clean_form(name, recording):
    rows, expected = recording
    labels = labels_of(FORMS[name], rows)
    fields = ["start", "end", "status", "regime", "distance", *(["time"] if FORMS[name].timed else [])]
    assert [[getattr(each, field) for field in fields] for each in labels] == [
        [getattr(each, field) for field in fields] for each in expected
    ]
