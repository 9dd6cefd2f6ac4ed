import bz2
import gzip
import lzma
import random
import sys
import wave

import edfio
import numpy as np
import pytest
import wfdb
from scipy.io import wavfile

from stream_nnpc_connectors.errors import Unreadable
from tests.connectors.files import saving
from tests.connectors.files.reading import noise, read, read_text

SAMPLES = noise(300, 2)
X, Y = SAMPLES.T
TIMES = np.arange(300) / 50
DATES = np.datetime64("2024-02-01T10:00") + np.arange(300) * np.timedelta64(20, "ms")
START = 1_706_781_600


@pytest.mark.parametrize("seed", range(20))
def test_any_npy_array_round_trips(tmp_path, seed):
    pick = random.Random(seed).choice
    samples = np.abs(noise(pick([70, 2500]), pick([1, 2, 5]), seed) * 10).astype(
        pick(["<f4", ">f8", "f2", "u1", ">i2", "i8"])
    )
    stored = pick([np.asfortranarray, np.squeeze, np.array])(samples)
    data = pick([bytes, bytes, gzip.compress, bz2.compress, lzma.compress])(saving.npy(stored))
    np.testing.assert_array_equal(read_text(tmp_path, data).only.samples, samples)
    np.testing.assert_array_equal(
        read_text(tmp_path, data, columns=str(samples.shape[1])).only.samples, samples[:, -1:]
    )


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("bits", [16, 24, 32])
def test_wav_of_any_depth_round_trips_at_a_full_scale_of_one(tmp_path, bits, channels, extensible):
    counts = np.random.default_rng(bits).integers(-(1 << bits - 1), 1 << bits - 1, (1501, channels))
    data = b"".join(each.to_bytes(bits // 8, "little", signed=True) for each in counts.ravel().tolist())
    stream = read_text(tmp_path, saving.wav(data, channels, bits, extensible=extensible)).only
    np.testing.assert_array_equal(stream.samples, counts / 2 ** (bits - 1))
    assert stream.rate == 8000


def test_wav_from_other_writers_is_read(tmp_path):
    for kind in (np.float32, np.float64):
        data = saving.written(lambda file, kind=kind: wavfile.write(file, 44_100, SAMPLES.astype(kind)))
        np.testing.assert_array_equal(read_text(tmp_path, data).only.samples, SAMPLES.astype(kind))

    def write(file):
        with wave.open(file, "wb") as stored:
            stored.setparams((1, 1, 100, 0, "NONE", ""))
            stored.writeframes(bytes([0, 128, 192]))

    assert read_text(tmp_path, saving.written(write)).only.samples.tolist() == [[-1], [0], [0.5]]


@pytest.mark.parametrize(("size", "warned"), [(0, False), (0xFFFFFFFF, False), (5000, True)])
def test_wav_whose_recorder_never_finished_gives_what_is_there(tmp_path, size, warned):
    result = read_text(tmp_path, saving.wav(b"\0\x40" * 100 + b"\0", 1, 16, size=size))
    assert result.only.samples.tolist() == [[0.5]] * 100
    assert ("cut short" in result.said) == warned


TABLES = {
    "parquet": (lambda: saving.parquet(at=DATES, x=X, y=Y, label=np.zeros(300, int)), ("x", "y"), START),
    "records": (lambda: saving.npy(np.rec.fromarrays([DATES, X, Y], names="at,x,y")), ("x", "y"), START),
    "npz": (lambda: saving.npz(t=TIMES, x=X, y=Y, gains=np.ones(3)), ("x", "y"), 0),
    "mat": (lambda: saving.mat(X097_DE_time=X, X097_FE_time=Y, fs=50, note="ok"), ("DE_time", "FE_time"), None),
    "mat struct": (lambda: saving.mat(run={"data": SAMPLES.T, "Fs": 50.0}), None, None),
    "mat 7.3": (lambda: saving.mat73(data=SAMPLES, sample_rate=50), None, None),
    "mat 4": (lambda: saving.mat4(A=X[:, None], B=Y[:, None], Tinterval=0.02, Length=300), ("A", "B"), None),
    "tdms": (
        lambda: saving.tdms({"rig": {"x": X, "y": Y}}, wf_increment=0.02, wf_start_time=DATES[0]),
        ("x", "y"),
        START,
    ),
    "tdms with a time": (
        lambda: saving.tdms({"rig": {"Time": DATES.astype("M8[us]"), "x": X, "y": Y}}),
        ("x", "y"),
        START,
    ),
    "uff": (lambda: saving.uff([X, Y], 50), ("1+Z", "2+Z"), None),
    "uff, resaved": (lambda: saving.uff([X, Y], 50).replace(b"\n", b"  \r"), ("1+Z", "2+Z"), None),
    "uff, binary": (lambda: saving.uff([X, Y], 50, binary=True), ("1+Z", "2+Z"), None),
    "xlsx": (lambda: saving.xlsx([["Run 4"], ["t", "x", "y"], *np.c_[TIMES, SAMPLES].tolist()]), ("x", "y"), 0),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", TABLES)
def test_tables_and_variables_give_their_channels_and_rate(tmp_path, kind, pack):
    make, channels, start = TABLES[kind]
    stream = read_text(tmp_path, pack(make())).only
    np.testing.assert_array_equal(stream.samples, SAMPLES)
    assert (stream.channels, stream.rate, stream.time) == (channels, 50, start)


def test_parquet_may_hold_many_streams_and_nulls(tmp_path):
    result = read_text(tmp_path, saving.parquet(device_id=[2**60, 2**60 + 1] * 3, x=[1, 2, None, 4, 5, 6]))
    np.testing.assert_array_equal(result[str(2**60)].samples[:, 0], [1, np.nan, 5])
    np.testing.assert_array_equal(result[str(2**60 + 1)].samples[:, 0], [2, 4, 6])


def test_a_variable_of_another_length_can_be_chosen(tmp_path):
    with pytest.raises(Unreadable, match=r"as slow\.1 to slow\.2"):
        read_text(tmp_path, data := saving.mat(fast=X, slow=np.c_[X, Y][:40]), columns="slow")
    np.testing.assert_array_equal(read_text(tmp_path, data, columns="slow.2").only.samples[:, 0], Y[:40])
    stream = read_text(tmp_path, saving.mat(fast=X, slow=Y[:40]), columns="slow").only
    np.testing.assert_array_equal(stream.samples[:, 0], Y[:40])


@pytest.mark.parametrize("kind", [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)])
def test_edf_gives_the_signals_of_its_main_rate_unless_others_are_chosen(tmp_path, kind):
    data = saving.edf({"C3": (50, X), "Temp": (1, Y[:6]), "C4": (50, Y)}, kind)
    result = read_text(tmp_path, data)
    np.testing.assert_allclose(result.only.samples, SAMPLES, atol=4e-4)
    assert (result.only.channels, result.only.rate, result.only.time) == (("C3", "C4"), 50, START)
    assert "left out Temp" in result.said
    assert read_text(tmp_path, data, columns="temp").only.rate == 1
    with pytest.raises(Unreadable, match="C3 at 50 Hz, Temp at 1 Hz"):
        read_text(tmp_path, data, columns="C3,Temp")


def test_a_time_in_an_npy_array_is_pointed_out_and_can_be_named(tmp_path):
    data = saving.npy(np.c_[TIMES, SAMPLES])
    assert "give --time-field 1" in read_text(tmp_path, data).said
    stream = read_text(tmp_path, data, time_field="1").only
    np.testing.assert_array_equal(stream.samples, SAMPLES)
    assert stream.rate == 50


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (saving.npy(SAMPLES.T), "transpose it"),
        (saving.npy(np.zeros((4, 4, 4))), "its shape is"),
        (saving.npy(np.zeros((0, 3))), "no samples"),
        (saving.npy(X + 1j), "complex numbers"),
        (saving.npy(np.array([{}, []], object)), "real numbers"),
        (saving.npy(X)[:-8], "cut short"),
        (gzip.compress(b"1\n2\n" * 5000)[:-12], "cut short or damaged"),
        (saving.wav(b"1234", 1, 8, code=0x99), "cannot be read as audio"),
        (saving.uff([X], 50, kind=4), "no time history"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, data, message):
    with pytest.raises(Unreadable, match=message):
        read_text(tmp_path, data)


@pytest.mark.parametrize(
    ("data", "module", "library", "extra"),
    [
        (saving.parquet(x=X), "parquet", "pyarrow", "parquet"),
        (saving.tdms({"g": {"x": X}}), "tdms", "nptdms", "tdms"),
        (saving.uff([X], 50), "uff", "pyuff", "uff"),
        (saving.audio(X / 10, 50), "audio", "soundfile", "audio"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, data, module, library, extra):
    monkeypatch.delitem(sys.modules, f"stream_nnpc_connectors.files.binary.{module}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(Unreadable, match=rf"pip install 'stream-nnpc\[{extra}\]'"):
        read_text(tmp_path, data)


def test_wav_with_a_stale_length_is_read_to_its_end(tmp_path):
    counts = (X * 1000).astype("<i2")
    result = read_text(tmp_path, saving.wav(counts.tobytes(), 1, 16, size=100))
    np.testing.assert_array_equal(result.only.samples[:, 0], counts / 2**15)
    assert "its header counts only 50 samples" in result.said


@pytest.mark.parametrize("tail", [b"TAG" + b"a" * 125, bytes(512)], ids=["tag", "padding"])
def test_what_follows_the_samples_of_a_wav_may_be_no_samples(tmp_path, tail):
    assert len(read_text(tmp_path, saving.wav(b"\0\x40" * 100, 1, 16, size=200) + tail).only.samples) == 100


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_at_any_level(tmp_path, level):
    assert read_text(tmp_path, bz2.compress(b"x\n1\n5\n2\n", level)).only.samples.tolist() == [[1], [5], [2]]


@pytest.mark.parametrize(
    ("kind", "subtype", "error"), [("FLAC", "PCM_24", 1e-6), ("AIFF", "PCM_16", 1e-4), ("WAV", "ULAW", 0.03)]
)
def test_compressed_audio(tmp_path, kind, subtype, error):
    stream = read_text(tmp_path, saving.audio(SAMPLES / 10, 8000, kind, subtype)).only
    np.testing.assert_allclose(stream.samples, SAMPLES / 10, atol=error)
    assert stream.rate == 8000


def test_tdms_groups_with_the_same_channels_are_streams(tmp_path):
    data = saving.tdms({"a": {"x": X}, "b": {"x": Y}, "slow": {"temp": X[:20]}}, wf_increment=0.02)
    result = read_text(tmp_path, data)
    assert {name: each.samples[:, 0].tolist() for name, each in result.items()} == {"a": X.tolist(), "b": Y.tolist()}
    assert "left out temp" in result.said
    assert len(read_text(tmp_path, data, columns="temp").only.samples) == 20


def test_a_tdms_file_that_is_cut_short_says_so(tmp_path):
    assert "it is cut short" in read_text(tmp_path, saving.tdms({"g": {"x": X}})[:-100]).said


def test_a_column_that_starts_like_uff_is_a_table(tmp_path):
    assert len(read_text(tmp_path, "".join(f"{each:6}\n" for each in [-1, 58, 3] * 9)).only.samples) == 27


@pytest.mark.parametrize("given", ["", "take.hea", "take.dat"])
def test_a_wfdb_record_is_read_once_by_either_of_its_files_or_its_folder(tmp_path, given):
    wfdb.wrsamp("take", 360, ["mV"] * 2, ["I", "II"], SAMPLES, fmt=["212"] * 2, write_dir=str(tmp_path))
    stream = read(tmp_path / given)["take"]
    np.testing.assert_allclose(stream.samples, SAMPLES, atol=0.01)
    assert (stream.channels, stream.rate) == (("I", "II"), 360)


def test_a_folder_says_what_it_passed_over(tmp_path, monkeypatch):
    for name, data in {"a.npy": saving.npy(X), "b.flac": saving.audio(X / 10, 50), "c.pdf": b"%PDF"}.items():
        (tmp_path / name).write_bytes(data)
    monkeypatch.delitem(sys.modules, "stream_nnpc_connectors.files.binary.audio", raising=False)
    monkeypatch.setitem(sys.modules, "soundfile", None)
    said = read(tmp_path).said
    assert "passed over c.pdf (not a known ending" in said
    assert "b.flac: skipped, because FLAC" in said
