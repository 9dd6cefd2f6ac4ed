"""`replay --mixed`."""

import csv
import json

import numpy as np
import pytest

from stream_nnpc import Model
from stream_nnpc.regimes.kinds import is_of_kind, kind_name
from stream_nnpc.regimes.layout import Layout
from tests.cli.test_replay import labels, replay
from tests.plant import KINDS, write_plant

AUTO = ("--segment-length", "auto")


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return write_plant(tmp_path_factory.mktemp("plant"))


@pytest.mark.slow
@pytest.mark.parametrize("flags", [AUTO, (*AUTO, "--final")])
def test_each_kind_is_labelled_as_if_alone_and_no_two_share_an_id(plant, tmp_path, flags):
    together = labels(plant, "--mixed", *flags, "--events", tmp_path / "events")
    assert {each["stream"]: each["kind"] for each in together} == KINDS
    taken, lengths = {}, set()
    for kind in set(KINDS.values()):
        own = [each for each in together if each["kind"] == kind]
        alone = labels(*(plant / f"{stream}.csv" for stream in sorted(KINDS) if KINDS[stream] == kind), *flags)
        assert "kind" not in alone[0]
        (shift,) = {a["regime"] - b["regime"] for a, b in zip(own, alone, strict=True) if b["regime"] is not None}
        shifted = [
            each | {"kind": kind, "regime": each["regime"] + shift} for each in alone if each["status"] == "known"
        ]
        assert [each for each in own if each["status"] == "known"] == shifted
        assert all(taken.setdefault(each["regime"], kind) == kind for each in shifted)
        lengths.add(own[0]["end"] - own[0]["start"])
    assert len(lengths) > 1
    events = [json.loads(line) for line in (tmp_path / "events").read_text().splitlines()]
    assert events
    assert all(each["kind"] == KINDS.get(each["stream"], taken.get(each["regime"], each["kind"])) for each in events)


@pytest.mark.slow
def test_a_table_has_the_kind_and_each_kind_has_a_model_to_start_from(plant, tmp_path):
    flags = "--output", tmp_path / "labels.csv", "--save-model", tmp_path / "plant.model"
    assert replay(plant, "--mixed", *AUTO, *flags).exit_code == 0
    with (tmp_path / "labels.csv").open() as file:
        assert {row["stream"]: row["kind"] for row in csv.DictReader(file)} == KINDS
    assert {each.name for each in tmp_path.glob("*.model")} == {f"plant.{kind}.model" for kind in KINDS.values()}

    model = Model.load(path := tmp_path / f"plant.{KINDS['pump-1']}.model")
    again = labels(plant, "--mixed", *AUTO, "--model", path)
    assert (again[0]["kind"], again[0]["model"]) == (KINDS["pump-1"], model.version)
    assert min(each["regime"] for each in again if each["stream"] == "motor" and each["regime"]) >= model.next_id
    assert "--model does not cover" in replay(plant, "--mixed", "--model", path, "--frozen").stderr
    every = "--mixed", "--model", tmp_path / "plant.model", "--frozen"
    (tmp_path / "plant.old.model").write_bytes(path.read_bytes())
    assert {each["stream"]: each["kind"] for each in labels(plant, *every) if each["status"] == "known"} == KINDS
    assert replay(plant / "oven.csv", *AUTO, "--save-model", tmp_path / f"plant.{KINDS['oven']}.model").exit_code == 0
    assert "both have a regime 0, so they were not saved together" in replay(plant, *every).stderr
    assert "fits none of the kinds" in replay(plant / "oven.csv", "--mixed", "--model", path).stderr


def test_a_kind_that_is_too_short_does_not_stop_the_others(plant):
    result = replay(plant, "--mixed", "--segment-length", 4096)
    assert result.exit_code == 0
    assert {json.loads(line)["stream"] for line in result.stdout.splitlines()} == KINDS.keys() - {"oven"}
    assert "warning" in result.stderr
    assert replay(plant, "--mixed", "--segment-length", 1 << 20).exit_code == 1


def test_too_many_kinds_are_refused_before_any_work(plant):
    result = replay(plant, "--mixed", "--max-kinds", 2)
    assert (result.exit_code, result.stdout) == (1, "")
    assert "'pump-1' is of a new kind, vibration@2kHz, and --max-kinds is 2" in result.stderr


@pytest.mark.slow
def test_without_the_flag_it_is_suggested(plant, tmp_path):
    refused = replay(plant)
    assert refused.exit_code == 1
    assert "--mixed" in refused.stderr.splitlines()[-1]
    for name in ("current", "vibration"):
        np.savetxt(tmp_path / f"{name}.csv", np.random.default_rng(0).normal(size=2000), header=name, comments="")
    assert "different names (current, vibration)" in replay(tmp_path).stderr
    assert "different names" not in replay(tmp_path, "--mixed").stderr + replay(*plant.glob("pump*")).stderr


def test_different_kinds_have_different_names():
    names = [None, ("1ch",), ("a+b",), ("a b",), ("a_b",), ("a", "b"), ("x" * 40,), ("x" * 41,)]
    kinds = [Layout(len(each or "1"), each, rate) for each in names for rate in (None, 0.001, 999.0, 1020.0, 1e7)]
    assert len(set(map(kind_name, kinds))) == len(kinds)
    assert all(is_of_kind(one, other) == (one == other) for one in kinds for other in kinds)
    assert is_of_kind(Layout(2, ("b", "a"), 1010.0), Layout(2, ("a", "b"), 1000.0))
