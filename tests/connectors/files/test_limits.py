import bz2
import gzip
import zipfile

import numpy as np
import pytest

from stream_nnpc_connectors.errors import Unreadable
from stream_nnpc_connectors.files import limits, stream_rows
from tests.connectors.files import saving
from tests.connectors.files.reading import read_text

ZEROS = np.zeros(1 << 19)


def empty_hdf5(file):
    with pytest.importorskip("h5py").File(file, "w") as stored:
        stored.create_dataset("x", (1 << 40,), "f8", chunks=(1024,))


def zipped(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", saving.npy(ZEROS))


BOMBS = {
    "gzip": lambda: gzip.compress(b"0\n" * (1 << 21)),
    "bzip2": lambda: bz2.compress(b"0\n" * (1 << 20)),
    "npz": lambda: saving.written(zipped),
    "HDF5": lambda: saving.written(empty_hdf5),
    "FLAC": lambda: saving.audio(ZEROS, 8000),
}


@pytest.fixture(autouse=True)
def small_allowance(monkeypatch):
    monkeypatch.setattr(limits, "MIN_ALLOWED_BYTES", 1 << 20)


@pytest.mark.parametrize("kind", BOMBS)
def test_a_small_file_that_expands_hugely_is_refused(tmp_path, kind):
    with pytest.raises(Unreadable, match="more than 200 times its size; if that is right, raise --max-expansion"):
        read_text(tmp_path, BOMBS[kind]())


def test_filled_gaps_count_as_expansion(tmp_path):
    times = np.cumsum(np.where(np.arange(9000) % 300, 1, 10_000))
    with pytest.raises(Unreadable, match="--max-expansion"):
        read_text(tmp_path, "time (s),x\n" + "".join(f"{each},1\n" for each in times), max_gap=10_000, max_expansion=10)


def test_the_limit_can_be_raised(tmp_path):
    assert len(read_text(tmp_path, BOMBS["FLAC"](), max_expansion=100_000).only.samples) == len(ZEROS)


def test_too_many_streams_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(stream_rows, "MAX_STREAMS", 50)
    with pytest.raises(Unreadable, match="over 50 streams; see --stream-field"):
        read_text(tmp_path, "stream,x\n" + "".join(f"s{at},1\n" for at in range(51)))
